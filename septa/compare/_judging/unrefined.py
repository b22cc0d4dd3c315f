"""What a study leaves as it is, leaves its error: the mesh under a study in dt, and the time
integrator under a study in h. Either looks like a wrong limit, and is no fault.

The thresholds are empirical, and set with `make calibrate`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from septa.compare._judging.differences import by_differences
from septa.compare._judging.error_table import ErrorTable, Noise
from septa.compare._judging.groups import limit_errors
from septa.compare._judging.levels import Alignment, Level, rms
from septa.compare._judging.parts import working_order
from septa.compare._judging.study import Study
from septa.compare._judging.verdict import Reason, blamed
from septa.model._basics.checks import Array, Floats
from septa.model._basics.digits import significant
from septa.model._meshes.simplex import unique_rows

# The loosest tolerance that integrators have by default. Their errors are uneven, and those within
# a tenth of it can also look like a part of lower order.
_OF_AN_INTEGRATOR = {"limit": 1e-3, "part": 1e-4}
# The error of the coarsest usable mesh.
_OF_A_MESH = 0.05
# A mesh errs by up to this share of what linear interpolation between its nodes does.
_OF_INTERPOLATION = 0.8
# With fewer points than this in a layer, they are probes, which do not show the mesh.
_FEWEST_NODES = 8
# A limit's error below this share of the finest level's does not spoil a study.
_HARMLESS = 0.1


class _Limit:
    """The `error` that the last three levels tend to, and the rest of the finest one's, which is
    `vanishing`. Both are at the rows of `level`."""

    def __init__(
        self, study: Study, levels: list[Level], noise: Noise, claimed: float | None
    ) -> None:
        table, count = ErrorTable(study.h, Alignment(levels), noise), len(levels)
        last, order = range(count - 3, count), working_order(table, count, claimed)
        common, self.level = table.common(last), table.alignment.levels[last.start]
        self.error = limit_errors(study.h[last], common, order).later
        self.vanishing = common[-1] - self.error
        self._stage = table.alignment.stages[last.start]

    def by_time(self, errors: Array) -> Floats:
        return np.array([rms(errors[self._stage == each]) for each in np.unique(self._stage)])


def beside_an_integrator(study: Study, reason: Reason, levels: list[Level], noise: Noise) -> Study:
    """For a study in h that disagrees with no cause."""
    limit = _Limit(study, levels, noise, study.claimed_order)
    if limit.by_time(limit.error).max() >= _OF_AN_INTEGRATOR.get(reason, 0):
        return study
    message = (
        f"{study.message}; but a time integrator's own tolerance could "
        "explain that: tighten it, or state it with --atol"
    )
    return replace(study, verdict="unresolved", message=message)


def on_a_fixed_mesh(
    study: Study, levels: list[Level], noise: Noise, cause: Callable[[bool], str]
) -> Study:
    """For a study in dt that does not agree. The mesh's error cancels between its levels.

    `cause(roughly)` is the fault that explains the limit's error, or roughly does.
    """
    limit = _Limit(study, levels, noise, None)
    left, size = limit.by_time(limit.error), rms(limit.error)
    if (left < _HARMLESS * limit.by_time(limit.vanishing)).all():
        return study
    steps = by_differences(study.name, study.h, levels, study.claimed_order, noise)
    steps = replace(steps, message=f"by the differences between levels, {steps.message}")
    if steps.verdict == "disagree":
        return steps
    most = _OF_INTERPOLATION * limit.by_time(_interpolation_error(limit.level))
    is_the_meshes = (left <= np.maximum(most, limit.by_time(limit.vanishing))).all()
    if not is_the_meshes and ((named := cause(False)) or left.max() > _OF_A_MESH):
        return blamed(study, named)
    if is_the_meshes and steps.passed and not cause(True):
        bound = max(most.max(), left.max())
        message = (
            f"{steps.message}; what is left, {size:.1e}, is no more than this mesh may cause; it "
            f"rules out a wrong limit of {2 * bound:.1e} or more"
        )
        return replace(steps, message=message, rules_out=2 * bound)
    message = f"{steps.message}; what is left, {size:.1e}, may be the mesh's error: refine it too"
    found = replace(steps, verdict="unresolved", message=message)
    return blamed(found, cause(True) if steps.passed and not is_the_meshes else "")


def _interpolation_error(level: Level) -> Floats:
    """h² u″/8 at each row, from the exact values at its neighbours in the layer."""
    found = np.zeros(len(level.exact))
    if "x" not in level.where or "y" in level.where or not len(found):
        return found
    line = unique_rows(np.column_stack([significant(level.where["t"]), level.layer]))[1]
    order = np.lexsort((level.where["x"], line))
    x, u, line = level.where["x"][order], level.exact[order], line[order]
    before, after = np.diff(x)[:-1], np.diff(x)[1:]
    is_inner = (line[:-2] == line[2:]) & (before > 0) & (after > 0)
    is_inner &= np.bincount(line)[line[1:-1]] >= _FEWEST_NODES
    with np.errstate(invalid="ignore", divide="ignore"):
        bend = np.diff(np.diff(u) / np.diff(x)) * np.minimum(before, after) / 8
    found[order[1:-1]] = np.where(is_inner, np.abs(bend), 0)
    return found / level.scale
