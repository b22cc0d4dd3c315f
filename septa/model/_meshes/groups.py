"""A mesh from named groups of cells, a file's or scikit-fem's."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import node_places


def from_scikit_fem(given: Any) -> Mesh:
    element = getattr(given, "elem", None)
    if (name := getattr(element, "__name__", "")) not in (
        "ElementTriP1",
        "ElementTriP2",
        "ElementTetP1",
        "ElementTetP2",
    ):
        raise InputError(
            "mesh must be a scikit-fem mesh of triangles or tetrahedra; the cell type of "
            f"{type(given).__name__} is unsupported"
        )
    own = cast(Any, element).doflocs
    places = node_places(own.shape[1], name.endswith("2"))[:, 1:]
    order = np.argmin(np.abs(places[:, None] - own).sum(axis=2), axis=1)
    groups = {k: v for k, v in (given.subdomains or {}).items() if not str(k).startswith("gmsh:")}
    boundaries = {
        str(key): given.facets.T[np.asarray(each)] for key, each in (given.boundaries or {}).items()
    }
    nodes = given.doflocs.T[given.dofs.element_dofs[order].T]
    return mesh_with_groups(given.t.T.astype(int), nodes, groups, boundaries)


def mesh_with_groups(
    corners: Indices,
    nodes: Floats,
    groups: Mapping[Any, Indices],
    boundaries: Mapping[str, Indices],
) -> Mesh:
    """With no groups at all, the one region is "domain"."""
    groups = {str(name): cells for name, cells in groups.items() if len(cells)} or {
        "domain": np.arange(len(corners))
    }
    region, centres = np.full(len(corners), -1), nodes.mean(axis=1)
    for index, (name, cells) in enumerate(groups.items()):
        if (taken := np.flatnonzero(region[cells] >= 0)).size:
            cell = np.arange(len(region))[cells][taken[0]]
            raise InputError(
                f"the cell at {centres[cell].round(9).tolist()} is in two regions, "
                f"{list(groups)[region[cell]]!r} and {name!r}"
            )
        region[cells] = index
    if (region < 0).any():
        raise InputError(
            f"{(region < 0).sum()} cells are in no region, such as that at "
            f"{centres[region < 0][0].round(9).tolist()}"
        )
    return Mesh.of_cells(corners, nodes, region, tuple(groups), boundaries)
