"""Derivatives of a signal in all of a medium's values at once, from one adjoint solution y.

A change in the medium changes the signal by −∫ δℓ dt, where

    ℓ = ∫ w (y ṁ + ρ y m + D ∇y·∇m + G⊥² (∫f)² D y m + i G f·x y m) + Σ κ [y] [m].

To change a width, a layer is stretched together with its basis functions. So all that is needed
are the integrals over time of these products, at each point of quadrature and each link.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, within_size_limit
from septa.model._sequences.pieces import Piece
from septa.model._stacks.geometry import is_closed
from septa.model._stacks.links import jumps
from septa.model._stacks.measure import angular_eigenvalue
from septa.spectral._signals.bloch_torrey import BlochTorrey, Step
from septa.spectral._signals.matrices import by_part, real_times

# The integrals that `Adjoint` finds, in the order of their first axis. Each is of y times: m; ṁ;
# m′, for y′ in its place; m and its angular eigenvalue; (∫f)² m; and i G f·x m over the length
# of x, which in a slab has a sign.
OVERLAP, STORED, RADIAL, ANGULAR, OBLIQUE, PHASE = range(6)
# About how many samples a step has.
_SAMPLES = 16


class _Forward(NamedTuple):
    """What y is multiplied by in one step, each as harmonics × places × gradients × fractions. The
    `whole` is m at the nodes, its slopes there, and its jumps; the others are by kind."""

    whole: Complexes
    others: dict[int, Complexes]


class Adjoint:
    """For a uniform start. It has the `signal`, the `integrals` as kinds × nodes × gradients, and
    those of [y] [m] at the `links`. All lack the same factors as the readings of `BlochTorrey`."""

    def __init__(self, solve: BlochTorrey) -> None:
        self._solve, matrices, gradients = solve, solve.matrices, solve.gradients
        basis, count, half = matrices.basis, len(gradients.normal), solve.plan.half
        self._nodes, degree = len(basis.root_weights), matrices.harmonics.degree
        self._tables = solve.memory.recall(
            matrices.key and (matrices.key, "tables"), self._tabulated, np.size
        )
        self._weights = np.array([1 + 0 * degree, angular_eigenvalue(basis.medium, degree)])
        self.integrals = np.zeros((6, self._nodes, count), complex)
        self.links = np.zeros((basis.medium.layers + 1, count), complex)
        uniform = np.zeros((len(degree), self._nodes, count), complex)
        uniform[0] = basis.root_weights[:, None]
        pieces = half or solve.problem.pieces
        states, steps = self._forwards(pieces)
        last = self._at_nodes(states[-1])
        y = gradients.conjugate(states[-1]) if half else states[0]
        for passed, piece in reversed(list(enumerate(pieces))):
            if piece.kick:
                # Only where it is needed is the first pulse taken as it is: see `kicked_start`.
                is_direct = not passed and solve.plan.direct_kicks
                before = uniform if is_direct else self._at_nodes(states[passed])
                self._add_leap(y, before, states[passed + 1], piece.kick)
                y = 0 * y if is_direct else matrices.kicked(y, piece.kick, gradients.turn)
                continue
            for own, adjoint in zip(steps[passed][::-1], solve.steps(piece, y, True), strict=True):
                self._add_step(own(), adjoint)
                y = adjoint.after
        if not is_closed(basis.medium):  # or else the start is a mode
            self._add_leap(y, uniform, states[0], 0.0)
        # The second half of the sequence, or of a contour, adds the conjugate of the first.
        if half or matrices.is_mirrored:
            self.integrals, self.links = (
                (1 + bool(half)) * k.real + 0j for k in (self.integrals, self.links)
            )
        read = (last * (last.conj() if half else uniform)).sum(axis=0)
        self.integrals[STORED] -= read
        self.signal = read.sum(axis=0)

    def _tabulated(self) -> Floats:
        basis = (matrices := self._solve.matrices).basis
        functions = np.hstack([basis.samples, basis.slopes, jumps(basis.medium, basis.sides)])
        return matrices.of_harmonics(functions)

    def _forwards(
        self, pieces: tuple[Piece, ...]
    ) -> tuple[list[Array], list[list[Callable[[], _Forward]]]]:
        """Return the states at the start and after each piece, and the steps of each."""
        solve, steps, held = self._solve, list[list[Callable[[], _Forward]]](), 0
        gradients, keys, recall = solve.gradients, solve.keys(pieces), solve.memory.recall
        states = [recall(next(keys), lambda: gradients.start(solve.initial), np.size)]
        for passed, (piece, key) in enumerate(zip(pieces, keys, strict=False)):
            steps.append([])
            if piece.kick:
                states.append(solve.crossed(piece, states[-1], not passed))
                continue
            # Unlike the states of a series, its samples are of the strengths that are asked.
            own = key and (key, gradients.normal.tobytes(), gradients.transverse.tobytes())
            size = _SAMPLES * states[-1].size
            every = partial(list[Step], solve.steps(piece, states[-1]))
            taken = recall(own, every, lambda k: len(k) * _SAMPLES * k[0].after.size)
            within_size_limit(
                "modes × gradients × stages × steps", held := held + size * len(taken)
            )
            states.append(taken[-1].after)
            for number, step in enumerate(taken):
                make = partial(self._forward, piece, step)
                steps[-1].append(partial(recall, own and (own, number), make, _size_of))
        return states, steps

    def _sampled(self, values: Complexes, places: int | None = None) -> Complexes:
        """From rows × the rest, return harmonics × places × the rest."""
        found = by_part(self._tables[:, :places], values)
        return found.reshape(*found.shape[:2], *values.shape[1:])

    def _at_nodes(self, state: Array) -> Complexes:
        return self._sampled(self._solve.gradients.values(state), self._nodes)

    def _add_leap(self, y: Array, before: Complexes, after: Array, area: float) -> None:
        """Add what a pulse of that `area` does to values at the nodes, and their projection."""
        matrices, gradients = self._solve.matrices, self._solve.gradients
        weights = self._at_nodes(y)
        if area:
            before = matrices.turned(before, area * matrices.x, gradients.turn)
            cosines = real_times(matrices.harmonics.couplings[0], before)
            phase = 1j * area * gradients.normal * (weights * cosines).sum(axis=0)
            self.integrals[PHASE] += phase
            self.integrals[STORED] -= matrices.x[:, None] * phase
        self.integrals[STORED] += (weights * (self._at_nodes(after) - before)).sum(axis=0)

    def _forward(self, piece: Piece, step: Step) -> _Forward:
        solve, m, problem = self._solve, step.samples(), self._solve.problem
        whole, rates = self._sampled(m.mT), -solve.rates[:, None, None] * m
        own, others = whole[:, : self._nodes], {}
        if problem.is_oblique:
            others[OBLIQUE] = self._sampled(step.oblique().mT, self._nodes)
        if problem.peak(piece):
            parts = (
                1j
                * solve.gradients.normal[:, None]
                * problem.amplitude(piece, step.fractions)[:, None]
            )
            pairs = zip(solve.matrices.harmonics.couplings, parts, strict=True)
            others[PHASE] = reduce(
                np.add, (real_times(matrix, own * part) for matrix, part in pairs)
            )
        if others:
            rates += solve.forcing(piece, step.fractions)(m)
        return _Forward(whole, others | {STORED: self._sampled(rates.mT, self._nodes)})

    def _add_step(self, forward: _Forward, adjoint: Step) -> None:
        # The dot product takes the conjugate of its first factor.
        y, nodes = self._sampled(np.conj(adjoint.samples().mT, order="C")), self._nodes
        plain, angular = real_times(self._weights, np.vecdot(y, forward.whole))
        self.integrals[OVERLAP] += plain[:nodes]
        self.integrals[RADIAL] += plain[nodes : 2 * nodes]
        self.integrals[ANGULAR] += angular[:nodes]
        self.links += plain[2 * nodes :]
        for kind, values in forward.others.items():
            self.integrals[kind] += np.vecdot(y[:, :nodes], values).sum(axis=0)


def _size_of(forward: _Forward) -> int:
    return 3 * forward.whole.size
