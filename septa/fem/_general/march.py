"""Radau steps whose sizes, and on a stack whose cells, follow the solution.

The error that is controlled is that of a step's polynomial between its stages. So every time within
a step is as accurate as its end, and the times asked need not be the ends of steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from septa.fem._general import faults, peaks
from septa.fem._general.assembly import Assembly, Moments
from septa.fem._general.carrying import carried, interpolated
from septa.fem._general.discretisation import Discretisation
from septa.fem._general.newton import Iterate, Leap, Stages, frozen, in_full, least_in
from septa.fem._general.pencil import Pencil
from septa.fem._general.scales import Scales
from septa.fem._stepping.factorising import SingularError
from septa.fem._stepping.radau import Step, collocation, tableau
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError

# Empirical: the first level's share of `tol`.
_FIRST_SHARE = 0.3
# As shares of the time to the first that is asked: the first step that is tried; one so short that
# it need not be accurate; and one in which only what is instant happens.
_FIRST, _NEGLIGIBLE, _INSTANT = 1e-4, 1e-24, 1e-40
# Empirical: a first step below this share would follow the undershoot that comes before a boundary
# layer reaches the first node, where a law may have no value. So Newton's method is tried in full.
_SUDDEN = 1e-6
# A step below this share of the time since a break is lost in the rounding of that.
_COLLAPSED = 1e-13
# Empirical: before the first time asked, errors count less, as they are mostly those of a sudden
# start, and die away. But their mean over the body must be within this power of the tolerance.
_OF_THE_MEAN = 0.6
# Where a capacity varies, a step does not conserve and its errors stay. So their mean must meet the
# tolerance itself, down to this one. A shorter first step would only follow the undershoot.
_UNCONSERVED = 1e-8
# Empirical: the share of its change that a sudden first step then loses, and no estimate shows.
_LOST_AT_FIRST = 0.01
# Empirical: a nonlinear solution could not recover from larger errors than the first share. However
# loose the tolerance, the start is taken as for the second.
_SAFE, _SAFE_AT_FIRST = 3e-3, 3e-7
# Empirical: the bounds on the ratio of two steps. Up to so many unknowns, factors are cheap.
_LEAST_RATIO, _MOST_RATIO, _CHEAP = 0.1, 6.0, 3000
# Empirical: at the times asked, no undershoot of this share of the range is put down to the cells.
_UNDERSHOOT = 0.02
# Empirical: before then, errors may be so many times those of one step, up to the second share.
_LINGERING, _ANY_ERROR = 100, 0.3
# Empirical: a node leaps if it moves by so many times its allowed error.
_LEAP = 100
# Empirical: cells are merged at most every so many steps.
_MERGING = 6
_RETRIES, _BISECTIONS = 3, 20
_STAGES, _PROBE = slice(-1), slice(-1, None)


def step_tolerance(tol: float, level: Resolution) -> float:
    """Return the error that a step or a cell may have on that level."""
    return _FIRST_SHARE * tol / level.pace**3


class Stride(NamedTuple):
    """A step that was taken from the unknowns `first`, at an `age` after the break `origin`."""

    assembly: Assembly
    scales: Scales
    origin: float
    age: float
    size: float
    first: Floats
    changes: Floats
    is_accurate: bool

    @property
    def last(self) -> Floats:
        return self.first + self.changes[-1]

    @property
    def busiest(self) -> str:
        """The place where it changes the solution most, in words."""
        worst = int((np.abs(self.changes[-1]) / self.scales.allowed).argmax())
        return faults.near(self.assembly, worst, self.first)

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the unknowns and their rates, each as ages × unknowns."""
        values, slopes = collocation(len(self.changes), (ages - self.age) / self.size)
        return self.first + values @ self.changes, slopes @ self.changes / self.size


class Leg(NamedTuple):
    """The time between two breaks, with the `ages` in it that are asked. From the `soonest` age
    on, it needs its full accuracy."""

    start: float
    stop: float
    ages: Floats
    soonest: float

    def relevance(self, age: float, tol: float) -> float:
        """Return how much an error at that age counts."""
        share = min(age / self.soonest, 1.0)
        return max(share, min(tol / _SAFE, share * tol / _SAFE_AT_FIRST, 1.0))

    def asks(self, age: float, size: float) -> bool:
        """Return whether a step holds one of the ages, to within rounding."""
        first, last = np.searchsorted(self.ages, [age * (1 - 1e-12), (age + size) * (1 + 1e-12)])
        return bool(last > first)

    def times(self, ages: Floats) -> Floats:
        """Data are sampled just inside, since a jump at either end is not this leg's."""
        first, last = (self.start, self.stop) * (1 + np.array([8, -8]) * np.finfo(float).eps)
        return np.minimum(np.maximum(self.start + ages, first + 1e-300), max(last, first))


def for_leaps(
    assembly: Assembly, leg: Leg, y: Floats, leaps: Floats, scales: Scales
) -> Discretisation | None:
    """Return finer cells where the values of single nodes have just taken these `leaps`.

    The polynomial of such a node reaches across its cell. Later refinement would take it for a part
    of the solution, so the cell must be as thin as the first boundary layer that will count.
    """
    if (leaps := np.abs(leaps) > _LEAP * assembly.in_cells(scales.allowed)).any():
        moments = assembly.at(leg.times(np.zeros(1)), least_in(scales))
        k, w = (moments.read_all(name, y[None])[:, 0] for name in ("conductivity", "capacity"))
        time = _LEAP * min(scales.tol, _SAFE_AT_FIRST) * leg.soonest
        depths = np.sqrt((k / w).max(axis=-1, keepdims=True) * time)
        return assembly.space.narrowed(np.where(leaps & (depths > 0), depths, np.inf).min(axis=0))
    return None


def steepness_of(moments: Moments, y: Floats) -> Floats:
    """Return √(rate/D): a field that is taken up so fast has boundary layers of 1 over that."""
    uptake, k = (moments.read_all(name, y) for name in ("uptake", "conductivity"))
    return np.nan_to_num(np.sqrt(np.abs(uptake) / k), posinf=0)


class March:
    """It holds the unknowns `y`, as far as it has come. It `is_held_back` while longer steps
    would be spoilt by rounding. If it `only_leads` to a steady state, a coefficient may break its
    rule on the way."""

    is_held_back = only_leads = False
    _time = 0.0

    def __init__(self, assembly: Assembly, y: Floats, scales: Scales, stages: int) -> None:
        self.assembly, self.y, self.scales, self._stages = assembly, y, scales, stages
        self._size, self._count, self._rate = np.inf, 0, 0.0
        self._last: Stride | None = None
        self._pencil: Pencil | None = None
        self._step: Step | None = None
        self.nodes = nodes = tableau(stages).nodes
        # The defect is largest in the widest gap between two stages.
        widest = np.diff(np.r_[0, nodes]).argmax()
        self._shares = np.r_[nodes, np.r_[0, nodes][widest : widest + 2].mean()]
        self._at_probe = collocation(stages, self._shares[_PROBE])

    def restart(self, leg: Leg) -> None:
        self._last, self._size = None, self._size if self._count else _FIRST * leg.soonest
        self._tie(leg, 0.0)

    def _tie(self, leg: Leg, age: float) -> None:
        """Bring the unknowns into line with the ties, which the data may have just moved."""
        self._untied = self.y
        if not any(each.is_tie for each in self.assembly.kinds):
            return
        slopes, times = np.full((1, 1), 1 / (_INSTANT * leg.soonest)), leg.times(np.array([age]))

        def leapt(kind: type[Stages]) -> Iterate:
            found = in_full(kind(self.assembly, times, self.y, slopes), self.scales)
            if not found.has_converged:
                raise self._stalled(leg, age, found)
            return found

        while True:
            leaps = self.assembly.in_cells((found := leapt(Stages)).changes[0])
            y = self.y + found.changes[0]
            if age or not (finer := for_leaps(self.assembly, leg, y, leaps, found.scales)):
                break
            self._move_to(finer)
        if found.scales.excess(found.changes) > 1 and not self.assembly.problem.has_contents.all():
            found = leapt(Leap)
        self._untied, self.y, self.scales = self.y, self.y + found.changes[0], found.scales

    def adaptive(self, leg: Leg) -> Iterator[Stride]:
        age, length, failures = 0.0, leg.stop - leg.start, 0
        while age < length:
            steps = max(np.ceil((length - age) / self._size - 0.05), 1)
            size = self._size if steps > 4 else (length - age) / steps
            if stride := self._tried(leg, age, size):
                age, failures = length if steps == 1 else age + size, 0
                yield stride
            elif age and not (failures := failures + 1) % _RETRIES:
                # What the last step has left of a steep tie, no shorter one can mend.
                self._tie(leg, age)

    def fixed(self, leg: Leg, ends: Floats) -> Iterator[Stride]:
        """The steps end at these ages, whatever their error."""
        for age, size in zip(
            np.r_[0, ends[:-1]].tolist(), np.diff(ends, prepend=0).tolist(), strict=True
        ):
            found, moments = self._solved(leg, age, size)
            if not found.has_converged:
                found = self._in_full(moments, size)
            if not found.has_converged:
                raise self._stalled(leg, age, found, is_fixed=True)
            doubt = np.abs(found.changes).max(axis=0) / 2
            yield self._taken(leg, age, size, found, moments, doubt)

    def _in_full(self, moments: Moments, size: float) -> Iterate:
        slopes = tableau(self._stages).slopes / size
        return in_full(Stages(self.assembly, moments.times[_STAGES], self.y, slopes), self.scales)

    def _guess(self, age: float, size: float) -> Floats:
        """Go on along the last step's polynomial, unless this step is so long that it strays."""
        last, nodes = self._last, self.nodes
        if last is None or not last.age or size > 2 * last.size:
            return np.zeros((self._stages, len(self.y)))
        return (
            collocation(self._stages, 1 + nodes * (size / last.size))[0] @ last.changes
            - last.changes[-1]
        )

    def _solved(self, leg: Leg, age: float, size: float) -> tuple[Iterate, Moments]:
        """Also return the moments of the stages, and lastly of the probe between them."""
        assembly, changes, scales = self.assembly, self._guess(age, size), self.scales
        times, (values, slopes) = leg.times(age + size * self._shares), self._at_probe
        is_kept = self._step is not None and abs(self._step.size / size - 1) < 1e-12
        is_stale = self._rate > (0.1 if len(self.y) > _CHEAP else 0.003) or not is_kept
        # From rest, the Jacobian says little, and the first iterates show where to take it.
        for attempt in range(2 if age else 4):
            moments = assembly.at(times, least_in(scales))
            if self._pencil is None or (not assembly.is_linear and (is_stale or attempt)):
                middle = moments.part(_PROBE)
                self._pencil = middle.jacobian(self.y + values @ changes, slopes @ changes / size)
                is_kept = False
            elif attempt:
                break
            try:
                if not is_kept:
                    self._step = None
                    self._step = Step(self._pencil, self._stages, size)
            except SingularError:
                return Iterate(changes, scales, 0 * changes, np.inf), moments
            assert self._step
            found = frozen(self._step, moments.part(_STAGES), self.y, changes, self.scales)
            if found.has_converged or (age and not is_kept):
                break
            if not age:
                changes, scales = found.changes, found.scales
        self._rate = found.rate
        return found, moments

    def _tried(self, leg: Leg, age: float, size: float) -> Stride | None:
        """Take the step, or else prepare a better one."""
        found, moments = self._solved(leg, age, size)
        is_sudden = not age and _SUDDEN / 100 < size / leg.soonest < _SUDDEN
        if leaps := is_sudden and not found.has_converged and len(self.y) <= _CHEAP:
            found = self._in_full(moments, size)
        is_least = size <= max(_COLLAPSED * age, _NEGLIGIBLE * leg.soonest)
        if not found.has_converged:
            if is_least:
                raise self._stalled(leg, age, found)
            self._size = size / (2.5 if age else 20)
            return None
        probe, tol = moments.part(_PROBE), self.scales.tol
        errors = self._errors(probe, size, found)
        relevance, allowed = leg.relevance(age + size, tol), found.scales.allowed
        last, local = (
            self.assembly.in_cells(k / allowed) for k in (self.y + found.changes[-1], errors)
        )
        excess = max(
            self.assembly.space.largest(np.abs(local).max(axis=-1), last) * relevance,
            self._in_the_mean(probe, errors, found, is_first=not age),
        )
        ratio = 0.85 * (np.nan_to_num(excess, nan=np.inf) + 1e-30) ** (-1 / (self._stages + 1))
        if not excess <= 1 and (age or not is_least):
            if is_least:
                raise self._stalled(leg, age, found._replace(correction=errors))
            # The error of a first step falls far more slowly with its size.
            self._size = size * (
                max(ratio, _LEAST_RATIO) if age else np.clip(0.3 / excess, 1e-3, 0.3)
            )
            return None
        path = np.vstack([self.y, self.y + found.changes])
        is_smooth = bool(age) and found.scales.excess(found.changes[0]) > 1
        if leaps:  # it may pass a peak, but its undershoot must pass no pole
            is_unseen = peaks.lies_between(probe, self.scales.clipped(path[-1]), path[-1])
        else:
            is_unseen = not is_least and peaks.passed_in_time(probe, path, is_smooth)
        if is_unseen:
            self._size = size / 3
            return None
        if leg.asks(age, size) and (finer := self._for_peaks(probe, path[-1])):
            self._retry_on(finer, leg, age)
            return None
        counts = relevance, found.scales.worth if relevance < 1 else 0.0
        finer = self.assembly.space.refined(last, *counts)
        if finer and self.assembly.space.refined(last / 10, *counts):
            self._retry_on(finer, leg, age)
            return None
        stride = self._taken(leg, age, size, found, moments, 3 * np.abs(errors))
        if not (finer or self._count % _MERGING):
            finer = self._for_uptake(probe) or self.assembly.space.coarsened(last)
        self._size = self._next_size(size, ratio, found)
        if finer:
            self._move_to(finer)
        return stride

    def _in_the_mean(self, probe: Moments, errors: Floats, found: Iterate, is_first: bool) -> float:
        """Return their mean, as a multiple of what is allowed at any time."""
        scales, problem, change = found.scales, self.assembly.problem, found.changes[-1]
        passing = scales.mean_excess(errors) * scales.tol ** (1 - _OF_THE_MEAN)
        if problem.has_contents.all():
            return passing
        if is_first:
            errors = (np.abs(errors) + _LOST_AT_FIRST * np.abs(change)) * self._varied(probe, found)
        return max(passing, scales.mean_excess(errors) * min(scales.tol / _UNCONSERVED, 1))

    def _varied(self, probe: Moments, found: Iterate) -> float:
        """Return by what share the capacities may vary in a first step. Only in a range that this
        step has opened can its two ends tell."""
        w = probe.read_all("capacity", np.array([self.y, self.y + found.changes[-1]]))
        earlier = (self.scales.ranges / found.scales.ranges)[self.scales.of_cells]
        earlier *= np.ptp(self.assembly.in_cells(self.y), axis=(1, 2))[:, None] > 0
        return max(np.nan_to_num(np.ptp(w, axis=1) / w.max(axis=1)).max(), earlier.max())

    def _retry_on(self, space: Discretisation, leg: Leg, age: float) -> None:
        """A first step leaps afresh, since finer cells would take up the waves of a leap."""
        self.y = self.y if age else self._untied
        self._move_to(space)
        if not age:
            self._tie(leg, age)

    def _for_peaks(self, moments: Moments, y: Floats) -> Discretisation | None:
        return self.assembly.space.halved(peaks.passed_in_cells(moments, y)[0])

    def _for_uptake(self, moments: Moments) -> Discretisation | None:
        return self.assembly.space.cut_for(
            lambda: steepness_of(moments, self.y[None]).max(axis=(0, 1, 3))
        )

    def _next_size(self, size: float, ratio: float, found: Iterate) -> float:
        # The iteration converges about in proportion to the step.
        ratio = min(ratio, _MOST_RATIO, max(0.3 / (found.rate + 1e-30), 0.7))
        self.is_held_back = ratio > 2 and self._sensitivity() * ratio > 0.1
        ratio = 1.0 if self.is_held_back else ratio
        if 0.95 <= ratio < (1.9 if len(self.y) > _CHEAP else 1.2):
            ratio = 1.0
        # A step that was cut short by a stop says nothing against the longer one before it.
        return max(size * ratio, self._size if ratio >= 1 else 0.0)

    def _sensitivity(self) -> float:
        """Return the share of a correction that rounding may spoil, which rises with the step."""
        assert self._pencil
        sizes = self.scales.sizes
        moved = self._pencil.factors.sensitivity(sizes)
        return float((moved[sizes > 0] / sizes[sizes > 0]).max())

    def _errors(self, moments: Moments, size: float, found: Iterate) -> Floats:
        """Return the defect between two stages, turned into an error by the step's own factors."""
        assert self._pencil
        values, slopes = (each @ found.changes for each in self._at_probe)
        return self._pencil.factors.filtered(moments.residual(self.y + values, slopes / size)[0])

    def _taken(
        self, leg: Leg, age: float, size: float, found: Iterate, moments: Moments, doubt: Floats
    ) -> Stride:
        assembly, stages = self.assembly, self.y + found.changes
        is_accurate = age + size >= leg.soonest * (1 - 1e-12)
        self._last = stride = Stride(
            assembly, found.scales, leg.start, age, size, self.y, found.changes, is_accurate
        )
        if not (self.only_leads or faults.keeps_the_rules(moments.part(_STAGES), stages)):
            self._require_rules(leg, stride, doubt)
        self.y, self.scales = stages[-1], found.scales.after(self.y, stages[-1])
        self._count, self._time = self._count + 1, moments.times[_STAGES][-1]
        return stride

    def _require_rules(self, leg: Leg, stride: Stride, doubt: Floats) -> None:
        """If they are broken, find by bisection from when on."""
        tol = stride.scales.tol
        relevance = leg.relevance(stride.age + stride.size, tol)
        unheeded = min(_LINGERING * tol / relevance, _ANY_ERROR)
        unheeded *= not stride.is_accurate

        def breach(share: float) -> Exception | None:
            ages = np.array([stride.age + share * stride.size])
            (y,), _ = stride.at(ages)
            is_asked = share == 1 and leg.asks(stride.age, stride.size)
            own = doubt + self.doubt_in(y, stride.scales, is_asked) + unheeded * stride.scales.sizes
            return faults.breach(self.assembly, leg.times(ages).item(), y, own, stride.scales)

        early = 0.0
        for late in (self.nodes[len(self.nodes) // 2], 1.0):
            if error := breach(late):
                for _ in range(_BISECTIONS):
                    if earlier := breach(middle := (early + late) / 2):
                        error, late = earlier, middle
                    else:
                        early = middle
                raise error
            early = late

    def doubt_in(self, y: Floats, scales: Scales, is_asked: bool) -> Floats:
        """Errors from the start may linger where nothing diffuses, beyond what the cells show."""
        assembly, sizes = self.assembly, scales.sizes
        found = assembly.from_cells(assembly.space.doubt(assembly.in_cells(y))[..., None])
        found += sizes * scales.tol**0.5
        is_strict = is_asked and not assembly.space.is_rough
        return np.minimum(found, _UNDERSHOOT * sizes) if is_strict else found

    def _move_to(self, space: Discretisation) -> None:
        old = self.assembly
        self.assembly = new = Assembly(old.problem, old.kinds, space)
        self.scales, self._pencil, self._step = self.scales.on(new), None, None
        if self._last:
            self._last = self._last._replace(changes=interpolated(old, new, self._last.changes))
        now = new.at(np.full(1, self._time), least_in(self.scales))
        self.y = carried(old, now, self.y, self.scales.tol)

    def adapt(self) -> bool:
        """Refine the cells for the state as it is, and return whether they needed that."""
        assembly, moments = self.assembly, self.assembly.at(np.zeros(1), least_in(self.scales))
        finer = assembly.space.refined(assembly.in_cells(self.y / self.scales.allowed), 1)
        if finer := finer or self._for_peaks(moments, self.y) or self._for_uptake(moments):
            self._move_to(finer)
        return bool(finer)

    def _stalled(
        self, leg: Leg, age: float, found: Iterate, is_fixed: bool = False
    ) -> UnresolvedError:
        t, last = leg.start + age, self._last
        faults.require_values(self.assembly, t, self.y, self.scales)
        if is_fixed:
            return UnresolvedError(
                f"the iteration does not converge {faults.when(t)} in steps so long"
            )
        rates = last.changes[-1] * (age / last.size) if last else 0 * self.y
        error = faults.stalled(self.assembly, t, self.y, rates, found.correction, self.scales)
        if 0 < age < _FIRST * leg.soonest:
            return UnresolvedError(f"{error}. If that is the undershoot of a sudden start, ramp it")
        return error
