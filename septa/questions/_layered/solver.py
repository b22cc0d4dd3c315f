"""The interface of both solvers."""

from septa.model._basics.checks import Complexes
from septa.model._equations.properties import require_plain
from septa.model._sequences.pulsed import NarrowPulse
from septa.questions._layered.body import LayeredBody
from septa.questions._layered.evolution import EvolutionQuestions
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
        return LayeredBody(require_plain(self.medium, "diffusion MRI"))

    def _precess(self, problem: Precession) -> Complexes:
        self._method.require_no_overflow(problem.times[-1])
        return self._method.precess(problem)

    def _expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        return self._method.expand(problem, gauge)

    def _narrow_pulse_adc(self, time: float) -> float:
        return float(self.adc(NarrowPulse(time)))
