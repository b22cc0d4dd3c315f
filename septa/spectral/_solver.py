"""The exact solver."""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import Complexes, Floats, Indices, numbers, shaped, tolerance, whole_number
from septa.model._errors import InputError, NoSolutionError, UnresolvedError
from septa.model._geometry import Points
from septa.model._limits import MAX_MATRIX_MODES
from septa.model._medium import Medium, require_medium
from septa.model._method import Gauge
from septa.model._modes import Modes
from septa.model._problems import Diffusion, Precession, State, resonance
from septa.model._solver import Solver
from septa.spectral._contour import require_attainable
from septa.spectral._gradients import Expansion, Gradients
from septa.spectral._modes import ExactModes
from septa.spectral._narrow_pulse import is_plain_narrow_pulse, narrow_pulse
from septa.spectral._resolvent import Resolvent
from septa.spectral._roots import lowest_roots
from septa.spectral._signal import converged_readings
from septa.spectral._sweep import propagate, stack_of, sweep
from septa.spectral._transient import constant_drive, transient
from septa.spectral._wave import wave


class SpectralSolver(Solver):
    """The exact solution, by transfer matrices.

    Eigenvalues and modes are exact to rounding; series are truncated to `tol` of the result's
    scale. For convergence studies, `modes` fixes the size of the signal's matrices Λ and B and
    turns off their correction.

    >>> SpectralSolver(Medium([np.pi], 1.0)).eigenvalues(4).round(12).tolist()
    [0.0, 1.0, 4.0, 9.0]
    """

    def __init__(self, medium: Medium, tol: float = 1e-10, *, modes: int | None = None) -> None:
        self.medium, self.tol = require_medium(medium), tolerance("tol", tol)
        self._modes = None if modes is None else whole_number("modes", modes, 1, MAX_MATRIX_MODES)
        self._stack, self._floor = stack_of(medium)

    def __repr__(self) -> str:
        fixed = f", modes={self._modes}" if self._modes else ""
        return f"SpectralSolver({self.medium!r}, tol={self.tol:g}{fixed})"

    def transfer_matrix(self, eigenvalue: ArrayLike) -> Floats:
        """The 2 × 2 matrix that takes (u, w D u') from x = 0 to x = L, for each trial λ."""
        if (sealed := np.flatnonzero(self.medium.permeability == 0)).size:
            raise NoSolutionError(f"no transfer matrix crosses the sealed barrier {sealed[0]}")
        columns = []
        for start in ((1.0, 0.0), (0.0, 1.0)):
            u, p, changes, exponent = propagate(self._stack, self._rates(eigenvalue), start)
            columns.append([_assemble(part, changes, exponent) for part in (u, p)])
        return np.transpose(columns).reshape(*np.shape(eigenvalue), 2, 2)

    def characteristic(self, eigenvalue: ArrayLike) -> Floats:
        """F(λ) = K₊ u(L) + w D u'(L) for the solution with u(0) = 1: zero at each eigenvalue.

        At an absorbing left end w D u'(0) = 1 instead, and at an absorbing right end F = u(L).
        Across sealed barriers F is the product of the compartments' F. In long stacks it may
        overflow to ±inf; `count_below` never does.
        """
        count, size, exponent = sweep(self._stack, self._rates(eigenvalue))
        return shaped(_assemble(size, count, exponent), np.shape(eigenvalue))

    def count_below(self, eigenvalue: ArrayLike) -> Indices:
        """How many eigenvalues lie below each λ, with multiplicity."""
        count = sweep(self._stack, self._rates(eigenvalue))[0]
        return shaped(count.astype(int), np.shape(eigenvalue))

    def _rates(self, eigenvalue: ArrayLike) -> Floats:
        return numbers("eigenvalue", eigenvalue).ravel() - self._floor

    def _on(self, medium: Medium) -> Self:
        return type(self)(medium, self.tol, modes=self._modes)

    def _eigenvalues(self, count: int) -> Floats:
        return lowest_roots(self._stack, count) + self._floor

    def _eigenmodes(self, count: int) -> Modes:
        modes = ExactModes(self.medium, count)
        if (error := modes._rounding()) > max(self.tol, 1e-12):
            raise UnresolvedError(
                f"modes: an eigenvalue is so close to a layer's large decay that rounding leaves "
                f"an error of {error:.0e}, more than tol = {self.tol:g}"
            )
        return modes

    def _transient(
        self, problem: Diffusion, points: Points, times: Floats, rate: float, tallies: bool = False
    ) -> State:
        _require_linear(problem)
        require_attainable(self.tol)
        pole = -rate if rate or self._floor >= 0 else max(0.0, -self._slowest_rate)
        return transient(self.medium, problem, points, times, pole, rate, tallies)

    def _stationary(self, problem: Diffusion, points: Points, shift: complex) -> State:
        _require_linear(problem)
        if shift.imag == 0:
            self._require_off_resonance(-shift.real + 0.0)
        resolvent = Resolvent(self.medium, points, problem.source.cuts)
        rows = resolvent(np.array([shift], complex), constant_drive(resolvent, problem))
        return resolvent.unpack(rows[0])

    def _require_off_resonance(self, s: float) -> None:
        rounding = 2e-16 * (abs(s) + abs(min(self._floor, 0.0))) + 1e-300
        margins = rounding * np.array([-1e3, 1e3, -1 / self.tol, 1 / self.tol])
        counts = self.count_below(s + margins)
        if counts[0] != counts[1]:
            raise resonance(s)
        if counts[2] != counts[3]:
            raise UnresolvedError(
                f"Helmholtz: s = {s:.12g} is so near an eigenvalue that rounding exceeds "
                f"tol = {self.tol:g}"
            )

    def _wave(self, problem: Diffusion, velocity: Diffusion, points: Points, t: Floats) -> Floats:
        return wave(self.medium, problem, velocity.initial, points, t, self.tol)

    def _precess(self, problem: Precession) -> Complexes:
        require_attainable(self.tol)
        if is_plain_narrow_pulse(problem) and not self._modes:
            parts = [
                narrow_pulse(
                    solver.medium,
                    replace(problem, initial=problem.initial.within(span)),
                    solver._slowest_rate,
                )
                for span, solver in self._compartments
            ]
            shares = np.concatenate(parts) / (self.medium.capacity @ self.medium.widths)
            return (shares if problem.per_layer else shares.sum(axis=0, keepdims=True))[None]
        scale = problem.initial.magnitude or 1.0
        gradients = Gradients(problem.normal, problem.transverse)
        readings = self._readings(problem, gradients, lambda values: values / scale)
        return readings * np.exp(-self._slowest_rate * problem.times)[:, None, None]

    def _expand(self, problem: Precession, gauge: Gauge) -> Complexes:
        series = Expansion(problem.normal, problem.transverse)
        return self._readings(problem, series, lambda values: gauge(values[0, 0]))[0, 0]

    def _readings(self, problem: Precession, gradients: Gradients, gauge: Gauge) -> Complexes:
        return converged_readings(
            self.medium, problem, gradients, gauge, self.tol, self._slowest_rate, self._modes
        )


def _assemble(size: Floats, flips: Floats, exponent: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(size == 0, 0.0, (1 - 2 * (flips % 2)) * size * np.exp2(exponent))


def _require_linear(problem: Diffusion) -> None:
    if any(problem.radiation):
        name = "left_radiation" if problem.radiation[0] else "right_radiation"
        raise InputError(
            f"{name} makes the problem nonlinear, which the exact solver cannot take: use FEMSolver"
        )
