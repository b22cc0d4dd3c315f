"""Where a formula does anything sudden, however briefly.

No set of samples is sure to meet a narrow pulse. But a pulse arises only where the argument of some
function sweeps through the range in which that function bends, and a jump or a kink only where an
argument passes a singular point. Bounds on those arguments show both, so intervals are cut until
each argument keeps nearly still.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._functions.bounds import bounds_of, bounds_of_each
from septa.model._functions.curves import Survey, too_brief
from septa.model._functions.expression import ONE, Expression, T, apply, parts_of
from septa.model._functions.values import values_of

# Exponentials are 0 or inf beyond this argument, and whole powers up to this one have no features.
_SATURATED, _GENTLE = 750, 8
_SHARES = np.arange(5) / 4
# The most intervals × parts of the formula that are bounded in all, and at one time.
_MOST_WORK, _AT_ONCE = 2 * 10**7, 10**6
# A thinned search spreads its work over some 25 rounds of quarters, with room to spare.
_THINNED = 400
# A formula is constant to this share. Once the work is spent, its bounds must be within the next.
_FLAT, _NEARLY_FLAT = 1e-15, 1e-4
# Intervals that cannot be cut belong to one jump if they lie within so many roundings.
_TOGETHER = 16


class Intervals(NamedTuple):
    """Each lies on one `line`, along which the other symbols keep their bounds."""

    line: Indices
    start: Floats
    stop: Floats

    def take(self, rows: Array | slice) -> "Intervals":
        return Intervals(*(each[rows] for each in self))

    def quartered(self) -> "Intervals":
        cuts = self.start[:, None] + np.outer(self.stop - self.start, _SHARES)
        cuts[:, -1] = self.stop
        found = Intervals(np.repeat(self.line, 4), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
        return found.take(found.stop > found.start)


def _is_gentle(power: Expression) -> bool:
    return not power.symbols and float(values_of(power, {})) in range(_GENTLE + 1)


def switches(expression: Expression, along: Expression) -> list[Expression]:
    """Return gauges that leap wherever one of its operations is singular."""
    found = []
    for part in (each for each in expression.parts if each.operands and each.has(along)):
        name, a, b = part.name, part.operands[0], part.operands[-1]
        if name in ("abs", "sign", "sqrt", "log", "atan2") or (name == "^" and not _is_gentle(b)):
            found.append(a)
        if name in ("/", "besselj", "atan2"):
            found.append(b)
        if name in ("min", "max"):
            found.append(a - b)
        if name in ("asin", "acos", "acosh", "atanh"):
            found.append(ONE - apply("abs", a))
        if name == "tan":
            found.append(apply("cos", a))
    return [apply("sign", each) * 2 for each in found if each.has(along)]


def gauges_of(expression: Expression, along: Expression) -> list[Expression]:
    """Return quantities that change by about 1 across each feature of one of its operations."""

    def of_exponent(a: Expression) -> Expression:
        return apply("asinh", apply("min", apply("max", a, -_SATURATED), _SATURATED)) * 2

    def magnitude(a: Expression) -> Expression:
        return apply("log", apply("min", apply("max", apply("abs", a), 1e-300), 1e300))

    found = switches(expression, along)
    for part in (each for each in expression.parts if each.operands and each.has(along)):
        name, a, b = part.name, part.operands[0], part.operands[-1]
        if name in ("exp", "sinh", "cosh", "tanh", "erf", "erfc"):
            found.append(of_exponent(a))
        if name in ("atan", "asinh", "besselj"):
            found.append(apply("asinh", b))
        if name in ("/", "log", "sqrt", "atan2"):
            found.append(magnitude(a**2 + b**2 if name == "atan2" else b) / 2)
        if name == "^" and not _is_gentle(b):
            found += [magnitude(a) / 2, of_exponent(b * magnitude(a))]
    return [each for each in found if each.has(along)]


class Search(NamedTuple):
    """The intervals that are `calm`; those that are `sudden` down to rounding; and those that were
    still `open` when the work was spent."""

    calm: Intervals
    sudden: Intervals
    open: Intervals


def search(
    expression: Expression,
    gauges: Sequence[Expression],
    along: Expression,
    others: Mapping[Expression, Floats],
    intervals: Intervals,
    least: float = 0.0,
    thins: bool = False,
) -> Search:
    """Cut the `intervals` wherever a gauge moves by more than 1, down to rounding or to the `least`
    width. The `others` have bounds as 2 × lines. If it `thins` them, it follows only some
    where there are many, and reaches the bottom of those."""
    parts, work = parts_of([expression, *gauges]), 0

    def are_restless(some: Intervals) -> Array:
        line, start, stop = some
        spans = {symbol: each[:, np.tile(line, 3)] for symbol, each in others.items()}
        spans[along] = np.array([np.r_[start, start, stop], np.r_[stop, start, stop]])
        bounds, found = bounds_of_each(parts, spans), np.zeros(len(line), bool)
        with np.errstate(invalid="ignore"):
            for gauge in gauges:
                # What the other symbols span shows at the ends too, and is no change along a line.
                both = bounds[gauge].reshape(2, 3, -1)
                found |= (np.abs(both[:, 1:] - both[:, :1]) > 1).any(axis=(0, 1))
            low, high = bounds[expression][:, : len(line)]
            return found & ~(high - low <= _FLAT * np.abs(np.clip(0, low, high)))

    calm, sudden = [intervals.take(slice(0))], [intervals.take(slice(0))]
    size = _AT_ONCE // len(parts) + 1
    while (count := len(intervals.line)) and (work := work + count * len(parts)) <= _MOST_WORK:
        chunks = (intervals.take(slice(k, k + size)) for k in range(0, count, size))
        is_restless = np.concatenate(list(map(are_restless, chunks)))
        is_least = intervals.stop <= np.nextafter(intervals.start + least, np.inf)
        calm.append(intervals.take(~is_restless))
        sudden.append(intervals.take(is_restless & is_least))
        intervals = intervals.take(is_restless & ~is_least)
        stride = len(intervals.line) * len(parts) * _THINNED // _MOST_WORK + 1 if thins else 1
        intervals = intervals.take(slice(None, None, stride)).quartered()
    return Search(_joined(calm), _joined(sudden), intervals)


def _joined(several: list[Intervals]) -> Intervals:
    return Intervals(*map(np.concatenate, zip(*several, strict=True)))


def survey_of(
    field: str,
    expression: Expression,
    along: Expression,
    grid: Floats,
    others: Mapping[Expression, Floats],
    least: float = 0.0,
) -> Survey:
    """Find its features between the points of a `grid`, with the arguments of `search`."""
    if not (gauges := gauges_of(expression, along)):
        return Survey()
    lines, count = max((each.shape[1] for each in others.values()), default=1), len(grid) - 1
    first = Intervals(np.repeat(np.arange(lines), count), *np.tile([grid[:-1], grid[1:]], lines))
    calm, sudden, left = search(expression, gauges, along, others, first, least)

    def values(line: Indices, places: Floats) -> Floats:
        at = {symbol: each.mean(axis=0)[line] for symbol, each in others.items()}
        return values_of(expression, at | {along: places})

    if along == T:  # the grid starts so early that only a divergent integral has a share there
        amounts = np.abs(values(np.arange(lines)[:, None], grid)) * grid
        if (amounts[..., 0] > _NEARLY_FLAT * amounts.max(axis=-1)).any():
            raise too_brief(field, 0)
    if left.line.size:
        some = left.take(slice(None, None, len(left.line) * len(expression.parts) // _AT_ONCE + 1))
        spans = {symbol: each[:, some.line] for symbol, each in others.items()}
        low, high = bounds_of(expression, spans | {along: np.array(some[1:])})
        if not (high - low <= _NEARLY_FLAT * np.abs(values(some.line, some.start)).max()).all():
            raise UnresolvedError(
                f"{field} is too rough: it has too many jumps or pulses to be found, from "
                f"{along.name} = {left.start.min():g} to {left.stop.max():g}"
            )
    margin = _TOGETHER * (np.spacing(np.abs(sudden.stop)) + least)
    before, *inside, after = np.abs(
        values(sudden.line, np.array([sudden.start - margin, *sudden[1:], sudden.stop + margin]))
    )
    peak = np.nan_to_num(np.fmax(*inside), posinf=0)
    is_new = ~(np.isin(calm.start, grid) & np.isin(calm.stop, grid))
    places = np.setdiff1d(calm.take(is_new)[1:], np.r_[grid[[0, -1]], sudden.start, sudden.stop])
    seen = np.abs(values(np.zeros(1, int), np.r_[grid, places]))
    is_spike = peak > 2 * np.maximum(before, after) + _NEARLY_FLAT * np.fmax.reduce(seen)
    if along == T and is_spike.any():
        raise too_brief(field, sudden.start[is_spike].min())
    return Survey(places, _middles(sudden, least))


def _middles(sudden: Intervals, least: float) -> Floats:
    """Return one place for each run of them. For sign(t − 1), that is exactly 1."""
    ends = np.union1d(sudden.start, sudden.stop)
    is_apart = np.diff(ends) > _TOGETHER * (np.spacing(np.abs(ends[1:])) + least)
    firsts = np.flatnonzero(np.r_[True, is_apart][: len(ends)])
    return ends[(firsts + np.r_[firsts[1:], len(ends)][: len(firsts)]) // 2]
