"""Cut every cell into parts, which keeps the shape of a curved mesh."""

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_CELLS
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import node_places, subdivision, unique_rows


def refined(mesh: Mesh, parts: int, powers: Floats | None = None) -> Mesh:
    """With `powers`, the parts shrink towards one corner of a cell: a share s of the way from it
    becomes s to its power. Neighbours that share the corner then still conform."""
    if parts == 1:
        return mesh
    dimension = mesh.dimension
    require_cell_count(len(mesh.region) * parts**dimension)
    weights = subdivision(dimension, parts)
    # A new vertex is known by the old ones that it lies between, each as often as its weight.
    between = np.array(
        [np.repeat(np.arange(dimension + 1), each) for each in weights.reshape(-1, dimension + 1)]
    )
    _, corners = unique_rows(mesh.corners[:, between].reshape(-1, parts))
    places = weights / parts
    if powers is not None:
        is_apex = (np.arange(dimension + 1) == powers.argmax(axis=1)[:, None])[:, None, None]
        way = 1 - (places * is_apex).sum(axis=-1, keepdims=True)
        shrink = way ** (powers.max(axis=1)[:, None, None, None] - 1)
        places = np.where(is_apex, 1 - way * shrink, places * shrink)
    places = node_places(dimension, mesh.is_curved) @ places
    nodes = mesh.positions(places.reshape(*places.shape[:-3], -1, dimension + 1))
    nodes = nodes.reshape(-1, places.shape[-2], dimension)
    corners = corners.reshape(len(mesh.region), len(weights), dimension + 1)
    # The parts' facets that lie in a facet of the whole: their corners give its opposite no weight.
    weightless = np.moveaxis(weights == 0, 2, 0)
    on_facet = weightless & (weightless.sum(axis=2, keepdims=True) == dimension)

    def parts_of(vertices: Indices) -> Indices:
        sides = mesh.find_sides(vertices)
        cell, opposite = np.divmod(sides[sides >= 0], dimension + 1)
        return corners[cell][on_facet[opposite]].reshape(-1, dimension)

    boundaries = {name: parts_of(vertices) for name, vertices in mesh.boundaries.items()}
    seams = [each._replace(facets=parts_of(each.facets)) for each in mesh.seams]
    region = np.repeat(mesh.region, len(weights))
    others = region, mesh.names, boundaries, seams, mesh.notes, mesh.packing
    return Mesh.of_cells(corners.reshape(-1, dimension + 1), nodes, *others)


def require_cell_count(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the mesh would have {cells:.3g} cells; the limit is {MAX_CELLS}")
