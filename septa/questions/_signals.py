"""Diffusion-MRI questions, on any body."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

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
from septa.model._sequences.acquisition import Acquisition, rows_by_waveform
from septa.model._sequences.pieces import Piece, is_vector, line_of, split_at, turned
from septa.model._sequences.sequence import (
    Rotated,
    Sequence,
    effective_gradient,
    gradient_of,
    require_sequence,
    rotations,
)
from septa.model._stacks.data import InSpace
from septa.questions._body import Body
from septa.questions._powder import powder_mean

Problem = TypeVar("Problem")
Rows = slice | Array
# Turns a result into the numbers whose change between two resolutions must be at most tol.
Gauge = Callable[[Complexes], Array]
# Empirical: the phase from which moments cancel, and the rounding of its powers.
_CANCELS, _ROUNDING = 30, 2e-16


class Cumulants(NamedTuple):
    """b ADC and K, in ln|S/S₀| = −b ADC + (b ADC)² K/6."""

    attenuation: Floats
    kurtosis: Floats


class _Aimed(NamedTuple):
    """Gradients of one waveform: `aim` has an angle, a unit vector or a rotation for each flat
    `strength`. A rotation turns the three components within the body's frame."""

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
        """The Taylor coefficients to ε⁴, up to a common factor, of the signal at ε × each gradient,
        as gradients × orders."""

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
        powder: bool = False,
        normalised: bool = False,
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
        {averages}

        Returns
        -------
        ndarray of complex
            In the broadcast shape of the strength and the angles, or the directions without their
            own axes [1]. With decay or absorbing walls it is below 1 even at b = 0.
        """
        if isinstance(sequence, Acquisition):
            raise InputError("signal takes one sequence: give an acquisition to measure")
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        if powder and (direction is not None or np.any(angle)):
            raise InputError("a powder average is over all directions: give no angle or direction")
        aimed = self._aimed(sequence, strength, angle, direction)
        return self._signal(aimed, initial, per_layer or per_region, powder, normalised)

    def _aimed(
        self, sequence: Sequence, strength: Floats, angle: ArrayLike, direction: ArrayLike | None
    ) -> _Aimed:
        effective, aim, frame = (
            effective_gradient(sequence),
            numbers("angle", angle),
            self._body.frame,
        )
        pieces, given = (
            effective.pieces,
            None if direction is None else numbers("direction", direction),
        )
        if given is not None and aim.any():
            raise InputError("angle and direction both aim the gradient: give only one")
        if effective.is_vector and aim.any():
            raise InputError(
                "a waveform with three components has its own directions: angle must be 0, and "
                "direction may only be 3 × 3 matrices that turn them"
            )
        if given is None:
            strength, aim = broadcast(strength=strength, angle=aim)
            return _Aimed(effective.in_frame(frame), strength, aim.ravel())
        if effective.is_vector:
            # One matrix may be any: that takes a component out, or scales it.
            matrices = frame.T @ (given if given.shape == (3, 3) else rotations("direction", given))
            rows = np.arange(given.size // 9).reshape(given.shape[:-2])
            strength, rows = broadcast(strength=strength, direction=rows)
            return _Aimed(pieces, strength, matrices.reshape(-1, 3, 3)[rows.ravel()])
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

    def _problems(self, aimed: _Aimed) -> Iterator[tuple[tuple[Piece, ...], Floats, Rows]]:
        """Yield pieces and their gradients, with the rows that those are of. Only a body with no
        symmetry takes rotations as gradients; to any other, each is a waveform of its own."""
        body, (pieces, strength, aim) = self._body, aimed
        if aim.ndim < 3 or body.symmetry == "none":
            yield pieces, body.gradients(pieces, strength.ravel(), aim), slice(None)
            return
        matrices, which = _distinct(aim.reshape(len(aim), -1).T)
        for number, matrix in enumerate(matrices.T):
            rows, own = np.equal(which, number), turned(pieces, matrix.reshape(3, 3))
            yield own, body.gradients(own, strength.ravel()[rows], np.zeros(rows.sum())), rows

    def _width(self, per_layer: bool) -> tuple[int, ...]:
        """The shape of one measurement's reading."""
        return self._body.diffusivity.shape if per_layer else ()

    def _readings(self, aimed: _Aimed, start: Any, per_layer: bool) -> Complexes:
        """Return them as measurements × outputs."""
        shape = aimed.strength.size, math.prod(self._width(per_layer))
        within_size_limit("measurements × layers", math.prod(shape))
        found = np.empty(shape, complex)
        for pieces, gradients, rows in self._problems(aimed) if found.size else ():
            distinct, row = _distinct(gradients)
            problem = self._body.precession(pieces, [len(pieces)], distinct, start, None, per_layer)
            found[rows] = self._precess(problem)[0].T[row]
        return found

    def _signal(
        self,
        aimed: _Aimed,
        initial: InSpace | OnMesh,
        per_layer: bool,
        powder: bool,
        normalised: bool,
    ) -> Complexes:
        body, (pieces, strength, _) = self._body, aimed
        read = partial(
            self._readings, start=body.initial_magnetisation(initial), per_layer=per_layer
        )
        powder = powder and body.symmetry != "all" and bool(strength.size)
        if powder or normalised:
            (unweighted,) = read(_Aimed(pieces, np.zeros(1), np.zeros(1)))
        if powder:
            is_real = not (callable(initial) or np.iscomplexobj(cast(ArrayLike, initial)))
            found = self._powder(read, pieces, strength.ravel(), is_real, np.abs(unweighted).max())
        else:
            found = read(aimed)
        found = self._over(found, unweighted) if normalised else found
        return shaped(found, strength.shape + self._width(per_layer))

    def _over(self, readings: Complexes, unweighted: Complexes) -> Complexes:
        return readings / require_signal(unweighted.sum(keepdims=True))

    def _powder(
        self,
        read: Callable[[_Aimed], Complexes],
        pieces: tuple[Piece, ...],
        strength: Floats,
        is_real: bool,
        scale: Floats,
    ) -> Complexes:
        body = self._body
        if is_vector(pieces) and (lines := line_of(pieces, [0, 1, 2])) is not None:
            pieces = turned(pieces, lines[:1])
        strengths, which = np.unique(strength, return_inverse=True)

        def signals(aims: Floats) -> Complexes:
            aims = np.repeat(
                aims if aims.ndim == 3 else aims @ body.frame.T, len(strengths), axis=0
            )
            found = read(_Aimed(pieces, np.resize(strengths, len(aims)), aims))
            return found.reshape(-1, len(strengths), found.shape[-1])

        b = np.abs(strength).max() ** 2 * sum(each.weightings.sum() for each in pieces)
        kinds = body.symmetry, is_vector(pieces), is_real, b * typical_diffusivity(body.diffusivity)
        return powder_mean(signals, *kinds, scale, self.tol)[which]

    @spellchecked
    @with_shared_entries
    def measure(
        self,
        acquisition: Acquisition,
        *,
        initial: InSpace | OnMesh = 1.0,
        per_layer: bool = False,
        per_region: bool = False,
        powder: bool = False,
        normalised: bool = False,
    ) -> Complexes:
        """The signal of every row of an acquisition. Equal rows are solved once.

        Parameters
        ----------
        acquisition : Acquisition
            The measurements, as from `read_protocol`.
        {initial magnetisation}
        {shares}
        {averages}

        Returns
        -------
        ndarray of complex, shape (measurements,) or (measurements, layers)
            The signals, in the acquisition's order [1].
        """
        if not isinstance(acquisition, Acquisition):
            raise InputError(
                f"acquisition must be an Acquisition, got {type(acquisition).__name__}"
            )
        body, per_layer = self._body, per_layer or per_region
        signals = np.empty((len(acquisition), *self._width(per_layer)), dtype=complex)
        aims = 0 * acquisition.angle if powder else body.aims(acquisition)
        for (sequence, is_rotated), rows in rows_by_waveform(acquisition).items():
            strength, effective = (
                gradient_of(sequence, acquisition.b[rows]),
                effective_gradient(sequence),
            )
            if effective.is_vector and aims[rows].any():
                raise InputError("angle must be 0 for a waveform with three components")
            aimed = _Aimed(effective.in_frame(body.frame), strength, aims[rows])
            if is_rotated:
                matrices = [cast(Rotated, acquisition.sequences[k]).rotation for k in rows]
                aimed = _Aimed(effective.pieces, strength, body.frame.T @ matrices)
            signals[rows] = self._signal(aimed, initial, per_layer, powder, normalised)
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
        body, aimed = self._body, self._aimed(sequence, strength, angle, direction)
        if aimed.strength.ndim:
            raise InputError(
                "magnetisation takes one gradient: its strength must be a single number, with one "
                "angle or direction"
            )
        ((pieces, one, _),), start = self._problems(aimed), body.initial_magnetisation(initial)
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
        aimed = self._aimed(sequence, weak, angle, direction)

        def gauge(series: Complexes) -> Floats:
            found = _cumulants(series)
            if kurtosis:
                return np.arcsinh(found.kurtosis) * math.sqrt(self.tol)
            return np.log(np.abs(found.attenuation))

        series = np.empty((aimed.strength.size, 5), complex)
        for pieces, gradients, rows in self._problems(aimed) if series.size else ():
            distinct, row = _distinct(gradients)
            problem = body.precession(pieces, [len(pieces)], distinct, start)
            series[rows] = self._expand(problem, gauge)[row]
        found = _cumulants(series)
        return shaped(found.kurtosis if kurtosis else found.attenuation / b, aimed.strength.shape)


def require_signal(whole: Complexes) -> Complexes:
    if not np.abs(whole).all():
        raise InputError("signals cannot be normalised: with no gradient, the signal is 0")
    return whole


def _distinct(gradients: Floats) -> tuple[Floats, list[int]]:
    """Return the columns that differ, and which of those each one is."""
    numbers: dict[tuple[float, ...], int] = {}
    rows = [numbers.setdefault(tuple(each), len(numbers)) for each in gradients.T.tolist()]
    return np.array(list(numbers)).T, rows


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
    """From the logarithm of the signal's Taylor series, which is the last axis."""
    _, first, second, third, fourth = series.T / series.T[0]
    attenuation = -(second - first**2 / 2).real
    quartic = fourth - first * third - second**2 / 2 + first**2 * second - first**4 / 4
    return Cumulants(attenuation, 6 * quartic.real / attenuation**2)
