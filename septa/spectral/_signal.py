"""Choose the truncation of the Bloch–Torrey matrices, by refining until the result stands still."""

import math

import numpy as np

from septa.model._checks import Complexes, Floats
from septa.model._errors import UnresolvedError
from septa.model._geometry import crossing_time
from septa.model._limits import MAX_MATRIX_MODES
from septa.model._medium import Medium
from septa.model._method import Gauge
from septa.model._problems import Precession
from septa.spectral._basis import Basis
from septa.spectral._bloch_torrey import BlochTorrey
from septa.spectral._corrections import Corrections
from septa.spectral._gradients import Gradients
from septa.spectral._roots import lowest_roots
from septa.spectral._sweep import stack_of, sweep
from septa.spectral._windows import Partition, Window, whole

_LEVELS = 12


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
    partition = Partition(medium, problem, tol, slowest_rate)
    windows = [whole(medium, problem)] if modes else list(partition.windows())
    free = [] if modes else [partition.free_readings(gradients)]
    summed = problem.points is None and not problem.per_layer
    width = 1 if summed else len(problem.points.layer) if problem.points else medium.layers
    previous, change = None, math.inf
    for level in range(_LEVELS):
        parts = [*free]
        for window in windows:
            basis = _basis(window.medium, window.problem, level, modes, tol)
            stages = min(max(round(-math.log10(tol)) - 1, 5) + 2 * level, 16)
            solve = BlochTorrey(basis, stages, 1 + level, tol)
            lag = np.exp((slowest_rate - basis.rates[0]) * problem.times)[:, None, None]
            values = solve.read(window.problem, gradients, _outputs(basis, window))
            parts.append((values * lag, window.targets))
        readings = np.zeros((len(problem.marks), width, parts[-1][0].shape[-1]), complex)
        for values, targets in parts:
            if summed:
                readings += values.sum(axis=1, keepdims=True)
            else:  # the two rims of a wide layer may share a target
                np.add.at(readings.swapaxes(0, 1), targets, values.swapaxes(0, 1))
        readings /= 1 if problem.points else medium.capacity @ medium.widths
        if previous is not None:
            change = np.abs(gauge(readings) - gauge(previous)).max()
            if change <= tol:
                return readings
        previous = readings
    raise UnresolvedError(f"signal: it still changes by {change:.1e}, more than tol = {tol:g}")


def _outputs(basis: Basis, window: Window) -> Floats:
    problem = window.problem
    if problem.points is not None:
        return basis.at(problem.points).T
    firsts = np.searchsorted(basis.nodes.layer, np.arange(basis.medium.layers))
    integrals = np.add.reduceat(basis.samples * basis.root_weights, firsts, axis=1).T[window.core]
    return integrals if problem.per_layer else integrals.sum(axis=0, keepdims=True)


def _basis(medium: Medium, problem: Precession, level: int, modes: int | None, tol: float) -> Basis:
    kicked = any(piece.kick for piece in problem.pieces)
    cuts, winding = problem.initial.cuts, problem.wavenumber
    if modes:
        return Basis(medium, modes, None, winding * kicked, cuts)
    # Diffusion erases the winding beyond this wavenumber before the gradient can tighten it.
    steepest = np.abs(problem.normal).max() * max(piece.peak for piece in problem.pieces)
    wavenumbers = np.minimum(
        winding, np.inf if kicked else np.cbrt(60 * steepest / medium.diffusivity)
    )
    needed = max(25 / problem.times[0], 1.3 * (medium.diffusivity * wavenumbers**2).min())
    stack, floor = stack_of(medium)
    needed *= 1.7**level
    if problem.points:  # values at points need some dozens of modes in each layer to be exact
        plenty = (30 * np.pi * medium.layers) ** 2 / crossing_time(medium) * 2**level
        needed = max(needed, min(8 * 1.5**level * needed, plenty))
    cutoff = floor + lowest_roots(stack, 1)[0] + needed
    count = max(sweep(stack, np.array([cutoff - floor]))[0][0], 1)
    # An integral of m errs by the square of what m does.
    accuracy = (tol if problem.points else math.sqrt(tol)) * 3 / 6**level
    corrections = Corrections(medium, cutoff, wavenumbers, accuracy, level)
    if (size := count + corrections.count) > MAX_MATRIX_MODES:
        raise UnresolvedError(
            f"signal: it needs {size:.0f} modes to reach tol = {tol:g}, and the limit is "
            f"{MAX_MATRIX_MODES}; the gradient is too strong or the time too short for these layers"
        )
    return Basis(medium, int(count), corrections, winding * kicked, cuts)
