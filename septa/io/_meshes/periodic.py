"""The seams of a periodic mesh, from its file's pairs of points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._meshes.mesh import SAME_PLACE, Mesh, Seam


def with_seams(mesh: Mesh, points: Floats, links: Sequence[Indices]) -> Mesh:
    """Each of the `links` holds the pairs of one point, curve or surface and its image."""
    if not (links := [each for each in links if len(each)]):
        raise InputError(
            "periodic needs the pairs of gmsh's $Periodic, but the file has none; version 4.1 "
            "keeps them"
        )
    cells, opposite = (each[mesh.facets.is_outer, 0] for each in mesh.facets)
    outer, near = mesh.vertices_of(cells, opposite), SAME_PLACE * mesh.sizes.min()
    periods: list[Floats] = []
    for pairs in links:
        steps = points[pairs[:, 0]] - points[pairs[:, 1]]
        if np.abs(steps - steps[0]).max() > near:
            raise InputError("a periodic pair is turned or mirrored; only translations are solved")
        known = np.array([0 * steps[0], *periods])
        if np.abs(np.r_[known, -known] - steps[0]).max(axis=1).min() > near:
            periods.append(steps[0])
    listed = outer[np.isin(outer, np.concatenate(links)).all(axis=1)]
    joined = replace(mesh, seams=[Seam(listed, each) for each in periods if len(listed)])
    is_open = joined.facets.is_outer[joined.find_facets(outer)]
    is_missed = any(
        np.isin(outer[is_open], side).all(axis=1).any() for pairs in links for side in pairs.T
    )
    if is_missed or is_open.all():
        raise InputError(
            "the facets of the periodic sides do not match. Hexahedra and wedges may be cut "
            "differently on the two sides: mesh with tetrahedra"
        )
    return joined
