"""The standard sequences: a lobe f(t) on [0, δ], then −f(t − Δ) on [Δ, Δ + δ]."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Floats, number
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_PIECES
from septa.model._sequences.pieces import Span, hold, interpolant, ramp
from septa.model._sequences.sequence import Sequence


@dataclass(frozen=True, repr=False)
class NarrowPulse(Sequence):
    """Two instant pulses, Δ apart: b = q² Δ."""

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


@dataclass(frozen=True, repr=False)
class PGSE(_TwoLobes):
    """Pulsed-gradient spin echo with rectangular lobes: b = G² δ² (Δ − δ/3).

    >>> round(float(PGSE(delta=3, Delta=11).b_value(gradient=2)), 9)
    360.0
    """

    def _lobe(self) -> list[Span]:
        return [hold(self.delta, 1.0)]


@dataclass(frozen=True, repr=False)
class DoublePGSE(PGSE):
    """Two equal PGSE blocks, with `pause` from the end of the first to the start of the second."""

    pause: float

    def _validate(self) -> None:
        super()._validate()
        self._store(pause=number("pause", self.pause, NON_NEGATIVE))

    def _spans(self) -> list[Span]:
        block = super()._spans()
        return [*block, hold(self.pause), *block]


@dataclass(frozen=True, repr=False)
class TrapezoidalPGSE(_TwoLobes):
    """PGSE with ramps of length `rise`. δ runs from the start of one ramp to that of the next."""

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


@dataclass(frozen=True, repr=False)
class CosOGSE(_Oscillating):
    """Oscillating lobes cos(2π · periods · t/δ)."""

    _phase = 0.0


@dataclass(frozen=True, repr=False)
class SinOGSE(_Oscillating):
    """Oscillating lobes sin(2π · periods · t/δ)."""

    _phase = -np.pi / 2
