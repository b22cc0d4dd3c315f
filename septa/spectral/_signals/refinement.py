"""Solve each window in ever larger bases and finer steps, until the readings stand still."""

import math

import numpy as np

from septa.model._basics.checks import Complexes
from septa.model._stacks.measure import total_mass
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Precession
from septa.questions._refinement import converge
from septa.questions._signals import Gauge, change_in, require_digits
from septa.spectral._memory import Memory
from septa.spectral._signals.bloch_torrey import BlochTorrey, Pace
from septa.spectral._signals.gradients import Gradients
from septa.spectral._signals.plan import SignalPlan
from septa.spectral._signals.truncation import matrices_for

LEVELS = 12
_FEWEST_STAGES, _MOST_STAGES = 5, 16
# Empirical: the exchange between blocks is singular at a corner, so steps shrink further there.
_SINGULAR_GRADING = 3
# Empirical: a contour errs by so much less than `tol`, down to rounding.
_SPARE_NATS, _MOST_NATS = 3, 38


def converged_readings(
    method: Method,
    problem: Precession,
    gradients: Gradients,
    plan: SignalPlan,
    gauge: Gauge,
    modes: int | None,
    memory: Memory,
) -> Complexes:
    """Times exp(λ₁t). A given number of `modes` is used as it is, uncorrected."""
    medium, tol, slowest_rate = method.medium, method.tol, method.slowest_rate
    summed = problem.points is None and not problem.per_layer
    width = 1 if summed else len(problem.points.layer) if problem.points else medium.layers
    mass = 1 if problem.points else total_mass(medium)
    free = [plan.free.free_readings(gradients)] if plan.free else []

    def solve(level: int) -> Complexes:
        parts, reach = [*free], 0.0
        for each in plan.windows:
            matrices = matrices_for(each, level, tol, modes, memory)
            reach, pace = max(reach, matrices.reach), pace_of(level, tol, bool(each.blocks))
            values = BlochTorrey(matrices, each, pace, tol, memory).read(gradients)
            lag = np.exp((slowest_rate - matrices.slowest) * problem.times)[:, None, None]
            parts.append((values * lag, each.window.targets))
        found = np.zeros((len(problem.marks), width, gradients.columns), complex)
        for values, targets in parts:
            if summed:
                found += values.sum(axis=1, keepdims=True)
            else:  # the two rims of a wide layer may share a target
                np.add.at(found.swapaxes(0, 1), targets, values.swapaxes(0, 1))
        found /= mass
        if plan.may_cancel:
            require_digits(found, problem.wavenumber * reach, gauge, tol)
        return found

    return converge("signal", tol, range(LEVELS), solve, change_in(gauge), is_regular=False)


def pace_of(level: int, tol: float, is_singular: bool) -> Pace:
    """Empirical: a collocation node gains about a digit, and each level adds two."""
    digits = round(-math.log10(tol))
    stages = min(max(digits - 1, _FEWEST_STAGES) + 2 * level, _MOST_STAGES)
    nats = min(math.ceil(_SPARE_NATS - math.log(tol)) + 2 * level, _MOST_NATS)
    return Pace(stages, (_SINGULAR_GRADING if is_singular else 1) + level, nats)
