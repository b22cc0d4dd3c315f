"""A small basis that holds the magnetisation under many gradients: a block rational Krylov space.

With R = (K + σM)⁻¹, it starts from R M m₀, and grows by R M and by R times each term of the
gradient. That would multiply its size at every turn. So each direction carries its strength along,
and only the strongest join the basis. One that was dropped may matter later, and two sizes would
then agree though both are wrong. So each size also grows from the solutions in the one before.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.fem._meshed.factors import Elimination, Factor
from septa.fem._meshed.system import System
from septa.model._basics.checks import Array, Complexes, Floats

# Empirical: the directions that join at once, and those that wait for a later turn.
_JOINING, _WAITING = 24, 24
# Of a direction that was already in the basis, orthogonalising leaves less than this share.
_SPENT = 1e-12


class Reduced(NamedTuple):
    """M-orthonormal `vectors` as rows, and the `rotation` to the Ritz modes of K within them.
    The `rates` and `terms` are of those modes."""

    vectors: Floats
    rotation: Floats
    rates: Floats
    terms: Floats

    def amounts(self, loads: Array) -> Array:
        """Of each mode in the fields with these M u, as columns."""
        return self.rotation.T @ (self.vectors @ loads.view(float)).view(loads.dtype)

    def field(self, amounts: Complexes) -> Complexes:
        return (self.vectors.T @ (self.rotation @ amounts).view(float)).view(complex)


class ReducedBasis:
    """It starts from the `loads`, and grows by the `drivers`, which are sums of the `terms`."""

    def __init__(
        self,
        system: System,
        elimination: Elimination,
        terms: list[sparse.csr_array],
        drivers: list[sparse.csr_array],
        shift: float,
        loads: Floats,
    ) -> None:
        self._system, self._terms, self._drivers = system, terms, [shift * system.mass, *drivers]
        self._factor = Factor(system.stiffness + shift * system.mass, elimination)
        self._vectors = np.empty((0, system.size))
        self._projected = np.empty((1 + len(terms), 0, 0))
        first = self._factor.solve(loads)
        norms = np.sqrt(np.einsum("ij,ij->j", first, system.mass @ first))
        self._candidates = first[:, norms > 0] / norms[norms > 0]

    def grown_to(self, size: int, solutions: Floats | None = None) -> Reduced:
        """It has fewer vectors if they hold the solution exactly."""
        known = count = len(self._vectors)
        vectors = np.empty((size, self._system.size))
        vectors[:count] = self._vectors
        if solutions is not None and count:
            groups = (self._candidates, self._images(solutions))
            self._candidates = np.hstack(
                [np.multiply(*self._new_in(each, self._vectors)) for each in groups]
            )
        while count < size and len(new := self._next_block(vectors[:count], size - count)):
            vectors[count : count + len(new)] = new
            count += len(new)
        self._vectors = vectors[:count]
        self._project(known)
        rates, rotation = np.linalg.eigh(self._projected[0])
        terms = rotation.T @ self._projected[1:] @ rotation
        return Reduced(self._vectors, rotation, np.maximum(rates, 0), terms)

    def _images(self, fields: Floats) -> Floats:
        return self._factor.solve(np.hstack([each @ fields for each in self._drivers]))

    def _new_in(self, candidates: Floats, old: Floats) -> tuple[Floats, Floats]:
        """The strongest directions that the `old` vectors lack, and their relative strengths."""
        weighted = self._system.mass @ candidates
        before = np.einsum("ij,ij->", candidates, weighted)
        candidates = candidates - old.T @ (old @ weighted)
        squares, mixing = np.linalg.eigh(candidates.T @ (self._system.mass @ candidates))
        is_new = squares > max(_SPENT**2 * before, _SPENT * squares.max(initial=0))
        chosen = np.flatnonzero(is_new)[::-1][: _JOINING + _WAITING]
        strengths = np.sqrt(squares[chosen])
        return candidates @ (mixing[:, chosen] / strengths), strengths / strengths.max(initial=0)

    def _next_block(self, old: Floats, room: int) -> Floats:
        mass, (directions, strengths) = self._system.mass, self._new_in(self._candidates, old)
        new, waiting = np.split(directions, [count := min(room, _JOINING)], axis=1)
        new = new - old.T @ (old @ (mass @ new))
        new = new @ np.linalg.inv(np.linalg.cholesky(new.T @ (mass @ new))).T
        self._candidates = np.c_[self._images(new * strengths[:count]), waiting * strengths[count:]]
        return new.T

    def _project(self, known: int) -> None:
        """Add the rows and columns of the vectors after the `known` ones."""
        system, vectors, added = self._system, self._vectors, len(self._vectors) - known
        new = np.ascontiguousarray(vectors[known:].T)
        self._projected = np.pad(self._projected, [(0, 0), (0, added), (0, added)])
        products = [system.times_stiffness, *(each.dot for each in self._terms)]
        signs = [1, *system.symmetries]
        for projected, times, sign in zip(self._projected, products, signs, strict=True):
            projected[:, known:] = vectors @ times(new)
            projected[known:, :known] = sign * projected[:known, known:].T
