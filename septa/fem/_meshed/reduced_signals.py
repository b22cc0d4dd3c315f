"""The Bloch–Torrey equation in the Ritz modes of a small basis, for many gradients at once.

A piece on which it is constant takes one exponential for each gradient. Any other takes time
steps, which are cheap since K is diagonal.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, expm

from septa.fem._meshed.bloch_torrey import STAGES, PosedPrecession
from septa.fem._meshed.reduced_basis import Reduced
from septa.fem._stepping.radau import Solution, Step
from septa.fem._stepping.resolution import Resolution, doubling_steps, require_step_count
from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._sequences.pieces import Piece
from septa.questions._refinement import converge
from septa.questions._signals import change_in

# The share of `tol` that the time steps may take.
_OF_THE_STEPS = 0.1
# Empirical: of more pieces than this, each is too short to repay an exponential.
_FEW_PIECES = 30
_SOLUTIONS = 6
_KEPT_NUMBERS = 2 * 10**7
# This series in x = 2/(1 + a/_POLE) − 1 is exp(−a) to 1e-13, for every a from 0 up.
_POLE = 25
_DECAY = np.polynomial.Chebyshev.interpolate(lambda x: np.exp(_POLE * (x - 1) / (x + 1)), 35).coef


class _Diagonal(NamedTuple):
    """The stepper's `Operator` and its `Systems`, for M = 1 and K = diag(`rates`)."""

    rates: Array

    def times_mass(self, field: Array) -> Array:
        return field

    def factorised(self, shifts: Complexes) -> "_Diagonal":
        return _Diagonal(shifts[:, None] + self.rates)

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution:
        return Solution(load / self.rates[..., None], np.zeros((len(load), 1)))


def _decayed(rates: Complexes, m: Complexes) -> Complexes:
    """Return exp(−`rates`) m, for a matrix that is Hermitian and not negative, as between pulses.

    A Chebyshev series in one resolvent, by Clenshaw's rule, costs a twentieth of the exponential.
    """
    factor = cho_factor(np.eye(len(rates)) + rates / _POLE)

    def times_x(values: Complexes) -> Complexes:
        return 2 * cho_solve(factor, values, check_finite=False) - values

    later = last = 0 * m
    for coefficient in _DECAY[:0:-1]:
        later, last = coefficient * m + 2 * times_x(later) - last, later
    return _DECAY[0] * m + times_x(later) - last


class ReducedSignals:
    """`steps` holds the base steps as gradients × pieces. On some pieces the equation `varies`."""

    def __init__(
        self, posed: PosedPrecession, modes: Reduced, steps: Indices, varies: Array
    ) -> None:
        self._posed, self._system, self._modes, self._steps = (
            posed,
            posed.solves.system,
            modes,
            steps,
        )
        pieces = posed.problem.pieces
        self._is_stepped = varies | [len(pieces) > _FEW_PIECES and p.peaks.any() for p in pieces]
        # The amounts of normalised modes grow as the root of the volume.
        size = posed.orders.magnitude * math.sqrt(self._system.weights.sum())
        self._orders = posed.orders._replace(magnitude=size)
        self._first = modes.amounts(self._system.mass @ posed.start)
        self._contents = self._system.region_loads @ modes.vectors.T @ modes.rotation
        self._known: dict[int, Complexes] = {}
        self._states = [self._first + 0j]

    def solutions(self) -> Floats:
        """Some of the fields that it has passed through, as real columns."""
        states = np.hstack(self._states)
        chosen = np.random.default_rng(0).permutation(states.shape[1])[:_SOLUTIONS]
        return self._modes.field(np.ascontiguousarray(states[:, chosen])).view(float)

    def __call__(self, chosen: Indices) -> Complexes:
        """The signals of these gradients, as outputs × gradients × columns."""
        if (new := np.setdiff1d(chosen, list(self._known))).size:
            levels = doubling_steps(0) if self._is_stepped.any() else doubling_steps(0, 1)
            tol, change = _OF_THE_STEPS * self._orders.tol, change_in(self._posed.gauge)
            found = converge("signal", tol, levels, partial(self._march, new), change)
            self._known |= dict(zip(new.tolist(), found.swapaxes(0, 1), strict=True))
        return np.stack([self._known[each] for each in chosen.tolist()], axis=1)

    def _march(self, chosen: Indices, level: Resolution) -> Complexes:
        pieces, couplings = self._posed.problem.pieces, self._posed.couplings
        counts = self._steps[chosen].max(axis=0) * level.pace
        require_step_count(counts.sum())
        m = np.tile(self._first * np.eye(1, self._orders.columns, dtype=complex), len(chosen))
        contents, lobes = self._contents @ m, dict[bytes, Complexes]()
        for number, piece in enumerate(pieces):
            if piece.kick:
                if not couplings[0].is_periodic:
                    m, contents = self._kicked(piece, chosen, m if number else None)
                continue
            if self._is_stepped[number]:
                m = self._stepped(piece, chosen, m, counts[number])
            else:
                for column, index in enumerate(chosen):
                    m[:, column] = self._held(piece, index, m[:, column], lobes)
            contents = self._contents @ m
            self._states = [*self._states[-_FEW_PIECES:], m[:, :_SOLUTIONS].copy()]
        pairs = zip(chosen, np.split(contents, len(chosen), axis=1), strict=True)
        return np.stack(
            [couplings[k].reading(len(pieces), own, self._orders) for k, own in pairs], 1
        )

    def _kicked(
        self, piece: Piece, chosen: Indices, m: Complexes | None
    ) -> tuple[Complexes, Complexes]:
        """On the whole mesh, since the basis cannot hold the winding. With no `m`, from the start.
        Also the content of each region."""
        system, modes, after, contents = self._system, self._modes, [], []
        first = self._posed.start * np.eye(1, count := self._orders.columns)
        for column, index in enumerate(chosen):
            field = first if m is None else modes.field(m[:, column * count : (column + 1) * count])
            kicked = self._posed.couplings[index].kicked(piece, system.sample(field), self._orders)
            after.append(modes.amounts(system.cell_load(kicked)))
            contents.append(system.by_region((system.weights[..., None] * kicked).sum(axis=1)))
        return np.hstack(after), np.hstack(contents)

    def _held(
        self, piece: Piece, index: int, m: Complexes, lobes: dict[bytes, Complexes]
    ) -> Complexes:
        """`lobes` keeps the exponentials, since a second lobe has the conjugate of the first."""
        modes = self._modes
        factors = self._posed.couplings[index].coefficients(piece, np.array([0.5])).ravel()
        if not factors.any():
            return np.exp(-piece.duration * modes.rates) * m
        rates = np.diag(modes.rates) + np.tensordot(factors, modes.terms, 1)
        if not piece.peaks.any():
            return _decayed(piece.duration * rates, m)
        key, mirrored = (
            (np.r_[piece.duration, f] + 0).tobytes() for f in (factors, factors.conj())
        )
        if mirrored in lobes:
            return lobes.pop(mirrored).conj() @ m
        exponential = expm(-piece.duration * rates)
        if len(lobes) * exponential.size < _KEPT_NUMBERS:
            lobes[key] = exponential
        return exponential @ m

    def _stepped(self, piece: Piece, chosen: Indices, m: Complexes, count: int) -> Complexes:
        step = Step(_Diagonal(self._modes.rates), STAGES, piece.duration / count)
        nodes = ((np.arange(count)[:, None] + step.tableau.nodes) / count).ravel()
        factors = np.stack(
            [self._posed.couplings[k].coefficients(piece, nodes) for k in chosen], -1
        )
        factors = np.repeat(factors, self._orders.columns, axis=-1)
        is_used = factors.any(axis=(1, 2))
        terms, powers = (
            self._modes.terms[is_used],
            1 + (np.flatnonzero(is_used) >= self._system.mesh.dimension),
        )

        def forcing(own: Complexes, stages: Complexes) -> Complexes:
            total = np.zeros_like(stages)
            for row, term, power in zip(own, terms, powers, strict=True):
                image = (term @ stages.view(float)).view(complex)
                total -= row[:, None] * self._orders.raised(image, power)
            return total

        for own in np.split(factors[is_used], count, axis=1):
            m = self._orders.advanced(step, m, partial(forcing, own) if len(terms) else None)
        return m
