"""What answers a case's questions with authority: values, each with its error band."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from septa.compare._judging.uncertainty import Cause
from septa.compare._references.answers import AnySolver
from septa.compare._references.asking import values_of
from septa.compare._references.by_formula import FormulaSolver
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._case import Case
from septa.model._conditions import radiates
from septa.model._equations.bodies import Layered
from septa.model._equations.coupled import is_meshed
from septa.model._equations.properties import is_plain, require_solvable
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.curvature import rounded, shape_error
from septa.model._meshes.regions import Regions
from septa.spectral._solver import SpectralSolver

if TYPE_CHECKING:
    from septa.compare._references.ladder import MeshLadder

# A reference works this far below the tolerance that it judges, but no finer than it reliably can.
_MARGIN, _FINEST, _FINEST_ELEMENTS = 1e4, 1e-12, 1e-10
# Fast exchanges and sharp fronts cost the exact solver some digits.
_OF_TRANSPORT = 1e-10
_WHAT = "a reference solution"


class Estimate(NamedTuple):
    """Values, and the `parts` of each one's uncertainty that are the reference's."""

    values: Array
    parts: Mapping[Cause, Floats]


class Reference:
    """A manufactured solution is its own reference. Otherwise a stack has the exact solver, or
    finite elements if it is nonlinear; and a mesh has septa's own levels, its `ladder`."""

    def __init__(self, case: Case) -> None:
        self.case, self.tol = case, max(case.tolerance / _MARGIN, _FINEST)
        # What has been solved on the case's own body.
        self._solved: dict[Any, Any] = {}

    @cached_property
    def ladder(self) -> "MeshLadder":
        from septa.compare._references.ladder import MeshLadder  # scikit-fem is slow to load

        return MeshLadder(self.case)

    def as_posed(
        self,
        conditions: Mapping[str, object] = MappingProxyType({}),
        exact: Manufactured | None = None,
    ) -> AnySolver:
        """The solver of the case as it stands. A mesh is not refined."""
        if exact:
            return FormulaSolver(exact)
        require_solvable(body := self.case.medium, _WHAT, conditions)
        return (
            self.ladder.as_meshed if isinstance(body, Regions) else self._of_stack(body, conditions)
        )

    def _of_stack(self, body: Layered, conditions: Mapping[str, object]) -> AnySolver:
        if not radiates(conditions):
            return SpectralSolver(body, self.tol)
        from septa.fem._layered.solver import FEMSolver

        return FEMSolver(body, max(self.tol, _FINEST_ELEMENTS))

    def solver(self, query: Query) -> AnySolver:
        """The quickest that is right to a few per cent. On a stack that is the reference itself."""
        if query.exact:
            return FormulaSolver(query.exact)
        if (body := query.body) is self.case.medium:
            require_solvable(body, _WHAT, query.conditions)
        if not isinstance(body, Regions):
            return self._of_stack(body, query.conditions)
        return self.ladder.small if body is self.case.medium else self.ladder.like_small(body)

    def values(self, query: Query) -> Array:
        """The answer of that quickest `solver`. The query's body may differ from the case's."""
        return values_of(self.solver(query), self._sharing(query))

    def remembered(self, key: tuple[Any, ...], work: Callable[[], Array]) -> Array:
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
        if query.exact or isinstance(query.body, Regions):
            return _FINEST
        if query.quantity in ("signal", "wave") or radiates(query.conditions):
            return self._of_stack(query.body, query.conditions).tol
        return _FINEST if is_plain(query.body) else _OF_TRANSPORT

    def estimate(
        self, query: Query, quick: Array, judged: Array, scale: Floats, wanted: Floats
    ) -> Estimate:
        """Better `quick` values where there are any: good to well within the accuracy that is
        `wanted`, or to well within the errors of the values that are being `judged`."""
        if not isinstance(query.own, Regions):
            return Estimate(quick, {})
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
