"""What a study leaves as it is, leaves its error: the mesh under a study in dt, and the tolerance
of a time integrator or an iterative solver under any. Either looks like a wrong limit, and is no
fault. The sizes here are empirical, and set with `make calibrate`.
"""

from dataclasses import replace

import numpy as np

from septa.compare._judging.levels import Level
from septa.compare._judging.uncertainty import Cause
from septa.model._basics.checks import Floats
from septa.model._basics.digits import significant
from septa.model._meshes.simplex import unique_rows

# The loosest tolerance that integrators have by default, and that iterations are given; and the
# error below which theirs can also resemble a fault.
_OF_AN_INTEGRATOR, _OF_AN_ITERATION, _LIKE_A_FAULT = 1e-3, 1e-4, 1e-5
# The error of the coarsest usable mesh.
_OF_A_COARSE_MESH = 0.05
# A mesh errs by up to this many times what linear interpolation between its nodes does. Once the
# profile is straight, the second share of its earlier error may linger.
_OF_INTERPOLATION, _LINGERS = 2.0, 0.03
# With fewer points than this in a layer, they are probes, which do not show the mesh.
_FEWEST_NODES = 8


def with_unrefined(level: Level, variable: str, is_explained: bool, may_adapt: bool) -> Level:
    """An error that `is_explained` by a fault has far less benefit of the doubt. So has one that no
    integrator `may_adapt` its steps to."""
    loosest = _OF_AN_INTEGRATOR if may_adapt else _OF_AN_ITERATION
    parts = {Cause.INTEGRATOR: (_LIKE_A_FAULT if is_explained else loosest) * level.scale}
    # A walker, which has standard errors, has no mesh.
    keeps_a_mesh = variable == "dt" and Cause.STANDARD_ERRORS not in level.uncertainty.parts
    if keeps_a_mesh and is_explained:
        parts = {Cause.COARSE_MESH: _mesh_error(level)}
    elif keeps_a_mesh:
        parts = {Cause.MESH: _mesh_error(level), Cause.COARSE_MESH: _OF_A_COARSE_MESH * level.scale}
    return replace(level, uncertainty=level.uncertainty | parts)


def _mesh_error(level: Level) -> Floats:
    """From h² u″/8 at each time, which the exact values at neighbouring rows give."""
    found = np.zeros(len(level.exact))
    if not {"x", "t"} <= level.where.keys() or "y" in level.where:
        return found
    _, time = np.unique(significant(level.where["t"]), return_inverse=True)
    line = unique_rows(np.column_stack([time, level.layer]))[1]
    order = np.lexsort((level.where["x"], line))
    x, u, line = level.where["x"][order], level.exact[order], line[order]
    before, after = np.diff(x)[:-1], np.diff(x)[1:]
    is_inner = (line[:-2] == line[2:]) & (before > 0) & (after > 0)
    is_inner &= np.bincount(line)[line[1:-1]] >= _FEWEST_NODES
    with np.errstate(invalid="ignore", divide="ignore"):
        bend = np.diff(np.diff(u) / np.diff(x)) * np.minimum(before, after) / 8
    found[order[1:-1]] = np.where(is_inner, np.abs(bend), 0)
    sizes = np.sqrt(np.bincount(time, found**2) / np.bincount(time))
    return _OF_INTERPOLATION * np.maximum(sizes, _LINGERS * np.maximum.accumulate(sizes))[time]
