"""The Bloch–Torrey equation in the modes: m' = −(Λ + i G f · x + G⊥² (∫f)² D) m."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from septa.model._checks import Complexes, Floats, within_size_limit
from septa.model._errors import UnresolvedError
from septa.model._limits import MAX_STEP_WORK, MAX_STEPS
from septa.model._mixing import finite_diffusivity
from septa.model._pieces import Piece
from septa.questions._layered.problems import Precession
from septa.spectral._signals.exponential import Collocation
from septa.spectral._signals.gradients import Gradients, fewest
from septa.spectral._signals.matrices import Matrices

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

    def __init__(
        self, matrices: Matrices, problem: Precession, stages: int, grading: int, tol: float
    ) -> None:
        self._matrices, self._problem, self._grading, self._tol = matrices, problem, grading, tol
        diffusivity = finite_diffusivity(matrices.basis.medium)
        self._least, self._excess = diffusivity.min(), diffusivity - diffusivity.min()
        self._rates = matrices.rates - matrices.rates[0]
        self._collocation = Collocation(self._rates, stages)

    @cached_property
    def _times_excess(self) -> Callable[[Complexes], Complexes]:
        return self._matrices.multiplier(self._excess)

    def read(self, wanted: Gradients, outputs: Floats) -> Complexes:
        """`outputs` @ m exp(λ₁t) at each mark, as marks × outputs × gradients."""
        matrices, problem, pieces = self._matrices, self._problem, self._problem.pieces
        initial = matrices.basis.project(problem.initial)
        initial = np.r_[initial, np.zeros(len(self._rates) - len(initial))]
        weightings = np.cumsum([0.0, *map(problem.free_weighting, pieces)])
        area = sum(problem.peak(piece) * piece.duration + abs(piece.kick) for piece in pieces)
        bounds = area * matrices.reach, weightings[-1] * self._excess.max()
        gradients, to_wanted = fewest(wanted, *bounds, np.isrealobj(initial), self._tol)
        size = len(initial) * len(gradients.normal) * len(self._collocation.nodes)
        within_size_limit("modes × gradients × stages", 4 * size)
        state, readings = gradients.start(initial), {}
        allowed = self._tol * np.linalg.norm(initial) / (_SAFETY * math.sqrt(len(pieces)))
        for passed, piece in enumerate(pieces, 1):
            state = self._cross(piece, state, gradients, allowed)
            if passed in problem.marks:
                phase = piece.after[0] * (problem.initial.origin + matrices.centre)
                values = to_wanted(outputs @ state[: outputs.shape[1]])
                readings[passed] = wanted.rotate(values, phase, weightings[passed] * self._least)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(
        self, piece: Piece, state: Complexes, gradients: Gradients, allowed: float
    ) -> Complexes:
        matrices, problem = self._matrices, self._problem
        if piece.kick:
            return matrices.kicked(
                state, piece.kick, lambda m, phase: gradients.rotate(m, phase, 0 * phase)
            )
        turning = np.abs(gradients.normal).max() * problem.peak(piece) * matrices.reach
        damping = gradients.transverse.max() * problem.peak_free_moment(piece)
        damping *= self._excess.max()
        if not turning and not damping:
            return state * np.exp(-self._rates * piece.duration)[:, None]
        steps = list(self._steps(piece, turning + damping, state.size * matrices.cost_per_row))
        allowed = max(allowed / len(steps), _ROUNDING * np.abs(state).max())
        for start, length in steps:
            if np.abs(state).max() < _VANISHED * allowed:  # nothing is left, and nothing can grow
                return 0 * state
            fraction = start + length * self._collocation.nodes
            along, across = (
                problem.amplitude(piece, fraction)[..., None],
                problem.free_moment(piece, fraction)[:, None],
            )

            def forcing(m: Complexes, along: Floats = along, across: Floats = across) -> Complexes:
                total = matrices.times_position(gradients.along(m), along) if turning else 0j
                if damping:
                    total += self._times_excess(across * gradients.across(m))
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
        stiffness = self._rates.max() * piece.duration / count
        depth = min(self._grading, math.ceil(math.log(max(stiffness / _PER_STEP, 1), _GRADING)))
        for start, stop in pairwise([0.0, *(_GRADING ** np.arange(-depth, 1) / count)]):
            yield start, stop - start
        for step in range(1, count):
            yield step / count, 1 / count
