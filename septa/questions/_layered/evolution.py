"""Questions about a field in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Floats,
    Grid,
    Side,
    numbers,
    shaped,
)
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.guard import promises
from septa.model._basics.names import spellchecked
from septa.model._conditions import ON_BARRIERS, START_AND_DRIVES
from septa.model._equations.bodies import answers_by_field, fields_of
from septa.model._equations.coupled import Coupled
from septa.model._equations.properties import with_any_functions
from septa.model._functions.history import InTime
from septa.model._stacks.data import InSpace, profile
from septa.model._stacks.geometry import locate
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import Transient
from septa.questions._keywords import accepts, lists
from septa.questions._layered.critical import critical_times
from septa.questions._layered.history import follow
from septa.questions._layered.method import HasMethod, plain_only
from septa.questions._layered.problems import posed, require_linear


def _without_end(solver: HasMethod) -> bool:
    return is_unbounded(fields_of(solver.medium).shape)


def _has_no_content(self: HasMethod, values: Floats, **_: object) -> Array:
    is_last = (np.arange(values.shape[-1]) == values.shape[-1] - 1) & _without_end(self)
    return is_last | np.isnan(fields_of(self.medium).table("capacity")).any(axis=1)


def _in_all_time(self: HasMethod, values: Floats, t: ArrayLike, **_: object) -> Array:
    return np.equal(t, np.inf)[..., None] & (np.isinf(values) | _without_end(self))


class EvolutionQuestions(HasMethod):
    @lists(START_AND_DRIVES + ON_BARRIERS)
    @with_shared_entries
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
        """u(x, t) for ∂u/∂t = D u'' − ρ u + source, with the medium's flow if it has one.

        The flux into the stack at each end, beside what flow carries, is::

            flux + K (value − u) + radiation (value⁴ − u⁴)

        For a `Coupled`, each of the data is a mapping by field, as in `initial={"trap": 1}`.

        Parameters
        ----------
        {x}
        {t}
        {initial}
        {data in time}
        {radiation}
        {barrier data}
        {side}
        {region}

        Returns
        -------
        ndarray
            u, in the broadcast shape of `x` and `t` [u]. For a `Coupled`, a dict of these by field.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problems = posed(self.medium, initial=initial, **conditions)
        found = follow(self._method, problems, x, t, side, region)
        return answers_by_field(self.medium, [each.u for each in found])

    @promises(flux=lambda t, **_: np.equal(t, 0), content=_has_no_content, outflow=_in_all_time)
    @accepts(START_AND_DRIVES + ON_BARRIERS)
    @with_shared_entries
    def transient(
        self,
        x: ArrayLike,
        t: ArrayLike,
        *,
        side: Side = "right",
        region: str | None = None,
        **conditions: InSpace,
    ) -> Transient:
        """Like `evolve`, with the flux, each layer's content and each end's outflow too.

        Parameters
        ----------
        {x}
        {t}
        {side}
        {region}
        **conditions
            The data of `evolve`, by name: `initial`, `source`, `left_value`, `left_flux`,
            `left_radiation`, and likewise on the right; `barrier_jump` and `barrier_source`. For a
            `Coupled`, mappings by field.

        Returns
        -------
        Transient
            `u`, `flux`, `content` and `outflow`. For a `Coupled`, a dict of these by field.
        """
        found = follow(self._method, posed(self.medium, **conditions), x, t, side, region, True)
        return answers_by_field(self.medium, found)

    @promises(lambda self, values, **_: np.isnan(values) & isinstance(self.medium, Coupled))
    @accepts(START_AND_DRIVES)
    def critical_time(self, fraction: ArrayLike, **conditions: InSpace) -> Floats:
        """When the mean of u over the volume has first gone a fraction of its way.

        The way runs from the initial mean to the steady one.

        Parameters
        ----------
        fraction : array_like
            Above 0 and below 1.
        **conditions
            The data of `evolve`, by name and constant in time. For a `Coupled`, mappings by field.

        Returns
        -------
        ndarray
            In the shape of `fraction` [time]. For a `Coupled`, a dict of these by field, with NaN
            for a field whose mean does not move.

        Raises
        ------
        NoSolutionError
            If there is no steady state, or no mean moves.
        """
        fractions = numbers("fraction", fraction, POSITIVE)
        if (fractions >= 1).any():
            raise InputError(f"fraction must be below 1, got {fractions.max():g}")
        times = critical_times(self._method, posed(self.medium, **conditions), fractions.ravel())
        return answers_by_field(self.medium, [shaped(each, fractions.shape) for each in times])

    @plain_only
    @spellchecked
    @with_shared_entries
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
        """u(x, t) for the wave equation ∂²u/∂t² = D u'' − ρ u + source.

        Here D is the square of the wave speed. Waves do not smooth: data with a jump or a kink
        converge slowly and need a loose `tol`.

        Parameters
        ----------
        {x}
        t : array_like
            Finite times from 0 [time].
        {initial}
        velocity : float, array_like of shape (layers,) or function of x
            ∂u/∂t at t = 0 [u/time].
        source : float, array_like of shape (layers,) or function
            An acceleration [u/time²]. A function is as in `evolve`.
        {side}

        Returns
        -------
        ndarray
            u, in the broadcast shape of `x` and `t` [u].
        """
        (problem,) = posed(self.medium, initial=initial, source=source)
        require_linear([problem], "wave")
        (given,) = with_any_functions(self.medium, {"velocity": velocity}).values()
        speed = profile("velocity", given, self.medium)
        grid = Grid(numbers("x", x), numbers("t", t, NON_NEGATIVE))
        points, later = locate(self.medium, grid.places, side), grid.times > 0
        table = np.tile(problem.initial(points), (len(later), 1))
        for span, method, inside, local in self._method.split(points):
            if inside.size and later.any():
                table[np.ix_(later, inside)] = method.wave(
                    problem.within(span), speed.within(span), local, grid.times[later]
                )
        return grid.spread(table)
