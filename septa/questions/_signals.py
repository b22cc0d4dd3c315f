"""Diffusion-MRI questions, on any body."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    NON_NEGATIVE,
    Array,
    Complexes,
    Floats,
    Side,
    broadcast,
    numbers,
    shaped,
    within_size_limit,
)
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.guard import Guarded
from septa.model._basics.names import spellchecked
from septa.model._coefficients import typical_diffusivity
from septa.model._meshes.data import OnMesh
from septa.model._sequences.acquisition import Acquisition, rows_by_sequence
from septa.model._sequences.pieces import Piece, is_vector, split_at, turned
from septa.model._sequences.sequence import (
    Sequence,
    effective_gradient,
    gradient_of,
    require_sequence,
)
from septa.model._stacks.data import InSpace
from septa.questions._body import Body

Problem = TypeVar("Problem")
# Turns a result into the numbers whose change between two resolutions must be at most tol.
Gauge = Callable[[Complexes], Array]
# Empirical: the phase from which moments cancel, and the rounding of its powers.
_CANCELS, _ROUNDING = 30, 2e-16


class Cumulants(NamedTuple):
    """b ADC and K, in ln|S/S₀| = −b ADC + (b ADC)² K/6."""

    attenuation: float
    kurtosis: float


class _Aimed(NamedTuple):
    """Gradients of one waveform: `aim` has an angle or a unit vector for each flat `strength`."""

    pieces: tuple[Piece, ...]
    strength: Floats
    aim: Floats


class SignalQuestions(Guarded, ABC, Generic[Problem]):
    @property
    @abstractmethod
    def tol(self) -> float: ...

    @property
    @abstractmethod
    def _body(self) -> Body[Any, Any, Problem]: ...

    @abstractmethod
    def _precess(self, problem: Problem) -> Complexes:
        """The readings as marks × outputs × gradients."""

    @abstractmethod
    def _expand(self, problem: Problem, gauge: Gauge) -> Complexes:
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × gradient."""

    @spellchecked
    @with_shared_entries
    def signal(
        self,
        sequence: Sequence,
        b: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        angle: ArrayLike = 0.0,
        direction: ArrayLike | None = None,
        initial: InSpace | OnMesh = 1.0,
        per_layer: bool = False,
        per_region: bool = False,
    ) -> Complexes:
        """The diffusion-MRI signal ∫ w m / ∫ w at the end of the sequence.

        The magnetisation obeys ∂m/∂t = ∇·D∇m − ρ m − i G f(t)·x m.

        Parameters
        ----------
        {sequence}
        {strength}
        {angle}
        {direction}
        {initial magnetisation}
        {shares}

        Returns
        -------
        ndarray of complex
            In the broadcast shape of the strength and the angles, or the directions without their
            last axis [1]. With decay or absorbing walls it is below 1 even at b = 0.
        """
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        aimed = self._aimed(sequence, strength, angle, direction)
        return self._signal(aimed, initial, per_layer or per_region)

    def _aimed(
        self, sequence: Sequence, strength: Floats, angle: ArrayLike, direction: ArrayLike | None
    ) -> _Aimed:
        pieces, aim = effective_gradient(sequence).pieces, numbers("angle", angle)
        given = None if direction is None else numbers("direction", direction)
        if given is not None and aim.any():
            raise InputError("angle and direction both aim the gradient: give only one")
        if is_vector(pieces) and (aim.any() or (given is not None and given.shape != (3, 3))):
            raise InputError(
                "a waveform with three components has its own directions: angle must be 0, and "
                "direction may only be a 3 × 3 matrix that turns them"
            )
        if given is None or is_vector(pieces):
            pieces = pieces if given is None else turned(pieces, self._body.frame.T @ given)
            strength, aim = broadcast(strength=strength, angle=aim)
            return _Aimed(pieces, strength, aim.ravel())
        if given.shape[-1:] not in ((2,), (3,)) or not given.any(axis=-1).all():
            raise InputError(
                f"direction must have 2 components or 3, not all 0, got {given.tolist()}"
            )
        rows = np.arange(given[..., 0].size).reshape(given.shape[:-1])
        strength, rows = broadcast(strength=strength, direction=rows)
        unit = (given / np.linalg.norm(given, axis=-1, keepdims=True)).reshape(-1, given.shape[-1])
        return _Aimed(
            pieces, strength, np.pad(unit, [(0, 0), (0, 3 - unit.shape[1])])[rows.ravel()]
        )

    def _signal(self, aimed: _Aimed, initial: InSpace | OnMesh, per_layer: bool) -> Complexes:
        body, (pieces, strength, aim) = self._body, aimed
        start, shares = (
            body.initial_magnetisation(initial),
            body.diffusivity.shape if per_layer else (),
        )
        within_size_limit("measurements × layers", strength.size * math.prod(shares))
        readings = np.empty(0, dtype=complex)
        if strength.size:
            gradients = body.gradients(pieces, strength.ravel(), aim)
            distinct, row = gradients, np.zeros(1, int)
            if strength.size > 1:
                distinct, row = np.unique(gradients, axis=1, return_inverse=True)
            problem = body.precession(pieces, [len(pieces)], distinct, start, per_layer=per_layer)
            (at_echo,) = self._precess(problem)
            readings = at_echo.T[row.ravel()]
        return shaped(readings, strength.shape + shares)

    @spellchecked
    @with_shared_entries
    def measure(
        self,
        acquisition: Acquisition,
        *,
        initial: InSpace | OnMesh = 1.0,
        per_layer: bool = False,
        per_region: bool = False,
    ) -> Complexes:
        """The signal of every row of an acquisition. Equal rows are solved once.

        Parameters
        ----------
        acquisition : Acquisition
            The measurements, as from `read_protocol`.
        {initial magnetisation}
        {shares}

        Returns
        -------
        ndarray of complex, shape (measurements,) or (measurements, layers)
            The signals, in the acquisition's order [1].
        """
        if not isinstance(acquisition, Acquisition):
            raise InputError(
                f"acquisition must be an Acquisition, got {type(acquisition).__name__}"
            )
        shares = self._body.diffusivity.shape if per_layer or per_region else ()
        signals = np.empty((len(acquisition), *shares), dtype=complex)
        aims = self._body.aims(acquisition)
        for sequence, rows in rows_by_sequence(acquisition).items():
            strength = gradient_of(sequence, acquisition.b[rows])
            aimed = _Aimed(effective_gradient(sequence).pieces, strength, aims[rows])
            if is_vector(aimed.pieces) and aimed.aim.any():
                raise InputError("angle must be 0 for a waveform with three components")
            signals[rows] = self._signal(aimed, initial, bool(shares))
        return signals

    @spellchecked
    @with_shared_entries
    def magnetisation(
        self,
        sequence: Sequence,
        x: ArrayLike,
        t: ArrayLike | None = None,
        *,
        b: float | None = None,
        q: float | None = None,
        gradient: float | None = None,
        angle: float = 0.0,
        direction: ArrayLike | None = None,
        initial: InSpace | OnMesh = 1.0,
        side: Side = "right",
        region: str | None = None,
    ) -> Complexes:
        """The magnetisation m(x, t) under one gradient, of one strength and one direction.

        Parameters
        ----------
        {sequence}
        x : array_like
            Positions; on a mesh, points of shape (..., dimension) [length]. At a radius of a
            round body, m is the mean over all directions.
        t : array_like, optional
            Times since the sequence began; by default its end [time].
        {strength}
        {angle}
        {direction}
        {initial magnetisation}
        {side}
        {region}

        Returns
        -------
        ndarray of complex
            m, in the unit of `initial`. It has the broadcast shape of `x` and `t`; on a mesh, the
            last axis of `x` does not count.
        """
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        body, (pieces, strength, aim) = (
            self._body,
            self._aimed(sequence, strength, angle, direction),
        )
        if strength.ndim:
            raise InputError(
                "magnetisation takes one gradient: its strength must be a single number, with one "
                "angle or direction"
            )
        one, start = (
            body.gradients(pieces, strength.ravel(), aim),
            body.initial_magnetisation(initial),
        )
        t = numbers("t", sequence.duration if t is None else t, NON_NEGATIVE)
        grid, points = body.grid(x, t, side, region)
        later = grid.times > 0
        table = np.tile(start(points).astype(complex), (len(later), 1))
        if later.any() and grid.places.size:
            problem = body.precession(*split_at(pieces, grid.times[later]), one, start, points)
            table[later] = self._precess(problem).squeeze(-1)
        return grid.spread(table)

    @spellchecked
    @with_shared_entries
    def adc(
        self, sequence: Sequence, angle: ArrayLike = 0.0, *, direction: ArrayLike | None = None
    ) -> Floats:
        """The apparent diffusion coefficient in ln|S/S₀| = −b ADC + (b ADC)² K/6 + O(b³).

        It is a Taylor coefficient, and not a fit to signals.

        Parameters
        ----------
        {sequence}
        {angle}
        {direction}

        Returns
        -------
        ndarray
            One value for each angle or direction, in their shape [length²/time].
        """
        return self._cumulant(sequence, angle, direction, kurtosis=False)

    @spellchecked
    @with_shared_entries
    def kurtosis(
        self, sequence: Sequence, angle: ArrayLike = 0.0, *, direction: ArrayLike | None = None
    ) -> Floats:
        """The apparent kurtosis K in ln|S/S₀| = −b ADC + (b ADC)² K/6 + O(b³).

        It is a small difference of fourth moments, and is converged to √tol only.

        Parameters
        ----------
        {sequence}
        {angle}
        {direction}

        Returns
        -------
        ndarray
            One value for each angle or direction, in their shape [1].
        """
        return self._cumulant(sequence, angle, direction, kurtosis=True)

    def _cumulant(
        self, sequence: Sequence, angle: ArrayLike, direction: ArrayLike | None, kurtosis: bool
    ) -> Floats:
        body = self._body
        # A weak gradient in this body's own units, with b D = 1.
        b = 1 / typical_diffusivity(body.diffusivity)
        weak, start = gradient_of(require_sequence(sequence), b), body.initial_magnetisation(1.0)
        pieces, strength, aims = self._aimed(sequence, weak, angle, direction)

        def gauge(series: Complexes) -> Floats:
            found = _cumulants(series)
            if kurtosis:
                return np.arcsinh([found.kurtosis]) * math.sqrt(self.tol)
            return np.log([abs(found.attenuation)])

        def along(aim: Floats) -> float:
            one = body.gradients(pieces, weak.ravel(), aim[None])
            found = _cumulants(
                self._expand(body.precession(pieces, [len(pieces)], one, start), gauge)
            )
            return found.kurtosis if kurtosis else found.attenuation / b

        return shaped([along(each) for each in aims], strength.shape)


def change_in(gauge: Gauge) -> Callable[[Complexes, Complexes], Array]:
    return lambda fine, coarse: gauge(fine) - gauge(coarse)


def require_digits(series: Complexes, phase: float, gauge: Gauge, tol: float) -> None:
    """Moments of the winding `phase` cancel at the echo. Their rounding can be the same at every
    level, and so pass for convergence."""
    if phase < _CANCELS:
        return
    rounded = series + _ROUNDING * series[..., :1] * phase ** np.arange(series.shape[-1])
    if not (error := np.abs(gauge(rounded) - gauge(series)).max()) <= tol:
        raise UnresolvedError(
            f"the body is {phase:.1e} displacements across, so its moments cancel and "
            f"rounding leaves {error:.1e}, more than tol = {tol:g}"
        )


def _cumulants(series: Complexes) -> Cumulants:
    """From the logarithm of the signal's Taylor series."""
    _, first, second, third, fourth = series / series[0]
    attenuation = -(second - first**2 / 2).real
    quartic = fourth - first * third - second**2 / 2 + first**2 * second - first**4 / 4
    return Cumulants(attenuation, 6 * quartic.real / attenuation**2)
