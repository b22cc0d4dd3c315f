"""Solve each window in ever larger bases and finer steps, until the readings stand still."""

import math

import numpy as np

from septa.model._basics.checks import Complexes
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.measure import is_round, total_mass
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import mode_count
from septa.questions._layered.problems import Precession
from septa.questions._signals import Gauge, require_digits
from septa.spectral._signals.bloch_torrey import BlochTorrey
from septa.spectral._signals.chain import blocks_of
from septa.spectral._signals.gradients import Expansion, Gradients
from septa.spectral._signals.mirror import first_half
from septa.spectral._signals.truncation import chain_for, matrices_for, truncated_matrices
from septa.spectral._signals.windows import Partition, in_rings, in_shells, whole

_LEVELS = 12
_FEWEST_STAGES, _MOST_STAGES = 5, 16
# Empirical: the exchange between blocks is singular at a corner, so steps shrink further there.
_CHAIN_GRADING = 3


def converged_readings(
    medium: Medium,
    problem: Precession,
    gradients: Gradients,
    gauge: Gauge,
    tol: float,
    slowest_rate: float,
    modes: int | None,
) -> Complexes:
    """The readings times exp(λ₁t). A given number of `modes` is used as it is, uncorrected."""
    only_moments = isinstance(gradients, Expansion)
    partition, free = Partition(medium, problem, tol, slowest_rate), []
    if modes:
        windows = [whole(medium, problem)]
    elif is_round(medium):
        windows = in_rings(in_shells(medium, problem), tol, slowest_rate, only_moments)
    elif not partition.has_wide_layers and (blocks := blocks_of(medium, problem)):
        windows = [whole(medium, problem)._replace(blocks=blocks)]
    elif partition.is_one_window:
        windows = [whole(medium, problem)]
    else:
        windows, free = list(partition.windows()), [partition.free_readings(gradients)]
    # A well-mixed compartment that an end holds has nothing to solve for.
    windows = [each for each in windows if mode_count(each.medium)]
    summed = problem.points is None and not problem.per_layer
    width = 1 if summed else len(problem.points.layer) if problem.points else medium.layers
    previous, change, half = None, math.inf, first_half(problem)
    for level in range(_LEVELS):
        parts, reach = [*free], 0.0
        for window in windows:
            body, own = window.medium, window.problem
            if modes:
                matrices = truncated_matrices(body, own, modes, level, tol)
            elif window.blocks:
                matrices = chain_for(body, own, window.blocks, level, tol, only_moments)
            else:
                matrices = matrices_for(body, own, level, tol, only_moments)
            reach = max(reach, matrices.reach)
            grading = (_CHAIN_GRADING if window.blocks else 1) + level
            solve = BlochTorrey(matrices, own, _stages(level, tol), grading, tol)
            lag = np.exp((slowest_rate - matrices.rates.min()) * problem.times)[:, None, None]
            values = (
                solve.read_mirrored(gradients, half)
                if half and len(window.core) == window.medium.layers
                else solve.read(gradients, window.core)
            )
            parts.append((values * lag, window.targets))
        readings = np.zeros((len(problem.marks), width, gradients.columns), complex)
        for values, targets in parts:
            if summed:
                readings += values.sum(axis=1, keepdims=True)
            else:  # the two rims of a wide layer may share a target
                np.add.at(readings.swapaxes(0, 1), targets, values.swapaxes(0, 1))
        readings /= 1 if problem.points else total_mass(medium)
        if only_moments and is_round(medium) and problem.refocuses:
            require_digits(readings, problem.wavenumber * reach, gauge, tol)
        if previous is not None:
            change = np.abs(gauge(readings) - gauge(previous)).max()
            if change <= tol:
                return readings
        previous = readings
    raise UnresolvedError(f"signal: it still changes by {change:.1e}, more than tol = {tol:g}")


def _stages(level: int, tol: float) -> int:
    """Empirical: a collocation node gains about a digit, and each level adds two."""
    digits = round(-math.log10(tol))
    return min(max(digits - 1, _FEWEST_STAGES) + 2 * level, _MOST_STAGES)
