"""Typical numbers for a field's coefficients. They give scales and figures, and no solution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._equations.coupled import Part
from septa.model._equations.equation import Equation
from septa.model._equations.geometry import Wall
from septa.model._functions.expression import Expression, T
from septa.model._functions.values import values_of
from septa.model._meshes.regions import altered, links_of
from septa.model._stacks.medium import Medium

# A field's values in some regions at some coordinates, as times × places.
Solution = Callable[[str, Indices, Sequence[Floats]], Floats]
_AT_THE_START = np.zeros((1, 1))


def typical_part(
    equation: Equation, field: str, u: Solution | None = None, times: Floats = _AT_THE_START
) -> Part:
    """A formula gives its mean along the solution `u`, at a column of `times`. A tensor gives that
    of its diagonal."""
    part, (region, axes) = equation.parts[field], equation.geometry.places
    if not equation.terms and not np.isnan(getattr(part, "flow", 0)):
        return part
    at: dict[Expression, Any] = dict(zip(equation.geometry.axes, axes, strict=True)) | {T: times}
    at |= {symbol: u(name, region, axes) for name, symbol in equation.scope.fields.items() if u}
    at = dict(zip(at, np.broadcast_arrays(*at.values()), strict=True))
    firsts = np.unique(region)
    nearest = np.searchsorted(firsts, np.arange(len(part.decay)), "right") - 1

    def means(coefficient: Callable[..., Expression]) -> Floats:
        formulas, values = [coefficient(field, k, {}) for k in firsts.tolist()], 0.0 * region
        for formula in set(formulas):
            rows = np.isin(region, firsts[[each == formula for each in formulas]])
            values[rows] = _mean(values_of(formula, {k: each[:, rows] for k, each in at.items()}))
        return (np.bincount(region, values)[firsts] / np.bincount(region)[firsts])[nearest]

    def diagonal(*place: Any) -> Expression:
        first, *others = equation.conductivity(*place)[:: len(axes) + 1]
        return sum(others, first) / (1 + len(others))

    capacity = np.where(np.isnan(part.capacity), _positive(means(equation.capacity)), part.capacity)
    own = {
        "capacity": capacity,
        "diffusivity": part.diffusivity,
        "decay": np.where(np.isnan(part.decay), means(equation.decay), part.decay),
    }
    if (varies := np.isnan(part.diffusivity)).any():
        own["diffusivity"] = np.where(
            varies, _positive(means(diagonal)) / capacity, part.diffusivity
        )
    links = (
        np.r_[part.left, part.permeability, part.right]
        if isinstance(part, Medium)
        else links_of(part).copy()
    )
    for wall in equation.walls(field) if np.isnan(links).any() else ():
        if np.isnan(links[wall.facets]).any():
            links[wall.facets] = _mean(np.abs(_along(equation, wall, u, times))).mean()
    links[np.isnan(links)] = 0
    if not isinstance(part, Medium):
        return altered(part, links, **own)
    flow = means(lambda *place: equation.flow(*place)[0]).mean()
    return part.replace(**own, left=links[0], permeability=links[1:-1], right=links[-1], flow=flow)


def _mean(values: Floats) -> Floats:
    """Over the times. An undershoot may leave a formula with no value."""
    return np.where(np.isnan(values), 0, values).mean(axis=0)


def _positive(values: Floats) -> Floats:
    return np.maximum(np.abs(values), 1e-100)


def _along(equation: Equation, wall: Wall, u: Solution | None, times: Floats) -> Floats:
    axes, scope = list(wall.points.T), equation.scope
    at: dict[Expression, Any] = dict(zip(equation.geometry.axes, axes, strict=True)) | {T: times}
    for side, region in enumerate(wall.regions) if u else ():
        moved = [k + shift * side for k, shift in zip(axes, wall.period or [0] * 3, strict=False)]
        for name in equation.parts:
            symbol = scope.fields[name] if wall.is_outer else scope.sides[name, side]
            at[symbol] = u(name, np.full(len(wall.points), region), moved)  # type: ignore[misc]
    return values_of(equation.link(wall), at)
