"""The conditions of barriers: whether a manufactured solution meets them, and how it could."""

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, warn
from septa.model._equations.geometry import Wall
from septa.model._functions.algebra import collected, fixed_at
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import ZERO, Expression, X
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.curvature import shape_error
from septa.model._stacks.medium import Medium
from septa.model._stated import value_of

# Coefficients that were typed with nine digits still meet the conditions.
_ROUNDING = 1e-8
# The most operations in the corrected formulas of a stack, which then take some seconds.
_LONGEST = 50_000


class BrokenBarrierError(InputError):
    """A formula does not meet the conditions of a barrier, and barrier data would mend that."""


def require_conditions(solution: Manufactured) -> None:
    """It records the `mismatch` that it lets pass, and whether the solution `breaks_barriers`."""
    shape, t = solution.geometry.shape, solution.times
    # The normals of facets that stand for a curve are off by the root of its error in volume.
    allowed = _ROUNDING + (0 if isinstance(shape, Medium) else np.sqrt(shape_error(shape)))
    for field, walls in solution.walls.items():
        u = solution.u(field, *solution.geometry.places, np.r_[t, [[0]]])
        size = float(np.ptp(u) or np.abs(u).max() or 1)
        drive = float(np.abs(solution.flux(field, *solution.geometry.places, t)).max() or 1)
        subject = repr(field) if len(solution.walls) > 1 else "it"
        _require_flat_on_the_axis(solution, field, subject, drive)
        for wall in walls:
            for key, formula in solution.on_wall(field, wall).items():
                if not np.isfinite(solution.along(wall, formula)).all():
                    raise InputError(
                        f"{subject} leaves {key} with no finite value on {wall.subject}"
                    )
            if not wall.is_outer:
                _require_on(solution, field, subject, wall, np.array([size, drive]), allowed)


def _require_flat_on_the_axis(
    solution: Manufactured, field: str, subject: str, drive: float
) -> None:
    if (axis := solution.geometry.axis) is None:
        return
    axes = [np.full(len(axis.points), 1e-100), *axis.points.T[1:]]
    flux = np.abs(solution.flux(field, np.array(axis.regions), axes, solution.times)[..., 0]).max()
    if flux <= _ROUNDING * drive:
        return
    if axes[1:] and flux < 1e3 * drive:
        return warn(
            f"exact has a flux of {flux:.3g} across the axis, so its source grows as 1/x there. "
            "That may lower a solver's order: choose a formula that is even in x"
        )
    size = f"a flux of {flux:.3g}" if flux < 1e20 * drive else "an unbounded flux"
    raise InputError(
        f"{subject} must be flat at the centre, and any flow must vanish there, but it has {size}"
    )


def _require_on(
    solution: Manufactured, field: str, subject: str, wall: Wall, scales: Floats, allowed: float
) -> None:
    jump, before, after, carried, link = (
        solution.along(wall, k) for k in solution.crossing(field, wall)
    )
    is_sealed = value_of(wall.link) == 0
    with np.errstate(all="ignore"):
        needed = jump if is_sealed else (before - carried) / link
    errors = np.abs(
        [
            (jump - needed) / scales[0],
            (before - after) / scales[1],
            is_sealed * (before - carried) / scales[1],
        ]
    )
    errors = np.nan_to_num(errors, nan=np.inf)
    # No barrier data can open a sealed barrier, and a seam takes none.
    mendable = 0 if wall.period else 2
    if solution.has_barrier_data:
        solution.breaks_barriers |= bool(errors[:mendable].max(initial=0) > _ROUNDING)
        errors[:mendable] = 0
    if errors.max() <= allowed:
        solution.mismatch = max(solution.mismatch, float(errors.max()))
        return
    _, time, k = np.unravel_index(np.argmax(errors), errors.shape)
    where = f" at {wall.points[k].round(6).tolist()}" if wall.points.shape[1] > 1 else ""
    when = f" at t = {solution.times[time, 0]:g}" if solution.times.any() else ""
    rule = "must be 0, since it is sealed" if is_sealed else "must be continuous"
    if is_sealed and carried[time, k]:
        rule = f"must be {carried[time, k]:.6g}, which the flow carries, since it is sealed"
    jumps = f"u has the jump {jump[time, k] + 0:.6g}, and needs {needed[time, k] + 0:.6g}. The"
    raise (InputError if wall.period or solution.has_barrier_data else BrokenBarrierError)(
        f"{subject} breaks the conditions of {wall.subject}{where}{when}: "
        f"{'the' if is_sealed else jumps} flux is "
        f"{before[time, k] + 0:.6g} before it and {after[time, k] + 0:.6g} after it, and {rule}"
        + ". That facet is periodic" * bool(wall.period)
        + ". No barrier data can open it: give it a permeability above 0"
        * (is_sealed and solution.has_barrier_data)
    )


def corrected(formula: Expression, medium: Medium) -> list[Expression]:
    """The formula plus a line in each layer after the first, whose value and slope meet the
    conditions of the barrier before it. Before a sealed one, a parabola brings the flux to 0."""
    edges, k = medium.edges, medium.capacity * medium.diffusivity
    found, shift, tilt = [formula], ZERO, ZERO
    # A flow to the left carries the right side's value, and so acts as a further permeability.
    for barrier, kappa in enumerate(medium.permeability + max(-medium.flow, 0)):
        start, at = edges[barrier], edges[barrier + 1]
        own = fixed_at(derivative(formula, X), X, at)
        slope, shift = collected(own + tilt), shift + tilt * (at - start)
        if kappa:
            shift, tilt = (
                shift + slope * (k[barrier] / kappa),
                slope * (k[barrier] / k[barrier + 1] * (1 + medium.flow / kappa)),
            )
        else:
            found[-1] = _plus(found[-1], slope / (2 * (start - at)), (X - start) ** 2)
            shift, tilt = shift - slope * ((at - start) / 2), ZERO
        shift, tilt = collected(shift), collected(tilt - own)
        found.append(_plus(_plus(formula, shift), tilt, X - at))
        if sum(len(each.parts) for each in found) > _LONGEST:
            raise InputError(
                f"its corrections pass {_LONGEST:,} operations at barrier {barrier}, since each "
                "holds terms for all barriers before it. Take fewer layers, or a sum of products "
                "f(x) g(t), whose terms add up"
            )
    return found


def _plus(formula: Expression, factor: Expression, shape: Expression | None = None) -> Expression:
    if (factor := collected(factor)) == ZERO:
        return formula
    return formula + (factor * shape if shape else factor)
