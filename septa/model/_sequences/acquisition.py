"""A list of diffusion-MRI measurements."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import NON_NEGATIVE, Floats, Indices, numbers, one_each
from septa.model._basics.errors import InputError, warn
from septa.model._sequences.sequence import (
    Rotated,
    Sequence,
    effective_gradient,
    require_sequence,
    rotations,
)

# Imaging gradients take a waveform off its line by up to this share.
_OFF_LINE = 0.02
_FRAMES = np.eye(3), np.eye(3)[:, [2, 0, 1]]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Acquisition:
    """A list of diffusion-MRI measurements, for a solver's `measure`.

    A single sequence, b or angle repeats. Each argument is also an attribute, with one entry per
    measurement, and `len(acquisition)` counts them.

    Parameters
    ----------
    sequences : a sequence such as PGSE, or a list of them
        The time profile of each measurement.
    b : float or array_like of shape (measurements,)
        The b-values [time/length²].
    angle : float or array_like of shape (measurements,)
        In radians, as in a solver's `signal`. π is the reversed gradient.
    directions : array_like of shape (measurements, 3) or (measurements, 3, 3), optional
        Vectors whose first component is along a slab's normal, a cylinder's axis or a mesh's x.
        They are normalised, and decide the angle as each body counts it. For waveforms of three
        components they are rotations, as a solver's `direction` is; `sequences` then holds the
        turned waveforms.
    """

    sequences: tuple[Sequence, ...]
    b: Floats
    angle: Floats
    directions: Floats | None

    def __init__(
        self,
        sequences: Sequence | Iterable[Sequence],
        b: ArrayLike,
        angle: ArrayLike = 0.0,
        *,
        directions: ArrayLike | None = None,
    ) -> None:
        if not isinstance(sequences, Iterable):
            aims = () if directions is None else np.shape(directions)[:-1][:1]
            sequences = [sequences] * max(np.size(b), np.size(angle), *aims)
        rows = tuple(map(require_sequence, sequences))
        if not rows:
            raise InputError("an acquisition must have at least one measurement, got none")
        directions = None if directions is None else numbers("directions", directions)
        if directions is not None and directions.ndim == 3:
            rows, directions = _rotated(rows, rotations("directions", directions)), None
        if directions is not None:
            if directions.shape != (len(rows), 3):
                raise InputError(
                    f"directions must be {len(rows)} × 3, got shape {directions.shape}"
                )
            lengths = np.linalg.norm(directions, axis=1, keepdims=True)
            directions = directions / np.where(lengths > 0, lengths, 1)
            if not np.any(angle):
                angle = angles_of(directions, "slab")
        vars(self).update(
            directions=directions,
            sequences=rows,
            b=one_each("b", b, len(rows), "measurement", NON_NEGATIVE),
            angle=one_each("angle", angle, len(rows), "measurement"),
        )

    def __len__(self) -> int:
        return len(self.sequences)

    def __repr__(self) -> str:
        return (
            f"<Acquisition: {len(self)} measurements, {len(rows_by_sequence(self))} sequences, "
            f"b from {self.b.min():g} to {self.b.max():g}>"
        )


def _rotated(waveforms: tuple[Sequence, ...], matrices: Floats) -> tuple[Sequence, ...]:
    if len(matrices) != len(waveforms):
        raise InputError(f"directions must be {len(waveforms)} × 3 × 3, got shape {matrices.shape}")
    if not all(effective_gradient(each).is_vector for each in waveforms):
        raise InputError("rotations need a waveform of three components: give one vector for each")
    pairs = zip(waveforms, matrices.tolist(), strict=True)
    return tuple(Rotated(each, tuple(map(tuple, matrix))) for each, matrix in pairs)


def rows_by_sequence(acquisition: Acquisition) -> dict[Sequence, Indices]:
    rows: dict[Sequence, list[int]] = {}
    for row, sequence in enumerate(acquisition.sequences):
        rows.setdefault(sequence, []).append(row)
    return {sequence: np.array(found) for sequence, found in rows.items()}


def rows_by_waveform(acquisition: Acquisition) -> dict[tuple[Sequence, bool], Indices]:
    """Return the rows of each sequence as it was given, and with whether they are rotated."""
    rows: dict[tuple[Sequence, bool], list[int]] = {}
    for row, each in enumerate(acquisition.sequences):
        key = (each.waveform, True) if isinstance(each, Rotated) else (each, False)
        rows.setdefault(key, []).append(row)
    return {key: np.array(found) for key, found in rows.items()}


def select(acquisition: Acquisition, rows: Indices, b: Floats | None = None) -> Acquisition:
    """Those rows, with other b-values if any are given."""
    sequences = [acquisition.sequences[row] for row in rows]
    chosen = Acquisition(
        sequences, acquisition.b[rows] if b is None else b, acquisition.angle[rows]
    )
    vars(chosen).update(
        directions=None if acquisition.directions is None else acquisition.directions[rows]
    )
    return chosen


def with_axis(acquisition: Acquisition, axis: Floats | None) -> Acquisition:
    """It remembers the `axis` that its protocol was read with, or that none was stated."""
    vars(acquisition).update(_axis=axis)
    return acquisition


def warn_of_axis(acquisition: Acquisition, geometry: str) -> None:
    """Where a protocol's axes are not those of `direction`. A mesh has no `geometry`."""
    if "_axis" not in vars(acquisition):
        return
    axis = vars(acquisition)["_axis"]
    if axis is None and geometry == "cylinder":
        warn(
            "the protocol has no axis, so the cylinder lies along its x, although `direction` has "
            "it along z: give axis = [0, 0, 1] for z, or axis = [1, 0, 0] for x"
        )
    if axis is not None and not geometry and (axis[1:].any() or axis[0] < 0):
        warn(
            f"the protocol's axis {axis.tolist()} is turned onto the mesh's x, which in a 2D mesh "
            "runs across the fibres. Leave axis out to keep the protocol's own x, y and z, with "
            "the fibres along z"
        )


def frame_of(geometry: str) -> Floats:
    """Columns: the directions of a waveform's three components, in the axes of a medium's mesh.
    There a slab's normal is x, and a cylinder's axis is z."""
    return _FRAMES[geometry == "cylinder"]


def angles_of(directions: Floats, geometry: str) -> Floats:
    """From the layer normal; or in a cylinder, from the cross-section."""
    first, others = directions[:, 0] + 0.0, np.hypot(*directions.T[1:])
    return np.arctan2(first, others) if geometry == "cylinder" else np.arctan2(others, first)


def aimed(acquisition: Acquisition, geometry: str) -> Acquisition:
    if acquisition.directions is None or geometry != "cylinder":
        return acquisition
    copy = select(acquisition, np.arange(len(acquisition)))
    vars(copy).update(angle=angles_of(acquisition.directions, geometry))
    return copy


def listed_angles(acquisition: Acquisition, geometry: str) -> Floats:
    """For tables. A waveform with three components has an angle of its own if it keeps to one
    line, up to its sign, and otherwise none (NaN)."""
    angles = acquisition.angle.copy()
    for sequence, rows in rows_by_sequence(acquisition).items():
        if (effective := effective_gradient(sequence)).is_vector:
            samples = np.array([0.2, 0.5, 0.9])
            pieces = effective.in_frame(frame_of(geometry))
            moments = np.hstack([p.moment(samples) * p.duration**0.5 for p in pieces])
            axes, sizes, _ = np.linalg.svd(moments, full_matrices=False)
            is_line = sizes[1] < _OFF_LINE * sizes[0]
            angles[rows] = angles_of(np.abs(axes.T[:1]), geometry) if is_line else np.nan
    return angles
