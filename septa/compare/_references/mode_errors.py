"""Modes against exact ones, cluster by cluster."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.compare._references.mode_samples import AnyModes, Sampled, grid_for
from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import crossing_time, mode_count
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import Modes
from septa.questions._layered.solver import Solver

# Closer than this, a relative error of 1e-9 in the operator mixes two modes by 1e-6.
_CLUSTER_GAP, _OPERATOR_ERROR = 1e-3, 1e-9
# The least ratio of singular values of independent modes.
_INDEPENDENT = 1e-6


def clusters(medium: Medium, eigenvalues: Floats) -> Iterator[slice]:
    rates = eigenvalues - medium.decay.min()
    apart = np.diff(rates) > _CLUSTER_GAP * rates[1:] + _OPERATOR_ERROR * np.abs(eigenvalues[1:])
    return (slice(*ends) for ends in pairwise([0, *(np.flatnonzero(apart) + 1), len(rates)]))


def whole_clusters(exact: Solver, count: int, harmonic: int) -> Modes:
    """At least `count` exact modes, and more if the last one's cluster goes on."""
    extra = 8
    while True:
        eigenvalues = exact.eigenvalues(
            int(min(count + extra, mode_count(exact.medium, harmonic))), harmonic
        )
        stop = next(span.stop for span in clusters(exact.medium, eigenvalues) if span.stop >= count)
        if stop < count + extra or extra > 2 * exact.medium.layers:
            return exact.eigenmodes(int(stop), harmonic)
        extra *= 4


def slowest_free_rate(medium: Medium) -> float:
    """λ of half a wave across the stack with no barriers: a floor for energies and fluxes."""
    return np.pi**2 / crossing_time(medium)


def _mode_errors(reference: Modes, exact: Sampled, other: Sampled) -> tuple[Floats, Floats | None]:
    """For each mode, the sine of the largest principal angle between its cluster and the exact
    one; and the energy of the same difference, relative to the mode's own."""
    medium, count = reference.medium, len(other.values)
    angles, energies = np.ones(count), np.ones(count)
    terms = None if other.flux is None else (exact.energy_terms(), other.energy_terms())
    for whole in clusters(medium, reference.eigenvalues):
        span = slice(whole.start, min(whole.stop, count))
        if not np.isfinite(other.weighted[span]).all():
            angles[span] = energies[span] = np.nan
            continue
        left, sizes, basis = np.linalg.svd(other.weighted[span], full_matrices=False)
        if not sizes[-1] > _INDEPENDENT * sizes[0]:  # a mode is repeated or zero
            continue
        projection = basis @ exact.weighted[whole].T
        angles[span] = np.linalg.norm(basis - projection @ exact.weighted[whole], 2)
        if terms:
            missed = (left / sizes).T @ terms[1][span] - projection @ terms[0][whole]
            rate = reference.eigenvalues[whole][-1] - medium.decay.min()
            energies[span] = np.linalg.norm(missed, 2) / np.sqrt(
                max(rate, slowest_free_rate(medium))
            )
    return angles, energies if terms else None


class ModeErrors(NamedTuple):
    """For each mode, its `angles` and `energies`: see `_mode_errors`."""

    reference: Modes
    exact: Sampled
    other: Sampled
    angles: Floats
    energies: Floats | None


def mode_errors(solver: Solver, modes: AnyModes, count: int, harmonic: int = 0) -> ModeErrors:
    reference = whole_clusters(solver, count, harmonic)
    grid = grid_for(reference, modes)
    exact, other = grid.sample(reference, len(reference)), grid.sample(modes, count)
    return ModeErrors(reference, exact, other, *_mode_errors(reference, exact, other))
