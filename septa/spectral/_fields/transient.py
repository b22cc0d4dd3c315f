"""Every time-dependent field, as one weighted sum of resolvents."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._conditions import ENDS
from septa.model._functions.history import History, sample_times
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, conductances, locate, segments
from septa.model._stacks.measure import masses_of
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion
from septa.spectral._fields.contour import ACCURACY, BAND, Terms, band_of, contour
from septa.spectral._fields.history import convolution
from septa.spectral._fields.interpolation import WORTH_INTERPOLATING, interpolated
from septa.spectral._fields.resolvent import Drive, Resolvent

# A product of a shape and a history that is this small beside the largest is rounding.
_NEGLIGIBLE = 1e-14
# A probe at this share of a segment misses the nodes of symmetric data.
_OFF_CENTRE = 0.382


@dataclass(frozen=True)
class ContourSum:
    """The state times exp(`rate` t), at ascending positive `times`."""

    medium: Medium
    problem: Diffusion
    times: Floats
    rate: float
    with_balance: bool

    def solve(self, points: Points, pole: float, tol: float) -> State:
        """No singularity of its transform lies right of `pole`."""
        problem = self.problem
        source_cuts, source_breaks = problem.source.cuts_until(self.times)
        cuts = [problem.initial.cuts, source_cuts, *filter(None, [problem.release])]
        on_contour = partial(self._at_points, cuts, source_breaks)
        if pole * self.times.max(initial=0) > np.log(tol / ACCURACY):
            self._require_growth_excited(
                partial(on_contour, points=_probes(self.medium, cuts)), pole, tol
            )
        solve = partial(on_contour, pole)
        if len(points.layer) > WORTH_INTERPOLATING and not problem.local:
            return interpolated(solve, self.medium, points, cuts, with_flux=self.with_balance)
        return solve(points)

    def _require_growth_excited(
        self, solve: Callable[[float], State], pole: float, tol: float
    ) -> None:
        """Rounding grows as the fastest mode does, and swamps a field that hardly holds that mode.
        A second contour, a little to the right, rounds differently."""
        times, rate = self.times, self.rate
        u, again = (solve(each).u for each in (pole, pole + 0.5 / times.max()))
        peaks = np.abs(u).max(axis=1)
        scale = peaks if rate else np.maximum.accumulate(peaks)
        scale = np.maximum(scale, self.problem.initial.magnitude * np.exp(rate * times))
        change = np.abs(u - again).max(axis=1)
        if (lost := np.flatnonzero(change > tol * scale)).size:
            t, error = times[lost[0]], change[lost[0]] / scale[lost[0]]
            raise UnresolvedError(
                f"negative decay amplifies rounding by exp({pole * t:.3g}) at t = {t:g}, to "
                f"{error:.0e} of the field, more than tol = {tol:g}: the data hardly excite the "
                "mode that grows. Ask for earlier times, or use FEMSolver"
            )

    def _at_points(
        self, cuts: list[Points], source_breaks: Floats, pole: float, points: Points
    ) -> State:
        medium, problem, times, rate = self.medium, self.problem, self.times, self.rate
        resolvent = Resolvent(medium, points, *cuts, uniform=problem.is_uniform)
        rows = np.zeros((len(times), resolvent.columns))

        def add(drive: Drive, terms: Iterable[Terms]) -> None:
            for chosen, rates, factors in terms:
                responses = resolvent(
                    rates, drive, np.ones((len(resolvent.layer), int(self.with_balance)))
                )
                responses[:, -2:] /= rates[:, None]  # the outflow, integrated over time
                rows[chosen] += (factors @ responses).real

        # A start that matches a held end drives no flux there. Apart, the two would cancel at
        # first.
        level = _held_level(medium, problem) if self.with_balance and problem.is_driven else 0.0
        start = Drive(_less(resolvent.data_of(problem.initial), level), release=problem.release)
        if start.release is not None or start.data.any():
            add(start, _onset(times, pole, rate, held=False))
        steady = constant_drive(resolvent, problem)
        steady = Drive(_less(steady.data, level * medium.decay[resolvent.layer]), steady.ends)
        for index, (unit, end) in enumerate(zip(np.eye(4), problem.ends, strict=True)):
            drive, is_value = Drive(np.zeros((len(resolvent.layer), 1)), unit), index < len(ENDS)
            if end.function is None:
                steady.ends[index] -= level if is_value else 0.0
            elif is_value:
                slopes = end.derivative(times)
                slopes.impulses[0] -= level
                terms = convolution(slopes, times, pole)
                add(drive, (each._replace(factors=each.factors / each.rates) for each in terms))
            else:
                add(drive, convolution(end.history(times), times, pole))
        if steady.data.any() or steady.ends.any():
            add(steady, _onset(times, pole, rate, held=not problem.impulse))
        for drive, history in _separated_source(resolvent, problem.source, source_breaks):
            add(drive, convolution(history, times, pole))
        state = resolvent.unpack(rows)
        return state._replace(u=state.u + level, content=state.content + level * masses_of(medium))


def _probes(medium: Medium, cuts: list[Points]) -> Points:
    layer, start, stop = segments(medium, *cuts)
    depth = np.column_stack([start, start + _OFF_CENTRE * (stop - start), stop])
    return Points(np.repeat(layer, depth.shape[1]), depth.ravel())


def _held_level(medium: Medium, problem: Diffusion) -> float:
    """The initial value at the held end whose flux is the more sensitive, or else 0."""
    stiffness = np.isinf([medium.left, medium.right]) * conductances(medium)[[0, -1]]
    ends = problem.initial(locate(medium, medium.edges[[0, -1]]))
    return float(ends[np.argmax(stiffness)]) if stiffness.any() else 0.0


def _less(polynomials: Floats, constant: Floats | float) -> Floats:
    return np.c_[polynomials[:, 0] - constant, polynomials[:, 1:]]


def constant_drive(resolvent: Resolvent, problem: Diffusion) -> Drive:
    varies = problem.source.varies_in_time
    data = np.zeros((len(resolvent.layer), 1)) if varies else resolvent.data_of(problem.source)
    return Drive(data, np.array([end.constant for end in problem.ends]))


def _separated_source(
    resolvent: Resolvent, source: Profile, breaks: Floats
) -> Iterator[tuple[Drive, History]]:
    """One that changes in time, as a sum of fixed drives times functions of time."""
    if source.varies_in_time:
        places, moments = resolvent.nodes, sample_times(breaks)
        within_size_limit("the source's samples", places.depth.size * len(moments))
        samples = source(places, moments).reshape(-1, len(moments))
        shapes, sizes, histories = np.linalg.svd(samples, full_matrices=False)
        for k in np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()):
            data = resolvent.polynomials(shapes[:, k].reshape(places.depth.shape))
            yield Drive(data), History.through(breaks, sizes[k] * histories[k])


def _onset(times: Floats, pole: float, rate: float, held: bool) -> Iterator[Terms]:
    """For a drive that acts once at t = 0, or is `held` from then on."""
    bands = band_of(times)
    # A longer contour serves two neighbouring bands with fewer nodes than they would take apart.
    pairs = np.rint(np.log(bands) / np.log(BAND)) // 2
    for pair in np.unique(pairs):
        chosen = np.flatnonzero(pairs == pair)
        nodes, weights = contour(bands[chosen].max(), bands[chosen].min())
        factors = weights * np.exp(np.outer(times[chosen], nodes + (pole + rate)))
        yield Terms(chosen, nodes + pole, factors / (nodes + pole) if held else factors)
