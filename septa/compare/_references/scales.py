"""The scale of each quantity: what an error is measured against where the value itself is small.

A scale comes from the case and from the row's own coordinates, never from the numbers under test
or from other rows. The scale of u is its range, so it is the same in kelvins as in degrees Celsius.
"""

import numpy as np

from septa.compare._references.answers import AnySolver
from septa.compare._references.field_scales import ROUNDING_SHARE, Yardstick, faint, of_field
from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.compare._references.surveys import largest, levels_of, size_of, survey
from septa.model._basics.checks import Array, Floats
from septa.model._coefficients import typical_diffusivity
from septa.model._meshes.regions import Regions
from septa.model._stacks.geometry import compartments, crossing_time, is_closed, locate, mode_count
from septa.model._stacks.measure import area, end_areas, total_mass

# A time or a displacement is its own scale, down to this share of the largest in the stack.
_LEAST_SHARE = 1e-6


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
        return of_field(reference, query, exact, so_far)
    if column == "mean_squared_displacement":
        return Yardstick(np.where(sizes > 0, sizes, _LEAST_SHARE * query.medium.length**2))
    levels, level = levels_of(query)
    peaks = np.maximum(largest(survey(reference, query, levels)), faint(reference, query, levels))
    share = _LEAST_SHARE if column == "mean_exit_time" else 1
    return Yardstick(np.maximum(sizes, share * peaks[level]))


def eigenvalue_scale(solver: AnySolver, eigenvalues: Floats) -> Floats:
    """Each eigenvalue is its own scale. Zero takes the smallest one that is not zero."""
    body = solver.domain if hasattr(solver, "domain") else solver.medium
    # Near zero under growth, λ is a difference, and is known only to a rounding of its terms.
    size = np.maximum(np.abs(eigenvalues), -ROUNDING_SHARE * np.nan_to_num(body.decay).min())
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
