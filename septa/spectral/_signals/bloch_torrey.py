"""The Bloch–Torrey equation in the modes: m' = −(Λ + i G f · x + G⊥² (∫f)² D) m."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from septa.model._checks import Complexes, Floats, Indices, within_size_limit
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
# Empirical: the iteration converges more slowly on an exchange than on a phase of the same rate.
_EXCHANGE_PACE = 10


class BlochTorrey:
    """One solve in one basis. Steps have `stages` nodes and shrink `grading` times to a corner."""

    def __init__(
        self, matrices: Matrices, problem: Precession, stages: int, grading: int, tol: float
    ) -> None:
        self._matrices, self._problem, self._grading, self._tol = matrices, problem, grading, tol
        diffusivity = finite_diffusivity(matrices.medium)
        self._least, self._excess = diffusivity.min(), diffusivity - diffusivity.min()
        self._rates = matrices.rates - matrices.rates.min()
        self._collocation = Collocation(self._rates, stages)

    @cached_property
    def _times_excess(self) -> Callable[[Complexes], Complexes]:
        return self._matrices.multiplier(self._excess)

    def read(self, wanted: Gradients, core: Indices) -> Complexes:
        """The readings of m exp(λt) at each mark, for the least rate λ, as marks × outputs ×
        gradients."""
        matrices, problem, pieces = self._matrices, self._problem, self._problem.pieces
        initial, outputs = matrices.start(problem.initial), matrices.reader(problem, core)
        weightings = np.cumsum([0.0, *map(problem.free_weighting, pieces)])
        area = sum(problem.peak(piece) * piece.duration + abs(piece.kick) for piece in pieces)
        bounds = area * matrices.reach * matrices.parts, weightings[-1] * self._excess.max()
        gradients, to_wanted = fewest(wanted, *bounds, np.isrealobj(initial), self._tol)
        size = len(initial) * len(gradients.normal) * len(self._collocation.nodes)
        within_size_limit("modes × gradients × stages", 4 * size)
        state, readings = gradients.start(initial), {}
        allowed = (
            self._tol
            * np.linalg.norm(initial)
            / (_SAFETY * math.sqrt(len(pieces) * matrices.parts))
        )
        for passed, piece in enumerate(pieces, 1):
            state = self._cross(piece, state, gradients, allowed)
            if passed in problem.marks:
                phase, values = (
                    piece.after[0] * matrices.centres(problem),
                    to_wanted(outputs(state)),
                )
                readings[passed] = wanted.rotate(values, phase, weightings[passed] * self._least)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(
        self, piece: Piece, state: Complexes, gradients: Gradients, allowed: float
    ) -> Complexes:
        matrices, problem = self._matrices, self._problem
        if piece.kick:
            return matrices.kicked(state, piece.kick, gradients.turn)
        turning = np.abs(gradients.normal).max() * problem.peak(piece) * matrices.reach
        damping = gradients.transverse.max() * problem.peak_free_moment(piece)
        damping *= self._excess.max()
        if not (turning or damping or matrices.exchange_rate):
            return state * np.exp(-self._rates * piece.duration)[:, None]
        steps = list(
            self._steps(
                piece,
                turning + damping + _EXCHANGE_PACE * matrices.exchange_rate,
                state.size * matrices.cost_per_row,
            )
        )
        allowed = max(allowed / len(steps), _ROUNDING * np.abs(state).max())
        for start, length in steps:
            if np.abs(state).max() < _VANISHED * allowed:  # nothing is left, and nothing can grow
                return 0 * state
            forcing = self._forcing(
                piece,
                start + length * self._collocation.nodes,
                gradients,
                bool(turning),
                bool(damping),
            )
            state = self._collocation.step(
                state,
                length * piece.duration,
                forcing,
                partial(gradients.settled, allowed=allowed, is_finite=not matrices.exchange_rate),
            )
        return state

    def _forcing(
        self, piece: Piece, fraction: Floats, gradients: Gradients, turns: bool, damps: bool
    ) -> Callable[[Complexes], Complexes]:
        matrices, along = self._matrices, self._problem.amplitude(piece, fraction)[..., None]
        across = self._problem.free_moment(piece, fraction)[:, None] if damps else None
        moments = piece.moment(fraction)[0] if matrices.exchange_rate else None

        def forcing(m: Complexes) -> Complexes:
            total: Any = matrices.times_position(gradients.along(m), along) if turns else 0j
            if across is not None:
                total += self._times_excess(across * gradients.across(m))
            if moments is not None:
                total += matrices.exchanged(m, moments, gradients.turn)
            return total

        return forcing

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
