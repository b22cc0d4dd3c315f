"""What a numerical method must supply. The public questions are built on these."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, Self, cast

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices, tolerance
from septa.model._basics.guard import Guarded
from septa.model._basics.names import Function
from septa.model._stacks.data import Profile
from septa.model._stacks.fields import require_plain
from septa.model._stacks.geometry import Points, compartments, is_closed, mode_count, substack
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import as_solved
from septa.model._stacks.modes import ModeShapes
from septa.questions._in_time import Decays, State
from septa.questions._layered.problems import Diffusion, Precession
from septa.questions._layered.transport import Transport
from septa.questions._signals import Gauge


class Compartment(NamedTuple):
    """The layers `span` between sealed barriers, with the `points` in them: those `chosen`."""

    span: slice
    method: "Method"
    chosen: Indices
    points: Points


@dataclass(frozen=True, eq=False)
class Method(Decays):
    """A numerical method, set up for one medium. It holds that medium `as_solved`."""

    medium: Medium
    tol: float
    # Above 0, only the spectrum may be asked, of a medium with no well-mixed layer.
    harmonic: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(medium=as_solved(self.medium))

    @abstractmethod
    def eigenvalues(self, count: int) -> Floats: ...

    @abstractmethod
    def eigenmodes(self, count: int) -> ModeShapes: ...

    @abstractmethod
    def transient(
        self, problem: Diffusion, points: Points, times: Floats, rate: float, with_balance: bool
    ) -> State:
        """The state times exp(`rate` t), at ascending positive times, on one compartment.

        Without `with_balance`, only u need be right. `rate` is zero or, if nothing drives u, λ₁.
        """

    @abstractmethod
    def stationary(self, problem: Diffusion, points: Points, shift: complex) -> State:
        """The solution of `shift` u = D u'' − ρ u + source, on one compartment."""

    @abstractmethod
    def wave(self, problem: Diffusion, velocity: Profile, points: Points, t: Floats) -> Floats:
        """u as times × points, with ∂²u/∂t² for ∂u/∂t, which starts at `velocity`."""

    @abstractmethod
    def precess(self, problem: Precession) -> Complexes:
        """The readings as marks × outputs × gradients."""

    @abstractmethod
    def expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × gradient."""

    def on(self, medium: Medium) -> Self:
        """The same method and settings, for another medium."""
        return replace(self, medium=medium)

    @cached_property
    def slowest_rate(self) -> float:
        is_still = is_closed(self.medium) or not mode_count(self.medium)
        return 0.0 if is_still else self.eigenvalues(1).item()

    @property
    def grows(self) -> bool:
        return self.medium.decay.min() < 0 and self.slowest_rate <= 0 < mode_count(self.medium)

    @cached_property
    def parts(self) -> list[tuple[slice, Self]]:
        """The layers of each compartment, and this method on them."""
        spans = compartments(self.medium)
        if len(spans) == 1:
            return [(spans[0], self)]
        return [(span, self.on(substack(self.medium, span))) for span in spans]

    def split(self, points: Points) -> Iterator[Compartment]:
        for span, method in self.parts:
            chosen = np.flatnonzero((points.layer >= span.start) & (points.layer < span.stop))
            layer, depth = points.take(chosen)
            yield Compartment(span, method, chosen, Points(layer - span.start, depth))


class HasMethod(Guarded):
    """The one thing that the groups of questions on a stack share."""

    _medium: Any
    _engine: Method | Transport

    @property
    def medium(self) -> Medium:
        """The `Medium` or the `Coupled` that is solved."""
        return self._medium

    @property
    def _method(self) -> Method:
        """So that no question can overlook flow, a field or an unbounded layer."""
        if not isinstance(self._engine, Method):
            require_plain(self._medium, "this question")
        return cast(Method, self._engine)

    @property
    def tol(self) -> float:
        """The error allowed, as a share of the result's scale."""
        return self._engine.tol

    @tol.setter
    def tol(self, value: float) -> None:
        self._engine = replace(self._engine, tol=tolerance("tol", value))


def plain_only(question: Function, allowed: tuple[str, ...] = ()) -> Function:
    """Refuse it by name for a stack with transport, but for what is `allowed`."""

    @wraps(question)
    def asked(solver: HasMethod, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(solver._engine, Method):  # noqa: SLF001
            require_plain(solver.medium, question.__name__, allowed)
        return question(solver, *arguments, **keywords)

    return cast(Function, asked)
