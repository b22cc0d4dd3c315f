"""What a numerical method must supply. The public questions are built on these."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, Self, cast

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices, tolerance
from septa.model._basics.errors import NoSolutionError
from septa.model._basics.guard import Guarded
from septa.model._basics.names import Function
from septa.model._equations.properties import Property, require
from septa.model._stacks.data import Profile
from septa.model._stacks.delays import Delays
from septa.model._stacks.fields import Fields, alone
from septa.model._stacks.geometry import Points, compartments, is_closed, mode_count, substack
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import as_solved
from septa.model._stacks.modes import ModeShapes
from septa.model._stated import stated_of
from septa.questions._in_time import Decays, State
from septa.questions._layered.problems import Diffusion, Precession, Problems, require_linear
from septa.questions._layered.stability import growth_rate
from septa.questions._signals import Gauge


class Compartment(NamedTuple):
    """The layers `span` between sealed barriers, with the `points` in them: those `chosen`."""

    span: slice
    method: "Method"
    chosen: Indices
    points: Points


@dataclass(frozen=True, eq=False)
class Method(Decays):
    """A numerical method, set up for some fields in a stack. A state has the fields one after
    another along its last axis. An unbounded layer is cut off before it is asked anything.

    Only if it `has_spectrum` may it be asked for eigenvalues, modes, waves and signals.
    """

    fields: Fields
    tol: float
    # Above 0, only the spectrum may be asked, of a medium with no well-mixed layer.
    harmonic: int = field(default=0, kw_only=True)

    @abstractmethod
    def transient(
        self, problems: Problems, points: Points, times: Floats, rate: float, with_balance: bool
    ) -> State:
        """The state times exp(`rate` t), at ascending positive times, on one compartment.

        Without `with_balance`, only u need be right. `rate` is zero or, if nothing drives u, λ₁.
        """

    @abstractmethod
    def stationary(self, problems: Problems, points: Points, shift: complex) -> State:
        """The solution with `shift` u in place of ∂u/∂t, on one compartment."""

    @abstractmethod
    def limit(self, problems: Problems, points: Points) -> State:
        """That of `transient`, if nothing grows. The outflow is per unit time.

        It is asked where no spectrum tells which parts keep what they hold.
        """

    def general(
        self, problems: Problems, points: Points, times: Floats, with_balance: bool
    ) -> State:
        """The state of a `general` problem at any ascending times, with an axis of fields."""
        require_linear(problems, "an exact solution")
        raise AssertionError("it has constant coefficients")

    @abstractmethod
    def eigenvalues(self, count: int) -> Floats: ...

    @abstractmethod
    def eigenmodes(self, count: int) -> ModeShapes: ...

    @abstractmethod
    def wave(self, problem: Diffusion, velocity: Profile, points: Points, t: Floats) -> Floats:
        """u as times × points, with ∂²u/∂t² for ∂u/∂t, which starts at `velocity`."""

    @abstractmethod
    def precess(self, problem: Precession) -> Complexes:
        """The readings as marks × outputs × gradients."""

    @abstractmethod
    def expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × gradient."""

    def on(self, body: Medium | Fields, **settings: Any) -> Self:
        """The same method, for another stack."""
        return replace(self, fields=alone(body) if isinstance(body, Medium) else body, **settings)

    @cached_property
    def solved(self) -> Fields:
        """With every diffusivity finite."""
        return self.fields._replace(media=tuple(map(as_solved, self.fields.media)))

    @cached_property
    def medium(self) -> Medium:
        """The first mobile field, as it is solved."""
        return as_solved(self.fields.shape)

    @cached_property
    def has_spectrum(self) -> bool:
        return self.fields.is_self_adjoint

    @cached_property
    def delays(self) -> Delays:
        return Delays(self.fields)

    @cached_property
    def slowest_rate(self) -> float:
        """With no spectrum it is known only if u grows, and is otherwise taken as 0."""
        if not self.has_spectrum:
            return -growth_rate(self.fields, replace(self, tol=max(self.tol, 1e-3)).stationary)
        is_still = is_closed(self.medium) or not mode_count(self.medium)
        return 0.0 if is_still else self.eigenvalues(1).item()

    @property
    def grows(self) -> bool:
        if not self.has_spectrum:
            return self.slowest_rate < 0
        return self.medium.decay.min() < 0 and self.slowest_rate <= 0 < mode_count(self.medium)

    @cached_property
    def parts(self) -> list[tuple[slice, Self]]:
        """The layers of each compartment, and this method on them. Flow and transfers join all."""
        if not self.has_spectrum or len(spans := compartments(self.medium)) == 1:
            return [(slice(0, self.medium.layers), self)]
        return [(span, self.on(substack(self.medium, span))) for span in spans]

    def split(self, points: Points) -> Iterator[Compartment]:
        for span, method in self.parts:
            chosen = np.flatnonzero((points.layer >= span.start) & (points.layer < span.stop))
            layer, depth = points.take(chosen)
            yield Compartment(span, method, chosen, Points(layer - span.start, depth))

    def accumulates(self, field: int) -> NoSolutionError:
        subject = "u" if len(self.fields.names) == 1 else repr(self.fields.names[field])
        return NoSolutionError(
            f"there is no steady solution: {subject} has a net supply where nothing can leave it"
        )


class HasMethod(Guarded):
    """The one thing that the groups of questions on a stack share."""

    _medium: Any
    _method: Method

    @property
    def medium(self) -> Medium:
        """The `Medium` or the `Coupled` that is solved."""
        return self._medium

    @property
    def tol(self) -> float:
        """The error allowed, as a share of the result's scale."""
        return self._method.tol

    @tol.setter
    def tol(self, value: float) -> None:
        self._method = replace(self._method, tol=tolerance("tol", value))


def plain_medium(solver: HasMethod, what: str, spared: Collection[Property] = ()) -> Medium:
    """Refuse `what` unless the equation is self-adjoint, or lacks only the properties `spared`."""
    is_usual = isinstance(solver.medium, Medium) and not stated_of(solver.medium)
    if not (is_usual and solver._method.has_spectrum):  # noqa: SLF001
        require(solver.medium, what, spared)
    return solver.medium


def plain_only(question: Function, spared: Collection[Property] = ()) -> Function:
    """Let the question be asked only of a `plain_medium`."""

    @wraps(question)
    def asked(solver: HasMethod, *arguments: Any, **keywords: Any) -> Any:
        plain_medium(solver, question.__name__, spared)
        return question(solver, *arguments, **keywords)

    return cast(Function, asked)
