"""The scale of each quantity: what an error is measured against where the value itself is small.

Scales come from the reference alone, never from the numbers under test.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from septa.compare._references.answers import call
from septa.model._basics.checks import Array, Floats
from septa.model._case import Request
from septa.model._sequences.sequence import Sequence
from septa.model._stacks.data import profile
from septa.model._stacks.geometry import (
    compartments,
    conductances,
    crossing_time,
    is_closed,
    locate,
)
from septa.model._stacks.measure import area, end_areas, is_solid, masses_of, total_mass
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import finite_diffusivity, is_mixed, mode_count, typical_diffusivity
from septa.questions._layered.solver import Solver
from septa.spectral._solver import SpectralSolver

# Empirical: a difference or a long sum is measured against at least this share of its terms, so
# that their rounding stays below a tolerance of 1e-10.
_ROUNDING_SHARE = 1e-4
# A time or a displacement is its own scale, down to this share of the largest asked.
_LEAST_SHARE = 1e-6
_MOST_LAYERS = 2000


def eigenvalue_scale(exact: SpectralSolver, eigenvalues: Floats) -> Floats:
    """Each eigenvalue is its own scale. Zero takes the smallest one that is not zero."""
    medium = exact.medium
    lowest = np.abs(exact.eigenvalues(int(min(len(compartments(medium)) + 1, mode_count(medium)))))
    # Near zero under growth, λ is a difference, and is known only to a rounding of its terms.
    size = np.maximum(np.abs(eigenvalues), -_ROUNDING_SHARE * medium.decay.min())
    return np.where(size > 0, size, min(lowest[lowest > 0], default=1 / crossing_time(medium)))


def signal_scale(exact: SpectralSolver, sequences: tuple[Sequence, ...], initial: Any) -> Floats:
    """What the slowest mode would keep of the initial magnetisation."""
    size = profile("initial", initial, exact.medium, real=False).magnitude or 1.0
    durations = {sequence: sequence.duration for sequence in set(sequences)}
    return size * np.exp(-exact.eigenvalues(1) * [durations[sequence] for sequence in sequences])


def survey(medium: Medium) -> Floats:
    """Points that see every layer, or an even sample of the layers."""
    chosen = np.unique(np.linspace(0, medium.layers - 1, _MOST_LAYERS).astype(int))
    inside = medium.edges[chosen, None] + np.outer(medium.widths[chosen], [0, 0.5, 0.999])
    return np.union1d(inside, np.linspace(medium.edges[0], medium.edges[-1], 33))


def field_scale(
    reference: Solver,
    request: Request,
    at: Mapping[str, Floats],
    exact: Array,
    times_capacity: bool = False,
) -> Floats:
    """For each row: the largest value anywhere in the stack, with the other coordinates held."""
    medium, quantity = reference.medium, request.quantity
    if quantity in ("critical_time", "mean_squared_displacement", "mean_exit_time"):
        finite = np.abs(exact[np.isfinite(exact)])
        return np.full(exact.shape, _LEAST_SHARE * finite.max(initial=0))
    if quantity == "survival":
        return np.ones(exact.shape)
    if quantity == "propagator":
        return _propagator_scale(reference, at)
    place, points = ("x0" if "x0" in at else "x"), survey(medium)
    other = next((name for name in at if name != place), None)
    levels, level = np.unique(at[other] if other else 0 * at[place], return_inverse=True)
    if quantity == "exit_density":  # early on it peaks within a diffusion length of an end
        near = np.outer(medium.widths[[0, -1]] * [1, -1], np.geomspace(1e-7, 0.5, 20))
        points = np.union1d(points, near + medium.edges[[0, -1], None])
    where = {place: points[None, :], **({other: levels[:, None]} if other else {})}
    places = locate(medium, points)
    weight = medium.capacity[places.layer] if times_capacity else 1.0
    values = weight * np.abs(call(reference, request, where))
    peaks = np.where(np.isfinite(values), values, 0).max(axis=1)
    np.maximum.at(peaks, level, np.where(np.isfinite(exact), np.abs(exact), 0))
    if quantity in ("evolve", "wave"):
        initial = profile("initial", request.options.get("initial", 0.0), medium)
        start = np.abs(weight * initial(places)).max() if times_capacity else initial.magnitude
        peaks = np.maximum(
            np.maximum.accumulate(peaks) if quantity == "evolve" else peaks.max(), start
        )
        peaks = np.where(peaks > 0, peaks, peaks.max())  # a start from zero has no size of its own
    return np.broadcast_to(peaks, levels.shape)[level]


def _propagator_scale(reference: Solver, at: Mapping[str, Floats]) -> Floats:
    """w(x) times the kernel's peak: its value at x0, or else that of the slowest mode."""
    medium, t = reference.medium, np.where(at["t"] > 0, at["t"], np.inf)
    capacity = {name: medium.capacity[locate(medium, at[name]).layer] for name in ("x0", "x")}
    finite = np.where(np.isfinite(t), t, 0.0)
    # On the axis the density of the radius vanishes, so the peak is sought a diffusion length out.
    reach = np.sqrt(typical_diffusivity(medium.diffusivity) * finite) * is_solid(medium)
    start, end = (
        np.maximum(at[name], np.minimum(reach, medium.widths[0] / 2)) for name in ("x0", "x")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        peak = (
            np.where(
                finite > 0, reference.propagator(start, start, finite) / area(medium, start), 0
            )
            / capacity["x0"]
        )
    rate = 0.0 if is_closed(medium) else reference.eigenvalues(1).item()
    floor = np.exp(-rate * finite) / total_mass(medium)
    return capacity["x"] * area(medium, end) * np.maximum(peak, floor)


def flux_scale(reference: Solver, request: Request, t: Floats, size: Floats) -> Floats:
    """At each time, the largest flux, or else what a difference of `size` would drive."""
    medium = reference.medium
    flux = np.nan_to_num(reference.transient(survey(medium), t[:, None], **request.options).flux)
    resistance = (1 / conductances(medium)).sum()
    resistance += (1 / medium.permeability[medium.permeability > 0]).sum()
    effusivity = (medium.capacity * np.sqrt(finite_diffusivity(medium))).max()
    later = np.where(t > 0, t, np.inf)
    if is_mixed(medium).all():  # the ends are all that resists
        resistance += 1 / max(medium.left, medium.right, 1e-300)
    storage = np.minimum(medium.capacity @ medium.widths / later, effusivity / np.sqrt(later))
    return np.maximum(np.abs(flux).max(axis=1), size * (1 / resistance + storage))


class BalanceScales(NamedTuple):
    flux: Floats
    content: Floats
    outflow: Floats


def balance_scales(reference: Solver, request: Request, size: Floats) -> BalanceScales:
    """From that of u as times × points."""
    masses, t = masses_of(reference.medium), request.axes["t"]
    flux = flux_scale(reference, request, t, size[:, 0])
    # Over a long time, even the rounding of a flux adds up to an amount.
    amount = np.maximum(
        size[:, 0] * masses.sum(),
        _ROUNDING_SHARE * flux * end_areas(reference.medium).max() * np.where(np.isfinite(t), t, 0),
    )
    return BalanceScales(
        np.repeat(flux, size.shape[1]),
        np.outer(size[:, 0], masses).ravel(),
        np.repeat(amount, 2),
    )
