"""A solution over time, as the polynomials of its steps."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from septa.fem._general.assembly import Assembly, Moments
from septa.fem._general.march import Leg, March, Stride
from septa.fem._general.newton import least_in
from septa.fem._general.scales import Scales
from septa.fem._stepping.march import intervals
from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_ADAPTIVE_STEPS, MAX_ADAPTIVE_WORK, MAX_VALUES
from septa.model._basics.progress import tracked

# Each break may take so many steps beyond the limit.
_PER_BREAK = 50
_TICKS = 200

# For the start of each leg, the ages at which its steps begin and end.
Pace = dict[float, list[float]]


class Snapshots(NamedTuple):
    """The unknowns `y` and their `rates` at some `times`, and the `scales` at each."""

    assembly: Assembly
    times: Floats
    y: Floats
    rates: Floats
    scales: list[Scales]

    def take(self, row: int) -> "Snapshots":
        own = slice(row, row + 1)
        return Snapshots(
            self.assembly, self.times[own], self.y[own], self.rates[own], self.scales[own]
        )

    @property
    def moments(self) -> Moments:
        """A datum that jumps at one of the times still has its earlier value."""
        times = np.nan_to_num(self.times, posinf=0) * (1 - 8 * np.finfo(float).eps)
        return self.assembly.at(times, least_in(self.scales[0]))

    @property
    def ranges(self) -> Floats:
        """As times × fields × cells."""
        return np.array([each.ranges for each in self.scales])[:, self.scales[0].of_cells]


def legs_of(times: Floats, breaks: Floats) -> list[Leg]:
    """Return those up to the last of some positive times."""
    edges = np.union1d([0, times[-1]], breaks[breaks < times[-1]])
    by_leg = np.split(times, np.searchsorted(times, edges[1:-1], "right"))
    return [
        Leg(start, stop, own - start, own.min(initial=stop) - start)
        for start, stop, own in zip(edges[:-1].tolist(), edges[1:].tolist(), by_leg, strict=True)
    ]


class Course:
    """It has the steps that hold the `times`; and if it `keeps` them and has room, all the others.

    With a number of `steps` up to each time, those are equal; or with a `pace`, they are spread as
    were the adaptive ones of the course that had it before. Each step is shown to the `observer`.
    """

    def __init__(
        self,
        march: March,
        times: Floats,
        breaks: Floats,
        steps: int | None = None,
        pace: Pace | None = None,
        keeps: bool = False,
        observer: Callable[[Leg, Stride], None] = lambda *_: None,
    ) -> None:
        self.start = Snapshots(
            march.assembly, np.zeros(1), march.y[None], 0 * march.y[None], [march.scales]
        )
        self.times, self._strides, ends = times[times > 0], list[Stride](), list[float]()
        legs = legs_of(self.times, breaks) if self.times.size else []
        most, count, work = MAX_ADAPTIVE_STEPS + _PER_BREAK * len(legs), 0, 0
        ticks, done = tracked(range(_TICKS), "time steps"), 0
        for leg in legs:
            march.restart(leg)
            ages = [0.0] if pace is None else pace.setdefault(leg.start, [0.0])
            strides = march.fixed(leg, _ends_in(leg, steps, ages)) if steps else march.adaptive(leg)
            for stride in strides:
                count, work, end = count + 1, work + len(stride.first), stride.age + stride.size
                if not steps and (count > most or work > MAX_ADAPTIVE_WORK):
                    raise _too_many_steps(march, stride, count)
                observer(leg, stride)
                ages += [] if steps else [end]
                is_last = end >= (leg.stop - leg.start) * (1 - 1e-14)
                if leg.asks(stride.age, stride.size) or (keeps and 6 * work < MAX_VALUES / 2):
                    self._strides.append(stride)
                    ends.append(leg.stop if is_last else leg.start + end)
                # After a sudden start, most steps are early ones.
                while done < _TICKS * ((leg.start + end) / legs[-1].stop) ** 0.25:
                    done += 1
                    next(ticks, None)
        self._ends = np.array(ends)

    def _holders(self, times: Floats) -> list[Stride]:
        """A time that is a rounding beyond a step still belongs to it."""
        numbers = np.searchsorted(self._ends, times * (1 - 4 * np.finfo(float).eps))
        return [self._strides[k] for k in np.minimum(numbers, len(self._ends) - 1).tolist()]

    def has(self, times: Floats) -> bool:
        if not (later := np.setdiff1d(times[times > 0], self.times)).size:
            return True
        return bool(self.times.size and later[-1] <= self._ends[-1]) and all(
            each.is_accurate and t - each.origin >= each.age
            for t, each in zip(later.tolist(), self._holders(later), strict=True)
        )

    def at(self, times: Floats) -> Iterator[Snapshots]:
        """Yield them for ascending times, in runs that have the same cells."""
        yield from [self.start] * bool((times == 0).any())
        pairs = zip((later := times[times > 0]).tolist(), self._holders(later), strict=True)
        for assembly, run in groupby(pairs, lambda pair: pair[1].assembly):
            own, strides = zip(*run, strict=True)
            parts = [
                (stride := same[0][1]).at(np.array([t for t, _ in same]) - stride.origin)
                for same in (
                    list(k) for _, k in groupby(zip(own, strides, strict=True), lambda k: id(k[1]))
                )
            ]
            y, rates = map(np.concatenate, zip(*parts, strict=True))
            yield Snapshots(assembly, np.array(own), y, rates, [each.scales for each in strides])


def _ends_in(leg: Leg, steps: int, ages: list[float]) -> Floats:
    """They are equally spaced in a clock that ticks at each of the `ages`."""
    stops = np.union1d([0, leg.stop - leg.start], leg.ages)
    ages = ages if ages[1:] else [0.0, stops[-1]]
    ticks = np.arange(len(ages))
    spans = intervals(np.interp(stops, ages, ticks), np.zeros(1), 0.0, lambda _: steps)
    inner = np.concatenate([np.linspace(*each[:2], each.steps + 1)[1:-1] for each in spans])
    return np.union1d(stops[1:], np.interp(inner, ticks, ages))


def _too_many_steps(march: March, stride: Stride, count: int) -> UnresolvedError:
    why = "A front, a jump in a law or an oscillation keeps them short. A looser tolerance may do"
    if march.is_held_back:
        why = "Rounding keeps them short, since some rates are 1e14 times others: give those as inf"
    return UnresolvedError(
        f"{count} time steps reach only t = {stride.origin + stride.age:.6g}, and the solution "
        f"changes most {stride.busiest}. {why}"
    )
