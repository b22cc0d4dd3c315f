"""Diffusion-MRI questions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from septa.model._acquisition import Acquisition, rows_by_sequence
from septa.model._checks import (
    NON_NEGATIVE,
    Complexes,
    Floats,
    Grid,
    Side,
    broadcast,
    number,
    numbers,
    shaped,
    within_size_limit,
)
from septa.model._data import InSpace, profile
from septa.model._errors import InputError
from septa.model._geometry import locate
from septa.model._method import Method
from septa.model._pieces import split_at
from septa.model._problems import Precession
from septa.model._sequence import Sequence, gradient_of, require_sequence


class MRIQuestions(Method):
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
        gradient and the layer normal, in radians. With `per_layer`, a last axis holds each
        layer's share of the signal.
        """
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        strength, angle = broadcast(strength=strength, angle=numbers("angle", angle))
        start = profile("initial", initial, self.medium, real=False)
        outputs = self.medium.layers if per_layer else 1
        within_size_limit("measurements × layers", strength.size * outputs)
        readings = np.empty((0, outputs), dtype=complex)
        if strength.size:
            parts = np.stack(_components(sequence, strength.ravel(), angle.ravel()))
            (normal, transverse), row = np.unique(parts, axis=1, return_inverse=True)
            pieces = sequence._pieces
            problem = Precession(pieces, [len(pieces)], normal, transverse, start, None, per_layer)
            self._require_no_overflow(sequence.duration)
            readings = self._precess(problem)[0].T[row.ravel()]
        return shaped(readings, strength.shape + (outputs,) * per_layer)

    def measure(
        self, acquisition: Acquisition, *, initial: InSpace = 1.0, per_layer: bool = False
    ) -> Complexes:
        """The signal of every row of an acquisition, in its order. Equal rows are solved once."""
        if not isinstance(acquisition, Acquisition):
            raise InputError(
                f"acquisition must be an Acquisition, got {type(acquisition).__name__}"
            )
        signals = np.empty((len(acquisition),) + (self.medium.layers,) * per_layer, dtype=complex)
        for sequence, rows in rows_by_sequence(acquisition).items():
            b, angle = acquisition.b[rows], acquisition.angle[rows]
            signals[rows] = self.signal(
                sequence, b, angle=angle, initial=initial, per_layer=per_layer
            )
        return signals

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
        parts = _components(sequence, np.array([strength]), np.array([number("angle", angle)]))
        start = profile("initial", initial, self.medium, real=False)
        t = numbers("t", sequence.duration if t is None else t, NON_NEGATIVE)
        grid = Grid(numbers("x", x), t)
        points, later = locate(self.medium, grid.places, side), grid.times > 0
        table = np.tile(start(points).astype(complex), (len(later), 1))
        if later.any() and grid.places.size:
            self._require_no_overflow(grid.times[-1])
            pieces, marks = split_at(sequence._pieces, grid.times[later])
            table[later] = self._precess(Precession(pieces, marks, *parts, start, points))[..., 0]
        return grid.spread(table)

    def adc(self, sequence: Sequence, angle: ArrayLike = 0.0) -> Floats:
        """The apparent diffusion coefficient in ln|S/S₀| = −b ADC + (b ADC)² K/6 + O(b³)."""
        return self._cumulant(sequence, angle, 0)

    def kurtosis(self, sequence: Sequence, angle: ArrayLike = 0.0) -> Floats:
        """The apparent kurtosis K of that expansion.

        It is a small difference of fourth moments, and is converged to √tol only.
        """
        return self._cumulant(sequence, angle, 1)

    def _cumulant(self, sequence: Sequence, angle: ArrayLike, which: int) -> Floats:
        # A weak gradient in this medium's own units, with b D = 1.
        b = 1 / self.medium.diffusivity.max()
        strength = gradient_of(require_sequence(sequence), b=[b])
        pieces, start = sequence._pieces, profile("initial", 1.0, self.medium)

        def gauge(series: Complexes) -> Floats:
            attenuation, kurtosis = _cumulants(series)
            if which:
                return np.arcsinh([kurtosis]) * math.sqrt(self.tol)
            return np.log([abs(attenuation)])

        def at_angle(angle: float) -> float:
            parts = _components(sequence, strength, np.array([angle]))
            series = self._expand(Precession(pieces, [len(pieces)], *parts, start), gauge)
            attenuation, kurtosis = _cumulants(series)
            return kurtosis if which else attenuation / b

        angles = numbers("angle", angle)
        return shaped([at_angle(each) for each in angles.flat], angles.shape)


def _components(sequence: Sequence, strength: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """G along the normal, and G² along the layers."""
    if sequence._is_vector:
        if angle.any():
            raise InputError("angle must be 0 for a waveform with three components")
        return strength, strength**2
    # Without this, sin(π) and cos(π/2) would pose another problem than 0 does.
    cosine, sine = (
        np.where(abs(part) < 1e-15, 0.0, part) for part in (np.cos(angle), np.sin(angle))
    )
    return strength * cosine + 0.0, (strength * sine) ** 2


def _cumulants(series: Complexes) -> tuple[float, float]:
    """b ADC and K, from the logarithm of the signal's Taylor series."""
    _, first, second, third, fourth = series / series[0]
    attenuation = -(second - first**2 / 2).real
    quartic = fourth - first * third - second**2 / 2 + first**2 * second - first**4 / 4
    return attenuation, 6 * quartic.real / attenuation**2
