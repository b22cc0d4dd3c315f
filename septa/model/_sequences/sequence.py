"""What every gradient sequence can tell about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property
from reprlib import repr as abridged
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Floats, number, numbers
from septa.model._basics.errors import InputError, warn
from septa.model._sequences.pieces import EffectiveGradient, Piece, Span, chain, hold

# Exported waveforms balance to about 1e-5 of their peak moment; a missing sign flip gives 1.
_REFOCUSED = 1e-3
# A rotation that is typed with three digits is one to within this.
_ORTHOGONAL = 3e-3


@dataclass(frozen=True, repr=False)
class Sequence(ABC):
    """The time profile f(t) of an effective gradient G f(t).

    With an `echo_time`, the profile is centred in that time and the signal is read at its end.
    """

    echo_time: float | None = field(default=None, kw_only=True)
    _are_xyz: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._validate()
        if self.echo_time is not None:
            self._store(echo_time=number("echo_time", self.echo_time, POSITIVE))
        left_over, peak = (
            np.abs(self._effective.pieces[-1].after).max(),
            self._effective.peak_moment,
        )
        if left_over > _REFOCUSED * peak:
            warn(
                f"{type(self).__name__} does not refocus: ∫f ends at {left_over / peak:.1%} of its "
                "peak. If this is the gradient as played, flip its sign at each refocusing pulse"
            )

    @abstractmethod
    def _validate(self) -> None:
        """Check the fields, and store them as floats and tuples so that they compare."""

    @abstractmethod
    def _spans(self) -> list[Span]: ...

    def _store(self, **values: object) -> None:
        vars(self).update(values)

    @cached_property
    def _effective(self) -> EffectiveGradient:
        return EffectiveGradient(self._lay_out(), self._lobe_area, self._are_xyz)

    @property
    def _lobe_area(self) -> float | None:
        """The area that defines q, if it is not the peak of ∫f."""
        return None

    def _lay_out(self) -> tuple[Piece, ...]:
        spans = self._spans()
        if self.echo_time is None:
            return chain(spans)
        duration = sum(span.duration for span in spans)
        spare = self.echo_time - duration
        if spare < -1e-12 * duration:
            raise InputError(
                f"echo_time must be at least the gradients' duration {duration:g}, "
                f"got {self.echo_time:g}"
            )
        wait = hold(spare / 2 if spare > 1e-12 * duration else 0.0)
        return chain([wait, *spans, wait])

    @property
    def duration(self) -> float:
        """The time at which the signal is read."""
        return sum(piece.duration for piece in self._effective.pieces)

    def b_value(self, gradient: ArrayLike = 1.0) -> Floats:
        """The b-value G² ∫(∫f)² at a given strength.

        Parameters
        ----------
        gradient : array_like
            G = γg [1/(length·time)]. For a `NarrowPulse`, pass q [1/length].

        Returns
        -------
        ndarray
            In the shape of `gradient` [time/length²].
        """
        return numbers("gradient", gradient) ** 2 * self._effective.b_per_gradient_squared

    def __call__(self, t: ArrayLike) -> Floats:
        """The profile f(t). Instant pulses do not show.

        Parameters
        ----------
        t : array_like
            Times since the sequence began [time].

        Returns
        -------
        ndarray
            In the shape of `t`, with a last axis of components if f has three [1].
        """
        times = numbers("t", t)
        values = np.zeros((*times.shape, self._effective.pieces[0].series.shape[1]))
        start = 0.0
        for piece in self._effective.pieces:
            inside = (times >= start) & (times < start + piece.duration)
            if inside.any():
                values[inside] = piece.amplitude((times[inside] - start) / piece.duration).T
            start += piece.duration
        return values if self._effective.is_vector else values[..., 0]

    def __repr__(self) -> str:
        # What has a default comes last, and only if it is given.
        own = sorted(fields(self), key=lambda each: each.name == "echo_time")
        values = {k.name: value for k in own if (value := getattr(self, k.name)) != k.default}
        shown = (
            f"{name}={f'{value:g}' if isinstance(value, float) else abridged(value)}"
            for name, value in values.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Rotated(Sequence):
    """A `waveform` of three components, whose directions are the columns of a `rotation`."""

    waveform: Sequence
    rotation: tuple[tuple[float, ...], ...]
    _are_xyz = True

    def __post_init__(self) -> None:
        """The waveform has been checked."""

    _validate = __post_init__

    def _spans(self) -> list[Span]:
        pieces, matrix = effective_gradient(self.waveform).pieces, np.transpose(self.rotation)
        return [Span(each.duration, each.series @ matrix) for each in pieces]

    @property
    def _lobe_area(self) -> float:
        return effective_gradient(self.waveform).q_per_gradient


def rotations(field: str, given: Floats) -> Floats:
    """Return the nearest matrices that keep lengths and angles, and so the b-value."""
    if given.shape[-2:] != (3, 3):
        raise InputError(
            f"a waveform with three components has its own directions, so {field} must be 3 × 3 "
            f"matrices that turn them, got shape {given.shape}"
        )
    errors = np.abs(given.mT @ given - np.eye(3)).max(axis=(-2, -1))
    if errors.max(initial=0) > _ORTHOGONAL:
        raise InputError(
            f"{field} must be rotations, whose columns are unit vectors at right angles, got "
            f"{given.reshape(-1, 3, 3)[errors.argmax()].tolist()}"
        )
    left, _, right = np.linalg.svd(given)
    return left @ right


def effective_gradient(sequence: Sequence) -> EffectiveGradient:
    """A function, so that it stays off the public face of the class."""
    return sequence._effective  # noqa: SLF001


def require_sequence(sequence: object) -> Sequence:
    if not isinstance(sequence, Sequence):
        raise InputError(
            "sequence must be one of septa's, such as PGSE(delta, Delta) or "
            f"FunctionWaveform(f, duration), got {abridged(sequence)}"
        )
    return sequence


def gradient_of(
    sequence: Sequence,
    b: ArrayLike | None = None,
    q: ArrayLike | None = None,
    gradient: ArrayLike | None = None,
) -> Floats:
    """The factor G of f(t), from whichever one of b, q and gradient is given."""
    effective, options = effective_gradient(sequence), {"b": b, "q": q, "gradient": gradient}
    given = [name for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of b, q and gradient, got {given or 'none'}")
    if gradient is not None:
        if any(piece.kick for piece in effective.pieces):
            raise InputError("a narrow pulse has no finite gradient: give q or b")
        return numbers("gradient", gradient)
    if b is None:
        size, unit = numbers("q", q), effective.q_per_gradient
    else:
        size = np.sqrt(numbers("b", b, NON_NEGATIVE))
        unit = np.sqrt(effective.b_per_gradient_squared)
    if unit == 0 and size.any():
        raise InputError(f"{given[0]} must be 0 for a waveform that is zero throughout")
    return size / (unit or 1.0)
