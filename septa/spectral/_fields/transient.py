"""Every time-dependent field, as one weighted sum of resolvents."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._conditions import ENDS
from septa.model._functions.history import History, piece_sizes, sample_times
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, conductances, locate, segments
from septa.model._stacks.measure import masses_of
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion, Problems
from septa.spectral._fields.contour import (
    ACCURACY,
    BAND,
    Contours,
    ResolventTerms,
    band_of,
    contour,
)
from septa.spectral._fields.history import convolution, slopes_and_pulses
from septa.spectral._fields.interpolation import WORTH_INTERPOLATING, interpolated
from septa.spectral._fields.resolvent import Drive, Panelling

# A product of a shape and a history that is this small beside the largest is rounding.
_NEGLIGIBLE = 1e-14
# Values near underflow have lost their digits.
_FAINTEST = 1e-280
# A probe at this share of a segment misses the nodes of symmetric data.
_OFF_CENTRE = 0.382
_AT_ONCE = 3
# exp of less than this is far below rounding, and slow to compute.
_FORGOTTEN = -60.0


@dataclass(frozen=True)
class ContourSum:
    """The state times exp(`rate` t), at ascending positive `times`, with its fields one after
    another. `resolvent` is made for some points and cuts."""

    resolvent: Callable[..., Panelling]
    problems: Problems
    times: Floats
    rate: float
    with_balance: bool
    contours: Contours = contour
    # A constant that is taken off u while solving, where a constant solves the equation.
    level: float = 0.0

    @property
    def medium(self) -> Medium:
        return self.problems[0].initial.medium

    def solve(self, points: Points, pole: float, tol: float) -> State:
        """No singularity of its transform lies right of `pole`."""
        problems, times = self.problems, self.times
        source_cuts, breaks = zip(
            *(each.source.cuts_until(times) for each in problems), strict=True
        )
        cuts = [*(each.initial.cuts for each in problems), *source_cuts]
        cuts += filter(None, [problems[0].release])
        on_contour = partial(self._at_points, cuts, breaks)
        if pole * times.max(initial=0) > np.log(tol / ACCURACY):
            self._require_growth_excited(
                partial(on_contour, points=probes_of(self.medium, cuts)), pole, tol
            )
        solve = partial(on_contour, pole)
        if len(points.layer) > WORTH_INTERPOLATING and not problems[0].local:
            state = interpolated(solve, self.medium, points, cuts, with_flux=self.with_balance)
        else:
            state = solve(points)
        return State(*(part.reshape(len(times), len(problems) * part.shape[1]) for part in state))

    def _require_growth_excited(
        self, solve: Callable[[float], State], pole: float, tol: float
    ) -> None:
        """Rounding grows as the fastest mode does, and swamps a field that hardly holds that mode.
        A second contour, a little to the right, rounds differently."""
        times, rate = self.times, self.rate
        u, again = (
            solve(each).u.reshape(len(times), -1) for each in (pole, pole + 0.5 / times.max())
        )
        peaks = np.abs(u).max(axis=1)
        scale = peaks if rate else np.maximum.accumulate(peaks)
        start = max(each.initial.magnitude for each in self.problems)
        scale = np.maximum(scale, start * np.exp(rate * times))
        change = np.abs(u - again).max(axis=1)
        if (lost := np.flatnonzero(change > tol * scale)).size:
            t, error = times[lost[0]], change[lost[0]] / scale[lost[0]]
            raise UnresolvedError(
                f"negative decay amplifies rounding by exp({pole * t:.3g}) at t = {t:g}, to "
                f"{error:.0e} of the field, more than tol = {tol:g}: the data hardly excite the "
                "mode that grows. Ask for earlier times, or use FEMSolver"
            )

    def _at_points(
        self, cuts: list[Points], source_breaks: Sequence[Floats], pole: float, points: Points
    ) -> State:
        """With a row for each time and field."""
        problems, times, level = self.problems, self.times, self.level
        uniform = all(each.is_uniform for each in problems)
        resolvent = self.resolvent(points, *cuts, uniform=uniform)
        rows = np.zeros((len(times), len(problems), resolvent.columns))

        def add_at_once(drive: Drive, terms: list[ResolventTerms]) -> None:
            rates = np.concatenate([each.rates for each in terms])
            responses = resolvent.respond(rates, drive, self.with_balance)
            responses[..., -2:] /= rates[:, None, None]  # the outflow, integrated over time
            for chosen, _, factors in terms:
                own, responses = responses[: factors.shape[1]], responses[factors.shape[1] :]
                rows[chosen] += (factors @ own.reshape(len(own), -1)).real.reshape(
                    -1, *own.shape[1:]
                )

        def add(drive: Drive, terms: Iterable[ResolventTerms]) -> None:
            """A few at a time, since a call has a cost of its own and each takes memory."""
            waiting = iter(terms)
            while some := list(islice(waiting, _AT_ONCE)):
                add_at_once(drive, some)

        initial = resolvent.data_of(each.initial for each in problems)
        start = Drive(_less(initial, level), np.zeros((len(problems), 4)), problems[0].release)
        if start.release is not None or start.data.any():
            add(start, self._onset(pole, held=False))
        steady = resolvent.constant_drive(problems)
        steady = Drive(_less(steady.data, level * self.medium.decay[resolvent.layer]), steady.ends)
        for field, problem in enumerate(problems):
            unit = 1.0 * (np.arange(len(problems)) == field)
            for index, end in enumerate(problem.ends):
                if end.function is None:
                    steady.ends[field, index] -= level if index < len(ENDS) else 0.0
                    continue
                drive = Drive(0 * initial[..., :1], np.outer(unit, np.eye(4)[index]))
                if index < len(ENDS):
                    slopes, pulses = slopes_and_pulses(end, times)
                    slopes.impulses[0] -= level
                    terms = convolution(slopes, times, pole, self.contours)
                    add(drive, (each._replace(factors=each.factors / each.rates) for each in terms))
                    if pulses:
                        add(drive, convolution(pulses, times, pole, self.contours))
                else:
                    add(drive, convolution(end.history(times), times, pole, self.contours))
            for data, history in _separated_source(resolvent, problem.source, source_breaks[field]):
                drive = Drive(unit[:, None, None] * data, start.ends)
                add(drive, convolution(history, times, pole, self.contours))
        if steady.data.any() or steady.ends.any():
            add(steady, self._onset(pole, held=not problems[0].impulse))
        state = resolvent.unpack(rows.reshape(-1, resolvent.columns))
        content = state.content + level * masses_of(self.medium)
        return state._replace(u=state.u + level, content=content)

    def _onset(self, pole: float, held: bool) -> Iterator[ResolventTerms]:
        """For a drive that acts once at t = 0, or is `held` from then on."""
        bands = band_of(self.times)
        # A longer contour serves two neighbouring bands with fewer nodes than they would take
        # apart.
        pairs = np.rint(np.log(bands) / np.log(BAND)) // 2
        for pair in np.unique(pairs):
            chosen = np.flatnonzero(pairs == pair)
            nodes, weights = self.contours(bands[chosen].max(), bands[chosen].min())
            exponents = np.outer(self.times[chosen], nodes + (pole + self.rate))
            counts = np.outer(self.times[chosen], nodes.real) > _FORGOTTEN
            factors = weights * np.exp(exponents, out=np.zeros_like(exponents), where=counts)
            yield ResolventTerms(
                chosen, nodes + pole, factors / (nodes + pole) if held else factors
            )


def probes_of(medium: Medium, cuts: list[Points]) -> Points:
    layer, start, stop = segments(medium, *cuts)
    depth = np.column_stack([start, start + _OFF_CENTRE * (stop - start), stop])
    return Points(np.repeat(layer, depth.shape[1]), depth.ravel())


def held_level(medium: Medium, problem: Diffusion) -> float:
    """The initial value at the held end whose flux is the more sensitive, or else 0.

    A start that matches a held end drives no flux there. Apart, the two would cancel at first.
    """
    stiffness = np.isinf([medium.left, medium.right]) * conductances(medium)[[0, -1]]
    ends = problem.initial(locate(medium, medium.edges[[0, -1]]))
    return float(ends[np.argmax(stiffness)]) if stiffness.any() else 0.0


def _less(polynomials: Floats, constant: Floats | float) -> Floats:
    found = polynomials.copy()
    found[..., 0] -= constant
    return found


def _separated_source(
    resolvent: Panelling, source: Profile, breaks: Floats
) -> Iterator[tuple[Floats, History]]:
    """One that changes in time, as a sum of fixed data times functions of time."""
    if source.varies_in_time:
        places, moments = resolvent.nodes, sample_times(breaks)
        within_size_limit("the source's samples", places.depth.size * len(moments))
        samples = source(places, moments).reshape(-1, len(moments))
        # Each piece counts by its own size, or a late or a brief one could drown the others.
        units = piece_sizes(breaks, np.abs(samples).max(axis=0)).clip(_FAINTEST)
        units = np.repeat(units, len(moments) // len(units))
        shapes, sizes, histories = np.linalg.svd(samples / units, full_matrices=False)
        for k in np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()):
            data = resolvent.polynomials(shapes[:, k].reshape(places.depth.shape))
            yield data, History.through(breaks, sizes[k] * histories[k] * units)
