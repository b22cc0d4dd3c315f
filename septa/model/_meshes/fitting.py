"""Recognise a mesh as one of a layered medium, wherever it lies and however it is turned."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._meshes.building import across_layers, mesh_dimension, with_ends
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import node_places, unique_rows
from septa.model._stacks.geometry import layer_names
from septa.model._stacks.measure import is_round, is_solid
from septa.model._stacks.medium import Medium

# Vertices must lie on the barriers to this share of the body's size, as files round them.
_ROUNDED = 1e-6


def in_standard_position(mesh: Mesh, medium: Medium) -> Mesh:
    """As `layered_mesh` would build it: about the origin, or with its layers along x from 0."""
    if len(mesh.names) != medium.layers:
        raise InputError(
            f"the mesh has {len(mesh.names)} regions, but the medium has {medium.layers} layers"
        )
    mesh_dimension(medium, mesh.dimension)
    across = across_layers(medium)
    for nodes in [_centred(mesh, medium)] if is_round(medium) else _aligned(mesh):
        x = across(nodes[:, : mesh.dimension + 1])
        parts = [x[mesh.region == each] for each in range(medium.layers)]
        spans = np.array([[each.min(), each.max()] for each in parts])
        layer = np.argsort(np.argsort(spans[:, 1]))
        spans[(layer == 0) & is_solid(medium), 0] = 0.0
        if (
            np.abs(spans - medium.edges[np.c_[layer, layer + 1]]).max()
            <= _ROUNDED * medium.edges[-1]
        ):
            placed = with_ends(
                Mesh(mesh.corners, nodes, layer[mesh.region], layer_names(medium)), medium, _ROUNDED
            )
            _require_whole(placed, medium)
            return placed
    found = ", ".join(
        f"{name!r} from {low:.7g} to {high:.7g}"
        for name, (low, high) in zip(mesh.names, spans, strict=True)
    )
    raise InputError(
        f"the mesh is not one of this medium, whose layers end at {medium.edges.tolist()}: it "
        f"has {found}"
    )


def _require_whole(mesh: Mesh, medium: Medium) -> None:
    """A box must fill its bounds, and a round body have no other wall than its ends."""
    if is_round(medium):
        is_whole = mesh.facets.is_outer.sum() == sum(map(len, mesh.boundaries.values()))
    else:
        volume = np.abs(
            np.linalg.det(mesh.jacobians(np.eye(1, mesh.dimension + 1)))
        ).sum() / math.factorial(mesh.dimension)
        is_whole = abs(volume / np.diff(mesh.bounds, axis=0).prod() - 1) < 10 * _ROUNDED
    if not is_whole:
        shape = medium.geometry if is_round(medium) else "rectangular box"
        raise InputError(f"the mesh must be of a whole {shape} to have an exact answer")


def _facet_vertices(mesh: Mesh, facets: Array) -> Floats:
    cells, opposite = (each[facets, 0] for each in mesh.facets)
    keep = np.arange(mesh.dimension + 1) != opposite[:, None]
    return mesh.nodes[cells, : mesh.dimension + 1][keep].reshape(-1, mesh.dimension, mesh.dimension)


def _centred(mesh: Mesh, medium: Medium) -> Floats:
    """About the centre of the sphere through the outermost vertices."""
    middle = mesh.bounds.mean(axis=0)
    points = _facet_vertices(mesh, mesh.facets.is_outer).reshape(-1, mesh.dimension) - middle
    points = points[np.linalg.norm(points, axis=1) > medium.edges[[0, -1]].mean()]
    fit, *_ = np.linalg.lstsq(
        np.c_[2 * points, np.full(len(points), medium.edges[-1])], (points**2).sum(axis=1)
    )
    return mesh.nodes - middle - fit[:-1]


def _aligned(mesh: Mesh) -> Iterator[Floats]:
    """Each way to lay a box's walls along the axes, from the origin."""
    vertices = _facet_vertices(mesh, mesh.facets.is_outer)
    normals = np.linalg.svd(vertices[:, 1:] - vertices[:, :1])[2][:, -1]
    second = normals[np.argmin(np.abs(normals @ normals[0]))]
    axes = np.linalg.qr(np.c_[normals[0], second], mode="complete").Q.T
    for turn, sign in product(range(mesh.dimension), (1, -1)):
        nodes = sign * (mesh.nodes - mesh.bounds.mean(axis=0)) @ np.roll(axes, turn, axis=0).T
        yield nodes - nodes.min(axis=(0, 1))


def on_true_radii(mesh: Mesh, medium: Medium) -> Mesh:
    """With the nodes of barriers and walls moved onto the round surfaces that they stand for."""
    if not is_round(medium):
        return mesh
    (cells, opposite), places = mesh.facets, node_places(mesh.dimension, mesh.is_curved)
    chosen = mesh.facets.is_outer | (mesh.region[cells[:, 0]] != mesh.region[cells[:, 1]])
    # A node is known by the two vertices that it lies between, which may be the same.
    ends = np.array([np.flatnonzero(each)[[0, -1]] for each in places])
    _, node = unique_rows(mesh.corners[:, ends].reshape(-1, 2))
    node = node.reshape(len(mesh.region), -1)
    moves = np.isin(node, node[cells[chosen, 0]][places.T[opposite[chosen, 0]] == 0])
    radii, nodes = np.linalg.norm(mesh.nodes[moves], axis=1), mesh.nodes.copy()
    nodes[moves] *= (
        medium.edges[np.searchsorted((medium.edges[1:] + medium.edges[:-1]) / 2, radii)] / radii
    )[:, None]
    return replace(mesh, nodes=nodes)
