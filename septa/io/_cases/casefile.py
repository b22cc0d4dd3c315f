"""Case files."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._cases import layers
from septa.io._cases.meshes import FIELD_KEYS, read_domain, read_field, read_plan
from septa.io._cases.plausibility import warn_of_unit_slips
from septa.io._cases.requests import read_data, read_request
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
from septa.model._case import Case, MeshCase, Scan
from septa.model._quantities import QUANTITIES
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import effective_gradient
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import mode_count

FORMAT_VERSION = 1
_TOP_KEYS = (
    "title",
    "format_version",
    "tolerance",
    "units",
    "medium",
    "mesh",
    "regions",
    "eigenmodes",
    "signal",
    *QUANTITIES,
)
_SCAN_KEYS = ("label", "initial", "verify", "moments", "per_layer")
_SIGNAL_KEYS = ("protocol", "angle", *_SCAN_KEYS, *formats.KEYS)
_INLINE_KEYS = (*_SCAN_KEYS, *SEQUENCE_KEYS, *STRENGTH_KEYS, "angle", "direction", "gamma")


def read_case(path: str | PathLike[str]) -> Any:
    """Read a TOML case file. The files that it names are found from its own folder.

    It gives a `Case`; or with a mesh and no medium, a case that `verify` takes, with a `domain`.
    """
    path = Path(path)
    document = read_document(path)
    with within(f"{path}: "):
        case = case_from(document, path.parent, path.stem)
    warn_of_unit_slips(case)
    return case


def case_from(document: Mapping[str, Any], folder: Path, title: str) -> Case | MeshCase:
    top = Section("", document, _TOP_KEYS, Units(), folder)
    if (version := top.raw("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format_version must be {FORMAT_VERSION} for this septa, got {version!r}")
    top.units = _units(top)
    if "mesh" in top and "medium" not in top:
        return _mesh_case(top, title)
    if "medium" not in top:
        raise InputError("medium is missing: add a [medium] table with widths and diffusivity")
    medium = layers.read_medium(top.sub("medium", layers.KEYS))
    spectrum = top.sub("eigenmodes", ["count", "harmonic"])
    harmonic = spectrum.raw("harmonic", 0)
    return Case(
        medium,
        **_labels(top, title),
        mesh=read_plan(top, medium) if "mesh" in top or "regions" in top else None,
        eigenmodes=spectrum.raw("count", int(min(Case.eigenmodes, mode_count(medium)))),
        harmonic=harmonic,
        scans=tuple(_scan(each, medium) for each in _repeated(top, "signal", _SIGNAL_KEYS)),
        requests=tuple(
            read_request(quantity, each, medium)
            for quantity in top
            if quantity in QUANTITIES
            for each in _repeated(top, quantity, QUANTITIES[quantity].keys)
        ),
        states_eigenmodes="eigenmodes" in top,
    )


def _labels(top: Section, title: str) -> dict[str, Any]:
    """Once the capacity is read, since it may bring its own unit."""
    units = {f"{key}_unit": getattr(top.units, key) for key in ("length", "time", "capacity", "u")}
    return {
        "title": top.typed("title", str, title),
        "tolerance": top.number("tolerance", dimension.NONE, 1e-6),
        **units,
    }


def _mesh_case(top: Section, title: str) -> MeshCase:
    for quantity in (QUANTITIES.keys() & set(top)) - FIELD_KEYS.keys():
        raise InputError(
            f"{quantity} needs [medium]: a mesh gives eigenmodes, signal, evolve and steady_state"
        )
    domain, order = read_domain(top)
    keys = [
        *(key for key in _SIGNAL_KEYS if key not in ("angle", "moments", "initial")),
        "direction",
    ]
    return MeshCase(
        domain,
        order,
        eigenmodes=top.sub("eigenmodes", ["count"]).raw("count", MeshCase.eigenmodes),
        scans=tuple(_scan(each, None) for each in _repeated(top, "signal", tuple(keys))),
        fields=tuple(
            read_field(quantity + f"_{number}" * (number > 1), each, domain)
            for quantity, valid in FIELD_KEYS.items()
            for number, each in enumerate(_repeated(top, quantity, valid), 1)
        ),
        **_labels(top, title),
    )


def _units(top: Section) -> Units:
    declared = top.sub("units", ("length", "time", "capacity", "u"))
    names = {key: declared.typed(key, str) for key in declared}
    if "length" not in names and "time" not in names:
        medium = top.sub("medium", layers.KEYS)
        diffusivity = next(
            (
                medium.raw(key)
                for key in ("diffusivity", "conductivity", "k", "lambda")
                if key in medium
            ),
            0,
        )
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
        yield Section(name, table, valid, top.units, top.folder)


def _scan(section: Section, medium: Medium | None) -> Scan:
    if "protocol" in section:
        if key := section.one_of("angle", "direction"):
            raise InputError(f"{section.field(key)} has no use with a protocol: give axis")
        acquisition = formats.acquisition_from(section, section.path("protocol"))
        label = section.path("protocol").name
    else:
        acquisition = _inline(section)
        label = type(acquisition.sequences[0]).__name__
    verify = section.raw("verify", Scan.verify)
    if verify != "all":
        whole_number(f'{section.field("verify")}, if not "all",', verify, 1, MAX_VALUES)
    return Scan(
        acquisition,
        label=section.typed("label", str, label),
        initial=read_data(section, "initial", dimension.NONE, medium)
        if "initial" in section
        else 1.0,
        verify=verify,
        moments=section.typed("moments", bool, False),
        per_layer=section.typed("per_layer", bool, False),
    )


def _inline(section: Section) -> Acquisition:
    """Every strength at the first angle, then at the next."""
    for key in section:
        if key not in _INLINE_KEYS:
            raise InputError(f"{section.field(key)} has no use without the key 'protocol'")
    if "sequence" not in section:
        raise InputError(f"{section.name} needs the key 'sequence' or 'protocol'")
    sequence = read_sequence(section)
    b, reversed_ = read_strengths(section, sequence)
    if "direction" in section:
        given = np.atleast_2d(section.numbers("direction", dimension.NONE))
        if (
            given.shape[1] not in (2, 3)
            or not given.any(axis=1).all()
            or effective_gradient(sequence).is_vector
        ):
            raise InputError(
                f"{section.field('direction')} must be vectors of 2 or 3 numbers, for a "
                "waveform of one component"
            )
        directions = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])[:, None] * (
            1 - 2 * reversed_[:, None]
        )
        return Acquisition(sequence, np.tile(b, len(given)), directions=directions.reshape(-1, 3))
    angle = section.numbers("angle", dimension.NONE).ravel() if "angle" in section else np.zeros(1)
    within_size_limit(f"{section.name}: strengths × angles × 50", 50 * len(b) * len(angle))
    with within(f"{section.name}: "):
        angles = np.where(reversed_, np.pi - angle[:, None], angle[:, None])
        return Acquisition(sequence, np.tile(b, len(angle)), angles.ravel())
