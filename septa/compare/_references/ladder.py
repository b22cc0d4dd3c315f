"""The reference on a mesh, which has no exact answer: finite elements on ever finer levels.

`verify` climbs the plain levels of the case's own mesh and order, since those are what it studies.
To judge someone's results, the levels have the highest order, are graded towards the corners, and
go on until their error band is well below the errors that are being judged.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from septa.compare._judging.levels import rms
from septa.compare._judging.richardson import Extrapolation, extrapolate
from septa.compare._references.asking import values_of
from septa.compare._references.mesh_levels import level_solver, series_for, typical_sizes
from septa.compare._references.query import Query
from septa.compare._references.stack_ladder import WELL_BELOW
from septa.fem._meshed.solver import MeshSolver, body_of, data_error_of, tuned
from septa.fem._meshed.system import fewest_unknowns
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked
from septa.model._case import Case, conditions_of
from septa.model._equations.bodies import AnyBody, on_mesh
from septa.model._equations.coupled import Part, parts_by_field
from septa.model._equations.properties import is_general
from septa.model._meshes.corners import grading_of, least_exponent
from septa.model._meshes.curvature import rounded, shape_error
from septa.model._meshes.locating import find_spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.refining import refined
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._meshes.simplex import subdivision, unique_rows
from septa.model._stacks.fields import is_mobile

# Into how many parts each edge is cut. Any three in a row make a study.
_PARTS = (1, 2, 3, 6, 12, 24)
# By dimension, the highest order, and the most unknowns: a level then takes under a minute.
_ORDER, _MOST_UNKNOWNS = {2: 3, 3: 2}, {2: 100_000, 3: 50_000}
# Empirical: an unknown of the general solver costs as much as so many of the plain one.
_OF_THE_GENERAL = 3
# The least and the largest tolerance of time steps. No band is narrower than theirs.
_FINEST, _COARSEST = 1e-9, 1e-4
# Empirical: the unknowns of the small mesh on which faults are tried.
_FOR_FAULTS = 1500
# Its time steps are so loose that a small change leaves them as they are, and their error cancels.
_OF_THE_SMALL = 1e-4
# The facets are bent by this share of their sag, which cannot invert a cell. Empirical: the effect
# of the whole sag is known only to within this factor.
_BENT, _OF_THE_SHAPE = 0.05, 2.0


class Rungs(NamedTuple):
    """Up to three levels with the cell sizes `h`. No order above the `trusted` one is believed."""

    solvers: list[MeshSolver]
    h: Floats
    trusted: float

    @property
    def noise(self) -> float:
        """What they may all err by alike, as a share of what they have solved so far."""
        finest = self.solvers[-1]
        return max(finest.tol, data_error_of(finest))


class MeshLadder:
    """`typical` gives numbers for the coefficients of each field, on any mesh of the body."""

    def __init__(self, case: Case, typical: Callable[[AnyBody], Mapping[str, Part]]) -> None:
        self._case, self._body, self._domain, self._typical = (
            case,
            case.medium,
            case.domain,
            typical,
        )
        self._graded_solver = cache(lambda parts, *rest: MeshSolver(self._graded(parts), *rest))
        self._coarse = cache(lambda solver: tuned(solver, is_coarse=True))
        # A general problem takes more for each unknown, and has those of all its fields.
        is_dear = any(is_general(case.medium, conditions_of(each)) for each in case.requests)
        self._weight = _OF_THE_GENERAL * len(parts_by_field(case.medium)) if is_dear else 1
        # For the report: the largest level that was solved, and the largest effect of the shape.
        self.most_unknowns, self.most_of_the_shape = 0, 0.0

    def _on(self, mesh: Mesh) -> Any:
        return on_mesh(self._body, mesh)

    def _mobile(self, body: AnyBody) -> list[Regions]:
        return cast(list[Regions], list(filter(is_mobile, self._typical(body).values())))

    @cached_property
    def rough(self) -> MeshSolver:
        """It is not graded, and so needs no typical numbers, but gives them."""
        order = 2 if fewest_unknowns(mesh_of(self._domain), 2) < _FOR_FAULTS else 1
        return tuned(MeshSolver(self._body, order, 10 * _OF_THE_SMALL), is_rough=True)

    @cached_property
    def as_meshed(self) -> MeshSolver:
        return level_solver(self._body, self._case.order, self._case.tolerance)

    @cached_property
    def plain(self) -> Rungs:
        """They are fewer than three if no more fit. The order is that of the sharpest corner."""
        case, domain, first = self._case, self._body, self.as_meshed
        in_time = bool(case.scans) or any("t" in each.axes for each in case.requests)
        series = series_for(first, in_time, longest=3, weight=self._weight)
        finer = [self._on(refined(mesh_of(self._domain), parts)) for parts in series[1:]]
        solvers = [first, *(level_solver(each, case.order, case.tolerance) for each in finer)]
        if not finer and case.order > 1:
            solvers.insert(0, level_solver(domain, case.order - 1, case.tolerance))
        return Rungs(
            self._coarse_but_the_last(solvers),
            typical_sizes(solvers),
            2 * min(map(least_exponent, self._mobile(domain))),
        )

    def _coarse_but_the_last(self, solvers: list[MeshSolver]) -> list[MeshSolver]:
        if self._weight == 1:
            return solvers
        return [*map(self._coarse, solvers[:-1]), solvers[-1]]

    @cached_property
    def _base(self) -> tuple[int, Floats, float]:
        """Into how many parts edges are first cut, so that no cell has two corners to be graded
        towards; with the grading of that mesh."""
        powers, trusted = self._grading(self._body)
        if ((powers > 1).sum(axis=1) < 2).all():
            return 1, powers, trusted
        return 2, *self._grading(self._on(refined(mesh_of(self._domain), 2)))

    def _grading(self, body: AnyBody) -> tuple[Floats, float]:
        powers, trusted = zip(*map(grading_of, self._mobile(body)), strict=True)
        return np.max(powers, axis=0), min(trusted)

    def _graded(self, parts: int, mesh: Mesh | None = None) -> Any:
        first, powers, _ = self._base
        base = refined(mesh or mesh_of(self._domain), first)
        return self._on(refined(base, parts, powers if powers.max() > 1 else None))

    def _fitting(self, order: int, most: float) -> list[int]:
        unknowns, dimension = fewest_unknowns(mesh_of(self._domain), order), self._domain.dimension
        return [k for k in _PARTS if unknowns * (k * self._base[0]) ** dimension <= most]

    def _small_of(self, mesh: Mesh) -> MeshSolver:
        parts = self._fitting(2, _FOR_FAULTS / self._weight**0.5)
        finer, order = (self._graded(parts[-1], mesh), 2) if parts else (self._on(mesh), 1)
        return tuned(MeshSolver(finer, order, _OF_THE_SMALL), is_rough=True)

    @cached_property
    def small(self) -> MeshSolver:
        """Good to a few per cent, which will do for a scale, or for the effect of a fault."""
        return self._small_of(mesh_of(self._domain))

    @property
    def small_body(self) -> AnyBody:
        return body_of(self.small)

    def like_small(self, body: Any, **fixed: int) -> MeshSolver:
        return tuned(MeshSolver(body, self.small.order, self.small.tol), is_rough=True, **fixed)

    def _graded_rungs(self, tol: float) -> Iterator[Rungs]:
        """Ever finer ones; or if no three fit, the plain ones."""
        dimension = self._domain.dimension
        for order in range(_ORDER[dimension], 0, -1):
            if len(ladder := self._fitting(order, _MOST_UNKNOWNS[dimension] / self._weight)) > 2:
                for first in tracked(range(len(ladder) - 2), "refining the reference"):
                    parts = ladder[first : first + 3]
                    solvers = [self._graded_solver(each, order, tol) for each in parts]
                    yield Rungs(
                        self._coarse_but_the_last(solvers), 1 / np.array(parts), self._base[2]
                    )
                return
        if len(self.plain.solvers) < 2:
            raise UnresolvedError("no finer level fits in memory: give the case a coarser mesh")
        yield self.plain

    def refined_for(
        self, query: Query, judged: Array, scale: Floats, wanted: Floats
    ) -> Extrapolation:
        """See `Reference.estimate`. Time steps are accurate relative to the size of a field, which
        an offset makes larger than its `scale`."""
        size = np.maximum(np.abs(values_of(self.small, query)), scale) if "t" in query.at else scale
        tol = 10 ** np.floor(
            np.log10(np.clip(WELL_BELOW * np.min(wanted / size), _FINEST, _COARSEST))
        )
        for rungs in self._graded_rungs(tol):
            levels = tracked(rungs.solvers, "levels of the mesh")
            samples = np.array(list(map(_sampler(query, rungs), levels)))
            found = extrapolate(rungs.h, samples, noise := rungs.noise * size, rungs.trusted)
            self.most_unknowns = max(self.most_unknowns, rungs.solvers[-1].unknowns)
            errors = np.nan_to_num(np.abs(judged - found.limit) / scale, nan=1, posinf=1)
            is_settled = (found.bands[-1] <= np.maximum(WELL_BELOW * wanted, 1.01 * noise)).all()
            if is_settled or rms(found.bands[-1] / scale) <= WELL_BELOW * rms(
                np.minimum(errors, 1)
            ):
                break
        return found

    @cached_property
    def _bent(self) -> MeshSolver:
        return self._small_of(rounded(self._domain, _BENT))

    def effect_of_shape(self, query: Query, scale: Floats) -> Floats:
        """How far each value would move if the facets were the curves that they seem to stand for.

        A point that lies beyond a facet, on the curve, moves there with it.
        """
        if not shape_error(self._domain):
            return 0 * scale
        bent = query
        if "point" in query.at:
            inside = query.at["point"]
            given = np.column_stack([query.at[axis] for axis in "xyz"[: inside.shape[1]]])
            cell = find_spots(mesh_of(self.small.domain), inside).cell
            bent = query.moved(point=inside + _BENT * (given - inside), cell=cell)
        change = np.abs(values_of(self._bent, bent) - values_of(self.small, query)) / scale
        # Where the change passes through 0, it is not known to a factor.
        shares = _OF_THE_SHAPE / _BENT * np.maximum(change, rms(change) / 2)
        self.most_of_the_shape = max(self.most_of_the_shape, shares.max())
        return shares * scale


def _sampler(query: Query, rungs: Rungs) -> Callable[[MeshSolver], Array]:
    """The query's values on any level, each with its `surroundings`, as values × samples."""
    if "point" not in query.at:
        return lambda solver: values_of(solver, query)[:, None]
    mesh = mesh_of(rungs.solvers[0].domain)
    first, point = unique_rows(query.at["point"])
    cell = find_spots(mesh, query.at["point"][first]).cell[point]
    others = [query.at[name] for name in ("t", "normal") if name in query.at]
    first, kind = unique_rows(np.column_stack([cell, *others]))
    points = surroundings(mesh, cell[first])
    around = query.take(np.repeat(first, points.shape[1])).moved(
        point=points.reshape(-1, mesh.dimension)
    )
    return lambda solver: np.c_[
        values_of(solver, query), values_of(solver, around).reshape(len(first), -1)[kind]
    ]


def surroundings(mesh: Mesh, cells: Indices) -> Floats:
    """Points all over each of these cells of the coarsest level, as cells × points × coordinates.

    The error at a point depends on where in its cell the point lies, so its change from one level
    to the next says little. The largest change around it does.
    """
    weights = np.unique(subdivision(mesh.dimension, 4).reshape(-1, mesh.dimension + 1), axis=0) / 4
    return mesh.positions(0.98 * weights + 0.02 / (mesh.dimension + 1), cells)
