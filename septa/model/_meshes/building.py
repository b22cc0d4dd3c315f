"""Meshes of a layered medium, with no outside mesher. Each layer is a region.

A disc or a ball is made of cones over a hexagon or an icosahedron. Each step outwards either adds
one division along the surface, or, in a thin shell, keeps them all.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, Indices, whole_number
from septa.model._basics.errors import InputError
from septa.model._conditions import ENDS
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.refining import require_cell_count
from septa.model._meshes.simplex import edges_of, kuhn_simplices, lattice, unique_rows, weights_of
from septa.model._stacks.geometry import layer_names, radial_cuts, subdivided
from septa.model._stacks.measure import dimension_of, is_round
from septa.model._stacks.medium import Medium

# Empirical: a step adds a division only if it is this thick, beside the spacing along it.
_THICK_ENOUGH = 0.45
# The fewest divisions of a barrier along an edge of the polytope, and the most growth of radii.
_FEWEST, _WIDEST = 2, 2.0


class _Ring(NamedTuple):
    """A surface of nodes, and the layer that lies inside it."""

    radius: float
    divisions: int
    layer: int


def layered_mesh(
    medium: Medium, size: float, dimension: int, height: float, parts: int = 1
) -> Mesh:
    """`parts` cuts every cell of that `size` into equal ones, on the true shape."""
    along = 2 * medium.edges[-1] / size if is_round(medium) else max(height / size, 1)
    extent = medium.length / size * along ** (dimension - 1)
    require_cell_count((extent + medium.layers) * parts**dimension * math.factorial(dimension))
    corners, nodes, layer = (
        _round(medium, size, parts)
        if is_round(medium)
        else _box(medium, size, dimension, height, parts)
    )
    mesh = Mesh.of_cells(corners, nodes, layer, layer_names(medium))
    return with_ends(mesh, medium)


def across_layers(medium: Medium) -> Callable[[Floats], Floats]:
    """From points to x."""
    return lambda points: np.linalg.norm(points, axis=-1) if is_round(medium) else points[..., 0]


def with_ends(mesh: Mesh, medium: Medium, slack: float = 1e-9) -> Mesh:
    """Name the boundaries "left" and "right"."""
    outer = np.flatnonzero(mesh.facets.is_outer)
    cells, opposite = (each[outer, 0] for each in mesh.facets)
    x = across_layers(medium)(mesh.nodes[cells, : mesh.dimension + 1])
    beside = np.arange(mesh.dimension + 1) != opposite[:, None]
    near = min(slack * medium.edges[-1], medium.widths.min() / 2)
    is_on = np.abs(x - medium.edges[[0, -1], None, None]).max(2, where=beside, initial=0) <= near
    return mesh.with_boundaries({end: outer[on] for end, on in zip(ENDS, is_on, strict=True)})


def _box(
    medium: Medium, size: float, dimension: int, height: float, parts: int
) -> tuple[Indices, Floats, Indices]:
    counts = parts * np.ceil(medium.widths / size - 1e-9).clip(1).astype(int)
    layers = zip(pairwise(medium.edges), counts, strict=True)
    x = np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for (a, b), n in layers)])
    rows = parts * max(math.ceil(height / size - 1e-9), 1)
    steps = kuhn_simplices(lattice(len(x) - 1, *[rows] * (dimension - 1)))
    corners = np.ravel_multi_index(
        tuple(np.moveaxis(steps, 2, 0)), (len(x), *[rows + 1] * (dimension - 1))
    )
    nodes = np.concatenate([x[steps[..., :1]], steps[..., 1:] * (height / rows)], axis=2)
    return corners, nodes, np.repeat(np.arange(medium.layers), counts)[steps[:, 0, 0]]


def _rings(medium: Medium, size: float) -> list[_Ring]:
    start = medium.inner_radius
    rings = [_Ring(start, max(math.ceil(start / size), _FEWEST) if start else 0, -1)]
    cut, parents, _ = subdivided(medium, radial_cuts(medium, _WIDEST))
    for layer, (inner, outer) in enumerate(pairwise(medium.edges)):
        radii = np.linspace(
            inner, outer, max(math.ceil((outer - inner) / size - 1e-9), 1 if inner else _FEWEST) + 1
        )[1:]
        graded = cut.edges[1:][parents == layer]
        for radius in np.r_[graded[graded < radii[0] / _WIDEST**0.5], radii]:
            last, divisions, _ = rings[-1]
            is_due = divisions < max(radius / size - 0.25, _FEWEST)
            adds = is_due and (radius - last) * divisions >= _THICK_ENOUGH * last
            rings.append(_Ring(radius, divisions + 1 if adds else divisions, layer))
    return rings


def _polytope(dimension: int) -> tuple[Floats, Indices]:
    """Unit vertices, and each face's in ascending order."""
    from scipy.spatial import ConvexHull

    if dimension == 2:
        angles = np.arange(6) * np.pi / 3
        vertices = np.c_[np.cos(angles), np.sin(angles)]
    else:
        golden = (1 + math.sqrt(5)) / 2
        vertices = np.array(
            [np.roll([0, a, b * golden], k) for k in range(3) for a in (-1, 1) for b in (-1, 1)]
        ) / math.hypot(1, golden)
    return vertices, np.sort(ConvexHull(vertices).simplices, axis=1)


def _round(medium: Medium, size: float, parts: int) -> tuple[Indices, Floats, Indices]:
    dimension, coarse = dimension_of(medium), np.array(_rings(medium, size)).T
    at = np.arange((coarse.shape[1] - 1) * parts + 1) / parts
    radius, divisions = (np.interp(at, np.arange(coarse.shape[1]), each) for each in coarse[:2])
    divisions = np.rint(parts * divisions).astype(int)
    layer = np.repeat(coarse[2, 1:], parts).astype(int)
    outwards, rings = np.eye(1, dimension, dtype=int), enumerate(divisions[1:])
    cubes = [lattice(1, *[count] * (dimension - 1)) + outwards * ring for ring, count in rings]
    steps = kuhn_simplices(np.vstack(cubes))
    weights = weights_of(steps[..., 1:], divisions[steps[..., 0]])
    inside = (weights >= 0).all(axis=(1, 2))
    vertices, faces = _polytope(dimension)
    ring = np.tile(steps[inside, :, 0], (len(faces), 1))
    mixture = np.concatenate(
        [weights[inside] @ np.eye(len(vertices), dtype=np.int32)[face] for face in faces]
    )
    _, corners = unique_rows(np.c_[ring.ravel(), mixture.reshape(ring.size, -1)])
    directions = _unit(mixture @ vertices)
    points = radius[ring, None] * directions
    # Only barriers, walls and thin shells need to be curved, and straight cells are more accurate.
    keeps = np.diff(divisions) == 0
    is_bent = np.r_[True, np.diff(layer) > 0, True] | np.r_[keeps, False] | np.r_[False, keeps]
    first, second = np.transpose(edges_of(dimension))
    low = np.minimum(ring[:, first], ring[:, second])
    high = np.maximum(ring[:, first], ring[:, second])
    bent = np.where(low == high, is_bent[low], np.r_[keeps, False][low])
    on_arc = ((radius[low] + radius[high]) / 2)[..., None] * _unit(
        directions[:, first] + directions[:, second]
    )
    middles = np.where(bent[..., None], on_arc, (points[:, first] + points[:, second]) / 2)
    return corners.reshape(ring.shape), np.concatenate([points, middles], axis=1), layer[ring[:, 0]]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def mesh_dimension(medium: Medium, given: int | None) -> int:
    own = max(dimension_of(medium), 2)
    dimension = own if given is None else whole_number("dimension", given, 2, 3)
    if is_round(medium) and dimension != own:
        raise InputError(f"dimension must be {own} for a {medium.geometry}, got {dimension}")
    return dimension
