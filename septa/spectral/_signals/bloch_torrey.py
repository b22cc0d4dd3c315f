"""The Bloch–Torrey equation in the modes: m' = −(Λ + i G f · x + G⊥² (∫f)² D) m."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_STEP_WORK, MAX_STEPS
from septa.model._basics.work import count_work
from septa.model._sequences.pieces import Piece
from septa.spectral._signals.exponential import Collocation
from septa.spectral._signals.gradients import Expansion, Gradients, PowerSeries
from septa.spectral._signals.matrices import Matrices
from septa.spectral._signals.plan import SAFETY, WindowPlan

# Empirical: the largest phase or damping that V may add in one step.
_PER_STEP = 3.0
# Empirical: the ratio of successive steps after a corner.
_GRADING = 4.0
# The iteration cannot settle to less than this share of the state.
_ROUNDING = 2e-15
# A state this far below the error allowed is taken as zero.
_VANISHED = 1e-6
# Empirical: the iteration converges more slowly on an exchange than on a phase of the same rate.
_EXCHANGE_PACE = 10
# Empirical: the steps that Taylor coefficients need in one piece.
_EXPANSION_STEPS = 3


class BlochTorrey:
    """One solve in one basis. Steps have `stages` nodes and shrink `grading` times to a corner."""

    def __init__(
        self, matrices: Matrices, plan: WindowPlan, stages: int, grading: int, tol: float
    ) -> None:
        self._matrices, self._plan, self._grading, self._tol = matrices, plan, grading, tol
        self._problem, diffusivity = plan.window.problem, matrices.medium.diffusivity
        self._least, self._excess = diffusivity.min(), diffusivity - diffusivity.min()
        self._rates = matrices.rates - matrices.rates.min()
        self._collocation = Collocation(self._rates, stages)

    @cached_property
    def _times_excess(self) -> Callable[[Complexes], Complexes]:
        return self._matrices.multiplier(self._excess)

    def read(self, wanted: Gradients) -> Complexes:
        """The readings of m exp(λt) for the least rate λ, as marks × outputs × gradients."""
        if self._plan.half:
            return self._read_mirrored(wanted, self._plan.half)
        matrices, problem, core = self._matrices, self._problem, self._plan.window.core
        initial, outputs = matrices.start(problem.initial), matrices.reader(problem, core)
        gradients, to_wanted = self._plan.columns, self._plan.to_wanted
        weightings, readings = np.cumsum([*map(problem.free_weighting, problem.pieces)]), {}
        states = pairwise(self._states(problem.pieces, initial, gradients))
        for passed, (before, state) in enumerate(states):
            if passed + 1 in problem.marks:
                piece = problem.pieces[passed]
                if piece.kick and self._plan.direct_kicks:
                    values = matrices.kicked_reading(
                        before, piece.kick, gradients.turn, problem, core
                    )
                else:
                    values = outputs(gradients.values(state))
                phase = piece.after[0] * matrices.centres(problem)
                readings[passed + 1] = wanted.rotate(
                    to_wanted(values), phase, weightings[passed] * self._least
                )
        return np.array([readings[mark] for mark in problem.marks])

    def _read_mirrored(self, wanted: Gradients, half: tuple[Piece, ...]) -> Complexes:
        """The same for the whole body, from the first `half` of the pieces: see `plan`."""
        problem, initial = self._problem, self._matrices.start(self._problem.initial)
        gradients, to_wanted = self._plan.columns, self._plan.to_wanted
        *_, state = self._states(half, initial, gradients)
        assert problem.initial.per_layer is not None
        values = gradients.squared_norm(gradients.values(state)) / problem.initial.per_layer[0]
        weighting = sum(map(problem.free_weighting, problem.pieces))
        return wanted.rotate(to_wanted(values[None]), np.zeros(1), weighting * self._least)[None]

    def _states(
        self, pieces: tuple[Piece, ...], initial: Array, gradients: Gradients
    ) -> Iterator[Array]:
        """At the start, and after each piece."""
        size = len(initial) * len(gradients.normal) * len(self._collocation.nodes)
        within_size_limit("modes × gradients × stages", 4 * size)
        parts = len(self._problem.pieces) * self._matrices.parts
        allowed = float(self._tol * np.linalg.norm(initial) / (SAFETY * math.sqrt(parts)))
        yield (state := gradients.start(initial))
        for passed, piece in enumerate(pieces):
            if piece.kick and self._plan.direct_kicks and not passed:
                state = self._matrices.kicked_start(self._problem.initial, piece.kick, gradients)
            else:
                state = self._cross(piece, state, gradients, allowed)
            yield state

    def _cross(self, piece: Piece, state: Array, gradients: Gradients, allowed: float) -> Array:
        matrices, problem = self._matrices, self._problem
        if piece.kick:
            return matrices.kicked(state, piece.kick, gradients.turn)
        precession_rate = np.abs(gradients.normal).max() * problem.peak(piece) * matrices.reach
        if isinstance(gradients, Expansion):  # its terms are the same at any strength
            precession_rate = min(precession_rate, _EXPANSION_STEPS * _PER_STEP / piece.duration)
        if damping := gradients.transverse.max() * self._excess.max():
            damping *= problem.peak_free_moment(piece)
        if not (precession_rate or damping or matrices.exchange_rate):
            return state * np.exp(-self._rates * piece.duration)[:, None]
        strength = precession_rate + damping + _EXCHANGE_PACE * matrices.exchange_rate
        steps = list(self._steps(piece, strength, state.size * matrices.cost_per_row))
        count_work(len(steps) * (200 + 2e-2 * state.size * matrices.cost_per_row))
        if isinstance(gradients, PowerSeries):
            return self._cross_in_series(piece, steps, state, gradients.top)
        allowed = max(allowed / len(steps), _ROUNDING * np.abs(state).max())
        for start, length in steps:
            if np.abs(state).max() < _VANISHED * allowed:  # nothing is left, and nothing can grow
                return 0 * state
            fractions = start + length * self._collocation.nodes
            forcing = self._forcing(piece, fractions, gradients, bool(damping))
            state = self._collocation.step(
                state,
                length * piece.duration,
                forcing,
                partial(gradients.settled, allowed=allowed, is_finite=not matrices.exchange_rate),
            )
        return state

    def _cross_in_series(
        self, piece: Piece, steps: list[tuple[float, float]], terms: Floats, top: float
    ) -> Floats:
        starts, lengths = np.transpose(steps)
        fractions = starts[:, None] + np.outer(lengths, self._collocation.nodes)
        (amplitudes,) = top * self._problem.amplitude(piece, fractions)
        position = self._matrices.position
        assert position is not None
        for length, amplitude in zip(lengths, amplitudes, strict=True):
            self._collocation.step_series(terms, length * piece.duration, position, amplitude)
        return terms

    def _forcing(
        self, piece: Piece, fraction: Floats, gradients: Gradients, damps: bool
    ) -> Callable[[Complexes], Complexes]:
        matrices, along = self._matrices, self._problem.amplitude(piece, fraction)[..., None]
        across = self._problem.free_moment(piece, fraction)[:, None] if damps else None
        moments = piece.moment(fraction)[self._problem.axes.across]

        def forcing(m: Complexes) -> Complexes:
            total = matrices.driven(m, along, moments, gradients)
            if across is not None:
                total += self._times_excess(across * gradients.across(m))
            return total

        return forcing

    def _steps(self, piece: Piece, strength: float, work: int) -> Iterator[tuple[float, float]]:
        """Each step's start and length, as fractions. Fast modes relax just after a corner."""
        count = math.ceil(strength * piece.duration / _PER_STEP)
        if count > (most := min(MAX_STEPS, MAX_STEP_WORK // work)):
            raise UnresolvedError(
                f"the gradient is too strong, and needs {count:.3g} time steps; "
                f"with these modes the limit is {most}"
            )
        stiffness = self._rates.max() * piece.duration / count
        depth = min(self._grading, math.ceil(math.log(max(stiffness / _PER_STEP, 1), _GRADING)))
        for start, stop in pairwise([0.0, *(_GRADING ** np.arange(-depth, 1) / count)]):
            yield start, stop - start
        for step in range(1, count):
            yield step / count, 1 / count
