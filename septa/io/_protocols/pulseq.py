"""Pulseq sequences, through pypulseq."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._protocols.directions import built, frame
from septa.io._protocols.sampled import effective_gradient
from septa.io._values.files import read_text
from septa.io._values.section import Section
from septa.model import _dimensions as dimension
from septa.model._acquisition import Acquisition
from septa.model._checks import Floats
from septa.model._errors import InputError
from septa.model._waveforms import LinearWaveform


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
        return effective_gradient(times, played, flips)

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
