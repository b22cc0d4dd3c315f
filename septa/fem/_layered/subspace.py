"""The lowest solutions of K u = λ M u, by shift-inverted subspace iteration.

A block method, unlike Lanczos, cannot miss a member of a cluster. One shift σ gives eigenvalues to
a rounding of σ, so those far below it are found again with a smaller shift.
"""

from typing import NamedTuple

import numpy as np

from septa.fem._layered.network import Network
from septa.fem._layered.space import Space
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.limits import MAX_VALUES
from septa.model._stacks.geometry import compartments
from septa.model._stacks.measure import walls

# Empirical: the shift sits this far below the highest eigenvalue wanted.
_BELOW = 30.0
# Empirical: an eigenvalue below this share of the shift is found again.
_TRUSTED = 1 / 300
# An eigenvalue below this share of the shift is its rounding.
_ROUNDING = 1e-12
# Empirical: the residual at which the highest eigenvalue is known well enough to place the shift.
_ROUGHLY = 1e-3
# Empirical: once under way, a residual that does not halve has stalled.
_UNDER_WAY, _STALLED = 0.3, 0.5
# Empirical: spare vectors in a block, and the ratio of unknowns to vectors at which to take all.
_SPARE, _NEARLY_WHOLE = 8, 2.5
# Derived (Gershgorin): with off-diagonal sums below this, the Gram matrix is well conditioned.
_DOMINANT = 0.9
_ITERATIONS = 300


class Eigenpairs(NamedTuple):
    rates: Floats
    fields: Floats


class SubspaceIteration:
    """Eigenvalues here are measured from the minimum decay, and fields have unit norm."""

    def __init__(self, space: Space, accuracy: float) -> None:
        medium, self._space, self._accuracy = space.medium, space, accuracy
        self._excess = medium.decay - medium.decay.min()
        self._root = np.linalg.cholesky(space.mass)
        self._random = np.random.default_rng(0)
        self._size = space.shape[0] * space.shape[1]
        # Compartments whose lowest mode is a constant, at exactly the minimum decay.
        self._level = [
            span
            for span in compartments(medium)
            if not (space.harmonic or self._excess[span].any())
            and (span.start > 0 or medium.left == 0)
            and (span.stop < medium.layers or medium.right == 0)
        ]
        self._constants = len(self._level)

    def lowest(self, count: int, guess: float, start: Floats | None) -> Eigenpairs:
        """`guess` is about the highest eigenvalue, and `start` holds fields near the modes."""
        space, medium = self._space, self._space.medium
        tied = np.isinf(np.r_[walls(medium, space.harmonic), medium.permeability]).sum()
        unknowns = (~space.is_stirred).sum() * space.order + medium.layers - tied
        if count > unknowns:
            raise InputError(
                f"count must not exceed the mesh's {unknowns} unknowns, got {count}: "
                "raise elements or order"
            )
        if count <= self._constants:
            fields = np.zeros((*space.shape, count))
            for column, span in enumerate(self._level[:count]):
                inside = (space.cells.layer >= span.start) & (space.cells.layer < span.stop)
                fields[inside, 0, column] = space.masses[inside].sum() ** -0.5
            return Eigenpairs(np.zeros(count), fields)
        rates, fields = self._iterate(count, guess, start)
        rates[: self._constants] = 0.0
        return Eigenpairs(rates, fields)

    def _iterate(self, count: int, guess: float, start: Floats | None) -> Eigenpairs:
        space = self._space
        block = np.empty((self._size, 0)) if start is None else self._weighted(start)
        block = self._widened(block, 2 * count + _SPARE)
        shift, network, previous = guess / _BELOW, None, np.inf
        for _ in range(_ITERATIONS):
            network = network or Network(space, space.weighted_mass(self._excess + shift)[None])
            (fields,) = network.solve((self._root @ block.reshape(*space.shape, -1))[None]).fields
            image = self._weighted(fields)
            inverses, rotation = np.linalg.eigh(block.T @ image)
            inverses, rotation = inverses[::-1], rotation[:, ::-1]
            rates = 1 / np.maximum(inverses[:count], _ROUNDING / shift) - shift
            image = image @ rotation
            misfit = image[:, :count] * (rates + shift) - block @ rotation[:, :count]
            residual = np.linalg.norm(misfit, axis=0).max()
            if residual < _ROUGHLY or rates[-1] < shift:
                if not shift < rates[-1] < _BELOW * _BELOW * shift:
                    shift = max(rates[-1], _ROUNDING * shift) / _BELOW
                    network = None
                    previous = np.inf
                    block = self._widened(image, 0)
                    continue
                if residual <= self._accuracy:
                    break
            elif block.shape[1] == self._size:
                shift, network = rates[-1] / _BELOW, None
            # A cluster that reaches past the block stalls it.
            stalled, previous = _STALLED * previous < residual < _UNDER_WAY, residual
            block = self._widened(image, 2 * block.shape[1] if stalled else 0)
            previous = np.inf if stalled else previous
        else:
            raise UnresolvedError(f"the subspace iteration stalls at a residual of {residual:.1e}")
        fields = fields @ (rotation[:, :count] / np.linalg.norm(image[:, :count], axis=0))
        if rates[self._constants] < _TRUSTED * shift:
            # Part the low group from the rest at the widest gap available.
            gaps = np.diff(rates) * ((rates[:-1] < shift / 3) & (rates[1:] > _TRUSTED * shift))
            gaps[: self._constants] = 0
            low = int(np.argmax(gaps)) + 1
            top = max(rates[low - 1], _ROUNDING * shift)
            rates[:low], fields[..., :low] = self._iterate(
                low, top, fields[..., : 2 * low + _SPARE]
            )
        return Eigenpairs(rates, fields)

    def _weighted(self, fields: Floats) -> Floats:
        """Fields as vectors whose dot product is ∫ w u v."""
        return (self._root.swapaxes(1, 2) @ fields).reshape(self._size, -1)

    def _widened(self, block: Floats, columns: int) -> Floats:
        """An orthonormal block with at least that many columns; or, if near it, the whole space."""
        columns = max(columns, block.shape[1])
        whole = _NEARLY_WHOLE * columns > self._size
        if self._size * (self._size if whole else columns) > MAX_VALUES / 2:
            raise UnresolvedError(
                f"a block of {columns} vectors of {self._size} unknowns exceeds the memory limit"
            )
        if whole:
            return np.eye(self._size)
        extra = self._random.standard_normal((self._size, columns - block.shape[1]))
        block = np.c_[block, extra]
        block /= np.linalg.norm(block, axis=0) + 1e-300
        gram = block.T @ block
        # Ritz vectors are nearly orthogonal already, and then Cholesky is as safe and far quicker.
        if np.abs(gram - np.eye(columns)).sum(axis=0).max() < _DOMINANT:
            return block @ np.linalg.inv(np.linalg.cholesky(gram)).T
        return np.linalg.qr(block).Q
