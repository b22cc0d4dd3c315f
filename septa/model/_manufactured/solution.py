"""A solution given by formulas, one for each layer or region."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._conditions import ENDS
from septa.model._functions.algebra import collected, fixed_at, summands, without_rounding
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import SYMBOLS, ZERO, Expression, T, X
from septa.model._functions.formula_data import InSpaceFormula, at_an_end, in_parts
from septa.model._meshes.data import OnRim
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._stacks.measure import dimension_of, end_areas
from septa.model._stacks.medium import Medium

# The shares of each time asked at which it is tried, and how many of those times.
_SHARES, _MOST_TIMES = np.array([1, 0.61, 0.23]), 10


class Manufactured:
    """It solves ∂u/∂t = ∇·D∇u − ρ u + source with its `data`. It may break a barrier's conditions
    by the share `mismatch`, as where facets stand for a curve.

    It is tried at some `places` and `times`: those `asked`, and some before.
    """

    mismatch = 0.0

    def __init__(
        self, body: Medium | Regions, formulas: Sequence[Expression], asked: Floats
    ) -> None:
        if np.isinf(body.diffusivity).any():
            raise InputError("a well-mixed layer cannot have a manufactured solution")
        self.body, self.formulas = body, list(formulas)
        self.axes = SYMBOLS[: 1 if isinstance(body, Medium) else body.dimension]
        self.times = np.outer(asked[:: len(asked) // _MOST_TIMES + 1], _SHARES).reshape(-1, 1)

    @cached_property
    def places(self) -> tuple[Indices, list[Floats]]:
        """The part of each, and its coordinates."""
        if isinstance(body := self.body, Medium):
            x = body.edges[:-1, None] + np.outer(body.widths, np.linspace(0.01, 0.99, 9))
            return np.repeat(np.arange(body.layers), x.shape[1]), [x.ravel()]
        mesh = mesh_of(body)
        some = slice(None, None, len(mesh.region) // 5000 + 1)
        return mesh.region[some], list(mesh.centres[some].T)

    @cached_property
    def fluxes(self) -> list[list[Expression]]:
        """J = −w D ∇u, as axes × parts."""
        pairs = list(zip(self.formulas, self.body.capacity * self.body.diffusivity, strict=True))
        return [[collected(derivative(u, axis) * -k) for u, k in pairs] for axis in self.axes]

    @cached_property
    def sources(self) -> list[Expression]:
        curving = dimension_of(self.body) - 1 if isinstance(self.body, Medium) else 0

        def source(u: Expression, diffusivity: float, decay: float) -> Expression:
            laplacian = sum((derivative(derivative(u, k), k) for k in self.axes), ZERO)
            for term in summands(derivative(u, X)) if curving else ():
                laplacian += term * curving / X
            return collected(derivative(u, T) - laplacian * diffusivity + u * decay)

        return list(map(source, self.formulas, self.body.diffusivity, self.body.decay))

    @cached_property
    def starts(self) -> list[Expression]:
        return [fixed_at(each, T, 0) for each in self.formulas]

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
            u, inflow = self.formulas[k], collected(self.fluxes[0][k] * inwards)
            if contact := getattr(medium, end):
                found[f"{end}_value"] = u if contact == np.inf else collected(u + inflow / contact)
            elif end_areas(medium)[k]:
                found[f"{end}_flux"] = inflow
        return found

    @cached_property
    def data(self) -> dict[str, Any]:
        """The keywords of `evolve` and `steady_state`."""
        body, parts = (
            self.body,
            {"initial": self.starts, "source": list(map(without_rounding, self.sources))},
        )
        if isinstance(body, Medium):
            places = dict(zip(ENDS, body.edges[[0, -1]], strict=True))
            ends = {
                k: at_an_end(each, places[k.partition("_")[0]]) for k, each in self.at_ends.items()
            }
            return {
                k: InSpaceFormula(own, body.edges[1:-1], self, self.formulas)
                for k, own in parts.items()
            } | ends
        varies = any(each.has(T) for each in self.formulas)
        return {
            key: {
                k: InSpaceFormula([each], None, self, [u])
                for k, each, u in zip(body.regions, own, self.formulas, strict=True)
            }
            for key, own in parts.items()
        } | {
            "boundary_value": OnRim(lambda x, region, _, t: self.u(region, x, t), varies),
            "boundary_flux": OnRim(
                lambda x, region, normal, t: -(self.flux(region, x, t) * normal).sum(axis=-1),
                varies,
            ),
        }
