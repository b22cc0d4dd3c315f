"""The Bloch–Torrey equation in the modes: m' = −(Λ + i G f B + G⊥² (∫f)² D) m."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from septa.model._checks import Complexes, Floats, within_size_limit
from septa.model._errors import UnresolvedError
from septa.model._limits import MAX_STEP_WORK, MAX_STEPS
from septa.model._pieces import Piece
from septa.questions._layered.problems import Precession
from septa.spectral._signals.exponential import Collocation
from septa.spectral._signals.gradients import Gradients, fewest
from septa.spectral._spectrum.basis import Basis

# Empirical: the largest phase or damping that V may add in one step.
_PER_STEP = 3.0
# Empirical: the ratio of successive steps after a corner.
_GRADING = 4.0
# Empirical: the iterations' errors, which add like a random walk, stay this far below `tol`.
_SAFETY = 10
# The iteration cannot settle to less than this share of the state.
_ROUNDING = 2e-15
# A state this far below the error allowed is taken as zero.
_VANISHED = 1e-6


class BlochTorrey:
    """One solve in one basis. Steps have `stages` nodes and shrink `grading` times to a corner."""

    def __init__(self, basis: Basis, stages: int, grading: int, tol: float) -> None:
        medium, self._basis, self._grading, self._tol = basis.medium, basis, grading, tol
        # Only what varies across the stack needs matrices; the rest is applied at the reading.
        self._x = medium.edges[basis.nodes.layer] + basis.nodes.depth - medium.length / 2
        self._excess = medium.diffusivity - medium.diffusivity.min()
        self._position = basis.matrix(self._x)
        self._spread = np.empty(0)
        self._rates = basis.rates - basis.rates[0]
        self._collocation = Collocation(self._rates, stages)

    def read(self, problem: Precession, wanted: Gradients, outputs: Floats) -> Complexes:
        """`outputs` @ m exp(λ₁t) at each mark, as marks × outputs × gradients."""
        medium, pieces = self._basis.medium, problem.pieces
        initial = self._basis.project(problem.initial)
        weightings = np.cumsum([0.0, *(piece.weightings[-2:].sum() for piece in pieces)])
        area = sum(piece.peak * piece.duration + abs(piece.kick) for piece in pieces)
        bounds = area * medium.length / 2, weightings[-1] * self._excess.max()
        gradients, to_wanted = fewest(wanted, *bounds, np.isrealobj(initial), self._tol)
        size = len(initial) * len(gradients.normal) * len(self._collocation.nodes)
        within_size_limit("modes × gradients × stages", 4 * size)
        if self._excess.any() and gradients.transverse.any():
            self._spread = self._basis.matrix(self._excess[self._basis.nodes.layer])
        state, readings = gradients.start(initial), {}
        allowed = self._tol * np.linalg.norm(initial) / (_SAFETY * math.sqrt(len(pieces)))
        for passed, piece in enumerate(pieces, 1):
            state = self._cross(piece, state, gradients, allowed)
            if passed in problem.marks:
                phase = piece.after[0] * (problem.initial.origin + medium.length / 2)
                damping = weightings[passed] * medium.diffusivity.min()
                readings[passed] = wanted.rotate(to_wanted(outputs @ state), phase, damping)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(
        self, piece: Piece, state: Complexes, gradients: Gradients, allowed: float
    ) -> Complexes:
        if piece.kick:
            samples, phase = self._basis.samples, piece.kick * self._x[:, None]
            return _times(samples, gradients.rotate(_times(samples.T, state), phase, 0 * phase))
        turning = np.abs(gradients.normal).max() * piece.peak * self._basis.medium.length / 2
        damping = gradients.transverse.max() * (piece.peak_moments[-2:] ** 2).sum()
        damping *= self._excess.max()
        if not turning and not damping:
            return state * np.exp(-self._rates * piece.duration)[:, None]
        steps = list(self._steps(piece, turning + damping, state.size * len(state)))
        allowed = max(allowed / len(steps), _ROUNDING * np.abs(state).max())
        for start, length in steps:
            if np.abs(state).max() < _VANISHED * allowed:  # nothing is left, and nothing can grow
                return 0 * state
            fraction = start + length * self._collocation.nodes
            along, across = piece.normal(fraction)[:, None], piece.transverse(fraction)[:, None]

            def forcing(m: Complexes, along: Floats = along, across: Floats = across) -> Complexes:
                total = _times(self._position, along * gradients.along(m)) if turning else 0j
                if damping:
                    total += _times(self._spread, across * gradients.across(m))
                return np.asarray(total)

            state = self._collocation.step(
                state,
                length * piece.duration,
                forcing,
                lambda new, old: gradients.settled(new, old, allowed),
            )
        return state

    def _steps(self, piece: Piece, strength: float, work: int) -> Iterator[tuple[float, float]]:
        """Each step's start and length, as fractions. Fast modes relax just after a corner."""
        count = math.ceil(strength * piece.duration / _PER_STEP)
        if count > (most := min(MAX_STEPS, MAX_STEP_WORK // work)):
            raise UnresolvedError(
                f"signal: the gradient is too strong, and needs {count:.3g} time steps; "
                f"with these modes the limit is {most}"
            )
        stiffness = self._rates[-1] * piece.duration / count
        depth = min(self._grading, math.ceil(math.log(max(stiffness / _PER_STEP, 1), _GRADING)))
        for start, stop in pairwise([0.0, *(_GRADING ** np.arange(-depth, 1) / count)]):
            yield start, stop - start
        for step in range(1, count):
            yield step / count, 1 / count


def _times(matrix: Floats, values: Complexes) -> Complexes:
    """A real matrix on the first axis, in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (matrix @ flat).view(complex).reshape(len(matrix), *values.shape[1:])
