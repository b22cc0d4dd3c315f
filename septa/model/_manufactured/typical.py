"""Typical numbers for each field's coefficients. They give scales and figures, and no solution."""

from collections.abc import Callable

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._equations.coupled import Part
from septa.model._equations.equation import State
from septa.model._functions.expression import Expression
from septa.model._functions.formula_data import in_parts
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.regions import altered, links_of
from septa.model._stacks.medium import Medium


def typical_part(solution: Manufactured, field: str) -> Part:
    """A formula gives its mean along the solution, and a tensor that of its first component."""
    equation, (region, axes) = solution.equation, solution.geometry.places
    part = equation.parts[field]
    if not equation.terms and not np.isnan(getattr(part, "flow", 0)):
        return part

    def means(coefficient: Callable[[str, int, State], Expression]) -> Floats:
        formulas = [coefficient(field, *each) for each in enumerate(solution.states)]
        values = in_parts(formulas, region, axes, solution.times).mean(axis=0)
        return np.bincount(region, values) / np.bincount(region)

    capacity = means(equation.capacity)
    derived = means(lambda *at: equation.conductivity(*at)[0]) / capacity
    own = {
        "capacity": capacity,
        "diffusivity": np.where(np.isnan(part.diffusivity), derived, part.diffusivity),
        "decay": np.nan_to_num(part.decay),
    }
    links = (
        np.r_[part.left, part.permeability, part.right]
        if isinstance(part, Medium)
        else links_of(part).copy()
    )
    for wall in solution.walls[field]:
        if np.isnan(links[wall.facets]).any():
            links[wall.facets] = np.abs(
                solution.along(wall, equation.link(wall, solution.beside(wall)))
            ).mean()
    if not isinstance(part, Medium):
        return altered(part, links, **own)
    flow = means(lambda *at: equation.flow(*at)[0]).mean()
    return part.replace(**own, left=links[0], permeability=links[1:-1], right=links[-1], flow=flow)
