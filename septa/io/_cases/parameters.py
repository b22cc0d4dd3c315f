"""The table [parameters] of a case file."""

from collections.abc import Mapping
from typing import Any

from septa.io._cases.clock import DatedPolyline
from septa.io._cases.data_table import names_a_file
from septa.io._cases.formulas import is_formula
from septa.io._cases.requests import read_data
from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.errors import InputError
from septa.model._functions.curves import Cosine, Polyline
from septa.model._functions.parameters import Parameters


def read_parameters(top: Section) -> Parameters:
    section = top.sub("parameters", top.typed("parameters", Mapping, {}))
    return Parameters({name: _stated(section, name) for name in section})


def _stated(section: Section, name: str) -> Any:
    if is_formula(given := section.raw(name)):
        return section.sub(name, ["formula"]).raw("formula")
    if isinstance(given, str) and not names_a_file(given):
        raise InputError(
            f"{section.field(name)} must be a bare number in the case's units, a table in time, or "
            f'a formula as {{ formula = "…" }}; got {given!r}'
        )
    found = read_data(section, name, dimension.NONE, None)
    if isinstance(found, DatedPolyline):
        raise InputError(f"{section.field(name)} must have times, and not dates")
    if isinstance(found, Cosine):
        return "{mean!r} + {amplitude!r}*cos(2*pi*t/{period!r} - {phase!r})".format(**vars(found))
    return (found.knots, found.values) if isinstance(found, Polyline) else found
