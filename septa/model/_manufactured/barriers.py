"""The conditions of barriers: whether a manufactured solution meets them, and how it could."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._functions.algebra import collected, fixed_at
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import ZERO, Expression, X
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.curvature import shape_error
from septa.model._meshes.regions import Regions, links_of, mesh_of, walls_of
from septa.model._meshes.ridges import outward_normals
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium

# Coefficients that were typed with nine digits still meet the conditions.
_ROUNDING = 1e-8
# The most operations in the corrected formulas of a stack, which then take some seconds.
_LONGEST = 50_000


class BrokenBarrierError(InputError):
    """A formula does not meet the conditions of a barrier."""


class _Sides(NamedTuple):
    """Of some places on barriers, as sides × places: the `part` and the `points`. The `normal`
    leads from the first side to the second."""

    part: Indices
    points: Floats
    normal: Floats
    permeability: Floats
    name: Callable[[int], str]


def _of_stack(medium: Medium) -> _Sides:
    barrier = np.arange(medium.layers - 1)
    points = np.tile(medium.edges[1:-1, None], (2, 1, 1))
    normal = np.ones((len(barrier), 1))
    return _Sides(
        np.array([barrier, barrier + 1]), points, normal, medium.permeability, "barrier {}".format
    )


def _of_mesh(domain: Regions) -> _Sides:
    """At a place in each facet that no symmetry favours."""
    mesh = mesh_of(domain)
    facets = np.flatnonzero((walls_of(domain) | mesh.is_seam) & ~mesh.facets.is_outer)
    cells, opposite = (each[facets].T for each in mesh.facets)
    places = mesh.facet_places(facets)[:, 0] * (1 + 0.3 * np.arange(mesh.dimension + 1))
    places /= places.sum(axis=1, keepdims=True)
    first = mesh.positions(places[:, None], cells[0])[:, 0]
    period = mesh.middles_of(cells[1], opposite[1]) - mesh.middles_of(cells[0], opposite[0])
    normal = outward_normals(mesh, facets, places[:, None])[:, 0]

    def name(k: int) -> str:
        one, other = (mesh.names[each] for each in mesh.region[cells[:, k]])
        return f"the facet from {one!r} to {other!r} at {first[k].round(6).tolist()}"

    points = np.array([first, first + period * mesh.is_seam[facets, None]])
    return _Sides(mesh.region[cells], points, normal, links_of(domain)[facets], name)


def require_conditions(solution: Manufactured) -> None:
    """It records the `mismatch` that it lets pass."""
    body, t = solution.body, solution.times
    size, drive = _sizes(solution)
    if isinstance(body, Medium) and not end_areas(body)[0]:
        at_centre = np.abs(solution.flux(np.zeros(1, int), [np.full(1, 1e-100)], t)).max()
        if not at_centre <= _ROUNDING * drive:
            raise InputError(
                f"it must be flat at the centre, but has a flux of {at_centre:.3g} there"
            )
    sides = _of_stack(body) if isinstance(body, Medium) else _of_mesh(body)
    if not sides.part.size:
        return
    pairs = [(part, list(points.T)) for part, points in zip(sides.part, sides.points, strict=True)]
    jump = np.subtract(*(solution.u(*each, t) for each in pairs))
    before, after = ((solution.flux(*each, t) * sides.normal).sum(axis=-1) for each in pairs)
    is_sealed = sides.permeability == 0
    needed = np.where(is_sealed, jump, before / np.where(is_sealed, 1, sides.permeability))
    of_flux = np.where(is_sealed, np.abs(before) + np.abs(after), np.abs(before - after)) / drive
    mismatch = np.nan_to_num(np.maximum(np.abs(jump - needed) / size, of_flux), nan=np.inf)
    # The normals of facets that stand for a curve are off by the root of its error in volume.
    allowed = _ROUNDING + (0 if isinstance(body, Medium) else np.sqrt(shape_error(body)))
    if (worst := mismatch.max()) <= allowed:
        solution.mismatch = float(worst)
        return
    at = np.unravel_index(np.argmax(mismatch), mismatch.shape)
    when = f" at t = {t[at[0], 0]:g}" if t.any() else ""
    rule = "must be 0, since it is sealed" if is_sealed[at[1]] else "must be continuous"
    raise BrokenBarrierError(
        f"it breaks the conditions of {sides.name(int(at[1]))}{when}: u has the jump "
        f"{jump[at] + 0:.6g}, and needs {needed[at] + 0:.6g}. The flux is {before[at] + 0:.6g} "
        f"before it and {after[at] + 0:.6g} after it, and {rule}"
    )


def _sizes(solution: Manufactured) -> tuple[float, float]:
    """Of u and of the flux. All data must have values throughout the body."""
    (part, axes), t = solution.places, solution.times
    u, flux = solution.u(part, axes, np.r_[t, [[0]]]), solution.flux(part, axes, t)
    if not np.isfinite(u).all():
        time, place = np.argwhere(~np.isfinite(u))[0]
        where = ", ".join(f"{axis[place]:g}" for axis in axes)
        raise InputError(f"it has no finite value at {where} and t = {np.r_[t.ravel(), 0][time]:g}")
    return float(np.ptp(u) or np.abs(u).max() or 1), float(np.abs(flux).max() or 1)


def corrected(formula: Expression, medium: Medium) -> list[Expression]:
    """The formula plus a line in each layer after the first, whose value and slope meet the
    conditions of the barrier before it. Before a sealed one, a parabola brings the flux to 0."""
    edges, k = medium.edges, medium.capacity * medium.diffusivity
    found, shift, tilt = [formula], ZERO, ZERO
    for barrier, kappa in enumerate(medium.permeability):
        start, at = edges[barrier], edges[barrier + 1]
        own = fixed_at(derivative(formula, X), X, at)
        slope, shift = collected(own + tilt), shift + tilt * (at - start)
        if kappa:
            shift, tilt = (
                shift + slope * (k[barrier] / kappa),
                slope * (k[barrier] / k[barrier + 1]),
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
