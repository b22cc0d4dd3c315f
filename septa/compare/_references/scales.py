"""The scale of each quantity: what an error is measured against where the value itself is small.

Scales come from the reference alone, never from the numbers under test.
"""

from collections.abc import Mapping

import numpy as np

from septa.compare._references.answers import ask
from septa.compare._references.oracle import Oracle, SignalOracle
from septa.model._basics.checks import Array, Floats
from septa.model._coefficients import typical_diffusivity
from septa.model._quantities import QUANTITIES
from septa.model._stacks.data import Profile, profile
from septa.model._stacks.geometry import (
    compartments,
    conductances,
    crossing_time,
    effusivities,
    is_closed,
    locate,
    mode_count,
)
from septa.model._stacks.measure import area, end_areas, masses_of, total_mass
from septa.model._stacks.medium import Medium
from septa.questions._layered.solver import Solver

# Empirical: a difference or a long sum is measured against at least this share of its terms, so
# that their rounding stays below a tolerance of 1e-10.
_ROUNDING_SHARE = 1e-4
# A time or a displacement is its own scale, down to this share of the largest asked.
_LEAST_SHARE = 1e-6
_MOST_LAYERS = 2000


def scale_of(oracle: Oracle, exact: Array) -> Floats:
    """For each of the oracle's rows, whose values are `exact`."""
    column, at = oracle.column, oracle.at
    if column == "eigenvalue":
        return eigenvalue_scale(oracle.solver, exact)
    if column in ("adc", "kurtosis"):
        return np.full(len(exact), 1.0 if column == "kurtosis" else 0.0)
    if isinstance(oracle, SignalOracle):
        return _signal_scales(oracle)[at["kind"]]
    if column in ("flux", "content", "outflow"):
        return _balance_scale(oracle)
    if column != "concentration":
        return _field_scale(oracle, exact)
    capacity = oracle.medium.capacity[at["layer"]]
    return np.minimum(
        capacity * _field_scale(oracle, exact / capacity),
        _field_scale(oracle, exact, times_capacity=True),
    )


def eigenvalue_scale(exact: Solver, eigenvalues: Floats) -> Floats:
    """Each eigenvalue is its own scale. Zero takes the smallest one that is not zero."""
    medium = exact.medium
    lowest = np.abs(exact.eigenvalues(int(min(len(compartments(medium)) + 1, mode_count(medium)))))
    # Near zero under growth, λ is a difference, and is known only to a rounding of its terms.
    size = np.maximum(np.abs(eigenvalues), -_ROUNDING_SHARE * medium.decay.min())
    return np.where(size > 0, size, min(lowest[lowest > 0], default=1 / crossing_time(medium)))


def _signal_scales(oracle: SignalOracle) -> Floats:
    """Of each kind: what the slowest mode would keep of the initial magnetisation."""
    sizes = [
        profile("initial", start, oracle.medium, real=False).magnitude or 1.0
        for _, start in oracle.kinds
    ]
    return sizes * np.exp(
        -oracle.solver.eigenvalues(1) * [each.duration for each, _ in oracle.kinds]
    )


def _survey(medium: Medium) -> Floats:
    """Points that see every layer, or an even sample of the layers."""
    chosen = np.unique(np.linspace(0, medium.layers - 1, _MOST_LAYERS).astype(int))
    inside = medium.edges[chosen, None] + np.outer(medium.widths[chosen], [0, 0.5, 0.999])
    return np.union1d(inside, np.linspace(medium.edges[0], medium.edges[-1], 33))


def _field_scale(oracle: Oracle, exact: Array, times_capacity: bool = False) -> Floats:
    """For each row: the largest value anywhere in the stack, with the other coordinates held."""
    reference, medium, quantity = oracle.solver, oracle.medium, oracle.quantity
    at = {name: oracle.at[name] for name in QUANTITIES[quantity].axes if name in oracle.at}
    if quantity in ("critical_time", "mean_squared_displacement", "mean_exit_time"):
        finite = np.abs(exact[np.isfinite(exact)])
        return np.full(exact.shape, _LEAST_SHARE * finite.max(initial=0))
    if quantity == "survival":
        return np.ones(exact.shape)
    if quantity == "propagator":
        return _propagator_scale(reference, at)
    place, points = ("x0" if "x0" in at else "x"), _survey(medium)
    other = next((name for name in at if name != place), None)
    levels, level = np.unique(at[other] if other else 0 * at[place], return_inverse=True)
    if quantity == "exit_density":  # early on it peaks within a diffusion length of an end
        near = np.outer(medium.widths[[0, -1]] * [1, -1], np.geomspace(1e-7, 0.5, 20))
        points = np.union1d(points, near + medium.edges[[0, -1], None])
    where = {place: points[None, :], **({other: levels[:, None]} if other else {})}
    places = locate(medium, points)
    weight = medium.capacity[places.layer] if times_capacity else 1.0
    values = weight * np.abs(ask(reference, quantity, where, oracle.conditions))
    peaks = np.where(np.isfinite(values), values, 0).max(axis=1)
    np.maximum.at(peaks, level, np.where(np.isfinite(exact), np.abs(exact), 0))
    if quantity in ("evolve", "wave"):
        start = _initial(oracle).magnitude
        if times_capacity:
            start = np.abs(weight * _initial(oracle)(places)).max()
        peaks = _so_far(peaks if quantity == "evolve" else 0 * peaks + peaks.max(), start)
    return peaks[level]


def _initial(oracle: Oracle) -> Profile:
    return profile("initial", oracle.conditions.get("initial", 0.0), oracle.medium)


def _so_far(peaks: Floats, start: float) -> Floats:
    """The largest up to each time. A start from zero has no size of its own."""
    peaks = np.maximum(np.maximum.accumulate(peaks), start)
    return np.where(peaks > 0, peaks, peaks.max())


def _propagator_scale(reference: Solver, at: Mapping[str, Floats]) -> Floats:
    """w(x) times the kernel's peak: its value at x0, or else that of the slowest mode."""
    medium, t = reference.medium, np.where(at["t"] > 0, at["t"], np.inf)
    capacity = {name: medium.capacity[locate(medium, at[name]).layer] for name in ("x0", "x")}
    finite = np.where(np.isfinite(t), t, 0.0)
    # On the axis the density of the radius vanishes, so the peak is sought a diffusion length out.
    reach = (
        0.0 if end_areas(medium)[0] else np.sqrt(typical_diffusivity(medium.diffusivity) * finite)
    )
    start, end = (
        np.maximum(at[name], np.minimum(reach, medium.widths[0] / 2)) for name in ("x0", "x")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        density = reference.propagator(start, start, finite) / area(medium, start)
        peak = np.where(finite > 0, density, 0) / capacity["x0"]
    rate = 0.0 if is_closed(medium) else reference.eigenvalues(1).item()
    floor = np.exp(-rate * finite) / total_mass(medium)
    return capacity["x"] * area(medium, end) * np.maximum(peak, floor)


def _balance_scale(oracle: Oracle) -> Floats:
    """The largest flux, or else what the scale of u would drive; and what that scale would hold."""
    medium, at = oracle.medium, oracle.at
    t, time = np.unique(at.get("t", np.full(len(at.get("x", ())), np.inf)), return_inverse=True)
    found = oracle.solver.transient(_survey(medium), t[:, None], **oracle.conditions)
    size, masses = (
        _so_far(np.abs(found.u).max(axis=1), _initial(oracle).magnitude),
        masses_of(medium),
    )
    if oracle.column == "content":
        return size[time] * (masses[at["layer"]] if "layer" in at else masses.max())
    resistance = (1 / conductances(medium)).sum() + (
        1 / medium.permeability[medium.permeability > 0]
    ).sum()
    if mode_count(medium) < np.inf:  # the ends are all that resists
        resistance += 1 / max(medium.left, medium.right, 1e-300)
    later = np.where(t > 0, t, np.inf)
    storage = np.minimum(
        medium.capacity @ medium.widths / later, effusivities(medium).max() / np.sqrt(later)
    )
    flux = np.maximum(
        np.abs(np.nan_to_num(found.flux)).max(axis=1), size * (1 / resistance + storage)
    )
    if oracle.column == "flux":
        return flux[time]
    # Over a long time, even the rounding of a flux adds up to an amount.
    passed = flux * end_areas(medium).max() * np.where(np.isfinite(t), t, 0)
    return np.maximum(size * masses.sum(), _ROUNDING_SHARE * passed)[time]
