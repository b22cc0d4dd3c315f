"""Diffusion-MRI questions, on any body."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    NON_NEGATIVE,
    Array,
    Complexes,
    Floats,
    Side,
    broadcast,
    number,
    numbers,
    shaped,
    within_size_limit,
)
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.names import spellchecked
from septa.model._sequences.acquisition import Acquisition, rows_by_sequence
from septa.model._sequences.pieces import split_at
from septa.model._sequences.sequence import (
    Sequence,
    effective_gradient,
    gradient_of,
    require_sequence,
)
from septa.model._stacks.data import InSpace
from septa.model._stacks.mixing import typical_diffusivity
from septa.questions._body import Body

# Turns a result into the numbers whose change between two resolutions must be at most tol.
Gauge = Callable[[Complexes], Array]
# Empirical: the phase from which moments cancel, and the rounding of its powers.
_CANCELS, _ROUNDING = 30, 2e-16


class Cumulants(NamedTuple):
    """b ADC and K, in ln|S/S₀| = −b ADC + (b ADC)² K/6."""

    attenuation: float
    kurtosis: float


class SignalQuestions(ABC):
    @property
    @abstractmethod
    def tol(self) -> float: ...

    @property
    @abstractmethod
    def _body(self) -> Body: ...

    @abstractmethod
    def _precess(self, problem: Any) -> Complexes:
        """The readings as marks × outputs × gradients."""

    @abstractmethod
    def _expand(self, problem: Any, gauge: Gauge) -> Complexes:
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × gradient."""

    @spellchecked
    def signal(
        self,
        sequence: Sequence,
        b: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        angle: ArrayLike = 0.0,
        initial: InSpace = 1.0,
        per_layer: bool = False,
    ) -> Complexes:
        """The signal ∫ w m / ∫ w at the end of the sequence.

        Give the strength as `b`, as `q` = γgδ or as `gradient` = γg. `angle` is between the
        gradient and the layer normal, or a cylinder's cross-section, in radians. With `per_layer`,
        a last axis holds each layer's share of the signal.
        """
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        strength, angle = broadcast(strength=strength, angle=numbers("angle", angle))
        return self._signal(sequence, strength, angle.ravel(), initial, per_layer)

    def _signal(
        self, sequence: Sequence, strength: Floats, angle: Floats, initial: Any, per_layer: bool
    ) -> Complexes:
        """`angle` has a row for each strength."""
        body, pieces = self._body, effective_gradient(sequence).pieces
        start = body.initial_magnetisation(initial)
        outputs = len(body.diffusivity) if per_layer else 1
        within_size_limit("measurements × layers", strength.size * outputs)
        readings = np.empty((0, outputs), dtype=complex)
        if strength.size:
            gradients = body.gradients(sequence, strength.ravel(), angle)
            distinct, row = gradients, np.zeros(1, int)
            if strength.size > 1:
                distinct, row = np.unique(gradients, axis=1, return_inverse=True)
            problem = body.precession(pieces, [len(pieces)], distinct, start, per_layer=per_layer)
            (at_echo,) = self._precess(problem)
            readings = at_echo.T[row.ravel()]
        return shaped(readings, strength.shape + (outputs,) * per_layer)

    @spellchecked
    def measure(
        self, acquisition: Acquisition, *, initial: InSpace = 1.0, per_layer: bool = False
    ) -> Complexes:
        """The signal of every row of an acquisition, in its order. Equal rows are solved once."""
        if not isinstance(acquisition, Acquisition):
            raise InputError(
                f"acquisition must be an Acquisition, got {type(acquisition).__name__}"
            )
        shares = self._body.diffusivity.shape if per_layer else ()
        signals = np.empty((len(acquisition), *shares), dtype=complex)
        angles = self._body.orientations(acquisition)
        for sequence, rows in rows_by_sequence(acquisition).items():
            strength = gradient_of(sequence, acquisition.b[rows])
            signals[rows] = self._signal(sequence, strength, angles[rows], initial, per_layer)
        return signals

    @spellchecked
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
        initial: InSpace = 1.0,
        side: Side = "right",
    ) -> Complexes:
        """m(x, t) for one gradient; by default at the end of the sequence."""
        strength = number("the strength", gradient_of(require_sequence(sequence), b, q, gradient))
        body = self._body
        one = body.gradients(sequence, np.array([strength]), np.array([number("angle", angle)]))
        start = body.initial_magnetisation(initial)
        t = numbers("t", sequence.duration if t is None else t, NON_NEGATIVE)
        grid, points = body.grid(x, t, side)
        later = grid.times > 0
        table = np.tile(start(points).astype(complex), (len(later), 1))
        if later.any() and grid.places.size:
            pieces, marks = split_at(effective_gradient(sequence).pieces, grid.times[later])
            table[later] = self._precess(
                body.precession(pieces, marks, one, start, points)
            ).squeeze(-1)
        return grid.spread(table)

    @spellchecked
    def adc(self, sequence: Sequence, angle: ArrayLike = 0.0) -> Floats:
        """The apparent diffusion coefficient in ln|S/S₀| = −b ADC + (b ADC)² K/6 + O(b³)."""
        return self._cumulant(sequence, angle, kurtosis=False)

    @spellchecked
    def kurtosis(self, sequence: Sequence, angle: ArrayLike = 0.0) -> Floats:
        """The apparent kurtosis K of that expansion.

        It is a small difference of fourth moments, and is converged to √tol only.
        """
        return self._cumulant(sequence, angle, kurtosis=True)

    def _cumulant(self, sequence: Sequence, angle: ArrayLike, kurtosis: bool) -> Floats:
        body = self._body
        # A weak gradient in this body's own units, with b D = 1.
        b = 1 / typical_diffusivity(body.diffusivity)
        strength = gradient_of(require_sequence(sequence), b=[b])
        pieces, start = effective_gradient(sequence).pieces, body.initial_magnetisation(1.0)

        def gauge(series: Complexes) -> Floats:
            found = _cumulants(series)
            if kurtosis:
                return np.arcsinh([found.kurtosis]) * math.sqrt(self.tol)
            return np.log([abs(found.attenuation)])

        def at_angle(angle: float) -> float:
            one = body.gradients(sequence, strength, np.array([angle]))
            found = _cumulants(
                self._expand(body.precession(pieces, [len(pieces)], one, start), gauge)
            )
            return found.kurtosis if kurtosis else found.attenuation / b

        angles = numbers("angle", angle)
        return shaped([at_angle(each) for each in angles.flat], angles.shape)


def require_digits(series: Complexes, phase: float, gauge: Gauge, tol: float) -> None:
    """Moments of the winding `phase` cancel at the echo. Their rounding can be the same at every
    level, and so pass for convergence."""
    if phase < _CANCELS:
        return
    rounded = series + _ROUNDING * series[..., :1] * phase ** np.arange(series.shape[-1])
    if not (error := np.abs(gauge(rounded) - gauge(series)).max()) <= tol:
        raise UnresolvedError(
            f"signal: the body is {phase:.1e} displacements across, so its moments cancel and "
            f"rounding leaves {error:.1e}, more than tol = {tol:g}"
        )


def _cumulants(series: Complexes) -> Cumulants:
    """From the logarithm of the signal's Taylor series."""
    _, first, second, third, fourth = series / series[0]
    attenuation = -(second - first**2 / 2).real
    quartic = fourth - first * third - second**2 / 2 + first**2 * second - first**4 / 4
    return Cumulants(attenuation, 6 * quartic.real / attenuation**2)
