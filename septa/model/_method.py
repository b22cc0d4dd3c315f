"""What a numerical method must supply. The public questions are built on these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from septa.model._checks import Array, Complexes, Floats, Indices, whole_number
from septa.model._errors import UnresolvedError
from septa.model._geometry import Points, compartments, is_closed, substack
from septa.model._limits import MAX_EIGENVALUES
from septa.model._medium import Medium
from septa.model._modes import Modes
from septa.model._problems import Diffusion, Precession, State

# Turns a result into the numbers whose change between two resolutions must be at most tol.
Gauge = Callable[[Complexes], Array]


class Method(ABC):
    medium: Medium
    tol: float

    def eigenvalues(self, count: int) -> Floats:
        """The lowest `count` eigenvalues, ascending, with multiplicity."""
        return self._eigenvalues(whole_number("count", count, 1, MAX_EIGENVALUES))

    def eigenmodes(self, count: int) -> Modes:
        """The lowest `count` modes. Where eigenvalues coincide, any orthonormal basis of them."""
        return self._eigenmodes(whole_number("count", count, 1, MAX_EIGENVALUES))

    @abstractmethod
    def _eigenvalues(self, count: int) -> Floats: ...

    @abstractmethod
    def _eigenmodes(self, count: int) -> Modes: ...

    @abstractmethod
    def _on(self, medium: Medium) -> Self:
        """The same method and settings, for another medium."""

    @abstractmethod
    def _transient(
        self, problem: Diffusion, points: Points, times: Floats, rate: float, tallies: bool = False
    ) -> State:
        """The state times exp(`rate` t), at ascending positive times, on one compartment.

        Without `tallies`, only u need be right. `rate` is zero or, if nothing drives u, λ₁.
        """

    @abstractmethod
    def _stationary(self, problem: Diffusion, points: Points, shift: complex) -> State:
        """The solution of `shift` u = D u'' − ρ u + source, on one compartment."""

    @abstractmethod
    def _wave(self, problem: Diffusion, velocity: Diffusion, points: Points, t: Floats) -> Floats:
        """u as times × points, with ∂²u/∂t² for ∂u/∂t; `velocity.initial` is ∂u/∂t at the start."""

    @abstractmethod
    def _precess(self, problem: Precession) -> Complexes:
        """The readings as marks × outputs × gradients."""

    @abstractmethod
    def _expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × gradient."""

    @cached_property
    def _slowest_rate(self) -> float:
        return 0.0 if is_closed(self.medium) else float(self._eigenvalues(1)[0])

    def _require_no_overflow(self, time: float) -> None:
        if self.medium.decay.min() < 0 and (exponent := -self._slowest_rate * time) > 600:
            raise UnresolvedError(f"the field overflows: it grows as exp({exponent:.3g})")

    @cached_property
    def _compartments(self) -> list[tuple[slice, Self]]:
        spans = compartments(self.medium)
        if len(spans) == 1:
            return [(spans[0], self)]
        return [(span, self._on(substack(self.medium, span))) for span in spans]

    def _split(self, points: Points) -> Iterator[tuple[slice, Self, Indices, Points]]:
        """Each compartment with its solver, and which of the points lie in it, and where."""
        for span, solver in self._compartments:
            inside = np.flatnonzero((points.layer >= span.start) & (points.layer < span.stop))
            layer, depth = points.take(inside)
            yield span, solver, inside, Points(layer - span.start, depth)
