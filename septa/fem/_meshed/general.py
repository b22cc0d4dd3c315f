"""The whole equation on a mesh. Only the time steps are refined."""

from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np

from septa.fem._general.assembly import Assembly
from septa.fem._general.balance import imbalance
from septa.fem._general.course import Course, Pace, Snapshots
from septa.fem._general.march import March, step_tolerance
from septa.fem._general.rest import at_rest
from septa.fem._general.scales import Scales
from septa.fem._general.start import initial_samples, projected
from septa.fem._general.weak_form import kinds_of
from septa.fem._meshed.elements import Elements
from septa.fem._meshed.fronts import Fronts
from septa.fem._meshed.lagrange import LagrangeCells, data_of, everywhere
from septa.fem._meshed.narrow import looks_between
from septa.fem._meshed.unseen import require_seen
from septa.fem._stepping.resolution import Resolution, doubling_steps
from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._equations.problem import Datum, Problem
from septa.model._functions.curves import searchable
from septa.model._functions.expression import ZERO, T
from septa.model._functions.formula_data import InSpaceFormula
from septa.model._meshes.data import MeshData, OnFacets
from septa.model._meshes.links import outer_facets
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._stated import value_of
from septa.questions._in_time import require_constant
from septa.questions._refinement import converge

_STAGES, _LEVELS = 5, 4


class OnAMesh:
    """For ascending `times` that are all finite, or only inf.

    If it `is_coarse`, it answers even where the mesh cannot carry a front, since a finer one will
    show its error. If it `is_rough`, it also takes only one run of steps. `steps` and `stages` are
    those of `FEMSolver`, and `pace` is that of `Course`.
    """

    def __init__(
        self,
        problem: Problem,
        elements: Elements,
        tol: float,
        times: Floats,
        is_rough: bool = False,
        is_coarse: bool = False,
        steps: int | None = None,
        stages: int | None = None,
        pace: Pace | None = None,
    ) -> None:
        for field in problem.fields:
            _require_places(problem, field, elements.mesh)
        self._problem, self._tol, self._times = problem, tol, times
        self._is_rough = is_rough
        self._steps, self._stages = (steps, pace), stages or _STAGES
        self._kinds = kinds_of(problem, times[0] == np.inf)
        self.space = LagrangeCells(problem, elements, is_rough or is_coarse)
        if times[0] == np.inf:
            require_constant([data.field for data, _ in self._varying()])
        elif times[-1]:
            self.space.looks = looks_between(self._breaks)
        if not self.space.is_rough:
            require_seen(problem.equation, elements, self.space.looks.tolist())
        self._assembly = Assembly(problem, self._kinds, self.space)
        within_size_limit("unknowns × times", self._assembly.size * len(times))

    def _varying(self) -> Iterator[tuple[MeshData, Floats]]:
        """Yield the data and the parts of formulas that vary in time, with some points of each."""
        for kind in self._kinds:
            if kind.field:
                points = np.concatenate(
                    [self._problem.walls[kind.field][k].points for k in kind.owners]
                )
            else:
                points = self.space.mesh.centres[np.isin(self.space.mesh.region, kind.owners)]
            parts = {part: name for k in kind.formulas for name, part in kind.known_parts(k)}
            formulas = (
                Datum("", name, InSpaceFormula([k])) for k, name in parts.items() if k.has(T)
            )
            yield from (
                (data, points) for data in map(data_of, (*kind.data, *formulas)) if data.varies
            )

    @cached_property
    def _breaks(self) -> Floats:
        asked = self._times[self._times > 0]
        found = [
            data.breaks_until(asked, points, everywhere)
            for data, points in self._varying()
            if not (
                (own := searchable(data.terms.get(None)))
                and own.in_time(data.field, asked[-1], points).is_calm
            )
        ]
        return np.unique(np.concatenate([[0, asked[-1]], *found]))

    @cached_property
    def _first(self) -> Floats:
        return projected(self._assembly, initial_samples(self._assembly))

    def _started(self, tol: float, stages: int | None) -> March:
        scales = Scales(self._assembly, self._first, tol)
        return March(self._assembly, self._first, scales, stages or self._stages)

    def solve(self) -> list[Snapshots]:
        times, levels = self._times, doubling_steps(0, 1 if self._is_rough else _LEVELS)

        fronts = Fronts(self._assembly)

        def at(level: Resolution) -> list[Snapshots]:
            march = self._started(step_tolerance(self._tol, level), None)
            breaks = self._breaks if times[-1] else times
            course = Course(march, times, breaks, *self._steps, observer=fronts.on_the_way)
            fronts.require_carried((found := list(course.at(times)))[-1])
            return found

        def difference(fine: list[Snapshots], coarse: list[Snapshots]) -> Floats:
            changes = self._assembly.in_cells(fine[-1].y - coarse[-1].y)
            return changes / fine[-1].ranges[..., None]

        with np.errstate(all="ignore"):
            if times[0] < np.inf:
                return converge("field in time", self._tol, levels, at, difference)
            fronts.require_carried(
                rest := at_rest(self._started, step_tolerance(self._tol, levels[-1]))
            )
        return [rest]

    def imbalance(self) -> Floats:
        tol = step_tolerance(self._tol, doubling_steps(0)[1])
        return imbalance(self._started, tol, self._times, lambda: self._breaks)


class SolvedField:
    """One field of some solutions on a mesh, as times × spots."""

    def __init__(self, runs: list[Snapshots], field: str) -> None:
        self._runs, self._field = runs, field
        self._number = runs[0].assembly.problem.fields.index(field)
        self._fluxes = cache(self._nodal_fluxes)

    def _at(self, nodal: Floats, run: Snapshots, spots: Spots) -> Floats:
        space: Any = run.assembly.space
        return np.einsum("...sn,sn->...s", nodal, space.elements.shapes(spots.place))

    def values(self, spots: Spots) -> Floats:
        nodal = (k.y[:, k.assembly.numbers[self._number, spots.cell]] for k in self._runs)
        return np.concatenate(
            [self._at(each, run, spots) for each, run in zip(nodal, self._runs, strict=True)]
        )

    def _nodal_fluxes(self, run: int) -> Floats:
        own = self._runs[run]
        space: Any = own.assembly.space
        with np.errstate(all="ignore"):
            rows = [own.take(k) for k in range(len(own.times))]
            axes = range(space.mesh.dimension)
            return np.array(
                [
                    [space.fitted(k.moments.read(f"flux {a}", self._field, k.y)[0]) for a in axes]
                    for k in rows
                ]
            )

    def flux(self, spots: Spots) -> Floats:
        """With an axis of components between the two."""
        found = [
            self._at(self._fluxes(k)[:, :, spots.cell], run, spots)
            for k, run in enumerate(self._runs)
        ]
        return np.concatenate(found)


def with_known_names(data: Mapping[str, Any], mesh: Mesh) -> dict[str, Any]:
    """Return the data of one field, by the mesh's own names for its regions and boundaries."""
    found = dict(data)
    for key, given in data.items():
        if type(given) is dict:
            kind, names = (
                ("region", mesh.names)
                if key in ("initial", "source")
                else ("boundary", mesh.boundaries)
            )
            pairs = {k: each for k, each in given.items() if isinstance(k, tuple)}
            found[key] = pairs | by_name(
                key, {k: given[k] for k in given if k not in pairs}, names, kind
            )
            for name in found[key] if key.startswith("boundary") else ():
                outer_facets(mesh, name)
    return found


def _require_places(problem: Problem, field: str, mesh: Mesh) -> None:
    problem.data[field] = data = with_known_names(problem.data[field], mesh)
    for key in ("boundary_value", "boundary_flux"):
        if data.get(key) and not problem.is_mobile(field):
            raise InputError(f"{key} has no meaning for the immobile field {field!r}")
    for wall in (k for k in problem.walls[field] if k.is_outer and value_of(k.link) == np.inf):
        formula, function = problem.given(field, "boundary_flux", wall)
        is_derived = function and isinstance(function.given, OnFacets)
        if not is_derived and (function or formula != ZERO):
            raise InputError(
                "boundary_flux needs a finite K: where that is inf, u is held at boundary_value"
            )
