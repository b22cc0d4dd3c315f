"""Modes against the exact ones, and the checks that any modes must pass alone."""

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._references.mode_errors import ModeErrors, clusters, slowest_free_rate
from septa.compare._references.mode_samples import Sampled
from septa.compare._verifying.judge import judge_errors
from septa.model._basics.checks import Array, Floats
from septa.model._stacks.geometry import compartments, sectors
from septa.model._stacks.links import links
from septa.model._stacks.measure import end_areas, total_mass
from septa.model._stacks.mixing import is_mixed

# Empirical, as shares of a mode's peak: what it must reach in every layer for its nodes to be
# counted, and the least value whose sign is trusted.
_RESOLVED, _SIGNED = 1e-4, 1e-7
# A mode's least overlap with its twin.
_SAME_MODE = 0.99


def against_exact_modes(errors: ModeErrors, tolerance: float) -> list[Comparison]:
    _, exact, other, angles, energies = errors
    index, suspect = (
        {"index": np.arange(len(angles))},
        _missed(exact, other, ~(angles <= tolerance)),
    )
    found = [judge_errors("modes, L²", angles, tolerance, index, suspect)]
    if energies is not None:
        found.append(judge_errors("modes, energy", energies, tolerance, index))
    return found


def _missed(exact: Sampled, other: Sampled, wrong: Array) -> str:
    first = int(np.argmax(wrong))
    if not wrong.any() or not np.isfinite(mode := other.weighted[first]).all():
        return ""
    overlaps = np.abs(exact.weighted @ mode)
    twin = int(np.argmax(overlaps))
    if twin != first and overlaps[twin] > _SAME_MODE * np.linalg.norm(mode):
        return f"a mode is missed or out of order: mode {first} is the exact mode {twin}"
    return ""


def solo_checks(
    label: str, modes: Sampled, eigenvalues: Floats, tolerance: float
) -> list[Comparison]:
    index = {"index": np.arange(len(modes.values))}
    gram = modes.weighted @ modes.weighted.T - np.eye(len(modes.values))
    checks = [judge_errors(f"{label}: orthonormality", np.abs(gram).max(axis=1), tolerance, index)]
    if modes.flux is not None:
        residuals = _interface_residuals(modes, eigenvalues)
        checks.append(
            judge_errors(f"{label}: barrier and end conditions", residuals, tolerance, index)
        )
    resolved, changes = _sign_changes(modes, eigenvalues)
    if resolved.size:
        columns = {"index": resolved, "sign changes": changes}
        checks.append(
            judge_errors(f"{label}: nodal count", np.abs(changes - resolved) * 1.0, 0, columns)
        )
    return checks


def _interface_residuals(modes: Sampled, eigenvalues: Floats) -> Floats:
    """The misfit in J = κ [u] on either side, against the sizes that J and κ u can have there."""
    assert modes.flux is not None
    medium = modes.grid.medium
    size = np.abs(modes.values).max(axis=1, keepdims=True)
    rates = np.maximum(eigenvalues - medium.decay.min(), slowest_free_rate(medium))[:, None]
    # A unit mode spread over the stack carries about this flux.
    typical = (
        np.sqrt(rates * total_mass(medium) * slowest_free_rate(medium)) / end_areas(medium).max()
    )
    flux_size = np.maximum(np.abs(modes.flux).max(axis=1, keepdims=True), typical)
    permeability = links(medium, modes.grid.harmonic).permeability
    hold = flux_size / size / (flux_size / size + permeability)
    before, after = modes.across_links(modes.values)
    jump = (1 - hold) * (before - after) / size
    sides = [np.abs(hold * flux / flux_size - jump) for flux in modes.across_links(modes.flux)]
    continuity = np.abs(np.subtract(*modes.across_links(modes.flux))) / flux_size
    if modes.grid.harmonic:  # it has no flux in a well-mixed layer
        mixed = np.r_[False, is_mixed(medium), False]
        sides[0][:, mixed[:-1]] = sides[1][:, mixed[1:]] = continuity[:, mixed[:-1] | mixed[1:]] = 0
    return np.c_[sides[0][:, 1:], sides[1][:, :-1], continuity[:, 1:-1]].max(axis=1)


def _sign_changes(modes: Sampled, eigenvalues: Floats) -> tuple[Floats, Floats]:
    """Courant: mode n of a connected stack changes sign n times. That can be counted only where
    the mode stands alone and is well above rounding in every layer."""
    medium, (layer, depth) = modes.grid.medium, modes.grid.points
    if len(compartments(medium)) > 1 or len(sectors(medium, modes.grid.harmonic)) > 1:
        return np.empty(0), np.empty(0)
    order = np.lexsort((depth, layer))
    values, firsts = modes.values[:, order], np.searchsorted(layer[order], np.arange(medium.layers))
    sizes = np.maximum.reduceat(np.abs(values), firsts, axis=1)
    alone = [span.start for span in clusters(medium, eigenvalues) if span.stop - span.start == 1]
    resolved = [n for n in alone if n < len(values) and sizes[n].min() > _RESOLVED * sizes[n].max()]
    signs = (np.sign(values[n][np.abs(values[n]) > _SIGNED * sizes[n].max()]) for n in resolved)
    return np.array(resolved), np.array([np.count_nonzero(np.diff(each)) for each in signs])
