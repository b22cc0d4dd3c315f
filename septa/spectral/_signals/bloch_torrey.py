"""The Bloch–Torrey equation in the modes: m' = −(Λ + i G f · x + G⊥² (∫f)² D) m."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_STEP_WORK, MAX_STEPS
from septa.model._basics.work import count_work
from septa.model._sequences.pieces import Piece
from septa.model._stacks.geometry import is_closed
from septa.spectral._fields.contour import Contour
from septa.spectral._memory import Memory
from septa.spectral._signals.exponential import Collocation
from septa.spectral._signals.gradients import Expansion, Gradients, PowerSeries
from septa.spectral._signals.matrices import Matrices
from septa.spectral._signals.plan import SAFETY, WindowPlan
from septa.spectral._signals.series import most_phase, parabola, transformed

# Empirical: the largest phase or damping that V may add in one step.
_PER_STEP = 3.0
# Empirical: the ratio of successive steps after a corner, and how many more a sudden start has.
_GRADING, _SUDDEN_GRADING = 4.0, 10
# The iteration cannot settle to less than this share of the state.
_ROUNDING = 2e-15
# A state this far below the error allowed is taken as zero.
_VANISHED = 1e-6
# Empirical: the iteration converges more slowly on an exchange than on a phase of the same rate.
_EXCHANGE_PACE = 10
# Empirical: the steps that Taylor coefficients need in one piece.
_EXPANSION_STEPS = 3
# The states after so many pieces are kept, since sequences of other timings begin alike.
_KEPT_PIECES = 4
# A contour serves only a piece that is constant, so any place in it will do.
_MIDDLE = np.array([0.5])


Resolve = Callable[[Complexes], Complexes]


class Pace(NamedTuple):
    """Steps have so many `stages`, and shrink `grading` times to a corner. A contour errs by
    exp(−`nats`).

    If it `is_sampled`, the steps must also follow what the readings alone do not feel: (∫f)² where
    that is a plain factor, and the stiff parts of a sudden start.
    """

    stages: int
    grading: int
    nats: int
    is_sampled: bool = False


class Step(NamedTuple):
    """The state `after` it. Its `samples` are m at these `fractions` of the piece, as rows ×
    fractions × gradients; or on a contour, m's transforms. Those of an adjoint are weighted, so
    that their products with the others sum to an integral over the step. The `oblique` ones are
    those of (∫f)² m, for the free directions of f."""

    after: Array
    fractions: Floats
    samples: Callable[[], Complexes]
    oblique: Callable[[], Complexes]


class BlochTorrey:
    """One solve in one basis. Where the matrices have a `key`, pulses are kept in the `memory`."""

    def __init__(
        self, matrices: Matrices, plan: WindowPlan, pace: Pace, tol: float, memory: Memory
    ) -> None:
        self.matrices, self.plan, self._pace, self._tol = matrices, plan, pace, tol
        self.problem, self.gradients, self.memory = plan.window.problem, plan.columns, memory
        self.least = min(matrices.medium.diffusivity.tolist())
        self.rates = matrices.rates - matrices.slowest

    @cached_property
    def _collocation(self) -> Collocation:
        size = len(self.rates) * self.gradients.columns * self._pace.stages
        within_size_limit("modes × gradients × stages", 4 * size)
        return Collocation(self.rates, self._pace.stages)

    @cached_property
    def _times_excess(self) -> Callable[[Complexes], Complexes]:
        return self.matrices.multiplier(self.matrices.medium.diffusivity - self.least)

    @cached_property
    def _damping(self) -> float:
        """That of the layer where it is most, beyond what all have, for each (∫f)²."""
        excess = max(self.matrices.medium.diffusivity.tolist()) - self.least
        return excess and excess * self.gradients.transverse.max()

    @cached_property
    def initial(self) -> Array:
        return self.matrices.start(self.problem.initial)

    @cached_property
    def _allowed(self) -> float:
        """The error of each piece."""
        parts = len(self.problem.pieces) * self.matrices.parts
        return float(self._tol * np.linalg.norm(self.initial) / (SAFETY * math.sqrt(parts)))

    def read(self, wanted: Gradients) -> Complexes:
        """The readings of m exp(λt) for the least rate λ, as marks × outputs × gradients."""
        if self.plan.half:
            return self._read_mirrored(wanted, self.plan.half)
        matrices, problem, core = self.matrices, self.problem, self.plan.window.core
        gradients, outputs = self.gradients, matrices.reader(problem, core)
        weightings, readings = np.cumsum([*map(problem.free_weighting, problem.pieces)]), {}
        for passed, (before, state) in enumerate(pairwise(self._states(problem.pieces))):
            if passed + 1 in problem.marks:
                piece = problem.pieces[passed]
                if piece.kick and self.plan.direct_kicks:
                    values = matrices.kicked_reading(
                        before, piece.kick, gradients.turn, problem, core
                    )
                else:
                    values = outputs(gradients.values(state))
                phase = piece.after[0] * matrices.centres(problem)
                readings[passed + 1] = wanted.rotate(
                    self.plan.to_wanted(values), phase, weightings[passed] * self.least
                )
        return np.array([readings[mark] for mark in problem.marks])

    def _read_mirrored(self, wanted: Gradients, half: tuple[Piece, ...]) -> Complexes:
        """The same for the whole body, from the first `half` of the pieces: see `plan`."""
        problem, gradients = self.problem, self.gradients
        (state,) = deque(self._states(half), 1)
        assert problem.initial.per_layer is not None
        values = gradients.squared_norm(gradients.values(state)) / problem.initial.per_layer[0]
        found = self.plan.to_wanted(values[None])
        if problem.is_oblique:
            weighting = sum(map(problem.free_weighting, problem.pieces))
            found = wanted.rotate(found, np.zeros(1), weighting * self.least)
        return found[None]

    def keys(self, pieces: tuple[Piece, ...]) -> Iterator[Hashable]:
        """Yield all that the state depends on, at the start and after each piece; or else None."""
        problem, key = self.problem, self.matrices.key
        if key is not None and (start := problem.initial.per_layer) is not None:
            key = key, self.gradients.key, self._pace, start.tobytes(), len(problem.pieces)
            yield key
            for piece in pieces[:_KEPT_PIECES]:
                key = (
                    key,
                    piece.duration,
                    piece.kick,
                    piece.series.tobytes(),
                    piece.series.shape,
                    problem.axes.across[0],
                )
                yield key
        while True:
            yield None

    def _states(self, pieces: tuple[Piece, ...]) -> Iterator[Array]:
        """At the start, and after each piece."""
        keys, recall = self.keys(pieces), self.memory.recall
        yield (state := recall(next(keys), lambda: self.gradients.start(self.initial), np.size))
        for passed, (piece, key) in enumerate(zip(pieces, keys, strict=False)):
            yield (state := recall(key, partial(self.crossed, piece, state, not passed), np.size))

    def crossed(self, piece: Piece, state: Array, is_first: bool) -> Array:
        if not piece.kick:
            return deque(self.steps(piece, state), 1).pop().after
        if is_first and self.plan.direct_kicks:
            return self.matrices.kicked_start(self.problem.initial, piece.kick, self.gradients)
        return self.matrices.kicked(state, piece.kick, self.gradients.turn)

    def steps(self, piece: Piece, state: Array, is_adjoint: bool = False) -> Iterator[Step]:
        """Yield those across a piece that is no instant pulse. An adjoint goes back in time."""
        matrices, problem, gradients = self.matrices, self.problem, self.gradients
        if isinstance(gradients, PowerSeries) and problem.peak(piece):
            return self._in_series(piece, state, gradients.top, is_adjoint)
        rate = problem.peak(piece) and np.abs(gradients.normal).max() * problem.peak(piece)
        rate *= matrices.reach
        if isinstance(gradients, Expansion):  # its terms are the same at any strength
            rate = min(rate, _EXPANSION_STEPS * _PER_STEP / piece.duration)
        rate += self._damping and self._damping * problem.peak_free_moment(piece)
        rate += _EXCHANGE_PACE * matrices.exchange_rate
        if rate or (self._pace.is_sampled and problem.is_oblique and not piece.is_constant):
            return self._collocated(piece, state, rate, is_adjoint)
        return self._unforced(piece, state, is_adjoint)

    def _unforced(self, piece: Piece, state: Array, is_adjoint: bool) -> Iterator[Step]:
        decays, contour = self.rates * piece.duration, parabola(0, self._pace.nats)

        def samples(is_oblique: bool = False) -> Complexes:
            found = resolvents = 1 / (decays[:, None] + contour.nodes)
            if is_oblique:
                found = self._times_moment(found, partial(np.multiply, resolvents), piece, 0, 1)
            whole = self._on_all(found[..., None], contour, is_adjoint * piece.duration)
            return whole * self.gradients.values(state)[:, None]

        yield Step(state * np.exp(-decays)[:, None], _MIDDLE, samples, partial(samples, True))

    def _times_moment(
        self, transforms: Complexes, resolve: Resolve, piece: Piece, number: int, count: int
    ) -> Complexes:
        """Return the transforms of (∫f)² m in one of `count` steps. The first factor is a parabola
        in time, and to multiply m by tⁿ is to apply the resolvent n more times, with n!."""
        fractions = (number + np.array([0, 0.5, 1])) / count
        first, middle, last = self.problem.free_moment(piece, fractions)
        slope, bend = 4 * middle - 3 * first - last, 4 * (first - 2 * middle + last)
        return first * transforms + resolve(slope * transforms + bend * resolve(transforms))

    def _in_series(
        self, piece: Piece, terms: Floats, top: float, is_adjoint: bool
    ) -> Iterator[Step]:
        matrices = self.matrices
        area = top * piece.series[0, self.problem.axes.across[0]] * piece.duration
        count = math.ceil((phase := abs(area) * matrices.reach) / most_phase(self._tol / SAFETY))
        contour, size = parabola(math.ceil(phase / count), self._pace.nats), piece.duration / count
        count_work(count * terms.shape[1] * (5 + 1e-2 * len(terms) * matrices.cost_per_row))

        def samples(found: Complexes) -> Complexes:
            whole = self._on_all(found[..., None], contour, is_adjoint * size)
            return self.gradients.values(whole.reshape(len(found), -1).T).reshape(
                *whole.shape[1:3], -1
            )

        def resolve(given: Array) -> Complexes:
            rates, position = self.rates * size, matrices.position
            return transformed(given, rates, position, area / count, contour.nodes)

        def oblique(found: Complexes, number: int) -> Complexes:
            return samples(self._times_moment(found, resolve, piece, number, count))

        for number in range(count):
            found = resolve(terms.T[..., None])
            terms = (found @ contour.weights).real.T
            yield Step(terms, _MIDDLE, partial(samples, found), partial(oblique, found, number))

    def _on_all(self, transforms: Complexes, contour: Contour, duration: float) -> Complexes:
        """Add the other half of the contour, unless only real parts count, as in a round body.
        With a `duration`, they are weighted. The nodes are the last axis but one."""
        is_halved = self.matrices.is_mirrored
        if duration:
            transforms = transforms * (duration / (2 - is_halved) * contour.weights[:, None])
        return transforms if is_halved else np.concatenate([transforms, transforms.conj()], axis=-2)

    def _collocated(
        self, piece: Piece, state: Complexes, strength: float, is_adjoint: bool
    ) -> Iterator[Step]:
        matrices, nodes = self.matrices, self._collocation.nodes
        spans = list(self._spans(piece, strength, state.size * matrices.cost_per_row))
        count_work(len(spans) * (200 + 2e-2 * state.size * matrices.cost_per_row))
        allowed = max(self._allowed / len(spans), _ROUNDING * np.abs(state).max())
        is_finite = not matrices.exchange_rate
        settled = partial(self.gradients.settled, allowed=allowed, is_finite=is_finite)

        def oblique(stages: Complexes, fractions: Floats) -> Complexes:
            return stages * self.problem.free_moment(piece, fractions)[:, None]

        for start, length in spans[:: -1 if is_adjoint else 1]:
            fractions, size = start + length * nodes, length * piece.duration
            if np.abs(state).max() < _VANISHED * allowed:  # nothing is left, and nothing can grow
                values = np.zeros((len(state), len(nodes) + 1, state.shape[1]), complex)
            else:
                forcing = self.forcing(piece, fractions)
                values = self._collocation.step(state, size, forcing, settled, is_adjoint)
            state, stages = values[:, -1], values[:, :-1]
            yield Step(state, fractions, stages.copy, partial(oblique, stages, fractions))

    def forcing(self, piece: Piece, fraction: Floats) -> Callable[[Complexes], Complexes]:
        """Return V at these fractions of the piece."""
        matrices, problem, gradients = self.matrices, self.problem, self.gradients
        along = problem.amplitude(piece, fraction)[..., None]
        across = problem.free_moment(piece, fraction)[:, None] if self._damping else None
        moments = piece.moment(fraction)[problem.axes.across]

        def forcing(m: Complexes) -> Complexes:
            total = matrices.driven(m, along, moments, gradients)
            if across is not None:
                total += self._times_excess(across * gradients.across(m))
            return total

        return forcing

    def _is_sudden(self, piece: Piece) -> bool:
        """Whether it follows an instant pulse, or a start that is no mode."""
        is_first = piece is self.problem.pieces[0] and not is_closed(self.matrices.medium)
        return is_first or self.problem.has_kicks

    def _spans(self, piece: Piece, strength: float, work: int) -> Iterator[tuple[float, float]]:
        """Each step's start and length, as fractions. Fast modes relax just after a corner."""
        count = max(math.ceil(strength * piece.duration / _PER_STEP), 1)
        if count > (most := min(MAX_STEPS, MAX_STEP_WORK // work)):
            raise UnresolvedError(
                f"the gradient is too strong, and needs {count:.3g} time steps; "
                f"with these modes the limit is {most}"
            )
        stiffness = self.rates.max() * piece.duration / count
        needed = math.ceil(math.log(max(stiffness / _PER_STEP, 1), _GRADING))
        is_sudden = self._pace.is_sampled and self._is_sudden(piece)
        depth = min(self._pace.grading + _SUDDEN_GRADING * is_sudden, needed)
        for start, stop in pairwise([0.0, *(_GRADING ** np.arange(-depth, 1) / count)]):
            yield start, stop - start
        for step in range(1, count):
            yield step / count, 1 / count
