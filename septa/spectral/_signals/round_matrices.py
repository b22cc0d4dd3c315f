"""Λ, x and D in a round body, whose harmonics all draw their modes from one radial basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_VALUES
from septa.model._stacks.geometry import positions
from septa.model._stacks.links import links
from septa.model._stacks.measure import angular_eigenvalue, is_solid
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.questions._layered.harmonics import Harmonics
from septa.spectral._signals.matrices import Matrices, Turn, by_part, real_times
from septa.spectral._spectrum.basis import Basis

_ROUNDING = 2e-16
# Empirical: up to so many rows, one product is quicker than those of the blocks.
_DENSE = 100


class _Neighbours(NamedTuple):
    """A symmetric matrix whose only `blocks` join each harmonic to the next."""

    blocks: Floats

    def __matmul__(self, values: Floats) -> Floats:
        own = values.reshape(len(self.blocks) + 1, self.blocks.shape[1], -1)
        found = np.zeros(own.shape)
        np.matmul(self.blocks, own[1:], out=found[:-1])
        found[1:] += self.blocks.mT @ own[:-1]
        return found.reshape(values.shape)

    def dense(self) -> Floats:
        count, size, _ = self.blocks.shape
        found, every = np.zeros((count + 1, size, count + 1, size)), np.arange(count)
        found[every, :, every + 1], found[every + 1, :, every] = self.blocks, self.blocks.mT
        return found.reshape(-1, (count + 1) * size)


class RoundMatrices(Matrices):
    """A state has equally many rows for each harmonic; those that a harmonic lacks stay zero.
    For the `shift`, see `radial_modes`."""

    is_mirrored = True

    def __init__(self, basis: Basis, harmonics: Harmonics, shift: float) -> None:
        self.basis, self.harmonics, medium, size = basis, harmonics, basis.medium, len(basis.rates)
        self.centre, self.reach, self.cost_per_row = 0.0, float(medium.edges[-1]), 2 * size
        require_memory(len(harmonics.degree), size, copies=3)
        self.x = positions(medium, basis.nodes)
        rates, rotations = radial_modes(basis, int(harmonics.degree[-1]), shift)
        self.rates, self._rotations = rates[harmonics.degree].ravel(), rotations[harmonics.degree]
        # r from each degree to the one above.
        steps = rotations[:-1] @ basis.matrix(self.x) @ rotations[1:].mT
        if len(harmonics.couplings) == 1:
            position = _Neighbours(steps * harmonics.raising[:, None, None])
            self.position = position.dense() if len(self.rates) <= _DENSE else position
            return
        steps = np.concatenate([steps, np.zeros((1, size, size))])
        self._radial = np.concatenate([steps[harmonics.degree], steps.mT[harmonics.degree - 1]])
        halves = [
            sparse.vstack([sparse.triu(each), sparse.tril(each)]) for each in harmonics.couplings
        ]
        self._angular = sparse.hstack(halves, format="csr")

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        if self.position is not None:
            return super().times_position(values, components)
        scaled = (components[:, None] * values).reshape(self._angular.shape[1], -1)
        parts = by_part(self._radial, real_times(self._angular, scaled))
        return parts.reshape(2, *values.shape).sum(axis=0)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        plain = self.basis.matrix(per_layer[self.basis.nodes.layer])
        each = self._rotations @ plain @ self._rotations.mT
        return lambda values: by_part(each, values).reshape(values.shape)

    def of_harmonics(self, functions: Floats) -> Floats:
        return functions.T @ self._rotations.mT

    def sampled(self, functions: Floats, state: Complexes) -> Complexes:
        """With no table for each harmonic, which might not fit in memory."""
        radial = by_part(self._rotations.mT, state).view(float)
        return (functions.T @ radial).view(complex)

    def turned(self, values: Complexes, phases: Floats, turn: Turn) -> Complexes:
        return times_plane_wave(self.harmonics, values, phases[:, None], turn)

    def projected(self, values: Complexes) -> Complexes:
        return by_part(self._rotations, self.basis.samples @ values).reshape(len(self.rates), -1)


def times_plane_wave(
    harmonics: Harmonics, values: Complexes, phases: Floats, turn: Turn
) -> Complexes:
    """Times exp(−i G φ x/r), for values with a first axis of harmonics."""
    cosines, mixing = harmonics.plane_wave()
    turned = turn(real_times(mixing.T, values), np.multiply.outer(cosines, phases))
    return real_times(mixing, turned)


def require_memory(harmonics: int, modes: int, copies: int) -> None:
    if copies * harmonics * modes**2 > MAX_VALUES:
        raise UnresolvedError(
            f"signal: {harmonics} harmonics of {modes} modes each exceed the memory limit; "
            "the gradient is too strong or the time too short for this body"
        )


def radial_modes(basis: Basis, top: int, shift: float) -> tuple[Floats, Floats]:
    """Λ of each degree, and its modes as rows of coefficients in the basis, by Rayleigh–Ritz.

    A harmonic above 0 adds D/r² times its angular eigenvalue, and vanishes on the axis and in
    well-mixed layers. The energies span many decades, and the stiffest would round the slowest
    away. So the functions are scaled to unit energy, and it is 1/(λ + shift) that is found.
    """
    medium, size = basis.medium, len(basis.rates)
    scale = (np.maximum(basis.rates - basis.rates[0], 0) + shift) ** -0.5
    held, functions = _layers_to_hold(medium), np.diag(scale)
    if held.size:
        values = basis.sides[:, held].T * scale
        _, sizes, free = np.linalg.svd(values / np.abs(values).max(axis=1, keepdims=True))
        functions = scale[:, None] * free[(sizes > size * _ROUNDING * sizes[0]).sum() :].T
    rates, rotations = np.empty((top + 1, size)), np.zeros((top + 1, size, size))
    rates[:], rotations[0] = basis.rates, np.eye(size)
    if count := functions.shape[1]:
        roots = np.sqrt(medium.diffusivity * ~is_mixed(medium))[basis.nodes.layer]
        centrifugal = basis.samples * (roots / positions(medium, basis.nodes))
        # These directions make the energy of every harmonic diagonal.
        directions, sizes, _ = np.linalg.svd(functions.T @ centrifugal, full_matrices=False)
        functions, angular = functions @ directions, angular_eigenvalue(medium, np.arange(top) + 1)
        resolvents = functions / (1 + angular[:, None, None] * sizes**2) @ functions.T
        inverses, modes = (each[..., : -count - 1 : -1] for each in np.linalg.eigh(resolvents))
        added = 1 / np.maximum(inverses, _ROUNDING * inverses[:, :1]) - shift
        rates[1:, :count], rotations[1:, :count] = basis.rates[0] + np.maximum(added, 0), modes.mT
    return rates, rotations


def _layers_to_hold(medium: Medium) -> Indices:
    """The layers at whose start a harmonic must be made to vanish.

    Well-mixed layers in perfect contact count once, and not at all if an end holds them: the
    basis obeys such a condition already, and its rounding would pass for another.
    """
    if not is_mixed(medium).any():
        return np.zeros(int(is_solid(medium)), int)
    level = np.r_[True, is_mixed(medium), True]
    joined = np.isinf(links(medium).permeability) & level[:-1] & level[1:]
    held_by_right_end = np.logical_and.accumulate(joined[::-1])[::-1][1:]
    held = is_mixed(medium) & ~joined[:-1]
    held[0] |= is_solid(medium)
    return np.flatnonzero(held & ~held_by_right_end)
