"""Questions with no time in their answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import POSITIVE, Array, Floats, Side, broadcast, numbers, shaped
from septa.model._basics.docstrings import with_shared_entries
from septa.model._conditions import AMPLITUDES, DRIVES, ON_BARRIERS, START_AND_DRIVES
from septa.model._equations.bodies import answers_by_field
from septa.model._stacks.data import InSpace
from septa.model._stacks.geometry import locate
from septa.model._stacks.medium import is_unbounded
from septa.questions._keywords import lists
from septa.questions._layered.history import states
from septa.questions._layered.method import HasMethod
from septa.questions._layered.problems import Problems, posed, require_linear
from septa.questions._layered.steady import at_a_shift, steady


@dataclass(frozen=True, eq=False)
class Oscillation:
    """u = amplitude · cos(2π t / period − phase). A solver's `periodic_response` returns it.

    Attributes
    ----------
    amplitude : ndarray
        In the broadcast shape of x and the period [u].
    phase : ndarray
        The lag behind the drive, in the same shape: radians in (−π, π].
    """

    amplitude: Floats
    phase: Floats


class StationaryQuestions(HasMethod):
    @lists(START_AND_DRIVES + ON_BARRIERS)
    @with_shared_entries
    def steady_state(
        self,
        x: ArrayLike,
        initial: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        region: str | None = None,
        **conditions: InSpace,
    ) -> Floats:
        """The limit of `evolve` at t = inf.

        For a `Coupled`, each of the data is a mapping by field.

        Parameters
        ----------
        {x}
        initial : float, array_like of shape (layers,) or function of x
            The state at t = 0 [u]. It matters only in compartments that nothing can leave, and far
            away in an unbounded layer.
        {constant data}
        {radiation}
        {barrier data}
        {side}
        {region}

        Returns
        -------
        ndarray
            u, in the shape of `x` [u]. For a `Coupled`, a dict of these by field.

        Raises
        ------
        NoSolutionError
            If u grows for ever, as in a closed compartment with a net source.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problems = posed(self.medium, initial=initial, **conditions)
        points = locate(self._method.fields.shape, x, side, region=region)
        (u,) = states(self._method, problems, points, np.array([np.inf]), False).u
        return answers_by_field(self.medium, [shaped(each, np.shape(x)) for each in u])

    @lists(DRIVES)
    @with_shared_entries
    def poisson(
        self,
        x: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Floats:
        """Solve D u'' − ρ u + source = 0. In a closed compartment, the solution of mean zero.

        Flow and transfers count as in `evolve`. For a `Coupled`, data and answers are by field.

        Parameters
        ----------
        {x}
        {constant data}
        {side}

        Returns
        -------
        ndarray
            u, in the shape of `x` [u].

        Raises
        ------
        NoSolutionError
            If a closed compartment has a net source.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problems = posed(self.medium, source=source, **conditions)
        require_linear(problems, "poisson")
        found = self._at_shifts(
            problems, numbers("x", x), np.zeros(np.shape(x)), side, unique=False
        )
        return answers_by_field(self.medium, [each.real for each in found])

    @lists(DRIVES)
    @with_shared_entries
    def helmholtz(
        self,
        x: ArrayLike,
        s: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Floats:
        """Solve D u'' − ρ u + s u + source = 0; with s < 0 it is the modified equation.

        Flow and transfers count as in `evolve`. For a `Coupled`, data and answers are by field.

        Parameters
        ----------
        {x}
        s : array_like
            Real shifts [1/time].
        {constant data}
        {side}

        Returns
        -------
        ndarray
            u, in the broadcast shape of `x` and `s` [u].

        Raises
        ------
        NoSolutionError
            If `s` is an eigenvalue.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problems = posed(self.medium, source=source, **conditions)
        require_linear(problems, "helmholtz")
        x, s = broadcast(x=numbers("x", x), s=numbers("s", s))
        return answers_by_field(
            self.medium, [k.real for k in self._at_shifts(problems, x, -s, side)]
        )

    @lists(AMPLITUDES)
    @with_shared_entries
    def periodic_response(
        self,
        x: ArrayLike,
        period: ArrayLike,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Oscillation:
        """The settled response when the given data are multiplied by cos(2π t / period).

        For a `Coupled`, each of the data is a mapping by field.

        Parameters
        ----------
        {x}
        period : array_like
            Positive periods [time].
        {constant data}
        {side}

        Returns
        -------
        Oscillation
            `amplitude` and `phase`, in the broadcast shape of `x` and `period`. For a `Coupled`, a
            dict of these by field.
        """
        conditions.update(left_value=left_value, right_value=right_value)
        problems = posed(self.medium, **conditions)
        require_linear(problems, "periodic_response")
        x, period = broadcast(x=numbers("x", x), period=numbers("period", period, POSITIVE))
        found = self._at_shifts(problems, x, 2j * np.pi / period, side, "periodic response")
        waves = [Oscillation(np.abs(each), np.angle(each.conj())) for each in found]
        return answers_by_field(self.medium, waves)

    def _at_shifts(
        self,
        problems: Problems,
        x: Floats,
        shifts: Array,
        side: Side,
        settled: str = "",
        unique: bool = True,
    ) -> list[Array]:
        """Unless the solution must be `unique`, the shift 0 leaves a closed part empty."""
        u = np.empty((len(problems), x.size), dtype=complex)
        for span, method, inside, points in self._method.split(
            locate(self._method.medium, x, side)
        ):
            own, local_shifts = [each.within(span) for each in problems], shifts.ravel()[inside]
            for shift in np.unique(local_shifts):
                chosen = local_shifts == shift
                if not unique and (is_unbounded(method.medium) or not method.grows):
                    state = steady(method, own, points.take(chosen))
                else:
                    state = at_a_shift(method, own, points.take(chosen), shift, settled)
                u[:, inside[chosen]] = state.u
        return [shaped(each, x.shape) for each in u]
