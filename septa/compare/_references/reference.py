"""What answers a case's questions with authority: values, each with its error band."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from septa.compare._judging.uncertainty import Cause
from septa.compare._references.answers import AnySolver
from septa.compare._references.asking import values_of
from septa.compare._references.by_formula import FormulaSolver
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._case import Case, Request, conditions_of, solution_of, without_side
from septa.model._equations.bodies import AnyBody, require_layered
from septa.model._equations.coupled import Coupled, Part, is_meshed, stack_in
from septa.model._equations.equation import Equation
from septa.model._equations.properties import is_general, is_plain
from septa.model._equations.typical import Solution, typical_part
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.curvature import rounded, shape_error
from septa.model._meshes.regions import Regions
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import locate
from septa.model._stacks.medium import Medium
from septa.spectral._solver import SpectralSolver

if TYPE_CHECKING:
    from septa.compare._references.ladder import MeshLadder
    from septa.compare._references.stack_ladder import StackLadder
    from septa.fem._layered.mesh import Cells

# A reference works this far below the tolerance that it judges, but no finer than it reliably can.
_MARGIN, _FINEST = 1e4, 1e-12
# The same, for the general solver on a stack. Its answer is the finer of two that agree so far.
_GENERAL_MARGIN, _FINEST_ELEMENTS = 10, 1e-11
# Fast exchanges and sharp fronts cost the exact solver some digits.
_OF_TRANSPORT = 1e-10
_TYPICAL_TIMES, _LANDMARKS, _GOLDEN = 10, 400, (5**0.5 - 1) / 2


def general_tol(case: Case) -> float:
    """Return the `tol` that the general solver needs on a stack, to meet the case's tolerance."""
    return max(case.tolerance / _GENERAL_MARGIN, _FINEST_ELEMENTS)


def telling_times(request: Request, most: int) -> Floats:
    """Return a few of its finite times after 0, with the last; or else inf, if it asks for that."""
    times = np.unique(request.axes.get("t", np.inf))
    finite = times[(times > 0) & (times < np.inf)]
    chosen = np.linspace(len(finite) - 1, 0, most, endpoint=False).round().astype(int)
    return finite[np.unique(chosen)] if finite.size else times[times > 0]


class Estimate(NamedTuple):
    """Values, and the `parts` of each one's uncertainty that are the reference's."""

    values: Array
    parts: Mapping[Cause, Floats]


class Reference:
    """A manufactured solution is its own reference. Otherwise a stack with constant coefficients
    has the exact solver. Any other has septa's own levels, its `stack_ladder`; and so has a mesh,
    its `ladder`."""

    def __init__(self, case: Case) -> None:
        self.case, self.tol = case, max(case.tolerance / _MARGIN, _FINEST)
        # What has been solved on the case's own body.
        self._solved: dict[Any, Any] = {}
        self.typical, self.cells_needed = cache(self._typical), cache(self._cells_needed)
        self.landmarks = cache(self._landmarks)

    @cached_property
    def ladder(self) -> "MeshLadder":
        from septa.compare._references.ladder import MeshLadder  # scikit-fem is slow to load

        first = next(iter(self.case.requests), None)
        return MeshLadder(self.case, partial(self._typical_on, request=first))

    @cached_property
    def stack_ladder(self) -> "StackLadder":
        from septa.compare._references.stack_ladder import StackLadder

        return StackLadder(require_layered(self.case.medium))

    def query(
        self, request: Request, column: str, at: Mapping[str, Array], field_name: str = ""
    ) -> Query:
        """On a barrier of a stack, the side is the `request`'s, unless `at` has the layers."""
        conditions, body = conditions_of(request), self.case.medium
        side, asked = conditions.pop("side", "right"), (request.quantity, column, at)
        typical = partial(self.typical, request) if is_general(body) else None
        query = Query(body, *asked, conditions, field_name, request.axes)
        query = replace(query, exact=solution_of(request), request=request, typical=typical)
        if query.is_general and not (query.exact or is_meshed(body)):
            query = replace(query, landmarks=partial(self.landmarks, request))
        if query.position is None or "layer" in at:
            return query
        return query.moved(
            layer=locate(stack_in(body), at[query.position], side, query.position).layer
        )

    def _cells_needed(self, request: Request) -> "Cells":
        """Return those that a rough solution of a general problem on a stack takes on its way."""
        data = without_side(conditions_of(request))
        times = telling_times(request, _TYPICAL_TIMES)
        return self.stack_ladder.cells_needed(data, times if times.size else np.zeros(1))

    def _landmarks(self, request: Request) -> Floats:
        """Return points that are spread as those cells are, and so see a zone however thin."""
        try:
            layer, start, stop = self.cells_needed(request)
        except UnresolvedError:  # results may end before the time that is refused
            return np.empty(0)
        edges = stack_in(self.case.medium).edges
        cell = np.arange(_LANDMARKS) * len(layer) // _LANDMARKS
        shares = np.arange(1, _LANDMARKS + 1) * _GOLDEN % 1
        return np.unique((edges[layer] + start)[cell] + (stop - start)[cell] * shares)

    def to_be_drawn(self) -> Medium | None:
        """Return the first mobile field of a stack whose coefficients vary, as typical numbers."""
        body, request = self.case.medium, next(iter(self.case.requests), None)
        with suppress(UnresolvedError, InputError):
            if request and not is_meshed(body) and is_general(body):
                return cast(Medium, next(filter(is_mobile, self.typical(request).values())))
        return None

    def _typical(self, request: Request) -> Mapping[str, Part]:
        solution = solution_of(request)
        return solution.typical if solution else self._typical_on(self.case.medium, request)

    def _typical_on(self, body: AnyBody, request: Request | None) -> dict[str, Part]:
        """Return typical numbers for the case's body or a finer mesh of it, along that solution."""
        equation, solution = Equation(body), solution_of(request)
        times = np.unique(request.axes.get("t", np.inf) if request else 0.0)
        times = times[:: -(len(times) // _TYPICAL_TIMES + 1), None]
        u: Any = partial(solution.u, t=solution.times) if solution else None
        formulas = (each for term in equation.terms for each in term.components)
        if request and not solution and any(map(equation.scope.fields_in, formulas)):
            u = self._rough_solution(request, times)
        moments = solution.times if solution else np.nan_to_num(times, posinf=0)
        return {name: typical_part(equation, name, u, moments) for name in equation.parts}

    def _rough_solution(self, request: Request, times: Floats) -> Solution:
        body, data = self.case.medium, without_side(request.options)

        def of(field: str, found: Any) -> Any:
            return found[field] if isinstance(body, Coupled) else found

        def on_stack(field: str, layer: Indices, axes: Sequence[Floats]) -> Floats:
            edges, solver = stack_in(body).edges, self.stack_ladder.quick(require_layered(body))
            sides = (
                of(field, solver.evolve(axes[0], times, side=k, **data)) for k in ("left", "right")
            )
            return np.where(axes[0] > edges[layer], next(sides), next(sides))

        def on_mesh(field: str, region: Indices, axes: Sequence[Floats]) -> Floats:
            key, found = ("rough", request), np.empty((len(times), len(region)))
            solved = of(field, self.remembered(key, lambda: self.ladder.rough.field(times, **data)))
            for each in np.unique(region):
                points = np.transpose(axes)[region == each]
                found[:, region == each] = solved(points, self.case.domain.regions[each])
            return found

        return on_mesh if is_meshed(body) else on_stack

    def as_posed(
        self,
        conditions: Mapping[str, object] = MappingProxyType({}),
        exact: Manufactured | None = None,
    ) -> AnySolver:
        """The solver of the case as it stands. A mesh is not refined."""
        if exact:
            return FormulaSolver(exact)
        if is_meshed(body := self.case.medium):
            return self.ladder.as_meshed
        if not is_general(body, conditions):
            return SpectralSolver(body, self.tol)
        from septa.fem._layered.solver import FEMSolver

        return FEMSolver(body, general_tol(self.case))

    def solver(self, query: Query) -> AnySolver:
        """The quickest that is right to a few per cent. If there is an exact one, it is that."""
        if query.exact:
            return FormulaSolver(query.exact)
        if is_meshed(body := query.body):
            return self.ladder.small if body is self.case.medium else self.ladder.like_small(body)
        body = require_layered(body)
        return self.stack_ladder.quick(body) if query.is_general else SpectralSolver(body, self.tol)

    def by_euler(self, query: Query) -> AnySolver:
        """Return one for a general problem that takes one step of backward Euler to each time."""
        if is_meshed(query.body):
            return self.ladder.like_small(query.body, steps=1, stages=1)
        return self.stack_ladder.like_quick(require_layered(query.body), steps=1, stages=1)

    def values(self, query: Query) -> Array:
        """The answer of that quickest `solver`. The query's body may differ from the case's."""
        return values_of(self.solver(query), self._sharing(query))

    def remembered(self, key: tuple[Any, ...], work: Callable[[], Any]) -> Any:
        if key not in self._solved:
            self._solved[key] = work()
        return self._solved[key]

    def _sharing(self, query: Query) -> Query:
        """A mesh is slow to solve, and coupled fields are solved together."""
        is_slow = is_meshed(query.body) or query.field_name
        return (
            replace(query, solved=self._solved)
            if is_slow and query.body is self.case.medium
            else query
        )

    def round_off(self, query: Query) -> float:
        """How far the values of a stack may be off, as a share of the size of the field."""
        if query.exact or is_meshed(query.body):
            return _FINEST
        if query.quantity in ("signal", "wave"):
            return self.tol
        return _FINEST if is_plain(query.body) and not query.is_general else _OF_TRANSPORT

    def estimate(
        self, query: Query, quick: Array, judged: Array, scale: Floats, wanted: Floats
    ) -> Estimate:
        """Better `quick` values where there are any: good to well within the accuracy that is
        `wanted`, or to well within the errors of the values that are being `judged`."""
        if not is_meshed(query.body):
            if query.exact or not query.is_general:
                return Estimate(quick, {})
            values, band = self.stack_ladder.refined_for(
                self._sharing(query), judged, scale, wanted
            )
            return Estimate(values, {Cause.REFERENCE: band})
        if query.exact:
            return Estimate(
                quick, {Cause.SHAPE: query.exact.mismatch * scale + _on_a_curve(query, quick)}
            )
        query = self._sharing(query)
        found = self.ladder.refined_for(query, judged, scale, wanted)
        shape = self.ladder.effect_of_shape(query, scale)
        return Estimate(found.limit, {Cause.REFERENCE: found.bands[-1], Cause.SHAPE: shape})


def _on_a_curve(query: Query, values: Array) -> Floats | float:
    """Return how far a formula's flux may move if the facets stand for a curve."""
    assert query.exact
    if query.column != "flux" or not (error := shape_error(domain := cast(Regions, query.own))):
        return 0.0
    if "index" in query.at:
        curved = FormulaSolver(query.exact).totals(query.own_field, query.at, rounded(domain, 1.0))
        return 2 * np.abs(curved - values)
    # The normals are off by about the root of the error in volume.
    axes = [query.at[axis] for axis in "xyz" if axis in query.at]
    flux = query.exact.flux(query.own_field, query.at["layer"], axes, query.at.get("t", 0.0))
    return 2 * np.sqrt(error) * np.linalg.norm(flux, axis=-1)
