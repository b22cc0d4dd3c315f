"""The finite-element solver."""

from dataclasses import asdict
from typing import Self

import numpy as np

from septa.fem._bloch_torrey import BlochTorrey
from septa.fem._diffusion import Transient
from septa.fem._eigen import eigenmodes
from septa.fem._refinement import Settings
from septa.fem._stationary import stationary
from septa.fem._wave import wave
from septa.model._checks import Complexes, Floats, tolerance, whole_number
from septa.model._errors import InputError
from septa.model._geometry import Points
from septa.model._limits import MAX_ORDER, MAX_STEPS, MAX_UNKNOWNS
from septa.model._medium import Medium, require_medium
from septa.model._method import Gauge
from septa.model._modes import Modes
from septa.model._problems import Diffusion, Precession, State
from septa.model._solver import Solver

_STAGES = 5


class FEMSolver(Solver):
    """Finite elements that are discontinuous across barriers, with Radau IIA steps in time.

    Whatever is not given is refined until the result changes by less than `tol` of its scale.
    What is given is used as it is, for convergence studies:

    - `order`: the polynomial order.
    - `elements`: equal elements per layer. Or `subdivisions`: equal parts of each graded cell.
    - `steps`: time steps for each smooth piece of a waveform, or up to each time asked.
    - `stages`, with `steps`: the stepper has order 2 · stages − 1, by default 9.

    >>> FEMSolver(Medium([np.pi], 1.0)).eigenvalues(4).round(7).tolist()
    [0.0, 1.0, 4.0, 9.0]
    """

    def __init__(
        self,
        medium: Medium,
        tol: float = 1e-8,
        *,
        order: int | None = None,
        elements: int | None = None,
        subdivisions: int | None = None,
        steps: int | None = None,
        stages: int | None = None,
    ) -> None:
        self.medium, self.tol = require_medium(medium), tolerance("tol", tol)
        if stages is not None and steps is None:
            raise InputError(f"stages = {stages!r} needs steps too; otherwise tol chooses both")

        def optional(field: str, given: int | None, most: int) -> int | None:
            return None if given is None else whole_number(field, given, 1, most)

        order = optional("order", order, MAX_ORDER)
        self._settings = Settings(
            self.tol,
            order,
            optional("elements", elements, MAX_UNKNOWNS // (medium.layers * (order or 1))),
            optional("subdivisions", subdivisions, MAX_UNKNOWNS),
            optional("steps", steps, MAX_STEPS),
            optional("stages", stages, 7) or _STAGES,
        )

    def _options(self) -> dict[str, int]:
        options = {name: value for name, value in asdict(self._settings).items() if value}
        return {name: value for name, value in options.items() if (name, value) != ("stages", 5)}

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value:g}" for name, value in self._options().items())
        return f"FEMSolver({self.medium!r}, {options})"

    def _on(self, medium: Medium) -> Self:
        return type(self)(medium, **self._options())

    def _eigenvalues(self, count: int) -> Floats:
        return eigenmodes(self.medium, self._settings, count, shapes=False).eigenvalues

    def _eigenmodes(self, count: int) -> Modes:
        return eigenmodes(self.medium, self._settings, count, shapes=True)

    def _transient(
        self, problem: Diffusion, points: Points, times: Floats, rate: float, tallies: bool = False
    ) -> State:
        growth = 0.0 if rate or self.medium.decay.min() >= 0 else max(0.0, -self._slowest_rate)
        march = Transient(self.medium, self._settings, problem, times, rate, growth)
        return march.solve(points, tallies)

    def _stationary(self, problem: Diffusion, points: Points, shift: complex) -> State:
        return stationary(self.medium, self._settings, problem, points, shift)

    def _wave(self, problem: Diffusion, velocity: Diffusion, points: Points, t: Floats) -> Floats:
        return wave(self.medium, self._settings, problem, velocity.initial, points, t)

    def _precess(self, problem: Precession) -> Complexes:
        rate, scale = self._slowest_rate, problem.initial.magnitude or 1.0
        if rate * problem.times[0] > 745:  # all has underflowed, and needs no solve
            points, layers = problem.points, self.medium.layers if problem.per_layer else 1
            width = len(points.layer) if points else layers
            return np.zeros((len(problem.marks), width, len(problem.normal)), complex)
        readings = [
            BlochTorrey(self.medium, self._settings, problem, index, rate).solve(
                lambda values: values / scale
            )
            for index in range(len(problem.normal))
        ]
        return np.concatenate(readings, axis=2) * np.exp(-rate * problem.times)[:, None, None]

    def _expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        march = BlochTorrey(self.medium, self._settings, problem, 0, self._slowest_rate, True)
        return march.solve(lambda values: gauge(values[0, 0]))[0, 0]
