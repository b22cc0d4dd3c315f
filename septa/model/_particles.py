"""Questions about a diffusing particle. By reciprocity, each is a field evolving in time."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import ZERO_TO_INF, Floats, Grid, Side, broadcast, numbers, shaped
from septa.model._data import profile
from septa.model._errors import UnresolvedError
from septa.model._evolution import SETTLED, EvolutionQuestions
from septa.model._geometry import Points, is_closed, locate
from septa.model._mri import MRIQuestions
from septa.model._problems import diffusion
from septa.model._pulsed import NarrowPulse


class ParticleQuestions(EvolutionQuestions, MRIQuestions):
    def propagator(
        self, x0: ArrayLike, x: ArrayLike, t: ArrayLike, *, side: Side = "right"
    ) -> Floats:
        """The probability density of being at x after a time t, from x0. At t = 0: inf or 0."""
        x0, x, t = broadcast(
            x0=numbers("x0", x0), x=numbers("x", x), t=numbers("t", t, ZERO_TO_INF)
        )
        starts, ends = locate(self.medium, x0, side, "x0"), locate(self.medium, x, side)
        weight = self.medium.capacity[ends.layer]
        if len(np.unique(x)) < len(np.unique(x0)):  # the kernel is symmetric, and releases cost
            x0, x, starts = x, x0, ends
        kernel, x0, x, times = np.zeros(t.size), x0.ravel(), x.ravel(), t.ravel()
        for _, solver, inside, local in self._split(starts):
            for start, first in zip(*np.unique(x0[inside], return_index=True), strict=True):
                chosen = np.flatnonzero(x0 == start)
                grid = Grid(x[chosen], times[chosen])
                table = np.zeros((len(grid.times), len(grid.places)))
                for _, other, reached, points in self._split(
                    locate(self.medium, grid.places, side)
                ):
                    if other is solver:
                        table[:, reached] = solver._kernel(local.take([first]), points, grid.times)
                kernel[chosen] = grid.spread(table)
        return shaped(weight * kernel, t.shape)

    def _kernel(self, release: Points, points: Points, times: Floats) -> Floats:
        """Σ uₙ(x₀) uₙ(x) exp(−λₙ t) in one compartment, as times × points."""
        table = np.zeros((len(times), len(points.layer)))
        at_release = (points.layer == release.layer) & (points.depth == release.depth)
        table[times == 0] = np.where(at_release, np.inf, 0.0)
        finite = (times > 0) & (times < np.inf)
        problem = replace(diffusion(self.medium), release=release)
        table[finite] = np.maximum(self._at_times(problem, points, times[finite]).u, 0.0)
        if times[-1] == np.inf:
            self._require_no_growth("limit at t = inf")
            table[-1] = is_closed(self.medium) / (self.medium.capacity @ self.medium.widths)
        return table

    def survival(self, x0: ArrayLike, t: ArrayLike, *, side: Side = "right") -> Floats:
        """The probability that a particle from x0 has neither left nor decayed by the time t."""
        locate(self.medium, x0, side, "x0")
        ceiling = np.inf if self.medium.decay.min() < 0 else 1.0
        return np.clip(self.evolve(x0, t, initial=1.0, side=side), 0.0, ceiling)

    def exit_density(self, x0: ArrayLike, t: ArrayLike, *, side: Side = "right") -> Floats:
        """The probability density of the exit time, −∂/∂t of `survival`."""
        grid = Grid(numbers("x0", x0), numbers("t", t, ZERO_TO_INF))
        table = np.zeros((len(grid.times), len(grid.places)))
        for _, solver, inside, points in self._split(locate(self.medium, grid.places, side, "x0")):
            if inside.size and not is_closed(solver.medium):
                table[:, inside] = solver._exit_rate(points, grid.times)
        return grid.spread(table if self.medium.decay.min() < 0 else np.maximum(table, 0.0))

    def _exit_rate(self, points: Points, times: Floats) -> Floats:
        medium = self.medium
        table = np.zeros((len(times), len(points.layer)))
        on_left = (points.layer == 0) & (points.depth == 0) & (medium.left > 0)
        on_right = (points.layer == medium.layers - 1) & (points.depth == medium.widths[-1])
        on_exit = on_left | (on_right & (medium.right > 0))
        table[times == 0] = np.where(on_exit, np.inf, medium.decay[points.layer])
        # 1 − survival starts from zero and is driven by unit end values and the source ρ.
        problem = replace(diffusion(medium, 0.0, 1.0, 1.0, source=medium.decay), impulse=True)
        finite = (times > 0) & (times < np.inf)
        table[finite] = self._at_times(problem, points, times[finite]).u
        if np.isinf(times).any():
            self._require_no_growth("limit at t = inf")
        return table

    def mean_squared_displacement(
        self, t: ArrayLike, x0: ArrayLike | None = None, *, side: Side = "right"
    ) -> Floats:
        """⟨(x − x₀)²⟩ of the particles that survive to t: from x0, or from equilibrium (∝ w)."""
        times = numbers("t", t, ZERO_TO_INF)
        if x0 is None:
            return shaped([self._mean_spread(each) for each in times.flat], times.shape)
        grid = Grid(numbers("x0", x0), times)
        table, later = np.zeros((len(grid.times), len(grid.places))), grid.times > 0
        for _, solver, inside, points in self._split(locate(self.medium, grid.places, side, "x0")):
            for index, column in enumerate(inside if later.any() else []):
                table[later, column] = solver._spread(points.take([index]), grid.times[later])
        return grid.spread(table)

    def _mean_spread(self, time: float) -> float:
        if time == 0:
            return 0.0
        time = self._settled(np.array([time]))[0]
        return 2 * time * float(self.adc(NarrowPulse(time)))

    def _spread(self, start: Points, times: Floats) -> Floats:
        times, row = np.unique(self._settled(times), return_inverse=True)
        centre = self.medium.edges[start.layer[0]] + start.depth[0]
        medium, rate = self.medium, self._slowest_rate
        reach = np.sqrt(medium.diffusivity[start.layer[0]] * times[0])
        if np.spacing(centre) > 10 * self.tol * reach:
            raise UnresolvedError(
                f"mean squared displacement: at t = {times[0]:g} it is lost in the rounding of x0"
            )
        # (x − x₀)² is tiny where it matters, so it is cut into pieces that grow away from x₀.
        offsets = reach * 8.0 ** np.arange(1, np.log(medium.widths.max() / reach) / np.log(8))
        cuts = locate(medium, np.clip(centre + np.r_[-offsets, offsets], 0, medium.length))
        ones = diffusion(medium, 1.0)
        squares = replace(profile("square", lambda x: (x - centre) ** 2, medium), known_cuts=cuts)
        if self._transient(ones, start, times, rate).u.min() < np.sqrt(self.tol):
            raise UnresolvedError(
                "mean squared displacement: too few particles from x0 survive to average over"
            )
        second, zeroth = (
            self._transient(replace(ones, initial=initial, local=True), start, times, rate).u
            for initial in (squares, ones.initial)
        )
        return (second / zeroth)[row, 0]

    def _settled(self, times: Floats) -> Floats:
        """The times, with those after the survivors' distribution stops changing moved up."""
        rates = self._eigenvalues(len(self._compartments) + 1)
        gaps = rates - rates[0]
        apart = gaps[gaps > 1e-12 * np.abs(rates[0])]
        times = np.minimum(times, SETTLED / apart[0] if apart.size else np.inf)
        if times.max() * abs(rates[0]) * 1e-15 > self.tol:
            raise UnresolvedError(
                "mean squared displacement: at this time, rounding decides which modes survive"
            )
        return times
