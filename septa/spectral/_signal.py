"""Choose the truncation of the Bloch–Torrey matrices, by refining until the result stands still."""

import math
from dataclasses import replace

import numpy as np

from septa.model._checks import Complexes, Floats, Indices
from septa.model._errors import UnresolvedError
from septa.model._limits import MAX_MATRIX_MODES
from septa.model._medium import Medium, Points, compartments, substack
from septa.model._method import Gauge
from septa.model._problems import Precession
from septa.spectral._basis import Basis
from septa.spectral._bloch_torrey import BlochTorrey
from septa.spectral._corrections import Corrections
from septa.spectral._gradients import Gradients
from septa.spectral._roots import lowest_roots
from septa.spectral._sweep import stack_of, sweep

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
    whole = slice(0, medium.layers)
    windows = [(whole, whole)] if modes else _windows(medium, problem, tol, slowest_rate)
    previous, change = None, math.inf
    for level in range(_LEVELS):
        parts, places = [], []
        for span, core in windows:
            local, place = _restricted(problem, span, core)
            if not place.size:
                continue
            basis = _basis(substack(medium, span), local, level, modes, tol)
            outputs = _outputs(basis, local, place - span.start) / (
                1 if problem.points else medium.capacity @ medium.widths
            )
            stages = min(max(round(-math.log10(tol)) - 1, 5) + 2 * level, 16)
            solve = BlochTorrey(basis, stages, 1 + level, tol)
            lag = np.exp((slowest_rate - basis.rates[0]) * problem.times)
            parts.append(solve.read(local, gradients, outputs) * lag[:, None, None])
            places.append(place)
        readings = np.concatenate(parts, axis=1)
        if problem.points is None and not problem.per_layer:
            readings = readings.sum(axis=1, keepdims=True)
        else:
            readings = readings[:, np.argsort(np.concatenate(places))]
        if previous is not None:
            change = np.abs(gauge(readings) - gauge(previous)).max()
            if change <= tol:
                return readings
        previous = readings
    raise UnresolvedError(f"signal: it still changes by {change:.1e}, more than tol = {tol:g}")


def _windows(
    medium: Medium, problem: Precession, tol: float, slowest_rate: float
) -> list[tuple[slice, slice]]:
    """Overlapping runs of layers, each with the core in which it gives the whole stack's answer.

    In a time T, spins cover the distance d = ∫ dx/√D with a probability below exp(−d²/4T). Cutting
    a long stack that far from each core makes the cost linear in its length.
    """
    duration = problem.times[-1]
    exponent = math.log(1e3 / tol * math.sqrt(medium.capacity.max() / medium.capacity.min()))
    reach = math.sqrt(4 * duration * (exponent + (slowest_rate - medium.decay.min()) * duration))
    distance = np.r_[0.0, np.cumsum(medium.widths / np.sqrt(medium.diffusivity))]
    windows = []
    for part in compartments(medium):
        first = part.start
        while first < part.stop:
            last = max(int(np.searchsorted(distance, distance[first] + reach)), first + 8)
            if last >= part.stop or distance[part.stop] - distance[last] < 2 * reach:
                last = part.stop
            start = int(np.searchsorted(distance, distance[first] - reach, side="right")) - 1
            stop = int(np.searchsorted(distance, distance[last] + reach))
            windows.append(
                (slice(max(start, part.start), min(stop, part.stop)), slice(first, last))
            )
            first = last
    return windows


def _restricted(problem: Precession, span: slice, core: slice) -> tuple[Precession, Indices]:
    """The problem on a window, and which layers or points its core answers for."""
    local = replace(problem, initial=problem.initial.within(span))
    if problem.points is None:
        return local, np.arange(core.start, core.stop)
    layer, depth = problem.points
    inside = np.flatnonzero((layer >= core.start) & (layer < core.stop))
    return replace(local, points=Points(layer[inside] - span.start, depth[inside])), inside


def _outputs(basis: Basis, problem: Precession, layers: Indices) -> Floats:
    if problem.points is not None:
        return basis.at(problem.points).T
    firsts = np.searchsorted(basis.nodes.layer, np.arange(basis.medium.layers))
    integrals = np.add.reduceat(basis.samples * basis.root_weights, firsts, axis=1).T[layers]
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
    cutoff = (
        floor
        + lowest_roots(stack, 1)[0]
        + needed * (8 * 2.5**level if problem.points else 1.7**level)
    )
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
