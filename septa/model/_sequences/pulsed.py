"""The standard sequences: a lobe f(t) on [0, δ], then −f(t − Δ) on [Δ, Δ + δ]."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Floats, number
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError, warn
from septa.model._basics.limits import MAX_PIECES
from septa.model._sequences.pieces import Span, hold, interpolant, ramp
from septa.model._sequences.sequence import Sequence

_TWO_TURNS = 4 * np.pi


@with_shared_entries
@dataclass(frozen=True, repr=False)
class NarrowPulse(Sequence):
    """Two instant pulses, Δ apart: b = q² Δ.

    Parameters
    ----------
    Delta : float
        Δ, the time between the pulses [time].
    {echo_time}
    """

    Delta: float

    def _validate(self) -> None:
        self._store(Delta=number("Delta", self.Delta, POSITIVE))

    def _spans(self) -> list[Span]:
        silence = np.zeros((1, 1))
        return [Span(0.0, silence, kick=1.0), hold(self.Delta), Span(0.0, silence, kick=-1.0)]


@dataclass(frozen=True, repr=False)
class _TwoLobes(Sequence):
    delta: float
    Delta: float

    def _validate(self) -> None:
        self._store(
            delta=number("delta", self.delta, POSITIVE), Delta=number("Delta", self.Delta, POSITIVE)
        )
        if self.delta > self.Delta:
            raise InputError(f"delta must not exceed Delta = {self.Delta:g}, got {self.delta:g}")

    @abstractmethod
    def _lobe(self) -> list[Span]: ...

    def _spans(self) -> list[Span]:
        lobe = self._lobe()
        gap = self.Delta - sum(span.duration for span in lobe)
        mirrored = [span._replace(series=-span.series) for span in lobe]
        return [*lobe, hold(gap if gap > 1e-14 * self.Delta else 0.0), *mirrored]

    @property
    def _lobe_area(self) -> float:
        return self.delta


@with_shared_entries
@dataclass(frozen=True, repr=False)
class PGSE(_TwoLobes):
    """Pulsed-gradient spin echo with rectangular lobes: b = G² δ² (Δ − δ/3).

    f is 1 on [0, δ], and −1 on [Δ, Δ + δ].

    Parameters
    ----------
    {lobes}
    {echo_time}

    Examples
    --------
    >>> round(float(PGSE(delta=3, Delta=11).b_value(gradient=2)), 9)
    360.0
    """

    def _lobe(self) -> list[Span]:
        return [hold(self.delta, 1.0)]


@with_shared_entries
@dataclass(frozen=True, repr=False)
class DoublePGSE(PGSE):
    """Two equal PGSE blocks, one after the other.

    Parameters
    ----------
    {lobes}
    pause : float
        From the end of the first block to the start of the second [time].
    angle : float, optional
        In radians, from the first block's gradient to the second's. With any angle, 0 too, the
        sequence has three components: the first block is along x, and the second is turned
        towards y. So both lie across a cylinder, and `direction` takes rotations.
    {echo_time}
    """

    pause: float
    angle: float | None = None
    _are_xyz = True

    def _validate(self) -> None:
        super()._validate()
        self._store(pause=number("pause", self.pause, NON_NEGATIVE))
        if self.angle is not None:
            self._store(angle=(angle := number("angle", self.angle)))
            if abs(angle) > _TWO_TURNS:
                warn(f"the blocks' angle is in radians, but {angle:g} looks like degrees")

    def _spans(self) -> list[Span]:
        first = second = super()._spans()
        if (angle := self.angle) is not None:
            aims = np.array([[1, 0, 0], [np.cos(angle), np.sin(angle), 0]])
            first, second = ([k._replace(series=k.series * aim) for k in first] for aim in aims)
        return [*first, hold(self.pause), *second]


@with_shared_entries
@dataclass(frozen=True, repr=False)
class TrapezoidalPGSE(_TwoLobes):
    """PGSE with ramps. δ is the flat time of a lobe plus one ramp.

    Parameters
    ----------
    {lobes}
    rise : float
        The duration of each ramp; at most δ, and at most Δ − δ [time].
    {echo_time}
    """

    rise: float

    def _validate(self) -> None:
        super()._validate()
        self._store(rise=number("rise", self.rise, NON_NEGATIVE))
        longest = min(self.delta, self.Delta - self.delta)
        if self.rise > longest * (1 + 1e-14):
            raise InputError(
                f"rise must not exceed delta or Delta − delta ({longest:g}), got {self.rise:g}"
            )

    def _lobe(self) -> list[Span]:
        return [ramp(self.rise, 0, 1), hold(self.delta - self.rise, 1.0), ramp(self.rise, 1, 0)]


@dataclass(frozen=True, repr=False)
class _Oscillating(_TwoLobes):
    periods: float
    _phase: ClassVar[float]

    def _validate(self) -> None:
        super()._validate()
        self._store(periods=number("periods", self.periods, POSITIVE))
        if self.periods > MAX_PIECES / 10:
            raise InputError(f"periods must be at most {MAX_PIECES // 10}, got {self.periods:g}")

    def _lobe(self) -> list[Span]:
        # On a fifth of a period, the polynomial of a piece is the cosine to rounding.
        count = int(np.ceil(5 * self.periods))
        phases = self._phase + np.linspace(0, 2 * np.pi * self.periods, count + 1)

        def arc(first: float, last: float) -> Floats:
            return interpolant(lambda fraction: np.cos(first + (last - first) * fraction))

        return [Span(self.delta / count, arc(*ends)) for ends in pairwise(phases)]


@with_shared_entries
@dataclass(frozen=True, repr=False)
class CosOGSE(_Oscillating):
    """Oscillating lobes cos(2π · periods · t/δ).

    Parameters
    ----------
    {lobes}
    periods : float
        How many periods each lobe has.
    {echo_time}
    """

    _phase = 0.0


@with_shared_entries
@dataclass(frozen=True, repr=False)
class SinOGSE(_Oscillating):
    """Oscillating lobes sin(2π · periods · t/δ).

    Parameters
    ----------
    {lobes}
    periods : float
        How many periods each lobe has.
    {echo_time}
    """

    _phase = -np.pi / 2
