"""A solver's field on a mesh, at the rows of a query."""

from collections.abc import Callable
from typing import Any

import numpy as np

from septa.compare._references.answers import AnySolver
from septa.compare._references.by_formula import FormulaSolver
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._meshes.field import MeshField, at_spots, own_flux
from septa.model._meshes.links import outer_facets
from septa.model._meshes.locating import Spots, find_spots, places_in
from septa.model._meshes.regions import mesh_of
from septa.model._meshes.ridges import outward_normals
from septa.model._meshes.simplex import unique_rows

# Of a central difference within a cell, as a share of its size.
_STEP = 1e-4


def once(query: Query, key: tuple[Any, ...], work: Callable[[], Any]) -> Any:
    """The result of the `work`, which other queries of the same body may have done already."""
    if key not in query.solved:
        query.solved[key] = work()
    return query.solved[key]


def field_on_mesh(solver: AnySolver, query: Query) -> Array:
    """A column "cell" says in which cell each point is to be taken, even if it lies outside."""
    at = query.at
    axes = [at[axis] for axis in "xyz" if axis in at]
    weight = query.capacity_at(at["layer"], axes) if query.column == "concentration" else 1
    if isinstance(solver, FormulaSolver):
        if "index" in at:
            return solver.totals(query.own_field, at)
        return weight * solver.at_points(query.own_field, query.column, at)
    found, time = _solved(solver, query)
    if "index" in at:
        totals = {k: _total(solver, found, solver.domain.boundaries[k]) for k in set(at["index"])}
        return np.array([totals[k][own] for k, own in zip(at["index"], time, strict=True)])
    mesh, places = mesh_of(solver.domain), [at[k] for k in ("point", "normal", "cell") if k in at]
    first, place = unique_rows(np.column_stack(places))
    if "cell" in at:
        spots = Spots(at["cell"][first], places_in(mesh, at["point"][first], at["cell"][first]))
    else:
        spots = find_spots(mesh, at["point"][first])
    is_flux = query.column == "flux"
    table = _flux(found, spots, at["normal"][first]) if is_flux else at_spots(found, spots)
    return weight * table[time, place]


def _solved(solver: AnySolver, query: Query) -> tuple[MeshField, Array]:
    """A field that has the times of the rows, and the number of each row's time in it."""
    times = query.at.get("t", np.full(len(query), np.inf))
    earlier = once(query, (solver, *map(id, query.conditions.values())), list)
    if not (found := [each for each in earlier if np.isin(times, each[0]).all()]):
        earlier.append(
            (
                own := np.union1d(times, [0] * ("t" in query.at)),
                solver.field(own, **query.conditions),
            )
        )
    own, field = (found or earlier)[-1]
    return field[query.field_name] if query.field_name else field, np.searchsorted(own, times)


def _flux(found: MeshField, spots: Spots, normals: Floats) -> Floats:
    """Return it along the normals, as times × spots."""
    if own := own_flux(found):
        return np.einsum("tds,sd->ts", own(spots), normals)
    domain, (cell, place) = found.domain, spots
    mesh = mesh_of(domain)
    slopes = np.linalg.solve(mesh.jacobians(place[:, None], cell)[:, 0], normals[..., None])[..., 0]
    length = _STEP / np.linalg.norm(slopes, axis=1)
    step = np.c_[-slopes.sum(axis=1), slopes] * length[:, None]
    behind, ahead = (at_spots(found, Spots(cell, place + sign * step)) for sign in (-1, 1))
    conductivity = (domain.capacity * domain.diffusivity)[mesh.region[cell]]
    return conductivity * (behind - ahead) / (2 * length)


def _total(solver: AnySolver, found: MeshField, name: str) -> Floats:
    from septa.fem._meshed.solver import elements_of  # scikit-fem is slow to load

    mesh = mesh_of(solver.domain)
    facets = outer_facets(mesh, name)
    places, areas = elements_of(solver).on_facets(facets)
    if solver.domain.axisymmetric:
        areas = areas * 2 * np.pi * mesh.positions(places, mesh.facets.cells[facets, 0])[..., 0]
    cells = np.repeat(mesh.facets.cells[facets, 0], places.shape[1])
    normals = outward_normals(mesh, facets, places).reshape(len(cells), -1)
    return _flux(found, Spots(cells, places.reshape(len(cells), -1)), normals) @ areas.ravel()
