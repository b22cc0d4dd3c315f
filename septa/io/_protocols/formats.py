"""Recognise a protocol file and read it."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path
from typing import Any

from septa.io._protocols import schemes
from septa.io._protocols.headers import place_in_waveform, waveform_headings
from septa.io._protocols.pulseq import pulseq
from septa.io._protocols.sampled import sampled
from septa.io._protocols.sequences import SEQUENCE_KEYS, STRENGTH_KEYS
from septa.io._tables.sheet import Lines, Row, Sheet
from septa.io._values.section import Section
from septa.io._values.units import Units
from septa.model._basics.dimensions import NONE
from septa.model._basics.errors import InputError
from septa.model._sequences.acquisition import Acquisition, with_axis

_SAMPLE_KEYS = ("step", "time_unit", "gradient_unit", "refocusing", "interpolation")
_WAVEFORM_KEYS = (*_SAMPLE_KEYS, "echo_time", *STRENGTH_KEYS)
# What each format may take from the case file. Anything else would be silently ignored.
_FORMATS = {
    "stejskaltanner": (),
    "bvector": ("b_unit", *SEQUENCE_KEYS),
    "gradient_waveform": (),
    "fsl": ("b_unit", "bvec", "affine", *SEQUENCE_KEYS),
    "mrtrix": ("b_unit", *SEQUENCE_KEYS),
    "waveform": _WAVEFORM_KEYS,
    "pulseq": ("pulses",),
}
_VERSIONS = {
    "1": "stejskaltanner",
    "2": "bvector",
    **{name: name for name in ("stejskaltanner", "bvector", "gradient_waveform")},
}
_SPECIFIC = tuple(dict.fromkeys(key for keys in _FORMATS.values() for key in keys))
KEYS = ("format", "axis", "gamma", *_SPECIFIC)


def read_protocol(
    path: str | PathLike[str], *, length: str = "m", time: str = "s", **options: Any
) -> Acquisition:
    """Read a Camino, FSL, MRtrix, sampled-waveform or Pulseq file.

    Parameters
    ----------
    path : path
        The file. Its format is recognised by its name or its content.
    length, time : str
        The units of the result, which must be the medium's, such as "um" and "ms".
    **options
        What the file lacks, by the keys of a case file's `[[signal]]` table: `delta`, `Delta`,
        `b_unit`, `step`, `gradient` and the like, and also `format`, `axis` and `gamma`. A value
        may have a unit, as in `Delta="43 ms"`.

    Returns
    -------
    Acquisition
        One row for each measurement, in the file's order.
    """
    return acquisition_from(Section("", options, KEYS, Units(length, time)), Path(path))


def acquisition_from(section: Section, path: Path) -> Acquisition:
    found = _in_its_format(section, path)
    return with_axis(found, section.numbers("axis", NONE) if "axis" in section else None)


def _in_its_format(section: Section, path: Path) -> Acquisition:
    kind = section.choice("format", _FORMATS) if "format" in section else _by_name(section, path)
    if kind not in ("fsl", "pulseq"):
        sheet = Sheet(path)
        above, lines = sheet.matrix()
        kind = kind or _by_content(section, sheet, above, lines)
    for key in _SPECIFIC:
        if key in section and key not in _FORMATS[kind]:
            raise InputError(
                f"{section.field(key)} has no use with {path}, a {kind} file: remove it"
            )
    if kind in ("fsl", "pulseq"):
        return (schemes.fsl if kind == "fsl" else pulseq)(section, path)
    if kind == "waveform":
        return sampled(section, sheet, above, lines)
    if kind == "gradient_waveform":
        return schemes.gradient_waveforms(section, sheet, lines)
    readers = {
        "stejskaltanner": schemes.stejskal_tanner,
        "bvector": schemes.b_vectors,
        "mrtrix": schemes.mrtrix,
    }
    return readers[kind](section, sheet, above, lines)


def _by_name(section: Section, path: Path) -> str:
    if "bvec" in section or re.search(r"(^|[._])bv(al|ec)s?(\.txt)?$", path.name.lower()):
        return "fsl"
    return {".seq": "pulseq", ".b": "mrtrix"}.get(path.suffix.lower(), "")


def _by_content(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> str:
    for row in above:
        if match := re.match(r"[\"\s]*version\b[\s:=,;\"]*(\w*)", row.text, re.IGNORECASE):
            if match[1].lower() in _VERSIONS and not row.is_comment:
                return _VERSIONS[match[1].lower()]
            if not row.is_comment:
                raise sheet.error(
                    row.line,
                    f"VERSION {match[1]!r} is not STEJSKALTANNER, BVECTOR or GRADIENT_WAVEFORM",
                )
    width = max(len(values) for _, values in lines)
    if width > 4:
        return "stejskaltanner"
    timed = any(place_in_waveform(each.name) == 0 for each in waveform_headings(above, width))
    timed |= any(re.match(r"t(ime)?\b", row.text, re.IGNORECASE) for row in above[-1:])
    if width == 4 and not timed and not any(key in section for key in _WAVEFORM_KEYS[:5]):
        raise InputError(
            f"{sheet.path} has four columns, which may be x y z b or t gx gy gz: add the key "
            'format = "mrtrix", "bvector" or "waveform"'
        )
    return "waveform"
