"""A solution given by formulas, one for each layer or region."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._conditions import ENDS
from septa.model._functions.formula import SYMBOLS, Expression, T, X
from septa.model._functions.formula_data import InSpaceFormula, at_an_end, in_parts
from septa.model._meshes.data import OnRim
from septa.model._meshes.regions import Regions
from septa.model._stacks.measure import dimension_of, end_areas
from septa.model._stacks.medium import Medium

# Second derivatives grow with about the cube of this.
_MOST_OPERATIONS = 150


def exactly(value: float) -> Expression:
    return sympy.Integer(value) if value == int(value) and abs(value) < 1e6 else sympy.Float(value)


class Manufactured:
    """It solves ∂u/∂t = ∇·D∇u − ρ u + source with its `data`. It may break a barrier's conditions
    by the share `mismatch`, as where facets stand for a curve."""

    mismatch = 0.0

    def __init__(self, body: Medium | Regions, formulas: Sequence[Expression]) -> None:
        if np.isinf(body.diffusivity).any():
            raise InputError("a well-mixed layer cannot have a manufactured solution")
        self.body, self.formulas = body, list(formulas)
        self.axes = SYMBOLS[: 1 if isinstance(body, Medium) else body.dimension]

    @cached_property
    def fluxes(self) -> list[list[Expression]]:
        """J = −w D ∇u, as axes × parts."""
        conductivities = list(map(exactly, self.body.capacity * self.body.diffusivity))
        return [
            [-k * u.diff(axis) for k, u in zip(conductivities, self.formulas, strict=True)]
            for axis in self.axes
        ]

    @cached_property
    def sources(self) -> list[Expression]:
        curving = dimension_of(self.body) - 1 if isinstance(self.body, Medium) else 0

        def source(u: Expression, diffusivity: float, decay: float) -> Expression:
            laplacian = sum(u.diff(axis).diff(axis) for axis in self.axes) + curving * u.diff(X) / X
            return u.diff(T) - exactly(diffusivity) * laplacian + exactly(decay) * u

        return list(map(source, self.formulas, self.body.diffusivity, self.body.decay))

    @cached_property
    def starts(self) -> list[Expression]:
        return [each.subs(T, 0) for each in self.formulas]

    def u(self, part: Indices, axes: Sequence[Floats], t: Any) -> Floats:
        return in_parts(self.formulas, part, axes, t)

    def flux(self, part: Indices, axes: Sequence[Floats], t: Any) -> Floats:
        """With a last axis for its components."""
        return np.stack([in_parts(each, part, axes, t) for each in self.fluxes], axis=-1)

    @cached_property
    def at_ends(self) -> dict[str, Expression]:
        """Of a stack, by keyword: a value where there is a K to act through, and else a flux."""
        medium, found = self.body, {}
        assert isinstance(medium, Medium)
        for end, k, inwards in zip(ENDS, (0, -1), (1, -1), strict=True):
            u, inflow = self.formulas[k], inwards * self.fluxes[0][k]
            if contact := getattr(medium, end):
                found[f"{end}_value"] = u if contact == np.inf else u + inflow / exactly(contact)
            elif end_areas(medium)[k]:
                found[f"{end}_flux"] = inflow
        return found

    @cached_property
    def data(self) -> dict[str, Any]:
        """The keywords of `evolve` and `steady_state`."""
        body, parts = self.body, {"initial": self.starts, "source": self.sources}
        if isinstance(body, Medium):
            places = dict(zip(ENDS, body.edges[[0, -1]], strict=True))
            ends = {
                k: at_an_end(each, places[k.partition("_")[0]]) for k, each in self.at_ends.items()
            }
            return {
                k: InSpaceFormula(own, body.edges[1:-1], self) for k, own in parts.items()
            } | ends
        varies = any(each.has(T) for each in self.formulas)
        return {
            key: {
                k: InSpaceFormula([each], None, self)
                for k, each in zip(body.regions, own, strict=True)
            }
            for key, own in parts.items()
        } | {
            "boundary_value": OnRim(lambda x, region, _, t: self.u(region, x, t), varies),
            "boundary_flux": OnRim(
                lambda x, region, normal, t: -(self.flux(region, x, t) * normal).sum(axis=-1),
                varies,
            ),
        }


def require_differentiable(formula: Expression) -> None:
    if (count := sympy.count_ops(formula)) > _MOST_OPERATIONS:
        raise InputError(f"it has {count} operations, and may have {_MOST_OPERATIONS}")
    if formula.has(sympy.Abs, sympy.Min, sympy.Max, sympy.sign):
        raise InputError(
            "abs, min, max and sign have kinks or jumps: give each part its own formula"
        )
