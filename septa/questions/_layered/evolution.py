"""Questions about a field in time."""

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Floats, Grid, Side, numbers, shaped
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError
from septa.model._basics.names import spellchecked
from septa.model._conditions import START_AND_DRIVES, VALUE
from septa.model._functions.history import InTime
from septa.model._stacks.data import InSpace, profile
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import volumes
from septa.model._stacks.mixing import first_instant
from septa.questions._crossings import first_crossings
from septa.questions._in_time import Transient
from septa.questions._keywords import accepts, lists
from septa.questions._layered.history import follow, states
from septa.questions._layered.method import HasMethod
from septa.questions._layered.problems import diffusion
from septa.questions._layered.steady import settling_time, steady

# A mean that moves by less than this share of u is taken to stand still.
_STILL = 1e-12
# Empirical: the mean must move by this many `tol` of u for its crossings to be located.
_CLEAR_OF_NOISE = 100


class EvolutionQuestions(HasMethod):
    @lists(START_AND_DRIVES)
    def evolve(
        self,
        x: ArrayLike,
        t: ArrayLike,
        initial: InSpace = 0.0,
        left_value: InTime = 0.0,
        right_value: InTime = 0.0,
        *,
        side: Side = "right",
        region: str | None = None,
        **conditions: InSpace,
    ) -> Floats:
        """u(x, t) for ∂u/∂t = D u'' − ρ u + source, with this flux into the stack at each end:

            flux + K (value − u) + radiation (value⁴ − u⁴)

        `initial` and `source` are a number, per-layer values or a function of x; `source` may be
        a function of x and t, or of an argument named t. End values and fluxes are a number or a
        function of t. On a barrier, `side` or `region` (such as "layer 0") picks the limit.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problem = diffusion(self.medium, initial=initial, **conditions)
        return follow(self._method, problem, x, t, side, region).u

    @accepts(START_AND_DRIVES)
    def transient(
        self,
        x: ArrayLike,
        t: ArrayLike,
        *,
        side: Side = "right",
        region: str | None = None,
        **conditions: InSpace,
    ) -> Transient:
        """Like `evolve`, whose keywords it takes, with the flux, the content and the outflow."""
        return follow(self._method, diffusion(self.medium, **conditions), x, t, side, region, True)

    @accepts(START_AND_DRIVES)
    def critical_time(self, fraction: ArrayLike, **conditions: InSpace) -> Floats:
        """When the mean of u over the volume first reaches `fraction` of its steady value.

        It takes the keywords of `evolve`. From a start other than zero, the fraction is that of
        the way from the initial mean to the steady one.
        """
        fractions = numbers("fraction", fraction, POSITIVE)
        if (fractions >= 1).any():
            raise InputError(f"fraction must be below 1, got {fractions.max():g}")
        problem = diffusion(self.medium, **conditions)
        nowhere = locate(self.medium, [])
        parts = [(method, problem.within(span)) for span, method in self._method.parts]
        start = problem.initial.integrals.sum()
        final = [
            steady(method, part, locate(method.medium, method.medium.edges))
            for method, part in parts
        ]
        totals = np.hstack([state.content for state in final]) / self.medium.capacity
        change = totals.sum() - start
        peak = max(np.abs(state.u).max() for state in final)
        size = max(peak, problem.initial.magnitude) * volumes(self.medium).sum()
        size += np.abs(totals).sum()
        if abs(change) <= _STILL * size:
            raise NoSolutionError("there is no critical time: the mean of u ends where it starts")
        if abs(change) <= _CLEAR_OF_NOISE * self.tol * size:
            raise UnresolvedError(
                f"critical time: the mean moves by only {abs(change) / size:.1e} of the size of u"
            )

        means, ends = problem.initial.integrals / volumes(self.medium), problem.at_ends[VALUE]
        levelled = first_instant(self.medium, means, ends.left.constant, ends.right.constant)
        leap = (levelled - means) @ volumes(self.medium) / change

        def progress(times: Floats) -> Floats:
            content = states(self._method, problem, nowhere, times, with_balance=True).content
            return ((content / self.medium.capacity).sum(axis=1) - start) / change - leap

        settled = max(settling_time(method, part) for method, part in parts)
        noise = self.tol * size / abs(change)
        times, later = np.zeros(fractions.size), fractions.ravel() > leap
        if later.any():
            times[later] = first_crossings(
                progress, fractions.ravel()[later] - leap, settled, noise
            )
        return shaped(times, fractions.shape)

    @spellchecked
    def wave(
        self,
        x: ArrayLike,
        t: ArrayLike,
        initial: InSpace = 0.0,
        velocity: InSpace = 0.0,
        *,
        source: InSpace = 0.0,
        side: Side = "right",
    ) -> Floats:
        """u(x, t) for ∂²u/∂t² = D u'' − ρ u + source, from u = `initial` and ∂u/∂t = `velocity`.

        Waves do not smooth: data with a jump or a kink converge slowly and need a loose `tol`.
        """
        problem = diffusion(self.medium, initial=initial, source=source)
        speed = profile("velocity", velocity, self.medium)
        grid = Grid(numbers("x", x), numbers("t", t, NON_NEGATIVE))
        points, later = locate(self.medium, grid.places, side), grid.times > 0
        table = np.tile(problem.initial(points), (len(later), 1))
        for span, method, inside, local in self._method.split(points):
            if inside.size and later.any():
                table[np.ix_(later, inside)] = method.wave(
                    problem.within(span), speed.within(span), local, grid.times[later]
                )
        return grid.spread(table)
