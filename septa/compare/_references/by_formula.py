"""A manufactured solution in the place of a solver."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._references.cell_means import cell_means
from septa.model._basics.checks import Array, Floats, Indices, Side
from septa.model._basics.guard import Guarded, promises
from septa.model._equations.bodies import AnyBody, answers_by_field
from septa.model._functions.expression import inlined
from septa.model._functions.formula_data import AtAnEnd, InSpaceFormula, in_parts
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.field import MeshField
from septa.model._meshes.links import outer_facets
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._meshes.ridges import facet_normals
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import area, end_areas
from septa.model._stacks.medium import Medium
from septa.questions._in_time import Transient

# The points of a rule along each edge of a facet, and about how many cover a whole boundary.
_ALONG_AN_EDGE, _ON_A_BOUNDARY = 8, 20_000


class FormulaSolver(Guarded):
    """Its fields are the formula's, whatever data it is given."""

    def __init__(self, solution: Manufactured) -> None:
        self._solution, self._shape = solution, solution.geometry.shape

    @property
    def medium(self) -> AnyBody:
        return self._solution.equation.body

    def _each(self, answer: Callable[[str], Any]) -> Any:
        return answers_by_field(self.medium, list(map(answer, self._solution.formulas)))

    def at_points(self, field: str, column: str, at: Mapping[str, Array]) -> Floats:
        """u or the flux at the rows of a query on a mesh. Their points need not lie in it."""
        place = at["layer"], [at[axis] for axis in "xyz" if axis in at], _finite(at.get("t", 0.0))
        if column == "flux":
            return (self._solution.flux(field, *place) * at["normal"]).sum(axis=1)
        return self._solution.u(field, *place)

    def totals(self, field: str, at: Mapping[str, Array], mesh: Mesh | None = None) -> Floats:
        """The flux out through the boundary of each row's index, on this or the body's own mesh."""
        own = mesh_of(cast(Regions, self._shape))
        mesh, found = mesh or own, np.empty(len(at["index"]))
        times = _finite(at.get("t", 0 * found))
        for index in np.unique(at["index"]):
            cells, points, areas = _facet_rule(mesh, outer_facets(own, list(own.boundaries)[index]))
            areas *= (2 * np.pi * points[:, :1]) ** self._solution.geometry.power
            for row in np.flatnonzero(at["index"] == index):
                flux = self._solution.flux(field, mesh.region[cells], list(points.T), times[row])
                found[row] = (flux * areas).sum()
        return found

    def field(self, t: ArrayLike, **data: Any) -> Any:
        domain, times = cast(Regions, self._shape), _finite(t).reshape(-1, 1)

        def at(field: str, spots: Spots) -> Floats:
            points = (mesh := mesh_of(domain)).positions(spots.place[:, None], spots.cell)[:, 0]
            return self._solution.u(field, mesh.region[spots.cell], list(points.T), times)

        return self._each(lambda name: MeshField(domain, partial(at, name), 3, (len(times),)))

    @property
    def _stack(self) -> Medium:
        return cast(Medium, self._shape)

    def _places(
        self, x: ArrayLike, t: ArrayLike, side: Side
    ) -> tuple[Indices, list[Floats], Floats]:
        x = np.asarray(x, float)
        return locate(self._stack, x.ravel(), side).layer.reshape(x.shape), [x], _finite(t)

    def evolve(self, x: ArrayLike, t: ArrayLike, *_: Any, side: Side = "right", **data: Any) -> Any:
        return self._each(lambda field: self._solution.u(field, *self._places(x, t, side)))

    def steady_state(self, x: ArrayLike, *_: Any, side: Side = "right", **data: Any) -> Any:
        return self.evolve(x, 0.0, side=side)

    @promises(content=lambda values, **_: np.isnan(values))
    def transient(self, x: ArrayLike, t: ArrayLike, *, side: Side = "right", **data: Any) -> Any:
        layer, axes, t = self._places(x, t, side)
        times, row = np.unique(t, return_inverse=True)
        shape = t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape

        def of(field: str) -> Transient:
            amounts = (each(field, times)[row.ravel()] for each in (self._content, self._outflow))
            u, flux = (
                each(field, layer, axes, t) for each in (self._solution.u, self._solution.flux)
            )
            return Transient(u, flux[..., 0], *(each.reshape(*shape, -1) for each in amounts))

        return self._each(of)

    def _content(self, field: str, times: Floats) -> Floats:
        medium, solution = self._stack, self._solution
        time, layer = np.divmod(np.arange(len(times) * medium.layers), medium.layers)
        # Each layer counts by its own capacity, which may be far below another's.
        typical = solution.typical[field].capacity

        def density(x: Floats, rows: Indices) -> Floats:
            place = layer[rows], [x], times[time[rows]]
            weight = in_parts(solution.capacities[field], *place) / typical[layer[rows]]
            return solution.u(field, *place) * weight * area(medium, x)

        formula = InSpaceFormula(list(map(inlined, solution.formulas[field])), medium.edges[1:-1])
        edges = np.union1d(medium.edges, formula.in_space("exact", times[-1], medium.edges).places)
        means = cell_means(density, medium.edges[layer], medium.edges[layer + 1], edges, 0.0)
        return means.reshape(len(times), -1) * np.where(
            solution.has_content(field), medium.widths * typical, np.nan
        )

    def _outflow(self, field: str, times: Floats) -> Floats:
        medium, bounds = self._stack, np.r_[0, times]
        amounts, is_long = np.zeros((len(times), 2)), np.diff(bounds) > 0
        for end in np.flatnonzero(end_areas(medium)).tolist() if is_long.any() else ():
            spans = bounds[:-1][is_long], bounds[1:][is_long]
            flux = AtAnEnd(inlined(self._solution.fluxes[field][-end][0]), medium.edges[-end])
            edges = np.union1d(bounds[[0, -1]], flux.in_time("exact", times[-1]).places)
            means = cell_means(partial(_in_time, flux), *spans, edges, 0.0)
            amounts[is_long, end] = means * (2 * end - 1) * end_areas(medium)[end]
        return np.cumsum(amounts * np.diff(bounds)[:, None], axis=0)


def _in_time(history: AtAnEnd, t: Floats, _: Indices) -> Floats:
    return history(t)


def _finite(t: ArrayLike) -> Floats:
    """A steady formula has no t, so that any will do."""
    return np.nan_to_num(np.asarray(t, float), posinf=0)


def _facet_rule(mesh: Mesh, facets: Indices) -> tuple[Indices, Floats, Floats]:
    """Return the cells and the places of Gauss's points on outer facets, and their vector areas."""
    dimension, (line, shares) = mesh.dimension - 1, np.polynomial.legendre.leggauss(_ALONG_AN_EDGE)
    parts = int(max((_ON_A_BOUNDARY / len(facets)) ** (1 / dimension) / _ALONG_AN_EDGE, 1))
    s = ((np.arange(parts)[:, None] + (1 + line) / 2) / parts).ravel()
    own: Floats = np.tile(shares, parts) / (2 * parts)
    places, weights = np.c_[1 - s, s], own
    if dimension == 2:  # a square, with one side drawn together
        places = np.c_[np.kron(s[:, None], places), np.repeat(1 - s, len(s))]
        weights = np.kron(s * own, own)
    cells, opposite = (np.repeat(each[facets, 0], len(places)) for each in mesh.facets)
    within = np.zeros((len(cells), mesh.dimension + 1))
    within[np.arange(mesh.dimension + 1) != opposite[:, None]] = np.tile(
        places.ravel(), len(facets)
    )
    # By Nanson's formula.
    sizes = np.abs(np.linalg.det(mesh.jacobians(within[:, None], cells)[:, 0])) * np.tile(
        weights, len(facets)
    )
    inwards = facet_normals(mesh, within, cells)[np.arange(len(cells)), opposite]
    return cells, mesh.positions(within[:, None], cells)[:, 0], -inwards * sizes[:, None]
