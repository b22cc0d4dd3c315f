"""What the last levels of a study say of its limit, for each time and each layer apart.

If errors fall as hᵖ, two levels with the ratio r estimate the limit's error as

    c = (rᵖ e_fine − e_coarse) / (rᵖ − 1).

Three levels give two estimates. For a right solver the later one is much smaller than the earlier,
or unrelated to it. For a wrong limit c stands still, and for a part of lower order it falls slowly.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from septa.compare._judging.error_table import ErrorTable
from septa.compare._judging.finding import Finding, Reason, Verdict
from septa.compare._judging.groups import Groups
from septa.compare._judging.orders import SLOW, slack
from septa.compare._judging.richardson import richardson_remainder
from septa.model._basics.checks import Array, Floats

# The thresholds here are empirical, and set with `make calibrate`.
# A layer counts if its error is this share of its time's. Far tails converge late, and harmlessly.
_MATTERS = 0.1
# A time whose error is below both this size and this share of the worst time's does not count. So
# late in a decay, what is left is the tolerance of an integrator, or round-off.
_NEGLIGIBLE, _OF_THE_WORST = 1e-5, 0.03
# With fewer points than this, a layer can match a pattern by chance, and so cannot convict.
_ENOUGH = 4
# c is not small if it is this share of the finest error. The stiller it is, the less it need be.
_SHARE, _SHARE_PER_DRIFT = 0.6, 4
# c stands still if it drifts by less than this share of itself, and keeps its shape if it turns by
# an angle whose sine is below the second.
_DRIFT, _TURN = 0.3, 0.2
# Among n points either happens by chance about as often as its bound to the power n, which must be
# less than this.
_CHANCE = 0.003
# Erratic errors are in doubt if a constant explains this many times more of them than is left, and
# if that has less than this chance.
_VARIANCE_RATIO, _CHANCE_OF_RATIO = 6, 0.03


def limit_errors(h: Floats, errors: Array, order: float) -> Array:
    """The estimate c of each two successive levels, from their errors at common points."""
    factors = [richardson_remainder(h[k : k + 2], order) for k in range(len(h) - 1)]
    return errors[1:] + np.c_[factors] * np.diff(errors, axis=0)


def working_order(table: ErrorTable, stop: int, claimed: float | None) -> float:
    """The order at which the values settle, if that is a whole number; else the claim."""
    apparent = table.apparent_order(stop)
    whole = max(np.rint(apparent), 1)
    if abs(apparent - whole) < slack(whole) and not (claimed and whole < claimed):
        return float(whole)
    return claimed or (apparent if apparent > 1 else 1.0)


class Limit:
    """The evidence of the three levels before `stop`, as RMS sizes with an entry for each group."""

    def __init__(self, table: ErrorTable, stop: int, claimed: float | None) -> None:
        self._table, self._stop, self._claimed = table, stop, claimed
        self._order, self._h = working_order(table, stop, claimed), table.h[stop - 3 : stop]
        self._groups, finest = self._groups_of(stop - 3), self._groups_of(stop - 1)
        self._errors = table.common(range(stop - 3, stop))
        self._earlier, self._later = limit_errors(self._h, self._errors, self._order)
        self._size, self._finest = self._groups.rms(self._later), finest.rms(table.errors(stop - 1))
        self._is_stage = self._groups.stage_of == np.arange(len(self._size))
        worst = self._finest[self._is_stage].max()
        negligible = min(max(table.ceiling, _NEGLIGIBLE), _OF_THE_WORST * worst)
        floor = finest.rms(table.bias(stop - 1) + 2 * table.deviation(stop - 1))
        least = np.maximum(_MATTERS * self._finest[self._groups.stage_of], negligible)
        self._counts = (self._finest > least) & (np.minimum(self._finest, self._size) > floor)
        # How many of a group's points carry c, which is (Σ c²)² / Σ c⁴.
        carrying = self._groups.rows * self._size**4 / self._groups.mean(np.abs(self._later) ** 4)
        self._carrying = np.clip(np.nan_to_num(carrying), 1, np.maximum(self._groups.points, 1))

    def _groups_of(self, level: int) -> Groups:
        return self._table.groups(self._table.homes[level])

    def objections(self) -> Iterator[Finding]:
        """The gravest first."""
        yield from self._found("disagree", Reason.WRONG_LIMIT, self._stands_still())
        orders = self._orders_of_c()
        yield from self._found("disagree", Reason.LOW_ORDER_PART, orders > 0, order=orders)
        yield from self._found("unresolved", Reason.SLOW_PART, self._is_slow())
        yield from self._stray_values()

    def _found(
        self, verdict: Verdict, reason: Reason, flagged: Array, **figures: Floats
    ) -> Iterator[Finding]:
        """Of the whole if that is flagged, and else of the flagged group with the most error."""
        if (flagged := flagged & self._counts).any():
            weights = np.where(flagged, self._groups.rows * self._size, -1)
            group = 0 if flagged[0] else int(np.argmax(weights))
            stage, layer = self._groups.names[group]
            span = None if stage is None else self._table.alignment.span_of(stage)
            own = {name: float(each[group]) for name, each in figures.items()}
            distance = self._groups.rms(self._table.unweighted(self._later))[group]
            yield Finding(verdict, reason, own).adding(distance=distance, span=span, layer=layer)

    def _stands_still(self) -> Array:
        drift = self._groups.rms(self._later - self._earlier) / self._size
        earlier = np.ones_like(drift)
        if self._stop > 3:  # with a fourth level, even one value can show it
            before = range(self._stop - 4, self._stop - 1)
            limits = limit_errors(self._table.h[before], self._table.common(before), self._order)
            earlier_drift = self._groups_of(before.start).rms(limits[1] - limits[0])
            earlier = np.minimum(earlier_drift / self._size, 1)
        if not (self._claimed or self._order.is_integer()):
            # The order was fitted to these levels, which makes the c of a lone value stand still.
            drift = np.where(self._carrying < 2, np.maximum(drift, earlier), drift)
        chance = drift * earlier
        is_large = self._size > np.clip(_SHARE_PER_DRIFT * drift, _MATTERS, _SHARE) * self._finest
        can_convict = self._is_stage | (self._groups.points >= _ENOUGH)
        return (
            can_convict & is_large & (drift < _DRIFT) & (chance < _CHANCE ** (1 / self._carrying))
        )

    def _orders_of_c(self) -> Floats:
        """Where c keeps its shape and falls clearly slower than claimed; elsewhere 0."""
        groups, claimed = self._groups, self._claimed or 0.0
        earlier = groups.rms(self._earlier)
        orders = 2 * np.log(earlier / self._size) / np.log(self._h[0] / self._h[2])
        cosine = groups.mean((self._later * self._earlier.conj()).real) / (self._size * earlier)
        turn = np.minimum(_TURN, _CHANCE ** (1 / np.maximum(self._carrying - 1, 0.01)))
        is_slow = orders < claimed - 2 * slack(claimed)
        is_clear = (self._size > _SHARE * self._finest) & (cosine > np.sqrt(1 - turn**2))
        return np.where(is_slow & is_clear & (groups.points >= _ENOUGH), orders, 0)

    def _is_slow(self) -> Array:
        """Whether a stage's error has begun to stall, though c does not stand still yet."""
        table, stop = self._table, self._stop
        may_be = self._is_stage & (self._finest > table.ceiling)
        if not table.at_probes:
            middle = self._groups_of(stop - 2).rms(table.errors(stop - 2))
            slope = np.log(middle / self._finest) / np.log(self._h[1] / self._h[2])
            return may_be & (slope < SLOW * (self._claimed or 1))
        # Fisher's test of e = c + hᵖ × noise against e = hᵖ × noise.
        levels = range(max(stop - 4, 0), stop)
        growth = (table.h[stop - 1] / table.h[levels]) ** (self._claimed or self._order)
        scaled = table.common(levels) * growth[:, None]
        explained = self._groups.rms(growth @ scaled) ** 2 / (growth @ growth)
        left = self._groups.mean((np.abs(scaled) ** 2).sum(axis=0)) - explained
        ratio, free = explained / left * (len(levels) - 1), self._carrying * (len(levels) - 1)
        chance = fdtrc(self._carrying, free, ratio)
        return may_be & (ratio > _VARIANCE_RATIO) & (chance < _CHANCE_OF_RATIO)

    def _stray_values(self) -> Iterator[Finding]:
        """Single values whose c stands stiller than any of so many would by chance."""
        table, first, sizes = self._table, self._stop - 3, np.abs(self._later)
        stray = np.abs(self._later - self._earlier) < _CHANCE / len(sizes) * sizes
        stray &= sizes > _SHARE * np.abs(self._errors[-1])
        stray &= sizes > np.maximum(table.bias(first) + 4 * table.deviation(first), table.ceiling)
        if stray.any():
            distance = table.unweighted(sizes)[stray].max()
            figures = {"count": int(stray.sum()), "rows": len(stray), "distance": distance}
            yield Finding("unresolved", Reason.STRAY_VALUES, figures)
