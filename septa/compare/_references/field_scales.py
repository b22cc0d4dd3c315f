"""The scales of a field's quantities, which all follow from the range of u.

Layers may differ in capacity by many orders, as solubilities do. One that would hold or carry far
more than the rest sets a scale only as far as u really changes in it, and a flux is measured in its
own layer. Otherwise a permeation flux would vanish beside what the metal behind it could take up.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.compare._references.surveys import (
    SurveyedLayers,
    conductance,
    cross_section,
    extent_of,
    largest,
    last_time,
    levels_of,
    outside_values,
    size_of,
    survey,
)
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._equations.bodies import fields_of, part_of
from septa.model._equations.problem import Problem
from septa.model._meshes.regions import Regions
from septa.model._stacks.fields import FAINT
from septa.model._stacks.geometry import effusivities
from septa.model._stacks.measure import end_areas, masses_of
from septa.model._stated import stated_of

# Empirical: a difference or a long sum is measured against at least this share of its terms, so
# that their rounding stays below a tolerance of 1e-10.
ROUNDING_SHARE = 1e-4
# A field whose range is below this share of its size is uniform.
_UNIFORM = 1e-9
# No step resolves the foot of a pulse, so the range so far is at least this share of the whole one.
# That would hide a fault if the case went on for more than this many times as long.
_QUIET, _TO_COME = 1e-2, 1e6
# So many of the case's times show how far a field goes.
_MOST_TIMES = 12


class Yardstick(NamedTuple):
    """For each row: its `scale`, the `zero` from which its own size counts, and how many times that
    scale the numbers that it is computed from are `offset` from 0. For `rests`, see `Level`."""

    scale: Floats
    zero: Floats | float = 0.0
    offset: Floats | float = 1.0
    rests: tuple[Floats | float, ...] = (0.0,)


class _Range(NamedTuple):
    """For each time: the least u and the size of its range; and as times × layers, the part of
    that range which each layer `spans`, and the largest size of u in it."""

    low: Floats
    size: Floats
    spans: Floats
    peaks: Floats

    @property
    def offset(self) -> Floats:
        return _ratio(np.maximum(np.abs(self.low), np.abs(self.low + self.size)), self.size)


def _ratio(gross: Floats, scale: Floats) -> Floats:
    return np.maximum(gross / np.maximum(scale, 1e-300), 1)


def of_field(reference: Reference, query: Query, exact: Array, so_far: bool) -> Yardstick:
    """It is measured against all that the case makes of u, or only against that `so_far`."""
    column, (levels, level), of_u = query.column, levels_of(query), replace(query, column="u")
    layers = SurveyedLayers(of_u)
    local, whole, rests = _ranges_of_u(reference, of_u, levels, layers)
    own, chosen = np.nan_to_num(exact, posinf=0, neginf=0), local if so_far else whole
    if column in ("flux", "outflow"):
        scale, gross = (
            _of_flux(reference, query, layers, local)
            if column == "flux"
            else _of_outflow(reference, query, layers, local, chosen)
        )
        scale = np.maximum(scale, np.abs(own) * (column == "flux"))
        return Yardstick(scale, 0.0, _ratio(gross, scale))
    size, low, offset = chosen.size[level], chosen.low[level], chosen.offset[level]
    if "layer" in query.at and (in_units := _in_own_units(of_u, layers, whole)) is not None:
        reach = in_units[level, layers.of(query.at["layer"])]
        low, offset = np.where(reach < size, 0, low), np.where(reach < size, 1, offset)
        size = np.minimum(size, reach)
    weight: Floats | float = 1.0
    if column == "concentration":
        weight, capacities = query.own.capacity[query.at["layer"]], query.own.capacity[layers.names]
        size = np.minimum(weight * size, largest(chosen.spans * capacities)[level])
    elif column == "content":
        masses, is_one = masses_of(extent_of(query)), "layer" in query.at
        weight = masses[query.at["layer"]] if is_one else masses.sum()
        held = (chosen.spans @ layers.summed(masses))[level]
        size = np.minimum(size * (weight if is_one else masses.max()), held)
    low = weight * low
    scale = np.maximum(size, np.abs(own - low) * (column != "content"))
    offset = np.maximum(offset, _ratio(np.abs(own), scale))
    return Yardstick(scale, low, offset, (0.0, *(weight * each for each in rests)))


def _in_own_units(query: Query, layers: SurveyedLayers, found: _Range) -> Floats | None:
    """If the unit of u may differ between layers, return the size of u in each one's group."""
    if query.exact or not query.is_general:
        return None
    names = fields_of(query.body).names if query.field_name else [""]
    capacities = np.array([replace(query, field_name=k).own.capacity for k in names])
    if not (groups := Problem(query.body, query.conditions, {}).groups(capacities)).any():
        return None
    groups, capacity = groups[layers.names], query.own.capacity[layers.names]
    peaks = np.zeros((groups.max() + 1, len(found.size)))
    np.maximum.at(peaks, groups, found.peaks.T)
    return np.maximum(peaks[groups].T, FAINT * largest(found.peaks * capacity)[:, None] / capacity)


def _driving(query: Query, layers: SurveyedLayers, found: _Range) -> Floats:
    """Return the range of u, in the unit of the layer that resists most."""
    if (in_units := _in_own_units(query, layers, found)) is None:
        return found.size
    resisting = np.argmin((query.own.capacity * query.own.diffusivity)[layers.names])
    return np.minimum(found.size, in_units[:, resisting])


def _of_flux(
    reference: Reference, query: Query, layers: SurveyedLayers, local: _Range
) -> tuple[Floats, Floats]:
    """For each row: its scale, and the size of the terms whose difference it is."""
    levels, level = levels_of(query)
    steady = _driving(query, layers, local) * conductance(query)
    if "index" in query.at:
        if any(stated_of(part_of(query.body, query.own_field)).get("flow", ())):
            steady = steady + largest(survey(reference, query, levels)) * cross_section(query)
        return steady[level], (steady * local.offset)[level]
    flux = np.nan_to_num(survey(reference, query, levels), posinf=0, neginf=0)
    flux, stored = (surveyed := SurveyedLayers(query)).largest(np.abs(flux)), 0 * local.spans
    own = flux[level, surveyed.of(query.at["layer"])]
    if "t" in query.at and not isinstance(query.own, Regions):
        medium, t = extent_of(query), np.where(levels > 0, levels, np.inf)[:, None]
        storage = np.minimum(medium.capacity * medium.widths / t, effusivities(medium) / t**0.5)
        stored = storage[:, layers.names]
    driven = steady[level] + (local.spans * stored)[level, layers.of(query.at["layer"])]
    gross = np.maximum(steady, largest(flux)) * local.offset + largest(local.peaks * stored)
    return np.maximum(own, driven), gross[level]


def _of_outflow(
    reference: Reference, query: Query, layers: SurveyedLayers, local: _Range, chosen: _Range
) -> tuple[Floats, Floats]:
    """As `_of_flux`. An end has what its own layer holds, and what the stack lets through."""
    (levels, level), medium = levels_of(query), extent_of(query)
    masses, area = layers.summed(masses_of(medium)), end_areas(medium).max()
    t, held = np.where(np.isfinite(levels), levels, 0), chosen.spans * masses
    scale = held.sum(axis=1)[level]
    if "end" in query.at:
        passed = (
            _driving(query, layers, chosen)
            * conductance(query)
            * area
            * np.maximum(t, last_time(query))
        )
        scale = np.minimum(scale, passed[level] + held[level, -query.at["end"]])
    # Over a long time, even the rounding of a flux adds up to an amount.
    layer = query.at.get("end", np.zeros(len(query), int)) * (medium.layers - 1)
    flux, gross = _of_flux(
        reference, replace(query, column="flux").moved(layer=layer), layers, local
    )
    flux, gross = (ROUNDING_SHARE * area * t[level] * each for each in (flux, gross))
    return np.maximum(scale, flux), np.maximum((local.peaks @ masses)[level], gross)


def faint(reference: Reference, query: Query, levels: Floats) -> Floats:
    """The least scale of one among coupled fields: below it is only the rounding of the others.

    Fields exchange amounts, w u, so it is their amounts that can be compared. Only those that
    can reach this one count, unless they are all empty.
    """
    if not query.field_name:
        return np.zeros(len(levels))
    fields = fields_of(query.body)
    others = [replace(query, field_name=name) for name in fields.names]
    capacities = (each.own.capacity[SurveyedLayers(each).of_points] for each in others)
    amounts = np.array(
        [largest(survey(reference, k, levels) * w) for k, w in zip(others, capacities, strict=True)]
    )
    own = fields.names.index(query.field_name)
    feeding = amounts[[fields.reached(each)[own] for each in np.eye(len(others), dtype=bool)]]
    most = np.where(feeding.any(axis=0), feeding.max(axis=0), amounts.max(axis=0))
    return FAINT * most / query.own.capacity.max()


def _ranges_of_u(
    reference: Reference, query: Query, levels: Floats, layers: SurveyedLayers
) -> tuple[_Range, _Range, set[float]]:
    """The range so far and the whole one, at each of the `levels`; and the values at rest.

    Both take in the start. The whole range also has all of the case's own times, and reaches to
    where the surroundings drive u, however slowly they do so.
    """
    u, floor = np.nan_to_num(survey(reference, query, levels)), faint(reference, query, levels)
    outside, drive = outside_values(query)
    if query.quantity == "helmholtz":  # its zero has a meaning, and it may be complex
        u, outside, drive = np.abs(u), np.empty(0), np.zeros(1)

    def hull(least: Floats, most: Floats, reached: Floats, floor: Floats) -> _Range:
        least, most = -layers.largest(-np.minimum(u, least)), layers.largest(np.maximum(u, most))
        low = least.min(axis=1, initial=reached.min(initial=np.inf))
        high = most.max(axis=1, initial=reached.max(initial=-np.inf))
        magnitude = np.maximum(np.abs(low), np.abs(high))
        # A field that stays uniform has only its size.
        size = np.maximum(np.where(high - low > _UNIFORM * magnitude, high - low, magnitude), floor)
        spans = np.maximum(most - least, floor[:, None])
        spans[largest(spans) <= _UNIFORM * magnitude] = 1
        spans *= (size / largest(spans))[:, None]
        return _Range(low, size, spans, np.maximum(np.maximum(most, -least), spans))

    if "t" not in query.at:
        return (steady := hull(u, u, drive, floor)), steady, set(outside)
    times, others = _at_the_cases_times(reference, query)
    start = others[0]
    # A narrow peak of the start may lie between the points of the survey.
    peak = np.copysign([size_of(query, query.own_conditions.get("initial", 0.0))], start.sum())
    least, most = np.minimum.accumulate(others), np.maximum.accumulate(others)
    faintest = np.maximum(floor, faint(reference, query, times).max())
    whole = hull(least[-1], most[-1], np.r_[peak, drive], faintest)
    earlier = np.searchsorted(times, levels, "right") - 1
    local = hull(least[earlier], most[earlier], peak, floor)
    # A uniform start has no range of its own, and a wave does not spread.
    spread = np.maximum(most[earlier], u).max(axis=1) - np.minimum(least[earlier], u).min(axis=1)
    is_own = (spread > _UNIFORM * np.abs(local.low)) & (query.quantity != "wave")
    local = _Range(*(np.where(is_own, a.T, b.T).T for a, b in zip(local, whole, strict=True)))
    quiet = _QUIET * whole.size * (times[-1] <= _TO_COME * levels)
    growth = np.maximum(quiet / np.maximum(local.size, 1e-300), 1)
    spans = local.spans * growth[:, None]
    local = _Range(local.low, local.size * growth, spans, np.maximum(local.peaks, spans))
    return local, whole, {*outside, start.min(), start.max()}


def _at_the_cases_times(reference: Reference, query: Query) -> tuple[Floats, Floats]:
    """The start and some of those times, with a survey of each; or the start alone."""
    times = np.unique(np.r_[0, query.asked.get("t", [])])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    with suppress(InputError, UnresolvedError):
        return times, np.nan_to_num(survey(reference, query, times))
    return times[:1], survey(reference, query, times[:1])
