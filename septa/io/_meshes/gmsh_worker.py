"""Mesh a packing by gmsh. This runs as a process of its own, since gmsh has one global state, which
the user's program may be using, and since its geometry kernel can crash."""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.packing import Packing
from septa.model._meshes.simplex import node_places

# Empirical: an edge on a cell is at most this share of its radius, and edges grow by this share of
# their distance from it. A periodic box needs a few edges across.
_OF_RADIUS, _GROWTH, _OF_BOX = 1 / 3, 0.4, 0.2
_NEAR = 1e-6


def mesh(gmsh: Any, packing: Packing, size: float) -> tuple[Floats, Indices, Indices]:
    """Return the points, each quadratic simplex's nodes, and whether each lies in the bath."""
    dimension, model = packing.centres.shape[1], gmsh.model
    gmsh.initialize(readConfigFiles=False)
    bath, cells = _shapes(model.occ, packing)
    for axis in range(dimension):
        _join_sides(model, dimension, axis, packing.box)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)
    model.mesh.setSizeCallback(_sizes(packing, min(size, _OF_BOX * packing.box)))
    model.mesh.generate(dimension)
    model.mesh.setOrder(2)

    tags, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, dimension))
    points[tags] = coordinates.reshape(-1, 3)[:, :dimension]
    kind = model.mesh.getElementType("triangle" if dimension == 2 else "tetrahedron", 2)
    theirs = model.mesh.getElementProperties(kind)[4].reshape(-1, dimension)
    order = KDTree(theirs).query(node_places(dimension, True)[:, 1:])[1]
    parts = [
        model.mesh.getElementsByType(kind, tag)[1].reshape(-1, len(order))[:, order].astype(int)
        for _, tag in (*cells, *bath)
    ]
    in_bath = np.repeat(np.arange(len(parts)) >= len(cells), list(map(len, parts)))
    return points, np.vstack(parts), in_bath.astype(int)


def _shapes(occ: Any, packing: Packing) -> tuple[list[Any], list[Any]]:
    """Cut the box by every cell that reaches into it. Return the bath's parts, and theirs."""
    box, dimension = packing.box, packing.centres.shape[1]
    cell, centres = packing.images(packing.radii)
    reaches = np.linalg.norm(centres - centres.clip(0, box), axis=1) < packing.radii[cell]
    rows = zip(centres[reaches], packing.radii[cell[reaches]], strict=True)
    if dimension == 2:
        tags = [occ.addRectangle(0, 0, 0, box, box), *(occ.addDisk(*c, 0, r, r) for c, r in rows)]
    else:
        tags = [occ.addBox(0, 0, 0, box, box, box), *(occ.addSphere(*c, r) for c, r in rows)]
    whole, *rounds = ((dimension, tag) for tag in tags)
    _, (inside, *pieces) = occ.fragment([whole], rounds)
    of_cells = {each for parts in pieces for each in parts}
    occ.remove(sorted(of_cells.difference(inside)), recursive=True)
    occ.synchronize()
    return sorted(set(inside) - of_cells), sorted(of_cells.intersection(inside))


def _join_sides(model: Any, dimension: int, axis: int, box: float) -> None:
    """Each piece of the far side is meshed as a copy of the one opposite."""
    tags = np.array([tag for _, tag in model.getEntities(dimension - 1)])
    bounds = np.reshape([model.getBoundingBox(dimension - 1, tag) for tag in tags], (-1, 2, 3))
    near, far = (np.abs(bounds[..., axis] - at).max(axis=1) < _NEAR * box for at in (0, box))
    move = np.eye(4)
    move[axis, 3] = box
    _, opposite = KDTree((bounds[near] + move[:3, 3]).reshape(-1, 6)).query(
        bounds[far].reshape(-1, 6)
    )
    model.mesh.setPeriodic(dimension - 1, tags[far], tags[near][opposite], move.ravel())


def _sizes(packing: Packing, most: float) -> Callable[..., float]:
    """Edges follow the curvature of the cells nearby, and the width of the gap between two."""
    dimension = packing.centres.shape[1]
    cell, centres = packing.images(packing.radii + packing.radii.max() + most / _GROWTH)
    radii, tree = packing.radii[cell], KDTree(centres)
    count = list(range(1, min(len(cell), 8 * dimension) + 1))

    def size(_dimension: int, _tag: int, *place: float) -> float:
        distances, nearby = tree.query(place[:dimension], count)
        own = radii[nearby]
        away = np.abs(distances - own)
        two = away.argsort()[:2]
        # An edge h on a cell of radius r bulges by h²/8r, and so by an eighth of the gap.
        in_gap = np.sqrt(away[two].sum() * own[two].min()) if len(two) > 1 else most
        return min(most, in_gap, (_OF_RADIUS * own + _GROWTH * away).min())

    return size


def serve(path: Path) -> None:
    """Replace the job in this file by its mesh, or by the error that gmsh met."""
    try:
        import gmsh

        found: object = mesh(gmsh, *pickle.loads(path.read_bytes()))
    except Exception as error:  # gmsh raises no narrower kind
        found = error
    path.write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
