"""Whether a manufactured solution is smooth within each layer or region.

The derived source knows nothing of a jump or a kink, so no solver would return such a formula. They
can lie only where one of its operations is singular, as on the branch cut of atan2. Those places
are sought along lines through the body, and the formula is compared across each.
"""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import SYMBOLS, ZERO, Expression, T, inlined, substituted
from septa.model._functions.features import Intervals, search, switches
from septa.model._functions.values import values_of
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._stacks.medium import Medium

# Written out, second derivatives grow with up to the cube of the first, and may have the second.
_MOST_OPERATIONS, _MOST_DERIVED = 150, 500_000
# The most lines in space, and in time; and the shares of the last time at which the first lie.
_MOST_LINES, _LINES_IN_TIME, _SHARES = 20_000, 16, (1, 0.61, 0.23)
# As shares of a line: how far it reaches beyond a facet, and how closely a place is found.
_BEYOND, _LEAST = 1e-3, 1e-14
# A change across the nearer of these distances is sudden if it is not much less than across the
# further, and above this share of the formula's size.
_NEAR, _FAR, _NOTICED = 1e-11, 1e-8, 1e-6
_ALONG = Expression("along")
_OF_THE_FLUX = ("diffusivity", "conductivity", "capacity", "flow")


class _Lines(NamedTuple):
    """Each runs within a `part`, from a `start` to a `stop`, as lines × coordinates."""

    part: Indices
    start: Floats
    stop: Floats


def require_differentiable(formula: Expression) -> None:
    count = sum(bool(k.operands and k.symbols) and k.name != "neg" for k in formula.parts)
    if count > _MOST_OPERATIONS:
        raise InputError(f"it has {count} operations, and may have {_MOST_OPERATIONS}")
    if any(k.name in ("abs", "min", "max", "sign") and k.symbols for k in formula.parts):
        raise InputError(
            "abs, min, max, sign, where and tables have kinks or jumps. In space, give each part "
            "its own formula. In time, use a smooth formula here: the coefficients may keep a table"
        )
    if max(derivative(derivative(formula, k), k).size for k in SYMBOLS[:3]) > _MOST_DERIVED:
        raise InputError("its powers or functions are nested so deeply that its source is too long")


def require_smooth(solution: Manufactured, horizon: float) -> None:
    """A flux's coefficients may have kinks, which the source takes up, but no jumps in space."""
    lines, equation = _across(solution.geometry.shape), solution.equation
    for field, formulas in solution.formulas.items():
        subject = repr(field) if len(solution.formulas) > 1 else "it"
        _require_of(list(map(inlined, formulas)), lines, horizon, f"{subject} must be smooth", True)
    for term in [each for each in equation.terms if each.coefficient.name in _OF_THE_FLUX]:
        for component in [each for each in term.components if each.symbols]:
            formulas = [
                inlined(equation.given(component, state)) if region in term.regions else ZERO
                for region, state in enumerate(solution.states)
            ]
            _require_of(
                formulas,
                lines,
                horizon,
                f"{term.subject} must be continuous within a region",
                False,
            )


def _require_of(
    formulas: list[Expression], lines: _Lines, horizon: float, rule: str, is_solution: bool
) -> None:
    for formula in dict.fromkeys(formulas):
        rows = np.array([each == formula for each in formulas])[lines.part]
        start, stop = lines.start[rows], lines.stop[rows]
        axes, timed = [*SYMBOLS[: start.shape[1]], T], formula.has(T)
        if not rows.any():
            continue
        for t in horizon * np.array(_SHARES if timed else [0]):
            _require_along(formula, axes, _at(start, t), _at(stop, t), rule, True, is_solution)
        some = (0.618 * start + 0.382 * stop)[:: len(start) // _LINES_IN_TIME + 1]
        if timed and is_solution:
            _require_along(formula, axes, _at(some, 0), _at(some, horizon), rule, False, False)


def _at(points: Floats, t: float) -> Floats:
    return np.c_[points, np.full(len(points), t)]


def _across(body: Medium | Regions) -> _Lines:
    """On a mesh they run from facets to centres. So they avoid the vertices, where a solution may
    well be singular, and cross the facets within a region, along which a cut may lie."""
    if isinstance(body, Medium):
        return _Lines(np.arange(body.layers), body.edges[:-1, None], body.edges[1:, None])
    mesh = mesh_of(body)
    facets = np.arange(0, len(mesh.is_seam), 2 * len(mesh.is_seam) // _MOST_LINES + 1)
    cells, opposite = (each[facets] for each in mesh.facets)
    is_outer = mesh.facets.is_outer[facets]
    is_within = (np.diff(mesh.region[cells])[:, 0] == 0) & ~is_outer & ~mesh.is_seam[facets]
    is_side = np.c_[np.ones_like(is_outer), ~is_outer]
    start, stop = mesh.middles_of(cells[is_side], opposite[is_side]), mesh.centres[cells[is_side]]
    start = start + _BEYOND * np.c_[is_within, is_within][is_side][:, None] * (start - stop)
    return _Lines(mesh.region[cells[is_side]], start, stop)


def _require_along(
    formula: Expression,
    axes: list[Expression],
    start: Floats,
    stop: Floats,
    rule: str,
    in_space: bool,
    with_kinks: bool,
) -> None:
    new, others, way = {}, dict[Expression, Floats](), stop - start
    for k, axis in enumerate(axes):
        first, step = Expression(f"first {axis.name}"), Expression(f"step {axis.name}")
        new[axis] = first + _ALONG * step if way[:, k].any() else first
        others |= {first: start[:, k], step: way[:, k]}
    on_line, count = substituted(formula, new), len(start)
    if not (gauges := switches(on_line, _ALONG)):
        return
    spans = {symbol: np.array([each, each]) for symbol, each in others.items()}
    whole = Intervals(np.arange(count), np.zeros(count), np.ones(count))
    line, place, _ = search(on_line, gauges, _ALONG, spans, whole, _LEAST, thins=True).sudden
    is_inside = (place > 2 * _FAR) & (place < 1 - 2 * _FAR)

    def are_sudden(quantity: Expression) -> Array:
        at = {symbol: each[line] for symbol, each in others.items()}
        near, far = (
            np.ptp(values_of(quantity, at | {_ALONG: np.clip(place + k * offsets, 0, 1)}), axis=0)
            for k in (_NEAR, _FAR)
        )
        usual = np.abs(values_of(quantity, others | {_ALONG: np.array([[0.13], [0.47], [0.91]])}))
        size = np.fmax.reduce(usual, axis=None)
        return (near > far / 2) & (near > _NOTICED * size) & (is_inside | np.isfinite(near))

    offsets = np.array([[-2.0], [-1], [1], [2]])
    tests = [("jumps or is unbounded", on_line, in_space or is_inside)]
    if with_kinks and is_inside.any():
        tests.append(("has a kink", derivative(on_line, _ALONG), is_inside))
    for what, quantity, counts in tests:
        with np.errstate(invalid="ignore"):
            found = np.flatnonzero(are_sudden(quantity) & counts)
        if found.size:
            point = start[line[found[0]]] + place[found[0]] * way[line[found[0]]]
            where = (
                f"{axis.name} = {round(each, 12) + 0:.6g}"
                for axis, each in zip(axes, point, strict=True)
                if formula.has(axis)
            )
            hint = ". atan2(y, x) jumps where y = 0 and x < 0: turn that line out of the body"
            raise InputError(
                f"{rule}, but {what} at {', '.join(where)}"
                + hint * any(each.name == "atan2" for each in formula.parts)
            )
