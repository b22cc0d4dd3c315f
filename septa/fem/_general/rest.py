"""The steady state that the initial one leads to.

An equation with feedback may have several, so it is followed in rough steps until Newton's method
has only to finish the way. Where something is conserved, that method is singular, and the limit
depends on the whole history. It is then followed in accurate steps.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np

from septa.fem._general import faults
from septa.fem._general.course import Snapshots
from septa.fem._general.march import Leg, March, Stride
from septa.fem._general.newton import Stages, in_full
from septa.fem._general.scales import Scales
from septa.model._basics.errors import NoSolutionError, UnresolvedError
from septa.model._basics.progress import tracked

# Empirical: the tolerance and the stages of the rough steps, and the share of the range that they
# may leave to Newton's method.
_ROUGH, _ROUGH_STAGES, _REMAINDER = 1e-3, 3, 0.05
# As ratios of times: the shortest plateau; one that is the end; a change that is for ever; and the
# wait between two tries of Newton's method.
_PLATEAU, _THE_END, _FOR_EVER, _WAIT = 10, 1e18, 1e40, 100
# The most steps in all, and between two plateaus.
_MOST_STEPS, _RESTLESS = 5000, 300
# A drift is none if it moves u by so many of the allowed errors in the time that u takes to settle.
_DRIFT = 30

# A march from the start, with that tolerance, and if that is not None with so many stages.
Starter = Callable[[float, int | None], March]


def at_rest(start: Starter, tol: float) -> Snapshots:
    """The rates are those of the accounts, at which the fields leave."""
    start = partial(_warmed, start)
    march = start(max(tol, _ROUGH), _ROUGH_STAGES)
    if not march.assembly.problem.has_feedback:
        with suppress(UnresolvedError, NoSolutionError):
            march.restart(_endless(march))
            if found := _finished(march, tol, np.inf):
                return found
    reached = _roughly(start, tol, partial(_finished, tol=tol, remainder=_REMAINDER))
    if isinstance(reached, Snapshots):
        return reached
    last = _followed(start(tol, None), reached)
    return last._replace(
        times=np.array([np.inf]), rates=last.rates * (last.assembly.field_numbers < 0)
    )


def in_all_time(start: Starter, tol: float) -> Snapshots:
    """Return the state once it has settled, with all that has left by then."""
    return _followed(start(tol, None), cast(float, _roughly(start, tol, lambda _: None)))


def _roughly(
    start: Starter, tol: float, finish: Callable[[March], Snapshots | None]
) -> Snapshots | float:
    """Return what `finish` makes of a state that is still; or else the time when it settles."""
    leg = _endless(march := start(max(tol, _ROUGH), _ROUGH_STAGES))
    march.only_leads = True
    since, settled, tried, restless = np.inf, np.inf, 0.0, 0
    try:
        for stride in _strides(march, leg):
            age = stride.age + stride.size
            is_still = stride.scales.excess(stride.changes) * age / stride.size <= 1
            since = min(since, age) if is_still else np.inf
            if is_still and age > _WAIT * tried:
                if found := finish(march):
                    return found
                tried = age
            # A slower change may follow a plateau. One that never ends is a drift.
            settled, restless = (since, 0) if age > _PLATEAU * since else (settled, restless + 1)
            is_over = age > _THE_END * since or (is_still and march.is_held_back)
            if is_over or (settled < np.inf and restless > _RESTLESS):
                break
    except NoSolutionError:
        if settled == np.inf:
            raise
    return min(settled, since)


def _followed(march: March, earliest: float) -> Snapshots:
    """Return the first state from that time on that changes at a constant rate, less that drift.
    Sources that balance still leave one, as large as the error of their integrals."""
    leg, before = _endless(march), np.empty(0)
    for stride in _strides(march, leg):
        age, rates = stride.age + stride.size, stride.changes[-1] / stride.size
        y, scales = stride.last - age * rates, stride.scales
        is_ripe = y.shape == before.shape and age >= max(earliest, leg.soonest)
        if is_ripe and scales.excess(y - before) * age / stride.size <= 1:
            slack = max(_DRIFT, stride.assembly.space.imbalance / scales.tol)
            if scales.excess(rates) * max(earliest, leg.soonest) <= slack:
                break
        before = y
    return Snapshots(stride.assembly, np.array([age]), y[None], rates[None], [scales])


def _unbounded(stride: Stride) -> NoSolutionError:
    return NoSolutionError(
        "there is no steady solution: more is supplied than can leave, and the solution changes "
        f"for ever, most {stride.busiest} by t = {stride.age:.3g}"
    )


def _warmed(start: Starter, tol: float, stages: int | None) -> March:
    """A steady state seldom has an initial one, and 0 may be no state at all, as where k = 1/u.
    Fields that are 0 then start from the mean of their values outside."""
    march = start(tol, stages)
    assembly, y = march.assembly, march.y.copy()
    moments = assembly.at(np.zeros(1), 0 * y)
    if faults.is_regular(moments, y):
        return march
    for number, field in enumerate(assembly.problem.fields):
        walls = moments.by_patch("outside", field, march.y[None])
        outside = np.concatenate([[], *(values.ravel() for _, values in walls)])
        if outside.any() and not y[own := assembly.field_numbers == number].any():
            y[own] = outside[outside != 0].mean()
    return March(assembly, y, Scales(assembly, y, tol), len(march.nodes))


def _endless(march: March) -> Leg:
    """It counts as soon as the quickest field has diffused across the body."""
    assembly = march.assembly
    moments, rates = assembly.at(np.zeros(1), 0 * march.y), [0.0]
    for field in assembly.problem.fields:
        k, w = (moments.read(name, field, march.y[None]) for name in ("conductivity", "capacity"))
        rates.append(np.nan_to_num(np.median(k / w), posinf=0) / assembly.space.length**2)
    return Leg(0.0, np.inf, np.empty(0), 1 / (max(rates) or 1.0))


def _strides(march: March, leg: Leg) -> Iterator[Stride]:
    march.restart(leg)
    counted = zip(tracked(range(_MOST_STEPS), "time steps"), march.adaptive(leg), strict=False)
    for _, stride in counted:
        if stride.age > _FOR_EVER * leg.soonest or stride.scales.ranges.max() > 1e100:
            raise _unbounded(stride)
        yield stride
    raise UnresolvedError(
        f"it has not settled after {_MOST_STEPS} steps, by t = {stride.age:.6g}, and may oscillate "
        f"{stride.busiest}"
    )


def _finished(rough: March, tol: float, remainder: float) -> Snapshots | None:
    """By Newton's method, unless that is singular, or moves further than the `remainder`."""
    march = March(rough.assembly, rough.y, rough.scales.to(tol), 1)
    while True:
        assembly = march.assembly
        is_account = 1.0 * (assembly.field_numbers < 0)
        stages = Stages(
            assembly, np.zeros(1), march.y * (1 - is_account), np.ones((1, 1)), is_account
        )
        found = in_full(stages, march.scales, must_be_regular=True)
        moved = np.abs(found.changes[0])[: assembly.first_account]
        if not found.has_converged or (moved / remainder > march.scales.sizes[: len(moved)]).any():
            return None
        y, rates = stages.state(found.changes)
        march.y, march.scales = y[0], found.scales
        if not march.adapt():
            doubt = march.doubt_in(march.y, march.scales, is_asked=True)
            if error := faults.breach(assembly, np.inf, march.y, doubt, march.scales):
                raise error
            return Snapshots(assembly, np.array([np.inf]), y, rates, [march.scales])
