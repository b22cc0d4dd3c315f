"""The one rule for convergence studies.

A study agrees if its error falls at the claimed order, and no time or layer objects to its limit.
Clear evidence against it convicts, and weaker evidence leaves it unresolved.
"""

from typing import NamedTuple

import numpy as np

from septa.compare._judging.error_table import ErrorTable, Floor
from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.levels import rms
from septa.compare._judging.limit import Limit, limit_errors, working_order
from septa.compare._judging.orders import SLOWEST, Order, fitted_order, order_of, slack, slopes
from septa.compare._judging.richardson import richardson_remainder
from septa.model._basics.checks import Floats

# Empirical: settled slopes convict if they fall short of the claim by this many times its slack.
_FAR_SHORT = 2.25
# Empirical: a slip in a scheme has an order this near to a whole number. A floor that is coming
# near may have any.
_WHOLE = 0.08
_STALLS = (
    *(Reason.WRONG_LIMIT, Reason.NO_CONVERGENCE, Reason.LOW_ORDER_PART),
    *(Reason.AT_THE_FLOOR, Reason.ORDER_HIDDEN),
)
# The trial offsets, in units of the finest error, from which agreement is sought downwards.
_OFFSETS = 64 * 0.5 ** np.arange(13)


class Ruling(NamedTuple):
    finding: Finding
    order: Order
    floor: Floor


def against_exact(table: ErrorTable, claimed: float | None) -> Ruling:
    """The ruling on errors, which must fall to 0."""
    h, sizes, scatters = table.h, table.sizes, table.scatters
    floor = table.floor(sizes, slopes(h, sizes), table.floors)
    # What is left of each error without its random part, which would flatten the slopes.
    own = np.sqrt(np.maximum(sizes**2 - scatters**2, np.minimum(sizes, scatters / 2) ** 2))
    usable = floor.clear if floor.is_stall else len(h)
    # The level before a stall may be touched by it already, which would blur the order.
    stops = [usable - 1] * (floor.is_stall and usable > 3)
    stops += range(usable, max(floor.clear, 2) - 1, -1)
    orders = [order_of(h[:stop], own[:stop], claimed, table.points) for stop in stops]
    shown = [each for each in orders if each.is_shown]
    is_by_changes = not shown and bool(shown := _shown_by_changes(table, claimed))
    order = (shown or orders[::-1])[0]
    finding = _on_the_whole(h, own, order, floor, claimed).adding(by_changes=is_by_changes)
    if finding.verdict == "agree" and len(h) == floor.clear == 2:
        finding = Finding("unresolved", Reason.TWO_LEVELS)
    if usable > 2:
        with np.errstate(divide="ignore", invalid="ignore"):
            objection = next(Limit(table, usable, claimed).objections(), finding)
        is_graver = objection.verdict == "disagree" and finding.reason != Reason.LOW_ORDER
        if finding.verdict == "agree" or is_graver or objection.reason == Reason.WRONG_LIMIT:
            finding = objection
        finding = _unless_uncertain(finding, table, usable, claimed)
    return Ruling(finding, order, floor)


def _unless_uncertain(
    finding: Finding, table: ErrorTable, stop: int, claimed: float | None
) -> Finding:
    """A limit within the uncertainty convicts nobody, but the changes may show too low an order."""
    order = finding.figures.get("order", 0.5)
    is_stalled = finding.reason in _STALLS and abs(order - max(np.rint(order), 1)) > _WHOLE
    if finding.verdict == "agree" or not is_stalled:
        return finding
    last = range(stop - 3, stop)
    limit = limit_errors(table.h[last], table.common(last), working_order(table, stop, claimed))[-1]
    if not table.is_within_uncertainty(limit, last.start):
        return finding
    steps = _of_changes(table, claimed)
    if steps.finding.reason == Reason.LOW_ORDER:
        return steps.finding.adding(observed=steps.order.observed, by_changes=True)
    return _spared(finding, table) if finding.verdict == "disagree" else finding


def _spared(conviction: Finding, table: ErrorTable) -> Finding:
    finest = table.alignment.levels[-1]
    figures = {"cause": finest.uncertainty.largest(finest.scale), "unless": conviction.reason}
    return Finding("unresolved", Reason.WITHIN_UNCERTAINTY, {**conviction.figures, **figures})


def _shown_by_changes(table: ErrorTable, claimed: float | None) -> list[Order]:
    """A bias hides the order of the errors, but it cancels in the changes between levels."""
    h, changes, bias = table.h, table.changes, rms(table.bias(-1))
    vanishing = changes[-1] * richardson_remainder(h[-2:], claimed or 1)
    is_biased = 0.1 * table.sizes[-1] < bias and table.sizes[-1] <= bias + 1.5 * vanishing
    if len(h) < 3 or not is_biased or changes[-1] <= table.scatters[-1] + table.round_off[-1]:
        return []
    order = order_of(h[:-1], table.trend_of_changes(), claimed, None)
    return [order._replace(levels=range(order.levels.start, len(h)))] if order.is_shown else []


def by_changes(table: ErrorTable, claimed: float | None) -> Ruling:
    """The ruling on values with no exact answer, whose changes stand for the errors."""
    ruling, last = _of_changes(table, claimed), range(len(table.h))[-2:]
    coarse, fine = table.common(last)
    is_slow = ruling.finding.verdict == "disagree" or ruling.finding.reason == Reason.UNSETTLED
    if is_slow and table.is_within_uncertainty(fine - coarse, last.start):
        return ruling._replace(finding=_spared(ruling.finding, table))
    return ruling


def _of_changes(table: ErrorTable, claimed: float | None) -> Ruling:
    h, trend = table.h[:-1], table.trend_of_changes()
    floor = table.floor(table.changes, slopes(h, trend), table.floors_of_changes)
    order = Order(np.nan, range(0), False)
    if floor.clear > 1:
        order = order_of(h[: floor.clear], trend[: floor.clear], claimed, None)
    return Ruling(_on_the_whole(h, trend, order, floor, claimed), order, floor)


def _on_the_whole(
    h: Floats, sizes: Floats, order: Order, floor: Floor, claimed: float | None
) -> Finding:
    is_floored = floor.clear < len(h)
    if order.is_shown:
        return Finding("agree", Reason.CONVERGES)
    if is_floored and not claimed:
        return Finding("agree", Reason.CONVERGES if floor.clear > 1 else Reason.AT_THE_FLOOR)
    if floor.clear < 2:
        return Finding("unresolved", Reason.AT_THE_FLOOR)
    overall = fitted_order(h[: floor.clear], sizes[: floor.clear])
    if not (order.observed >= SLOWEST or overall >= SLOWEST):
        has_turned = (sizes[1:-1] <= sizes[0]).any() and sizes[-1] > 2 * sizes.min()
        return Finding("disagree", Reason.NO_CONVERGENCE, {"has_turned": has_turned})
    if claimed and order.is_settled and order.observed < claimed - _FAR_SHORT * slack(claimed):
        return Finding("disagree", Reason.LOW_ORDER)
    return Finding("unresolved", Reason.ORDER_HIDDEN if is_floored else Reason.UNSETTLED)


def smallest_shown(table: ErrorTable, claimed: float | None) -> float:
    """The smallest offset, of either sign, with which this study would no longer agree.

    It is added where the errors are largest, and so where it hides best.
    """

    def shows(size: float) -> bool:
        shifted = (table.offset_by(each) for each in (size, -size))
        return all(against_exact(each, claimed).finding.verdict != "agree" for each in shifted)

    shown = np.inf
    for size in max(table.worst_error, table.floors[-1]) * _OFFSETS:
        if not shows(size):
            return shown / np.sqrt(2) if shown < np.inf and shows(shown / np.sqrt(2)) else shown
        shown = size
    return shown
