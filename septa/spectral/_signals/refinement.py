"""Solve each window in ever larger bases and finer steps, until the readings stand still."""

import math

import numpy as np

from septa.model._basics.checks import Complexes
from septa.model._stacks.measure import total_mass
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Precession
from septa.questions._refinement import converge
from septa.questions._signals import Gauge, change_in, require_digits
from septa.spectral._signals.bloch_torrey import BlochTorrey
from septa.spectral._signals.gradients import Gradients
from septa.spectral._signals.plan import SignalPlan
from septa.spectral._signals.truncation import matrices_for

_LEVELS = 12
_FEWEST_STAGES, _MOST_STAGES = 5, 16
# Empirical: the exchange between blocks is singular at a corner, so steps shrink further there.
_CHAIN_GRADING = 3


def converged_readings(
    method: Method,
    problem: Precession,
    gradients: Gradients,
    plan: SignalPlan,
    gauge: Gauge,
    modes: int | None,
) -> Complexes:
    """Times exp(λ₁t). A given number of `modes` is used as it is, uncorrected."""
    medium, tol, slowest_rate = method.medium, method.tol, method.slowest_rate
    summed = problem.points is None and not problem.per_layer
    width = 1 if summed else len(problem.points.layer) if problem.points else medium.layers
    free = [plan.free.free_readings(gradients)] if plan.free else []

    def solve(level: int) -> Complexes:
        parts, reach = [*free], 0.0
        for each in plan.windows:
            matrices = matrices_for(each, level, tol, modes)
            reach, grading = (
                max(reach, matrices.reach),
                (_CHAIN_GRADING if each.blocks else 1) + level,
            )
            values = BlochTorrey(matrices, each, _stages(level, tol), grading, tol).read(gradients)
            lag = np.exp((slowest_rate - matrices.rates.min()) * problem.times)[:, None, None]
            parts.append((values * lag, each.window.targets))
        found = np.zeros((len(problem.marks), width, gradients.columns), complex)
        for values, targets in parts:
            if summed:
                found += values.sum(axis=1, keepdims=True)
            else:  # the two rims of a wide layer may share a target
                np.add.at(found.swapaxes(0, 1), targets, values.swapaxes(0, 1))
        found /= 1 if problem.points else total_mass(medium)
        if plan.may_cancel:
            require_digits(found, problem.wavenumber * reach, gauge, tol)
        return found

    return converge("signal", tol, range(_LEVELS), solve, change_in(gauge), is_regular=False)


def _stages(level: int, tol: float) -> int:
    """Empirical: a collocation node gains about a digit, and each level adds two."""
    digits = round(-math.log10(tol))
    return min(max(digits - 1, _FEWEST_STAGES) + 2 * level, _MOST_STAGES)
