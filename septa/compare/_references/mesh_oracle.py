"""A table's rows as questions to any solver of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from septa.compare._references.oracle import Oracle
from septa.model._basics.checks import Array, Floats
from septa.model._case import Scan
from septa.model._meshes.field import MeshField, at_spots
from septa.model._meshes.links import outer_facets
from septa.model._meshes.locating import Spots, find_spots
from septa.model._meshes.regions import mesh_of
from septa.model._meshes.ridges import outward_normals
from septa.model._meshes.simplex import unique_rows
from septa.model._sequences.acquisition import select

if TYPE_CHECKING:
    from septa.compare._references.mesh_ladder import MeshLadder
    from septa.fem._meshed.solver import MeshSolver

NORMAL = ("nx", "ny", "nz")
# Of a central difference within a cell, as a share of its size.
_STEP = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshOracle(Oracle):
    """`at` has each row's "scale" and "zero", and its region as "layer". A flux is along the
    `NORMAL`, or is the total through the boundary of that "index"."""

    ladder: "MeshLadder"
    reference: Any = None
    scans: tuple[Scan, ...] = ()
    # What each solver has worked out, for the other rows of the same question.
    solved: dict[Any, Any] = field(default_factory=dict)

    @property
    def band(self) -> float:
        """That of its rows is far wider, and is theirs."""
        return 0.0

    @property
    def points(self) -> Floats:
        return np.column_stack([self.at[name] for name in "xyz"[: self.ladder.domain.dimension]])

    def values(self) -> Array:
        return self.on_solver(self.ladder.small)

    def on_solver(self, solver: "MeshSolver") -> Array:
        at = self.at
        if self.column == "eigenvalue":
            count = int(at["index"].max()) + 1
            return self._once((solver, count), lambda: solver.eigenvalues(count))[at["index"]]
        if self.column == "signal":
            return self._once((solver, at["measurement"].tobytes()), lambda: self._signals(solver))
        times, time = np.unique(at.get("t", np.full(len(at["scale"]), np.inf)), return_inverse=True)
        found = self._once(
            (solver, times.tobytes()), lambda: solver.field(times, **self.conditions)
        )
        if "index" in at:
            totals = {
                k: _total(solver, found, solver.domain.boundaries[k]) for k in set(at["index"])
            }
            return np.array([totals[k][own] for k, own in zip(at["index"], time, strict=True)])
        normals = np.column_stack(
            [self.points[:, :0], *(at[name] for name in NORMAL if name in at)]
        )
        first, place = unique_rows(np.c_[self.points, normals])
        spots = find_spots(mesh_of(solver.domain), self.points[first])
        table = (
            _flux(found, spots, normals[first]) if self.column == "flux" else at_spots(found, spots)
        )
        weight = solver.domain.capacity[at["layer"]] if self.column == "concentration" else 1
        return weight * table[time, place]

    def _once(self, key: tuple[Any, ...], work: Callable[[], Any]) -> Any:
        if key not in self.solved:
            self.solved[key] = work()
        return self.solved[key]

    def _signals(self, solver: "MeshSolver") -> Array:
        numbers, first = self.at["measurement"], 0
        values = np.zeros(len(numbers), complex)
        for scan in self.scans:
            if (own := (numbers >= first) & (numbers < first + len(scan.acquisition))).any():
                chosen = select(scan.acquisition, numbers[own] - first)
                values[own] = solver.measure(chosen, initial=scan.initial)
            first += len(scan.acquisition)
        return values if self.conditions["is_complex"] else values.real


def _flux(found: MeshField, spots: Spots, normals: Floats) -> Floats:
    """−w D ∂u/∂n, as times × spots."""
    domain, (cell, place) = found.domain, spots
    mesh = mesh_of(domain)
    slopes = np.linalg.solve(mesh.jacobians(place[:, None], cell)[:, 0], normals[..., None])[..., 0]
    length = _STEP / np.linalg.norm(slopes, axis=1)
    step = np.c_[-slopes.sum(axis=1), slopes] * length[:, None]
    behind, ahead = (at_spots(found, Spots(cell, place + sign * step)) for sign in (-1, 1))
    return (
        (domain.capacity * domain.diffusivity)[mesh.region[cell]] * (behind - ahead) / (2 * length)
    )


def _total(solver: "MeshSolver", found: MeshField, name: str) -> Floats:
    from septa.fem._meshed.solver import method_of

    mesh = mesh_of(solver.domain)
    places, areas, _ = method_of(solver).system.elements.on_facets(
        facets := outer_facets(mesh, name)
    )
    cells = np.repeat(mesh.facets.cells[facets, 0], places.shape[1])
    normals = outward_normals(mesh, facets, places).reshape(len(cells), -1)
    return _flux(found, Spots(cells, places.reshape(len(cells), -1)), normals) @ areas.ravel()
