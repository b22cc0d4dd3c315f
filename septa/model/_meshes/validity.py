"""The faults of a mesh that would otherwise be solved quietly."""

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._meshes.locating import search
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import subdivision, unique_rows

# A cell with less than this share of the volume that its longest edge suggests is flat.
_FLAT = 1e-12
# How far outside a facet, in its cell's weights, another cell is looked for.
_JUST_OUTSIDE = 1e-3


def require_valid(mesh: Mesh) -> Mesh:
    if not np.isfinite(mesh.nodes).all():
        raise InputError("the mesh's coordinates must be finite")
    first, kind = unique_rows(mesh.corners)
    if (repeats := np.flatnonzero(first[kind] != np.arange(len(kind)))).size:
        cell, twin = repeats[0], first[kind[repeats[0]]]
        raise InputError(
            f"a cell is in two regions, or listed twice: {mesh.describe(cell)} is also in "
            f"{mesh.names[mesh.region[twin]]!r}"
        )
    _require_upright(mesh)
    _require_shared_nodes(mesh)
    return mesh


def is_folded(mesh: Mesh) -> Array:
    return _orientations(mesh) == 0


def _orientations(mesh: Mesh) -> Floats:
    """Return 1 or −1 for each cell, by the way that it is numbered; or 0 if it is flat or folds."""
    dimension = mesh.dimension
    samples = np.unique(subdivision(dimension, 4).reshape(-1, dimension + 1), axis=0) / 4
    places = samples if mesh.is_curved else np.eye(1, dimension + 1)
    volumes = np.transpose([np.linalg.det(mesh.jacobians(place[None]))[:, 0] for place in places])
    sign = np.sign(volumes.mean(axis=1))
    return sign * ((sign[:, None] * volumes).min(axis=1) > _FLAT * mesh.sizes**dimension)


def _require_upright(mesh: Mesh) -> None:
    """A cell may be numbered either way round. It is inverted if it folds, or overlaps."""
    bad = (sign := _orientations(mesh)) == 0
    cells, opposite = (each[~mesh.facets.is_outer & ~mesh.is_seam] for each in mesh.facets)
    # With ascending corners, this says on which side of the facet each cell lies.
    sides = sign[cells] * (-1) ** opposite
    overlaps = np.bincount(cells[sides[:, 0] == sides[:, 1]].ravel(), minlength=len(bad))
    if bad.any() or overlaps.any():
        raise InputError(
            "the mesh has an inverted or flat cell: "
            f"{mesh.describe(np.argmax(bad if bad.any() else overlaps))}"
        )


def _require_shared_nodes(mesh: Mesh) -> None:
    """Nothing may lie just outside a facet that has no neighbour."""
    outer = np.flatnonzero(mesh.facets.is_outer)
    cells, places = mesh.facets.cells[outer, 0], mesh.facet_places(outer)
    beyond = mesh.positions(
        np.where(places > 0, places * (1 + _JUST_OUTSIDE), -_JUST_OUTSIDE), cells
    )[:, 0]
    spots, depth = search(mesh, beyond, np.arange(len(mesh.region)), 8)
    if (touching := np.flatnonzero((depth > -1e-9) & (spots.cell != cells))).size:
        cell, other = cells[touching[0]], spots.cell[touching[0]]
        raise InputError(
            f"an interface's nodes are not shared, which would seal it: {mesh.describe(cell)} "
            "touches "
            f"{mesh.names[mesh.region[other]]!r}. Merge the nodes; in gmsh, use "
            "BooleanFragments or Coherence"
        )
