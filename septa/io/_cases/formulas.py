"""Formulas in a case file: as coefficients, as data, and as the solution itself."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from septa.io._values.numerals import unit_in
from septa.io._values.section import Section
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._functions.formula import FUNCTIONS
from septa.model._functions.parameters import NAME, Formula, key_of, written_under
from septa.model._stated import Entry

# It has a coordinate, u, pi or a function. Units have arithmetic too, and "5 t" is a mass.
_LIKE_A_FORMULA = re.compile(rf"(?<!\d )\b([xyzrtu]|pi|π)\b(?!\.)|\b({'|'.join(FUNCTIONS)})\(")


def is_formula(given: object) -> bool:
    return isinstance(given, Mapping) and "formula" in given


def holds_formula(given: object) -> bool:
    parts = (
        given.values() if isinstance(given, Mapping) else given if isinstance(given, list) else ()
    )
    return is_formula(given) or any(map(holds_formula, parts))


def read_formulas(section: Section, field: str, given: Any) -> Any:
    """Return it in the same shape, with every text as a formula, in the case's units."""
    if is_formula(given):
        table = section.child(field, given, ["formula"])
        field, given = table.field("formula"), table.raw("formula")
    if isinstance(given, Mapping):
        return {key: read_formulas(section, f"{field}.{key}", each) for key, each in given.items()}
    if isinstance(given, list):
        return [read_formulas(section, f"{field}.{k}", each) for k, each in enumerate(given)]
    return (
        given if isinstance(given, int | float) else written_under(field, given, section.parameters)
    )


def read_coefficient(section: Section, key: str, dimension: Dimension) -> Any:
    """Return an array; or if it holds a formula, that or nested lists."""

    def read(field: str, given: Any) -> Any:
        if isinstance(given, list):
            return [read(f"{field}[{k}]", each) for k, each in enumerate(given)]
        if is_formula(given):
            return read_formulas(section, field, given)
        return section.units.number(field, given, dimension)

    with advice_on_formulas(section, key):
        if holds_formula(given := section.raw(key)):
            return read(section.field(key), given)
        return section.numbers(key, dimension)


def read_single(section: Section, key: str, dimension: Dimension) -> float | Formula:
    if is_formula(section.raw(key)):
        return read_coefficient(section, key, dimension)
    with advice_on_formulas(section, key):
        return section.number(key, dimension)


def read_by_name(section: Section, key: str, dimension: Dimension) -> Any:
    """Return one number or formula, or a mapping of them."""
    if not isinstance(given := section.raw(key), Mapping) or is_formula(given):
        return read_single(section, key, dimension)
    table = section.sub(key, given)
    return {name: read_single(table, name, dimension) for name in table}


def combined(pattern: str, *entries: Entry) -> Formula:
    """Return the pattern with these in its places. At least one of them is a formula."""
    first = next(each for each in entries if isinstance(each, Formula))
    texts = (f"({each.text})" if isinstance(each, Formula) else repr(each) for each in entries)
    return written_under(key_of(first), pattern.format(*texts), first.parameters)


@contextmanager
def advice_on_formulas(section: Section, key: str) -> Iterator[None]:
    """Explain a value that cannot be read, if it holds text that looks like a formula."""
    try:
        yield
    except InputError:
        given = section.raw(key)
        for text in given if isinstance(given, list) else [given]:
            if isinstance(text, str) and (
                _LIKE_A_FORMULA.search(text) or _names_a_parameter(text, section)
            ):
                raise InputError(
                    f"{section.field(key)}: {text!r} is no number with a unit. Write a formula as "
                    f"{{ formula = {json.dumps(text, ensure_ascii=False)} }}"
                ) from None
        raise


def _names_a_parameter(text: str, section: Section) -> bool:
    return not unit_in(text)[:1].isalpha() and bool(
        {*NAME.findall(text)} & section.parameters.keys()
    )
