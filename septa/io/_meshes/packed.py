"""The periodic mesh of a packing, with curved cells."""

import pickle
import subprocess
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from septa.io._values.workers import worker_command
from septa.model._basics.checks import POSITIVE, Floats, Indices, number
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._meshes.mesh import SAME_PLACE, Mesh, Seam
from septa.model._meshes.packing import Packing
from septa.model._meshes.refining import require_cell_count
from septa.model._meshes.simplex import edges_of
from septa.model._meshes.validity import is_folded, require_valid

# Empirical: the simplices of size 1 that gmsh puts in a unit of volume.
_DENSITY = {2: 2.3, 3: 4.7}
_FLATTENING, _MOST_ROUNDS = 0.25, 25


def mesh_of_packing(packing: Packing, size: object = None) -> Mesh:
    """See `Domain.packing`."""
    dimension, unit = packing.centres.shape[1], packing.radii.min()
    most = np.inf if size is None else number("size", size, POSITIVE)
    require_cell_count(_DENSITY[dimension] * (packing.box / most) ** dimension)
    # gmsh has tolerances that are absolute.
    scaled = Packing(packing.centres / unit, packing.radii / unit, packing.box / unit)
    points, nodes, region = _by_gmsh(scaled, most / unit)
    require_cell_count(len(region))
    mesh = Mesh.of_cells(nodes[:, : dimension + 1], unit * points[nodes], region, ("cells", "bath"))
    outer = mesh.vertices_of(*(each[mesh.facets.is_outer, 0] for each in mesh.facets))
    seams = [Seam(outer, period) for period in packing.box * np.eye(dimension)]
    mesh = require_valid(replace(_unfolded(mesh, packing.box), seams=seams, packing=packing))
    if mesh.facets.is_outer.any():
        raise UnresolvedError("gmsh meshed opposite sides of the box differently: try another seed")
    return mesh


def _by_gmsh(packing: Packing, size: float) -> tuple[Floats, Indices, Indices]:
    if find_spec("gmsh") is None:
        raise InputError("a packing is meshed by gmsh: install septa's extra 'gmsh'")
    with TemporaryDirectory() as folder:
        (path := Path(folder, "job")).write_bytes(pickle.dumps((packing, size)))
        ended = subprocess.run(
            **worker_command(f"{__package__}.gmsh_worker", path),
            capture_output=True,
        )
        found = RuntimeError("it crashed") if ended.returncode else pickle.loads(path.read_bytes())
    if isinstance(found, OSError | ImportError):
        raise InputError(
            f"gmsh is installed, but cannot be loaded: {found}. On Debian and Ubuntu, it needs the "
            "packages libglu1-mesa, libxcursor1, libxft2 and libxinerama1"
        )
    if isinstance(found, Exception):
        raise UnresolvedError(f"gmsh could not mesh this packing ({found}): try another seed")
    return found


def _unfolded(mesh: Mesh, box: float) -> Mesh:
    """Flatten the edges of the few simplices that fold, step by step, in all that share them."""
    from scipy.spatial import KDTree

    corners = mesh.dimension + 1
    chords = mesh.nodes[:, np.array(edges_of(mesh.dimension))].mean(axis=2)
    # The offset keeps rounding from putting a point of one side on the other, or outside.
    places, near = (chords / box + 0.5) % 1, SAME_PLACE * mesh.sizes.min() / box
    for _ in range(_MOST_ROUNDS):
        if not (folded := is_folded(mesh)).any():
            break
        tree = KDTree(places[folded].reshape(-1, mesh.dimension), boxsize=1)
        is_shared = tree.query(places, distance_upper_bound=near)[0] < near
        nodes = mesh.nodes.copy()
        nodes[:, corners:] -= _FLATTENING * is_shared[..., None] * (nodes[:, corners:] - chords)
        mesh = replace(mesh, nodes=nodes)
    return mesh
