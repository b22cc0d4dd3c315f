"""Protocols that give a gradient against time: plain samples, NOW and Pulseq."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from septa.io import _units as dimension
from septa.io._directions import Lines, built, frame, require_finite, table
from septa.io._files import read_text
from septa.io._protocol_headers import stated_unit
from septa.io._section import Section
from septa.io._sequences import STRENGTH_KEYS, echo_time, gamma, read_strengths
from septa.io._sheet import Row, Sheet
from septa.model._acquisition import Acquisition
from septa.model._checks import POSITIVE, Floats, number, numbers
from septa.model._errors import InputError
from septa.model._waveforms import LinearWaveform

_LAYOUTS = {1: "g", 2: "t g", 3: "gx gy gz", 4: "t gx gy gz"}


def sampled(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> Acquisition:
    """Samples with times are joined by lines; samples on a raster are each held for one step, as
    a scanner plays them. A single gradient column is along the axis it names, or else x."""
    path, units = sheet.path, section.units
    require_finite(sheet, lines)
    if len(lines) > 1 and len(lines[0][1]) == 1 and len(lines[1][1]) > 1:
        (line, (count,)), lines = lines[0], lines[1:]
        if count != len(lines):
            raise sheet.error(line, f"it announces {count:g} samples, but {len(lines)} follow")
    widths = [len(values) for _, values in lines]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    if width not in _LAYOUTS:
        raise sheet.error(lines[0][0], f"a waveform has 1 to 4 columns (t gx gy gz), got {width}")
    rows = table(sheet, lines, _LAYOUTS[width])
    header = above[-1].cells if above and len(above[-1].cells) == width else [""] * width
    order = sorted(range(width), key=lambda column: _role(header[column]))
    brackets = [re.search(r"[(\[](.*)[)\]]", header[column]) for column in order]
    rows, header_units = rows[:, order], [match[1] if match else "" for match in brackets]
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
            raise sheet.error(lines[backwards[0] + 1][0], "the time must not decrease")
    elif "step" in section:
        step = number(section.field("step"), section.number("step", dimension.TIME), POSITIVE)
        times = step * np.arange(len(rows))
    else:
        raise InputError(f"{path} has no times: add the key 'step', the time between samples")
    default = "constant" if width % 2 else "linear"
    if section.choice("interpolation", ("linear", "constant"), default) == "constant":
        ends = np.r_[times, times[-1] + (step if width % 2 else 0.0)]
        times, rows = np.repeat(ends, 2)[1:-1], np.repeat(rows, 2, axis=0)
    axes = [_axis(header[order[-1]])] if width < 3 else [0, 1, 2]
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
        times, amplitudes = _effective(times, amplitudes, flips.ravel())
    sequence = built(str(path), LinearWaveform, times, amplitudes, echo_time=echo_time(section))
    if not scaled:
        return Acquisition(sequence, [sequence.b_value()])
    b, reversed_ = read_strengths(section, sequence)
    if reversed_.any():
        raise InputError(f"{section.name}: the strength of a waveform file must not be negative")
    return Acquisition(sequence, b)


def _role(header: str) -> int:
    """Where a named column belongs in t, x, y, z. Unnamed ones keep their order."""
    name = re.sub(r"[(\[].*", "", header).strip().lower()
    return 0 if name in ("t", "time") else 1 + max("xyz".find(name[-1:] or "x"), 0)


def _axis(header: str) -> int:
    named = re.match(r"(?:g|grad|gradient)?[\s_]*([xyz])\s*(?:[(\[]|$)", header.lower())
    return "xyz".index(named[1]) if named else 0


def _effective(times: Floats, played: Floats, flips: Floats) -> tuple[Floats, Floats]:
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


def pulseq(section: Section, path: Path) -> Acquisition:
    """One measurement per excitation that is read out, from its centre to its echo."""
    gradients, excitations, refocusings, readouts = _played(path)
    second = section.units.convert(str(path), 1.0, "s", dimension.TIME)
    unit = section.units.convert(str(path), 2 * np.pi, "1/(m*s)", dimension.GRADIENT)
    knots, rotation, sequences = np.unique(np.hstack([g[0] for g in gradients])), frame(section), []

    def effective(start: float, times: Floats) -> tuple[Floats, Floats]:
        times = np.union1d([start, *times], knots[(knots > start) & (knots < times[-1])])
        played = np.transpose([np.interp(times, t, g, 0, 0) for t, g in gradients])
        flips = refocusings[(refocusings > start) & (refocusings < times[-1])]
        return _effective(times, played, flips)

    for start, stop in zip(excitations, [*excitations[1:], np.inf], strict=True):
        samples = readouts[(readouts > start) & (readouts < stop)]
        if not samples.size:
            continue
        # The echo is the centre of k-space; where that lasts, the middle of the readout.
        samples = np.union1d(samples, (samples[1:] + samples[:-1]) / 2)
        times, values = effective(start, samples)
        areas = np.cumsum(np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2, axis=0)
        distance = np.linalg.norm(areas, axis=1)
        at_samples = distance[np.searchsorted(times, samples) - 1]
        central = samples[at_samples <= at_samples.min() + 1e-9 * distance.max()]
        times, values = effective(start, central[[len(central) // 2]])
        # Rounded to the nanosecond, repeats of one measurement come out equal.
        times, values = np.round(times - start, 9) * second, np.round(values, 4) @ rotation.T * unit
        sequences.append(built(f"{path}, excitation at {start:g} s", LinearWaveform, times, values))
    if not sequences:
        raise InputError(f"{path} has no excitation pulse followed by an ADC event")
    return Acquisition(sequences, [sequence.b_value() for sequence in sequences])


def _played(path: Path) -> tuple[list[Any], Floats, Floats, Floats]:
    """Gradients in Hz/m against seconds; then the times of excitation, refocusing and sampling."""
    from tempfile import TemporaryDirectory

    try:
        import pypulseq
    except ImportError:
        raise InputError(
            f"{path} is a Pulseq file: install septa's extra 'pulseq' to read it"
        ) from None
    text = read_text(path)
    try:
        with TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            clean = Path(folder, "clean.seq")
            clean.write_text(text, encoding="utf-8")
            sequence = pypulseq.Sequence()
            sequence.read(str(clean), detect_rf_use=True)
            gradients, excitations, refocusings, readouts, _ = sequence.waveforms_and_times()
    except Exception as error:  # pypulseq has no error class of its own
        raise InputError(f"{path} is not a Pulseq file that pypulseq can read: {error!r}") from None
    gradients = [each if each.size else np.zeros((2, 1)) for each in gradients[:3]]
    return gradients, excitations[0], refocusings[0], np.asarray(readouts)
