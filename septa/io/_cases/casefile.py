"""Case files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._cases import layers
from septa.io._cases.coupling import TRANSFER_KEYS, read_body
from septa.io._cases.formulas import holds_formula
from septa.io._cases.meshes import MESH_KEYS, read_plan
from septa.io._cases.parameters import read_parameters
from septa.io._cases.plausibility import warn_of_unit_slips
from septa.io._cases.requests import read_condition, read_request
from septa.io._cases.toml import read_document
from septa.io._protocols import formats
from septa.io._protocols.sequences import (
    SEQUENCE_KEYS,
    STRENGTH_KEYS,
    read_sequence,
    read_strengths,
)
from septa.io._values.numerals import unit_in
from septa.io._values.section import Section, within
from septa.io._values.units import Units
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import whole_number, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_VALUES
from septa.model._case import SOLUTION_KEYS, Case, Scan
from septa.model._conditions import Condition
from septa.model._equations.coupled import shape_of
from septa.model._equations.data import with_functions
from septa.model._equations.equation import Equation
from septa.model._equations.properties import require_modes, require_signals
from septa.model._meshes.regions import Regions
from septa.model._quantities import MESH_QUANTITIES, QUANTITIES
from septa.model._sequences.acquisition import Acquisition, frame_of, select, warn_of_axis
from septa.model._sequences.sequence import Rotated, effective_gradient, rotations
from septa.model._stacks.medium import Medium
from septa.model._stated import depth_of

FORMAT_VERSION = 1
_SECTIONS = (
    "units",
    "parameters",
    "medium",
    "fields",
    "transfer",
    "mesh",
    "regions",
    "eigenmodes",
    "signal",
    *QUANTITIES,
)
_TOP_KEYS = ("title", "format_version", "tolerance", *_SECTIONS)
_SCAN_KEYS = (
    "label",
    "initial",
    "verify",
    "moments",
    "per_layer",
    "per_region",
    "normalised",
    "powder",
)
_SIGNAL_KEYS = ("protocol", "angle", "direction", *_SCAN_KEYS, *formats.KEYS)
_INLINE_KEYS = (*_SCAN_KEYS, *SEQUENCE_KEYS, *STRENGTH_KEYS, "angle", "direction", "gamma")


def read_case(path: str | PathLike[str]) -> Case:
    """Read a TOML case file.

    Parameters
    ----------
    path : path
        The file. The files that it names are found from its own folder.

    Returns
    -------
    Case
        With every number converted to the case's units.
    """
    path = Path(path)
    document = read_document(path)
    with within(f"{path}: "):
        case = case_from(document, path.parent, path.stem)
    warn_of_unit_slips(case)
    return case


def case_from(document: Mapping[str, Any], folder: Path, title: str) -> Case:
    top = Section("", document, _TOP_KEYS, Units(), folder)
    if (version := top.raw("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format_version must be {FORMAT_VERSION} for this septa, got {version!r}")
    top.units = _units(top)
    if "medium" not in top and "mesh" not in top:
        raise InputError("medium is missing: add a [medium] table with widths and diffusivity")
    top.parameters, top.may_lack_capacity = read_parameters(top), _is_general(document)
    body: Any = read_body(top, _repeated(top, "transfer", TRANSFER_KEYS))
    (equation := Equation(body)).scope.parameters(top.parameters)
    for key in {"eigenmodes", "signal", *(["mesh", "regions"] if "medium" in top else [])} & set(
        top
    ):
        (require_signals if key == "signal" else require_modes)(body, f"[{key}]")
    is_layered, spectrum = "medium" in top, top.sub("eigenmodes", ["count", "harmonic"])
    quantities = QUANTITIES if is_layered else MESH_QUANTITIES
    for quantity in (QUANTITIES.keys() & set(top)) - quantities.keys():
        raise InputError(
            f"{quantity} needs [medium]: a mesh gives eigenmodes, signal, "
            f"{' and '.join(quantities)}"
        )
    return Case(
        body,
        title=top.typed("title", str, title),
        tolerance=top.number("tolerance", dimension.NONE, 1e-6),
        mesh=read_plan(top, body) if is_layered and ("mesh" in top or "regions" in top) else None,
        order=top.sub("mesh", MESH_KEYS).raw("order", Case.order),
        eigenmodes=spectrum.raw("count", Case.eigenmodes),
        harmonic=spectrum.raw("harmonic", Case.harmonic),
        scans=tuple(_scan(each, equation) for each in _repeated(top, "signal", _SIGNAL_KEYS)),
        requests=tuple(
            read_request(quantity, top, each, equation)
            for quantity in top
            if quantity in quantities
            for each in _repeated(
                top,
                quantity,
                (
                    *quantities[quantity].keys,
                    *(SOLUTION_KEYS if quantity in MESH_QUANTITIES else []),
                ),
            )
        ),
        states_eigenmodes="eigenmodes" in top,
        length_unit=top.units.length,
        time_unit=top.units.time,
        capacity_unit=top.units.capacity,  # read last, since the capacity may bring its own
        u_unit=top.units.u,
    )


def _is_general(table: object) -> bool:
    """Return whether it has `exact`, or a conductivity that is a formula or a tensor.
    Such cases are seldom in units, so their capacity may be left at 1."""
    if not isinstance(table, Mapping):
        return isinstance(table, list) and any(map(_is_general, table))
    stated = [table[key] for key in ("conductivity", "k", "lambda") if key in table]
    return (
        "exact" in table
        or holds_formula(stated)
        or depth_of(stated) > 2
        or any(map(_is_general, table.values()))
    )


def _units(top: Section) -> Units:
    declared = top.sub("units", ("length", "time", "capacity", "u"))
    names = {key: declared.typed(key, str) for key in declared}
    if "length" not in names and "time" not in names:
        medium = top.sub("medium", layers.KEYS)
        keys = [key for key in ("diffusivity", "conductivity", "k", "lambda") if key in medium]
        diffusivity = medium.raw(keys[0]) if keys else 0
        first = diffusivity[0] if isinstance(diffusivity, list) and diffusivity else diffusivity
        if isinstance(diffusivity, list):  # a well-mixed layer has no unit
            first = next((each for each in diffusivity if each not in (np.inf, "inf")), first)
        if isinstance(first, str) and unit_in(first):
            return Units("m", "s", **names, explicit_only=True)
    return Units(**names)


def _repeated(top: Section, key: str, valid: tuple[str, ...]) -> Iterator[Section]:
    """The tables of a key, which may be written once as [key] or many times as [[key]]."""
    tables = top.raw(key, [])
    tables = tables if isinstance(tables, list) else [tables]
    for index, table in enumerate(tables):
        name = f"{key}[{index}]" if len(tables) > 1 else key
        yield top.child(name, table, valid)


def _scan(section: Section, equation: Equation) -> Scan:
    body, powder = shape_of(equation.body), section.typed("powder", bool, False)
    if powder and (key := section.one_of("angle", "direction")):
        raise InputError(
            f"{section.field(key)} has no use with powder, which is over all directions"
        )
    if "protocol" in section:
        if key := section.one_of("angle", "direction"):
            raise InputError(f"{section.field(key)} has no use with a protocol: give axis")
        acquisition = formats.acquisition_from(section, section.path("protocol"))
        if not powder:
            warn_of_axis(acquisition, body.geometry if isinstance(body, Medium) else "")
        # A copy, which will not warn again.
        acquisition = select(acquisition, np.arange(len(acquisition)))
        label = section.path("protocol").name
    else:
        acquisition = _inline(section, body)
        first = acquisition.sequences[0]
        label = type(first.waveform if isinstance(first, Rotated) else first).__name__
    verify = section.raw("verify", Scan.verify)
    if verify != "all":
        whole_number(f'{section.field("verify")}, if not "all",', verify, 1, MAX_VALUES)
    start, shares = (
        Condition("initial", dimension.NONE, "in space"),
        section.one_of("per_layer", "per_region"),
    )
    stated = {"initial": read_condition(section, start, body) if "initial" in section else 1.0}
    (initial,) = with_functions(equation, stated, False, f"{section.name}.").values()
    switches = "moments", shares or "per_layer", "normalised", "powder"
    extras = (section.typed(key, bool, False) for key in switches)
    return Scan(acquisition, section.typed("label", str, label), initial, verify, *extras)


def _inline(section: Section, body: Medium | Regions) -> Acquisition:
    """Every strength at the first angle, then at the next."""
    for key in section:
        if key not in _INLINE_KEYS:
            raise InputError(f"{section.field(key)} has no use without the key 'protocol'")
    if "sequence" not in section:
        raise InputError(f"{section.name} needs the key 'sequence' or 'protocol'")
    sequence = read_sequence(section)
    b, reversed_ = read_strengths(section, sequence)
    if section.one_of("angle", "direction") == "direction":
        given = np.atleast_2d(section.numbers("direction", dimension.NONE, axes=3))
        if effective_gradient(sequence).is_vector:
            turns = rotations(section.field("direction"), given).reshape(-1, 1, 3, 3)
            signed = (turns * np.where(reversed_, -1, 1)[:, None, None]).reshape(-1, 3, 3)
            return Acquisition(sequence, np.resize(b, len(signed)), directions=signed)
        if given.shape[1:] not in ((2,), (3,)) or not given.any(axis=1).all():
            raise InputError(
                f"{section.field('direction')} must be vectors of 2 or 3 numbers, for a "
                "waveform of one component"
            )
        given = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
        given = given @ frame_of(body.geometry) if isinstance(body, Medium) else given
        directions = given[:, None] * np.where(reversed_, -1, 1)[:, None]
        return Acquisition(sequence, np.tile(b, len(given)), directions=directions.reshape(-1, 3))
    angle = section.numbers("angle", dimension.NONE).ravel() if "angle" in section else np.zeros(1)
    within_size_limit(f"{section.name}: strengths × angles × 50", 50 * len(b) * len(angle))
    with within(f"{section.name}: "):
        angles = np.where(reversed_, np.pi - angle[:, None], angle[:, None])
        return Acquisition(sequence, np.tile(b, len(angle)), angles.ravel())
