"""The scale of each quantity: what an error is measured against where the value itself is small.

A scale comes from the case and from the row's own coordinates, never from the numbers under test
or from other rows. The scale of u is its range, so it is the same in kelvins as in degrees Celsius.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.compare._references.answers import AnySolver
from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.compare._references.surveys import (
    admittance,
    extent_of,
    other_axis,
    outside_values,
    size_of,
    survey,
    surveyed_capacities,
)
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._coefficients import typical_diffusivity
from septa.model._meshes.regions import Regions
from septa.model._stacks.fields import FAINT, fields_of
from septa.model._stacks.geometry import compartments, crossing_time, is_closed, locate, mode_count
from septa.model._stacks.measure import area, end_areas, masses_of, total_mass

# Empirical: a difference or a long sum is measured against at least this share of its terms, so
# that their rounding stays below a tolerance of 1e-10.
_ROUNDING_SHARE = 1e-4
# A time or a displacement is its own scale, down to this share of the largest in the stack.
_LEAST_SHARE = 1e-6
# A field whose range is below this share of its size is uniform.
_UNIFORM = 1e-9
# So many of the case's times show how far a field goes.
_MOST_TIMES = 12


class Yardstick(NamedTuple):
    """For each row: its `scale`, the `zero` from which its own size counts, and how many times its
    range the field that it comes from is `offset` from 0. For `rests`, see `Level`."""

    scale: Floats
    zero: Floats | float = 0.0
    offset: Floats | float = 1.0
    rests: tuple[Floats | float, ...] = (0.0,)


def yardstick_of(reference: Reference, query: Query, exact: Array, so_far: bool) -> Yardstick:
    """A field is measured against all that the case makes of it, or only against that `so_far`."""
    column, sizes = query.column, np.abs(np.nan_to_num(exact, posinf=0, neginf=0))
    if column == "eigenvalue":
        return Yardstick(eigenvalue_scale(reference.solver(query), exact))
    if column in ("adc", "kurtosis", "survival", "critical_time"):
        return Yardstick(np.ones(len(exact)) if column in ("kurtosis", "survival") else sizes)
    if column == "signal":
        return Yardstick(_signal_scale(reference, query))
    if column == "propagator":
        return Yardstick(_propagator_scale(reference.solver(query), query))
    if column in ("u", "concentration", "flux", "content", "outflow"):
        return _of_field(reference, query, exact, so_far)
    if column == "mean_squared_displacement":
        return Yardstick(np.where(sizes > 0, sizes, _LEAST_SHARE * query.medium.length**2))
    levels, level = _levels_of(query)
    peaks = np.maximum(_largest(survey(reference, query, levels)), _faint(reference, query, levels))
    share = _LEAST_SHARE if column == "mean_exit_time" else 1
    return Yardstick(np.maximum(sizes, share * peaks[level]))


def _levels_of(query: Query) -> tuple[Floats, Indices]:
    """The distinct times of the rows, or whatever else a field depends on; and each row's."""
    return np.unique(query.at.get(other_axis(query), np.zeros(len(query))), return_inverse=True)


def eigenvalue_scale(solver: AnySolver, eigenvalues: Floats) -> Floats:
    """Each eigenvalue is its own scale. Zero takes the smallest one that is not zero."""
    body = solver.domain if hasattr(solver, "domain") else solver.medium
    # Near zero under growth, λ is a difference, and is known only to a rounding of its terms.
    size = np.maximum(np.abs(eigenvalues), -_ROUNDING_SHARE * body.decay.min())
    if size.all():
        return size
    if isinstance(body, Regions):
        lowest, count = np.zeros(1), len(size) + 1
        while not lowest.any():
            lowest, count = np.abs(solver.eigenvalues(count)), 2 * count
    else:
        lowest = np.abs(solver.eigenvalues(int(min(len(compartments(body)) + 1, mode_count(body)))))
        lowest = lowest if lowest.any() else np.array([1 / crossing_time(body)])
    return np.where(size > 0, size, lowest[lowest > 0].min())


def _signal_scale(reference: Reference, query: Query) -> Floats:
    """What the slowest mode would keep of the initial magnetisation; or 1, if it is normalised."""
    assert query.measured is not None
    durations = np.array([each.duration for each in query.measured.sequences])
    kept = np.exp(-reference.solver(query).eigenvalues(1) * durations[query.at["measurement"]])
    sizes = np.array([size_of(query, scan.initial) or 1.0 for scan in query.scans])
    is_normalised = np.array([scan.normalised for scan in query.scans])
    return np.where(is_normalised[query.at["scan"]], 1.0, sizes[query.at["scan"]] * kept)


def _largest(table: Array) -> Floats:
    return np.abs(np.where(np.isfinite(table), table, 0)).max(axis=1)


def _faint(reference: Reference, query: Query, levels: Floats) -> Floats:
    """The least scale of one among coupled fields: below it is only the rounding of the others.

    Fields exchange amounts, w u, so it is their amounts that can be compared.
    """
    if not query.field_name or isinstance(query.body, Regions):
        return np.zeros(len(levels))
    fields, amounts = fields_of(query.body), [np.zeros(len(levels))]
    for name, start in zip(fields.names, np.eye(len(fields.names), dtype=bool), strict=True):
        if fields.reached(start)[fields.names.index(query.field_name)]:
            other = replace(query, field_name=name)
            amounts.append(_largest(survey(reference, other, levels) * surveyed_capacities(other)))
    return FAINT * np.max(amounts, axis=0) / query.own.capacity.max()


class _Range(NamedTuple):
    """For each time: the least u, the size of its range, and the largest w (u − low)."""

    low: Floats
    size: Floats
    amount: Floats

    @property
    def offset(self) -> Floats:
        largest = np.maximum(np.abs(self.low), np.abs(self.low + self.size))
        return np.maximum(largest / np.maximum(self.size, 1e-300), 1)


def _of_field(reference: Reference, query: Query, exact: Array, so_far: bool) -> Yardstick:
    """Every quantity of a field takes its scale from the range of u."""
    column, at, (levels, level) = query.column, query.at, _levels_of(query)
    local, whole, rests = _ranges_of_u(reference, replace(query, column="u"), levels)
    low, size, amount = (each[level] for each in (local if so_far else whole))
    offset = (local if so_far or column in ("flux", "outflow") else whole).offset[level]
    own = np.nan_to_num(exact, posinf=0, neginf=0)
    if column in ("flux", "outflow"):
        t = levels if "t" in at else np.full(1, np.inf)
        flux = local.size * admittance(query, t)
        if "index" not in at:
            flux = np.maximum(
                flux, _largest(survey(reference, replace(query, column="flux"), levels))
            )
        if column == "flux":
            return Yardstick(np.maximum(flux[level], np.abs(own)), 0.0, offset)
        # Over a long time, even the rounding of a flux adds up to an amount.
        medium = extent_of(query)
        passed = (flux * end_areas(medium).max() * np.where(np.isfinite(t), t, 0))[level]
        most = np.maximum(size * total_mass(medium), _ROUNDING_SHARE * passed)
        return Yardstick(most, 0.0, offset)
    weight: Floats | float = 1.0
    if column == "concentration":
        # A layer that would hold far more, but that nothing reaches, sets no scale.
        weight = query.own.capacity[at["layer"]]
        size = np.minimum(weight * size, amount)
    elif column == "content":
        masses = masses_of(extent_of(query))
        weight = masses[at["layer"]] if "layer" in at else masses.sum()
        size = size * (weight if "layer" in at else masses.max())
    scale = np.maximum(size, np.abs(own - weight * low) * (column != "content"))
    return Yardstick(scale, weight * low, offset, (0.0, *(weight * each for each in rests)))


def _ranges_of_u(
    reference: Reference, query: Query, levels: Floats
) -> tuple[_Range, _Range, set[float]]:
    """The range so far and the whole one, at each of the `levels`; and the values at rest.

    Both take in the start. The whole range also has all of the case's own times, and reaches to
    where the surroundings drive u, however slowly they do so.
    """
    u, faint = np.nan_to_num(survey(reference, query, levels)), _faint(reference, query, levels)
    (outside, drive), weights = outside_values(query), surveyed_capacities(query)
    if query.quantity == "helmholtz":  # its zero has a meaning, and it may be complex
        u, outside, drive = np.abs(u), np.empty(0), np.zeros(1)

    def hull(least: Floats, most: Floats, reached: Floats, faint: Floats) -> _Range:
        least, most = np.minimum(u, least), np.maximum(u, most)
        low = least.min(axis=1, initial=reached.min(initial=np.inf))
        high = most.max(axis=1, initial=reached.max(initial=-np.inf))
        magnitude = np.maximum(np.abs(low), np.abs(high))
        # A field that stays uniform has only its size.
        size = np.maximum(np.where(high - low > _UNIFORM * magnitude, high - low, magnitude), faint)
        amount = (weights * (most - low[:, None])).max(axis=1)
        is_uniform = amount <= _UNIFORM * magnitude * weights.min()
        return _Range(
            low, size, np.where(is_uniform, np.inf, np.maximum(amount, weights.min() * size))
        )

    if "t" not in query.at:
        return (steady := hull(u, u, drive, faint)), steady, set(outside)
    times, others = _at_the_cases_times(reference, query)
    start = others[0]
    # A narrow peak of the start may lie between the points of the survey.
    peak = np.copysign([size_of(query, query.own_conditions.get("initial", 0.0))], start.sum())
    least, most = np.minimum.accumulate(others), np.maximum.accumulate(others)
    faintest = np.maximum(faint, _faint(reference, query, times).max())
    whole = hull(least[-1], most[-1], np.r_[peak, drive], faintest)
    earlier = np.searchsorted(times, levels, "right") - 1
    local = hull(least[earlier], most[earlier], peak, faint)
    # A uniform start has no range of its own, and a wave does not spread.
    spread = np.maximum(most[earlier], u).max(axis=1) - np.minimum(least[earlier], u).min(axis=1)
    is_own = (spread > _UNIFORM * np.abs(local.low)) & (query.quantity != "wave")
    local = _Range(*np.where(is_own, local, whole))
    return local, whole, {*outside, start.min(), start.max()}


def _at_the_cases_times(reference: Reference, query: Query) -> tuple[Floats, Floats]:
    """The start and some of those times, with a survey of each; or the start alone."""
    times = np.unique(np.r_[0, query.asked.get("t", [])])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    with suppress(InputError, UnresolvedError):
        return times, np.nan_to_num(survey(reference, query, times))
    return times[:1], survey(reference, query, times[:1])


def _propagator_scale(exact: AnySolver, query: Query) -> Floats:
    """w(x) times the kernel's peak: its value at x0, or else that of the slowest mode."""
    medium, at = query.medium, query.at
    capacity = {name: medium.capacity[locate(medium, at[name]).layer] for name in ("x0", "x")}
    finite = np.where(np.isfinite(at["t"]), at["t"], 0.0)
    # On the axis the density of the radius vanishes, so the peak is sought a diffusion length out.
    reach = (
        0.0 if end_areas(medium)[0] else np.sqrt(typical_diffusivity(medium.diffusivity) * finite)
    )
    start, end = (
        np.maximum(at[name], np.minimum(reach, medium.widths[0] / 2)) for name in ("x0", "x")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        density = exact.propagator(start, start, finite) / area(medium, start)
        peak = np.where(finite > 0, density, 0) / capacity["x0"]
    rate = 0.0 if is_closed(medium) else exact.eigenvalues(1).item()
    floor = np.exp(-rate * finite) / total_mass(medium)
    return capacity["x"] * area(medium, end) * np.maximum(peak, floor)
