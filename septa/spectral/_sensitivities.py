"""The derivatives of a signal in a medium's values, as users ask for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Complexes, Floats, tolerance
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.names import spellchecked
from septa.model._equations.bodies import require_layered
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import Sequence
from septa.model._stacks.geometry import mode_count
from septa.model._stacks.medium import Medium
from septa.questions._layered.method import plain_medium
from septa.questions._layered.problems import Precession
from septa.spectral._fields.contour import require_attainable
from septa.spectral._method import ExactMethod
from septa.spectral._signals.derivatives import Parts, units_of, with_derivatives
from septa.spectral._solver import SpectralSolver
from septa.spectral._spectrum.sensitivities import by_inner_radius


@dataclass(frozen=True, eq=False)
class SignalSensitivities:
    """∂S/∂ of each argument of `Medium`, as `signal_sensitivities` returns them.

    All are complex, as the signal is. "Measurements" stands for the signal's shape. The derivative
    in a value that is inf is 0.

    Attributes
    ----------
    signal : ndarray of shape (measurements,)
        S itself [1].
    widths, diffusivity, capacity, decay : ndarray of shape (measurements, layers)
        The derivatives in each layer's value.
    permeability : ndarray of shape (measurements, layers − 1)
        Those in each barrier's κ.
    left, right : ndarray of shape (measurements,)
        Those in each end's K.
    inner_radius : ndarray of shape (measurements,) or None
        With the widths held fixed. It is None for a slab, and NaN for a solid round body.
    """

    signal: Complexes
    widths: Complexes
    diffusivity: Complexes
    permeability: Complexes
    left: Complexes
    right: Complexes
    capacity: Complexes
    decay: Complexes
    inner_radius: Complexes | None = None


class _Differentiating(SpectralSolver):
    """In place of the layers' shares, it reads the `Parts` in their units."""

    def _precess(self, problem: Precession) -> Complexes:
        method = cast(ExactMethod, self._method)
        method.require_no_overflow(problem.times[-1])
        return with_derivatives(method, problem, method.memory)[None]

    def _width(self, per_layer: bool) -> tuple[int, ...]:
        return (5 * self.medium.layers + 3,)

    def _over(self, readings: Complexes, unweighted: Complexes) -> Complexes:
        found = super()._over(readings, unweighted[:1])
        found[..., 1:] -= found[..., :1] * unweighted[1:] / unweighted[0]
        return found

    def units(self, sequence: Sequence) -> Floats:
        method = cast(ExactMethod, self._method)
        return units_of(method.medium, sequence.duration, method.memory)


# A fit asks for one timing after another, and those share a basis and its pulses.
_solver_for = lru_cache(4)(_Differentiating)


@spellchecked
@with_shared_entries
def signal_sensitivities(
    medium: Medium,
    sequence: Sequence | Acquisition,
    b: ArrayLike | None = None,
    *,
    q: ArrayLike | None = None,
    gradient: ArrayLike | None = None,
    angle: ArrayLike = 0.0,
    direction: ArrayLike | None = None,
    powder: bool = False,
    normalised: bool = False,
    tol: float = 1e-8,
) -> SignalSensitivities:
    """A diffusion-MRI signal, with its exact derivatives in every argument of the medium.

    Parameters
    ----------
    medium : Medium
        With constant coefficients, no flow and no unbounded layer.
    sequence : PGSE or another sequence, or an Acquisition
        The time profile f(t) of the effective gradient G f(t). An acquisition has its own
        strengths and directions.
    {strength}
    {angle}
    {direction}
    {averages}
    tol : float
        The error allowed in the signal. Each derivative times its argument may have four times as
        much. For a decay, read 1/T as its argument, where T is the sequence's duration; and for a
        κ or K, at least the value that empties a layer in that time.

    Returns
    -------
    SignalSensitivities
        The signal from a uniform start, and its derivatives.

    Examples
    --------
    >>> from septa import PGSE
    >>> found = signal_sensitivities(Medium([4.0], 2, decay=0.01), PGSE(10, 20), b=[0, 1])
    >>> (found.decay[:, 0] / found.signal).real.round(6).tolist()
    [-30.0, -30.0]
    """
    solver = _solver_for(require_layered(medium), tolerance("tol", tol))
    medium = plain_medium(solver, "the sensitivity of a signal")
    require_attainable(tol)
    if not mode_count(medium):
        raise InputError("a well-mixed body that its ends hold at 0 has no signal")
    switches: dict[str, Any] = {"powder": powder, "normalised": normalised}
    if not isinstance(sequence, Acquisition):
        aims: dict[str, Any] = {
            "q": q,
            "gradient": gradient,
            "angle": angle,
            "direction": direction,
        }
        found = solver.signal(sequence, b, **aims, **switches) / solver.units(sequence)
    elif any(each is not None for each in (b, q, gradient, direction)) or np.any(angle):
        raise InputError("an acquisition has its own strengths and directions: give no others")
    else:
        found = solver.measure(sequence, **switches) / list(map(solver.units, sequence.sequences))
    ends = accumulate([0, 1, *[medium.layers] * 4, medium.layers + 1, 1])
    parts = Parts(*(found[..., a:b] for a, b in pairwise(ends)))
    signal, left, right, inner = (
        each[..., k][()]
        for each, k in (
            (parts.signal, 0),
            (parts.links, 0),
            (parts.links, -1),
            (parts.inner_radius, 0),
        )
    )
    return SignalSensitivities(
        signal,
        parts.widths,
        parts.diffusivity,
        parts.links[..., 1:-1],
        left,
        right,
        parts.capacity,
        parts.decay,
        by_inner_radius(medium, inner),
    )
