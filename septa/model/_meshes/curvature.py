"""Where the facets of a mesh seem to stand for a curve, and how far they may miss it."""

import numpy as np

from septa.model._basics.checks import Array
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import unique_rows

# Facets that meet at less than this angle stand for a smooth wall, and at more for a corner. So a
# regular decagon is meant as it is, and a 12-gon is a circle.
_SMOOTH = np.radians(35)
# Below this angle, facets lie in one plane but for the rounding of a file's coordinates.
_FLAT = 1e-9


def shape_error(mesh: Mesh, cells: Array | slice = slice(None)) -> float:
    """About the most by which the volumes and areas of these cells' regions may be off, as a share.

    A facet of size h that meets its neighbours at the angle θ misses their curve by about h θ / 8.
    """
    (sides, opposite), dimension = mesh.facets, mesh.dimension
    is_chosen = np.zeros(len(mesh.region), bool)
    is_chosen[cells] = True
    is_wall = mesh.facets.is_outer | (mesh.region[sides[:, 0]] != mesh.region[sides[:, 1]])
    facets = np.flatnonzero(is_wall & is_chosen[sides[:, 0]])
    # Each ridge of each facet: the corners that are neither opposite it nor the one left out.
    cell, across = np.repeat(sides[facets, 0], dimension), np.repeat(opposite[facets, 0], dimension)
    left_out = (across + 1 + np.tile(np.arange(dimension), len(facets))) % (dimension + 1)
    on_ridge = (np.arange(dimension + 1) != across[:, None]) & (
        np.arange(dimension + 1) != left_out[:, None]
    )
    _, ridge = unique_rows(mesh.corners[cell][on_ridge].reshape(len(cell), -1))
    jacobians = mesh.jacobians((on_ridge / (dimension - 1))[:, None], cell)[:, 0]
    slopes = np.linalg.inv(jacobians)
    normals = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)[
        np.arange(len(cell)), across
    ]
    heights = 1 / np.linalg.norm(normals, axis=1)
    normals *= heights[:, None]
    order = np.argsort(ridge, kind="stable")
    first, second = order[:-1], order[1:]
    first, second = (each[ridge[first] == ridge[second]] for each in (first, second))
    aligned = normals[second] * np.sign((normals[first] * normals[second]).sum(axis=1))[:, None]
    angles = np.linalg.norm(normals[first] - aligned, axis=1)
    angles[(angles > 2 * np.sin(_SMOOTH / 2)) | (angles < _FLAT)] = 0.0
    areas = dimension * np.abs(np.linalg.det(jacobians)) / heights
    volume = np.abs(
        np.linalg.det(mesh.jacobians(np.full((1, dimension + 1), 1 / (dimension + 1))))[is_chosen]
    ).sum()
    return float((angles * (areas * mesh.sizes[cell])[first]).sum() / 8 / volume)
