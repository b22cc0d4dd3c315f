"""What the scales need to know of a stack or a mesh: a field all over it, and what surrounds it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._coefficients import typical_diffusivity
from septa.model._conditions import ENDS
from septa.model._functions.history import schedule
from septa.model._meshes.data import MeshData
from septa.model._meshes.links import outer_facets
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._meshes.ridges import outward_normals
from septa.model._quantities import POSITIONS, QUANTITIES
from septa.model._stacks.data import profile
from septa.model._stacks.fields import inlet_of, open_ends
from septa.model._stacks.geometry import bounded, conductances, locate, mode_count
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium, is_unbounded

_MOST_LAYERS, _MOST_CELLS = 2000, 500
# Data outside are looked at so many times, up to the last that the case asks for.
_LOOKS = 65


def other_axis(query: Query) -> str:
    """The coordinate that is no position, such as t; or "" if there is none."""
    return next((k for k in QUANTITIES[query.quantity].axes if k not in POSITIONS), "")


def levels_of(query: Query) -> tuple[Floats, Indices]:
    """The distinct times of the rows, or whatever else a field depends on; and each row's."""
    return np.unique(query.at.get(other_axis(query), np.zeros(len(query))), return_inverse=True)


def largest(table: Array) -> Floats:
    """The largest finite size in each row of a survey."""
    return np.abs(np.where(np.isfinite(table), table, 0)).max(axis=1)


def last_time(query: Query) -> float:
    times = query.asked.get("t", np.zeros(1))
    return float(times.max(initial=0, where=np.isfinite(times)))


def extent_of(query: Query) -> Medium:
    """The stack. An unbounded layer ends where the case's points do, or as far as u has come."""
    medium, time = query.medium, last_time(query)
    if not is_unbounded(medium):
        return medium
    reach = 4 * np.sqrt(typical_diffusivity(medium.diffusivity) * time)
    reach += max(medium.flow, 0) / medium.capacity[-1] * time
    return bounded(medium, query.asked.get("x", []), medium.edges[-2] + reach)


def _places(query: Query) -> dict[str, Array]:
    """Points that see every layer or region, as the columns of a query."""
    if isinstance(query.own, Regions):
        mesh = mesh_of(query.own)
        walls = np.flatnonzero(mesh.facets.is_outer)
        walls = walls[:: len(walls) // _MOST_CELLS + 1]
        cells, places = mesh.facets.cells[walls, 0], mesh.facet_places(walls)
        points, found = mesh.positions(places, cells)[:, 0], {}
        if query.column == "flux":
            found["normal"] = outward_normals(mesh, walls, places)[:, 0]
        else:
            inner = np.arange(0, len(mesh.region), len(mesh.region) // _MOST_CELLS + 1)
            cells, points = np.r_[cells, inner], np.r_[points, mesh.centres[inner]]
        found |= dict(zip("xyz", points.T, strict=False))
        return found | {"point": points, "layer": mesh.region[cells]}
    medium = extent_of(query)
    chosen = np.unique(np.linspace(0, medium.layers - 1, _MOST_LAYERS).astype(int))
    inside = medium.edges[chosen, None] + np.outer(medium.widths[chosen], [0, 0.5, 0.999])
    x = np.union1d(inside, np.linspace(medium.edges[0], medium.edges[-1], 33))
    if query.landmarks:
        x = np.union1d(x, np.minimum(query.landmarks(), x[-1]))
    if query.quantity == "exit_density":  # early on it peaks within a diffusion length of an end
        near = np.outer(medium.widths[[0, -1]] * [1, -1], np.geomspace(1e-7, 0.5, 20))
        x = np.union1d(x, near + medium.edges[[0, -1], None])
    return {"x0" if "x0" in query.at else "x": x}


class SurveyedLayers:
    """The layers or regions that a survey sees, by their `names`. Of very many it skips some, for
    which the next one stands."""

    def __init__(self, query: Query) -> None:
        places = _places(query)
        x = places["x0" if "x0" in places else "x"]
        self.of_points = places["layer"] if "layer" in places else locate(query.medium, x).layer
        self._order = np.argsort(self.of_points, kind="stable")
        self.names, self._starts = np.unique(self.of_points[self._order], return_index=True)

    def of(self, layers: Indices) -> Indices:
        """Their places among the `names`."""
        return np.minimum(np.searchsorted(self.names, layers), len(self.names) - 1)

    def largest(self, table: Floats) -> Floats:
        """From levels × points to levels × layers."""
        return np.maximum.reduceat(table[:, self._order], self._starts, axis=1)

    def summed(self, amounts: Floats) -> Floats:
        """From an amount for each of all the layers to one for each of these."""
        return np.bincount(self.of(np.arange(len(amounts))), amounts, len(self.names))


def survey(reference: Reference, query: Query, levels: Floats) -> Array:
    """The query's quantity all over the body, as those `levels` of its `other_axis` × points."""

    def work() -> Array:
        places, axis = _places(query), other_axis(query)
        if not isinstance(query.own, Regions):
            at = {name: x[None] for name, x in places.items()}
            return reference.values(
                replace(query, at=at | ({axis: levels[:, None]} if axis else {}))
            )
        count = len(places["layer"])
        rows = replace(query, at=places).take(np.tile(np.arange(count), len(levels)))
        rows = rows.moved(**{axis: np.repeat(levels, count)} if axis else {})
        return reference.values(rows).reshape(len(levels), count)

    extent = last_time(query), np.max(query.asked.get("x", 0))
    data = *query.conditions, *map(id, query.conditions.values()), extent
    key = query.quantity, query.exact, query.column, query.field_name, levels.tobytes(), *data
    return reference.remembered(key, work)


def size_of(query: Query, initial: Any) -> float:
    """The largest size of an initial state."""
    if not isinstance(query.own, Regions):
        return profile("initial", initial, extent_of(query), real=False).magnitude
    mesh = mesh_of(query.own)
    parts = initial.values() if isinstance(initial, Mapping) else [initial]
    return max(float(np.abs(k(mesh.centres) if callable(k) else k).max()) for k in [0, *parts])


def outside_values(query: Query) -> tuple[Floats, Floats]:
    """The least and the largest u outside at the start; and over time, the mean u outside.

    In that mean each part counts by how well it conducts, so a wall that hardly does sets no scale.
    """
    times = np.linspace(0, last_time(query), _LOOKS if last_time(query) else 1)
    # The data of a manufactured solution are no state that u is driven to.
    if query.quantity == "wave" or query.exact:
        return np.empty(0), np.empty(0)
    if isinstance(query.own, Regions):
        mesh = mesh_of(query.own)
        walls = np.flatnonzero(mesh.facets.is_outer & (links_of(query.own) > 0))
        given = query.own_conditions.get("boundary_value", 0.0)
        data = MeshData("boundary_value", given, mesh.boundaries, "boundary", timed=True)
        if data.on_facets or not walls.size:
            return np.empty(0), np.empty(0)
        cells = mesh.facets.cells[walls, 0]
        points = mesh.positions(mesh.facet_places(walls), cells)[:, 0]
        values = np.array(
            [
                data.at(points, lambda name: np.isin(walls, outer_facets(mesh, name)), t)
                for t in times[: _LOOKS if data.varies else 1]
            ]
        )
        areas, contacts = mesh.sizes[cells] ** (mesh.dimension - 1), links_of(query.own)[walls]
    else:
        medium = extent_of(query)
        if not (ends := open_ends(query.medium)):
            return np.empty(0), np.empty(0)
        histories = (query.own_conditions.get(f"{end}_value", 0.0) for end in ends)
        values = np.real([schedule("the value", each)(times) for each in histories]).T
        areas = end_areas(medium)[list(map(ENDS.index, ends))]
        contacts = np.array(
            [getattr(medium, k) + abs(medium.flow) * (k == inlet_of(medium)) for k in ends]
        )
    weights = areas / (1 / contacts + _resistance(query) + 1e-300)
    weights = weights / weights.max()
    return np.array([values[0].min(), values[0].max()]), values @ weights / weights.sum()


def _resistance(query: Query) -> float:
    """Across the body, for each unit of area."""
    if isinstance(body := query.own, Regions):
        length = np.ptp(mesh_of(body).bounds, axis=0).max()
        return float(length / (body.capacity * body.diffusivity).min())
    medium = extent_of(query)
    barriers = medium.permeability[medium.permeability > 0]
    return float((1 / conductances(medium)).sum() + (1 / barriers).sum())


def cross_section(query: Query) -> float:
    """About the largest area of a boundary of the mesh."""
    assert isinstance(query.own, Regions)
    mesh = mesh_of(query.own)
    ring = np.pi * mesh.bounds[:, 0].sum() if query.own.axisymmetric else 1
    return ring * np.ptp(mesh.bounds, axis=0).max() ** (mesh.dimension - 1)


def conductance(query: Query) -> float:
    """The steady flux that a unit of u would drive, or its total over a boundary."""
    resistance = _resistance(query)
    if isinstance(query.own, Regions):
        return (cross_section(query) if "index" in query.at else 1) / resistance
    if mode_count(medium := query.medium) < np.inf:  # the ends are all that resists
        resistance += 1 / max(medium.left, medium.right, 1e-300)
    return 1 / resistance + abs(medium.flow)
