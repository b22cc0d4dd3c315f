"""The problems of a `Method`, each sent to the room that solves it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import total_mass
from septa.questions._in_time import State
from septa.questions._layered.method import Method
from septa.questions._layered.problems import (
    Diffusion,
    Precession,
    Problems,
    only_signal,
    resonance,
)
from septa.questions._signals import Gauge
from septa.spectral._fields.contour import require_attainable
from septa.spectral._fields.resolvent import Resolvent
from septa.spectral._fields.transient import ContourSum, held_level
from septa.spectral._fields.wave import wave
from septa.spectral._memory import Memory
from septa.spectral._signals.gradients import Expansion, Gradients
from septa.spectral._signals.narrow_pulse import narrow_pulse
from septa.spectral._signals.plan import SignalPlan, plan_signal
from septa.spectral._signals.refinement import converged_readings
from septa.spectral._spectrum.modes import ExactModes
from septa.spectral._spectrum.roots import lowest_roots
from septa.spectral._spectrum.sweep import Stack, stack_of, sweep
from septa.spectral._transport import responses as transport
from septa.spectral._transport.resolvent import TransportResolvent

# Within this many roundings of an eigenvalue, s is that eigenvalue.
_RESONANT = 1e3
# Modes are not refused for a rounding error below this, whatever `tol` is.
_MODE_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class ExactMethod(Method):
    modes: int | None = None

    @cached_property
    def stack(self) -> Stack:
        return stack_of(self.medium, self.harmonic)

    @cached_property
    def memory(self) -> Memory:
        return Memory()

    def eigenvalues(self, count: int) -> Floats:
        roots = self.memory.recall(("roots", count), partial(lowest_roots, self.stack, count), len)
        return roots + self.stack.floor

    def eigenmodes(self, count: int) -> ExactModes:
        find = partial(ExactModes, self.medium, count, self.harmonic)
        modes = self.memory.recall(("modes", count), find, lambda each: each.coefficients.size)
        if (error := modes.rounding()) > max(self.tol, _MODE_ROUNDING):
            raise UnresolvedError(
                f"modes: an eigenvalue is so close to a layer's large decay that rounding leaves "
                f"an error of {error:.0e}, more than tol = {self.tol:g}"
            )
        return modes

    def transient(
        self, problems: Problems, points: Points, times: Floats, rate: float, with_balance: bool
    ) -> State:
        require_attainable(self.tol)
        if self.has_spectrum:
            is_held = with_balance and problems[0].is_driven
            level, resolvent = (
                held_level(self.medium, problems[0]) if is_held else 0.0,
                partial(Resolvent, self.medium),
            )
            total = ContourSum(resolvent, problems, times, rate, with_balance, level=level)
        else:
            contours = partial(transport.contour_of, self)
            total = ContourSum(
                partial(TransportResolvent, self.solved),
                problems,
                times,
                rate,
                with_balance,
                contours,
            )
        return total.solve(points, -rate if rate else self.growth, self.tol)

    def stationary(self, problems: Problems, points: Points, shift: complex) -> State:
        if not self.has_spectrum:
            return transport.stationary(self, problems, points, shift)
        if shift.imag == 0:
            self._require_off_resonance(-shift.real + 0.0)
        (problem,) = problems
        resolvent = Resolvent(self.medium, points, problem.source.cuts, uniform=problem.is_uniform)
        (row,) = resolvent(np.array([shift], complex), resolvent.constant_drive(problems))
        return resolvent.unpack(row)

    def limit(self, problems: Problems, points: Points) -> State:
        return transport.limit(self, problems, points)

    def _require_off_resonance(self, s: float) -> None:
        rounding = 2e-16 * (abs(s) + abs(min(self.stack.floor, 0.0))) + 1e-300

        def has_eigenvalue_within(roundings: float) -> bool:
            bracket = s + rounding * np.array([-roundings, roundings])
            below, above = sweep(self.stack, bracket - self.stack.floor).below
            return below != above

        if has_eigenvalue_within(_RESONANT):
            raise resonance(s)
        if has_eigenvalue_within(1 / self.tol):
            raise UnresolvedError(
                f"Helmholtz: s = {s:.12g} is so near an eigenvalue that rounding exceeds "
                f"tol = {self.tol:g}"
            )

    def wave(self, problem: Diffusion, velocity: Profile, points: Points, t: Floats) -> Floats:
        return wave(self.medium, problem, velocity, points, t, self.tol)

    def precess(self, problem: Precession) -> Complexes:
        require_attainable(self.tol)
        gradients = Gradients(problem.normal, problem.transverse)
        if (plan := self.plan(problem, gradients)).by_contour:
            parts = []
            for span, part in self.parts:
                own = replace(problem, initial=problem.initial.within(span))
                parts.append(narrow_pulse(part.medium, own, part.slowest_rate))
            shares = np.concatenate(parts) / total_mass(self.medium)
            return (shares if problem.per_layer else shares.sum(axis=0, keepdims=True))[None]
        scale = problem.initial.magnitude or 1.0
        readings = converged_readings(
            self, problem, gradients, plan, lambda values: values / scale, self.modes, self.memory
        )
        return readings * np.exp(-self.slowest_rate * problem.times)[:, None, None]

    def expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        series = Expansion(problem.normal, problem.transverse)
        plan = self.plan(problem, series)
        return only_signal(
            converged_readings(
                self,
                problem,
                series,
                plan,
                lambda m: gauge(only_signal(m)),
                self.modes,
                self.memory,
            )
        )

    def plan(self, problem: Precession, gradients: Gradients) -> SignalPlan:
        return plan_signal(self, problem, gradients, bool(self.modes))
