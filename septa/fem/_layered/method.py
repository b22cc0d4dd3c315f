"""The problems of a `Method`, each sent to the module that solves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from septa.fem._layered.bloch_torrey import BlochTorrey
from septa.fem._layered.conserved import steady_solution
from septa.fem._layered.diffusion import InTimeSteps
from septa.fem._layered.eigen import FEMModes, eigenmodes, eigenvalues
from septa.fem._layered.refinement import Settings
from septa.fem._layered.stationary import in_blocks, on_a_ladder, stationary
from septa.fem._layered.wave import wave
from septa.model._basics.checks import Complexes, Floats
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points
from septa.questions._in_time import UNDERFLOW, State
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, Precession, Problems, only_signal
from septa.questions._signals import Gauge

if TYPE_CHECKING:
    from septa.fem._layered.general import OnAStack


@dataclass(frozen=True, eq=False)
class FEMMethod(Method):
    """`fixed` holds what the caller chose of the `Settings`. For `memory`, see `OnAStack`."""

    fixed: Mapping[str, Any]
    memory: dict[Any, Any] | None = None

    @cached_property
    def _settings(self) -> Settings:
        return Settings(self.tol, harmonic=self.harmonic, **self.fixed)

    def eigenvalues(self, count: int) -> Floats:
        return eigenvalues(self.medium, self._settings, count)

    def eigenmodes(self, count: int) -> FEMModes:
        return eigenmodes(self.medium, self._settings, count, shapes=True)

    def transient(
        self, problems: Problems, points: Points, times: Floats, rate: float, with_balance: bool
    ) -> State:
        sharpness = np.ones_like if self.has_spectrum else self.delays.sharpness
        rates = rate, 0.0 if rate else self.growth, sharpness
        return InTimeSteps(
            self.solved, self._settings, problems, times, with_balance, *rates
        ).solve(points)

    def stationary(self, problems: Problems, points: Points, shift: complex) -> State:
        linear = partial(on_a_ladder if self.has_spectrum else in_blocks, problems, shift)
        return stationary(self.solved, self._settings, problems, points, shift, linear)

    def limit(self, problems: Problems, points: Points) -> State:
        linear = partial(steady_solution, self, problems)
        return stationary(self.solved, self._settings, problems, points, 0.0, linear)

    def general(
        self, problems: Problems, points: Points, times: Floats, with_balance: bool
    ) -> State:
        return self.on_a_stack(problems).solve(points, times, with_balance)

    def on_a_stack(self, problems: Problems) -> "OnAStack":
        from septa.fem._layered.general import OnAStack  # most problems do without it

        return OnAStack(problems, self._settings, self.memory)

    def wave(self, problem: Diffusion, velocity: Profile, points: Points, t: Floats) -> Floats:
        return wave(self.medium, self._settings, problem, velocity, points, t)

    def precess(self, problem: Precession) -> Complexes:
        rate, scale = self.slowest_rate, problem.initial.magnitude or 1.0
        if rate * problem.times[0] > UNDERFLOW:  # all has underflowed, and needs no solve
            points, layers = problem.points, self.medium.layers if problem.per_layer else 1
            width = len(points.layer) if points else layers
            return np.zeros((len(problem.marks), width, len(problem.normal)), complex)
        each = partial(BlochTorrey, self.medium, self._settings, problem, rate=rate)
        readings = [
            each(k).solve(lambda values: values / scale) for k in range(len(problem.normal))
        ]
        return np.concatenate(readings, axis=2) * np.exp(-rate * problem.times)[:, None, None]

    def expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        march = BlochTorrey(self.medium, self._settings, problem, 0, self.slowest_rate, expand=True)
        return only_signal(march.solve(lambda values: gauge(only_signal(values))))
