"""Protocols that give a gradient against time: plain samples, and NOW's."""

import numpy as np

from septa.io._protocols.directions import built, frame, require_finite, table
from septa.io._protocols.headers import (
    axis_named,
    place_in_waveform,
    stated_unit,
    waveform_headings,
)
from septa.io._protocols.sequences import STRENGTH_KEYS, echo_time, gamma, read_strengths
from septa.io._tables.sheet import Lines, Row, Sheet
from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, Floats, number, numbers
from septa.model._basics.errors import InputError
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.waveforms import LinearWaveform

_LAYOUTS = {1: "g", 2: "t g", 3: "gx gy gz", 4: "t gx gy gz"}


def sampled(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> Acquisition:
    """Samples with times are joined by lines; samples on a raster are each held for one step, as
    a scanner plays them. A single gradient column is along the axis it names, or else x."""
    path, units = sheet.path, section.units
    require_finite(sheet, lines)
    if len(lines) > 1 and len(lines[0].values) == 1 and len(lines[1].values) > 1:
        (line, (count,)), lines = lines[0], lines[1:]
        if count != len(lines):
            raise sheet.error(line, f"it announces {count:g} samples, but {len(lines)} follow")
    widths = [len(values) for _, values in lines]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    if width not in _LAYOUTS:
        raise sheet.error(
            lines[0].number, f"a waveform has 1 to 4 columns (t gx gy gz), got {width}"
        )
    rows = table(sheet, lines, _LAYOUTS[width])
    header = waveform_headings(above, width)
    order = sorted(range(width), key=lambda column: place_in_waveform(header[column].name))
    rows, header_units = rows[:, order], [header[column].unit for column in order]
    if len(set(header_units[1 - width % 2 :])) > 1:
        raise sheet.error(above[-1].line, "the gradient's columns must share one unit")

    def unit_of(key: str, position: int, example: str, kind: dimension.Dimension) -> str:
        unit = stated_unit(section, key, path, header_units[position], kind)
        if not unit:
            raise InputError(
                f"{path} does not give this unit: add the key {key}, such as {example!r}"
            )
        return unit

    for key in ("time_unit",) if width % 2 else ("step",):
        if key in section:
            raise InputError(f"{section.field(key)} has no use with the {width} columns of {path}")
    if width % 2 == 0:
        unit = unit_of("time_unit", 0, "ms", dimension.TIME)
        times = units.convert(str(path), rows[:, 0], unit, dimension.TIME)
        times, rows = times - min(times[0], 0.0), rows[:, 1:]
        if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
            raise sheet.error(lines[backwards[0] + 1].number, "the time must not decrease")
    elif "step" in section:
        step = number(section.field("step"), section.number("step", dimension.TIME), POSITIVE)
        times = step * np.arange(len(rows))
    else:
        raise InputError(f"{path} has no times: add the key 'step', the time between samples")
    default = "constant" if width % 2 else "linear"
    if section.choice("interpolation", ("linear", "constant"), default) == "constant":
        ends = np.r_[times, times[-1] + (step if width % 2 else 0.0)]
        times, rows = np.repeat(ends, 2)[1:-1], np.repeat(rows, 2, axis=0)
    axes = [axis_named(header[order[-1]].name)] if width < 3 else [0, 1, 2]
    amplitudes = rows @ frame(section).T[axes]
    scaled = section.one_of(*STRENGTH_KEYS, "gradient_unit") in STRENGTH_KEYS
    if not scaled:
        if "gradient_unit" not in section and not header_units[-1]:
            raise InputError(
                f"{path} does not give the gradient's size: add the key 'gradient' (what 1 stands "
                "for, such as \"80 mT/m\"), 'gradient_unit' or 'b'"
            )
        unit = unit_of("gradient_unit", -1, "mT/m", dimension.GRADIENT)
        amplitudes = units.convert(str(path), amplitudes, unit, dimension.GRADIENT, gamma(section))
    if "refocusing" in section:
        flips = numbers(section.field("refocusing"), section.numbers("refocusing", dimension.TIME))
        times, amplitudes = effective_gradient(times, amplitudes, flips.ravel())
    sequence = built(str(path), LinearWaveform, times, amplitudes, echo_time=echo_time(section))
    if not scaled:
        return Acquisition(sequence, [sequence.b_value()])
    b, reversed_ = read_strengths(section, sequence)
    if reversed_.any():
        raise InputError(f"{section.name}: the strength of a waveform file must not be negative")
    return Acquisition(sequence, b)


def effective_gradient(times: Floats, played: Floats, flips: Floats) -> tuple[Floats, Floats]:
    """The gradient with its sign changed at each refocusing pulse."""
    for flip in np.sort(flips):
        if not times[0] < flip < times[-1]:
            raise InputError(
                f"refocusing must lie within the waveform, up to {times[-1]:g}, got {flip:g}"
            )
        at = int(np.searchsorted(times, flip))
        level = np.array([np.interp(flip, times, column) for column in played.T])
        times = np.r_[times[:at], flip, flip, times[at:]]
        played = np.vstack([played[:at], level, -level, -played[at:]])
    return times, played
