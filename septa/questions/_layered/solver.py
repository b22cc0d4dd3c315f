"""The interface of both solvers."""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Complexes
from septa.model._sequences.pulsed import NarrowPulse
from septa.questions._layered.body import LayeredBody
from septa.questions._layered.evolution import EvolutionQuestions
from septa.questions._layered.method import plain_medium
from septa.questions._layered.particles import ParticleQuestions
from septa.questions._layered.problems import Precession
from septa.questions._layered.spectrum import LayeredSpectrumQuestions
from septa.questions._layered.stationary import StationaryQuestions
from septa.questions._signals import Gauge, SignalQuestions


class Solver(
    StationaryQuestions,
    EvolutionQuestions,
    ParticleQuestions,
    LayeredSpectrumQuestions,
    SignalQuestions[Precession],
):
    """Every question that can be asked of a medium, in groups that do not depend on each other.

    They check input, broadcast, take limits and pose each question as one of the few problems
    of `Method`. They do not discretise anything.
    """

    @property
    def _body(self) -> LayeredBody:
        return LayeredBody(plain_medium(self, "diffusion MRI"))

    def _precess(self, problem: Precession) -> Complexes:
        self._method.require_no_overflow(problem.times[-1])
        return self._method.precess(problem)

    def _expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        pairs = zip(problem.normal[:, None], problem.transverse[:, None], strict=True)
        each = (replace(problem, normal=normal, transverse=other) for normal, other in pairs)
        return np.array([self._method.expand(one, gauge) for one in each])

    def _narrow_pulse_adc(self, time: float) -> float:
        return float(self.adc(NarrowPulse(time)))
