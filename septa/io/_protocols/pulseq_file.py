"""A Pulseq file as blocks of gradients, pulses and readouts, read through pypulseq."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from septa.io._values.files import read_as, read_text
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._basics.progress import tracked

_KNOWN_EXTENSIONS = ("TRIGGERS", "LABELSET", "LABELINC", "DELAYS")
# In version 1.5, this field of a gradient is −1 if it is oversampled.
_TIME_SHAPE = 5
# A pulse that is this far off resonance, in Hz, with no gradient, is meant for fat or for
# magnetisation transfer.
_OFF_RESONANCE = 50.0
# Empirical: a plain pulse turns spins on resonance by at least this share of its most.
_ON_BAND = 0.7


class Pulse(NamedTuple):
    """Pulses that differ only in frequency and phase are equal. `flip` is in degrees, and NaN if
    the pulse has no single one."""

    use: str
    flip: float
    duration: float
    is_off_resonance: bool


@dataclass(frozen=True, eq=False)
class Block:
    """Times are seconds from its start. `gradient` is in Hz/m at the `knots`, as knots × axes."""

    duration: float
    knots: Floats
    gradient: Floats
    samples: Floats
    pulse: Pulse | None = None
    centre: float = 0.0


def read_blocks(path: Path) -> list[Block]:
    """Blocks that play the same are one object."""
    try:
        import pypulseq
    except ImportError:
        raise InputError(
            f"{path} is a Pulseq file: install septa's extra 'pulseq' to read it"
        ) from None
    text = read_text(path)
    _require_supported(path, text)
    with read_as(path, "a Pulseq file"), TemporaryDirectory() as folder:
        # pypulseq reads in the locale's encoding, and only names and comments are not ASCII.
        clean = Path(folder, "clean.seq")
        clean.write_text(text, encoding="ascii", errors="replace")
        sequence = pypulseq.Sequence()
        sequence.read(str(clean), detect_rf_use=False, remove_duplicates=False)
        by_events: dict[tuple[float, ...], Block] = {}
        by_content: dict[tuple[object, ...], Block] = {}
        blocks = []
        for number in tracked(sequence.block_events, f"reading {path.name}"):
            duration = sequence.block_durations[number]
            if (key := (duration, *sequence.block_events[number][1:6].tolist())) not in by_events:
                block = _block(sequence.get_block(number), duration)
                content = tuple(
                    each.tobytes() if isinstance(each, np.ndarray) else each
                    for each in vars(block).values()
                )
                by_events[key] = by_content.setdefault(content, block)
            blocks.append(by_events[key])
    return blocks


def _require_supported(path: Path, text: str) -> None:
    for name in re.findall(r"^extension\s+(\w+)", text, re.MULTILINE):
        if name == "ROTATIONS":
            raise InputError(
                f"{path} has the rotation extension, which pypulseq cannot read: export it "
                "with the gradients rotated"
            )
        if name not in _KNOWN_EXTENSIONS:
            raise InputError(
                f"{path} has the extension {name}, which pypulseq cannot read: export it without"
            )
    gradients = text.partition("[GRADIENTS]")[2].partition("\n[")[0]
    if any(
        line.split()[_TIME_SHAPE : _TIME_SHAPE + 1] == ["-1"] for line in gradients.splitlines()
    ):
        raise InputError(
            f"{path} has oversampled gradients, which pypulseq cannot read: export it with "
            "oversampling off"
        )


def _block(events: Any, duration: float) -> Block:
    corners = [_corners(getattr(events, f"g{axis}")) for axis in "xyz"]
    knots = np.unique(
        np.round(np.concatenate([[0, duration], *(times for times, _ in corners)]), 12)
    )
    gradient = np.transpose(
        [np.interp(knots, np.round(times, 12), values, 0, 0) for times, values in corners]
    )
    adc, rf = events.adc, events.rf
    samples = (
        np.empty(0) if adc is None else adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)
    )
    if rf is None:
        return Block(duration, knots, gradient, samples)
    centre = rf.delay + rf.center
    is_selective = any(np.interp(centre, knots, axis) for axis in gradient.T)
    is_shifted = abs(rf.freq_offset) > _OFF_RESONANCE or rf.freq_ppm != 0
    pulse = Pulse(
        rf.use, _flip(rf.t, rf.signal), round(rf.shape_dur, 9), is_shifted and not is_selective
    )
    return Block(duration, knots, gradient, samples, pulse, centre)


def _corners(gradient: Any) -> tuple[Floats, Floats]:
    if gradient is None:
        return np.zeros(1), np.zeros(1)
    if gradient.type == "trap":
        spans = [gradient.delay, gradient.rise_time, gradient.flat_time, gradient.fall_time]
        return np.cumsum(spans), gradient.amplitude * np.array([0.0, 1, 1, 0])
    if gradient.time_id:
        return gradient.delay + gradient.tt, gradient.waveform
    # Samples lie in the middle of their steps.
    return gradient.delay + np.r_[0, gradient.tt, gradient.shape_dur], np.r_[
        gradient.first, gradient.waveform, gradient.last
    ]


def _flip(times: Floats, signal: Array) -> float:
    """For small angles, the flip at each frequency is the pulse's Fourier transform."""
    even = np.linspace(times[0], times[-1], 4096)
    spectrum = np.abs(np.fft.fft(np.interp(even, times, signal), 4 * len(even)))
    if spectrum[0] < _ON_BAND * spectrum.max():
        return math.nan
    return round(360 * float(abs(np.trapezoid(signal, times))), 0)
