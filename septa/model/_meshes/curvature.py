"""Where the facets of a mesh seem to stand for a curve, and how far they may miss it."""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of, walls_of
from septa.model._meshes.ridges import facet_normals
from septa.model._meshes.simplex import edges_of, node_places, unique_rows

# Facets that meet at less than this angle stand for a smooth wall, and at more for a corner. So a
# regular decagon is meant as it is, and a 12-gon is a circle.
_SMOOTH = np.radians(35)
# Below this angle, facets lie in one plane but for the rounding of a file's coordinates.
_FLAT = 1e-9


def shape_error(domain: Regions, cells: Array | slice = slice(None)) -> float:
    """About the most by which the volumes and areas of these cells' regions may be off, as a share.

    A facet of size h that meets its neighbours at the angle θ misses their curve by about h θ / 8.
    """
    mesh = mesh_of(domain)
    (sides, opposite), dimension = mesh.facets, mesh.dimension
    is_chosen = np.zeros(len(mesh.region), bool)
    is_chosen[cells] = True
    facets = np.flatnonzero(walls_of(domain) & is_chosen[sides[:, 0]])
    # Each ridge of each facet: the corners that are neither opposite it nor the one left out.
    cell, across = np.repeat(sides[facets, 0], dimension), np.repeat(opposite[facets, 0], dimension)
    left_out = (across + 1 + np.tile(np.arange(dimension), len(facets))) % (dimension + 1)
    on_ridge = (np.arange(dimension + 1) != across[:, None]) & (
        np.arange(dimension + 1) != left_out[:, None]
    )
    _, ridge = unique_rows(mesh.corners[cell][on_ridge].reshape(len(cell), dimension - 1))
    places = on_ridge / (dimension - 1)
    normals = facet_normals(mesh, places, cell)[np.arange(len(cell)), across]
    heights = 1 / np.linalg.norm(normals, axis=1)
    normals *= heights[:, None]
    order = np.argsort(ridge, kind="stable")
    first, second = order[:-1], order[1:]
    first, second = (each[ridge[first] == ridge[second]] for each in (first, second))
    aligned = normals[second] * np.sign((normals[first] * normals[second]).sum(axis=1))[:, None]
    angles = np.linalg.norm(normals[first] - aligned, axis=1)
    angles[(angles > 2 * np.sin(_SMOOTH / 2)) | (angles < _FLAT)] = 0.0
    areas = dimension * np.abs(np.linalg.det(mesh.jacobians(places[:, None], cell)[:, 0])) / heights
    volume = np.abs(
        np.linalg.det(mesh.jacobians(np.full((1, dimension + 1), 1 / (dimension + 1))))[is_chosen]
    ).sum()
    return float((angles * (areas * mesh.sizes[cell])[first]).sum() / 8 / volume)


def rounded(domain: Regions, share: float) -> Mesh:
    """The mesh with its walls bent that `share` of the way to the curves that they stand for.

    At each vertex the curve's normal is the mean of those of the facets that meet smoothly there.
    An edge e between the normals n and m then sags by ((e·m) m − (e·n) n) / 8.
    """
    from scipy import sparse

    mesh = mesh_of(domain)
    dimension, walls = mesh.dimension, np.flatnonzero(walls_of(domain))
    cell, across = (np.repeat(each[walls, 0], dimension) for each in mesh.facets)
    corner = (across + 1 + np.tile(np.arange(dimension), len(walls))) % (dimension + 1)
    normals = facet_normals(mesh, np.eye(dimension + 1)[corner], cell)[np.arange(len(cell)), across]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    vertex = mesh.corners[cell, corner]
    at_vertex = sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), vertex)))
    own, other = (at_vertex @ at_vertex.T).nonzero()
    cosines, smooth = (normals[own] * normals[other]).sum(axis=1), np.zeros(normals.shape)
    np.add.at(
        smooth,
        own,
        (np.sign(cosines) * (np.abs(cosines) > np.cos(_SMOOTH)))[:, None] * normals[other],
    )
    smooth /= np.linalg.norm(smooth, axis=1, keepdims=True)

    # Each edge of each wall, by the rows of its two ends.
    first, second = (
        (dimension * np.arange(len(walls))[:, None, None] + edges_of(dimension - 1))
        .reshape(-1, 2)
        .T
    )
    along = mesh.nodes[cell[second], corner[second]] - mesh.nodes[cell[first], corner[first]]

    def sag(unit: Floats) -> Floats:
        parts = [(along * unit[k]).sum(axis=1, keepdims=True) * unit[k] for k in (first, second)]
        return (parts[1] - parts[0]) / 8

    sags, edges = sag(smooth) - sag(normals), mesh.corners[:, edges_of(dimension)]
    _, edge = unique_rows(
        np.r_[np.sort(np.c_[vertex[first], vertex[second]]), edges.reshape(-1, 2)]
    )
    # Where a flat wall meets a curved one, their edge follows the curve.
    moves, by_size = np.zeros((edge.max() + 1, dimension)), np.argsort(np.abs(sags).sum(axis=1))
    moves[edge[by_size]] = sags[by_size]
    nodes = mesh.positions(node_places(dimension, True))
    nodes[:, dimension + 1 :] += share * moves[edge[len(sags) :]].reshape(*edges.shape[:2], -1)
    return replace(mesh, nodes=nodes)
