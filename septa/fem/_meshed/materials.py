"""The coefficients of a self-adjoint equation on a mesh, at any of its points."""

from collections.abc import Callable
from typing import cast

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._equations.equation import Equation
from septa.model._equations.typical import typical_part
from septa.model._equations.validity import require_valid_at
from septa.model._functions.expression import ZERO, Expression
from septa.model._functions.formula_data import in_parts
from septa.model._meshes.regions import Regions, links_of, mesh_of


class Materials:
    """Each is an array of rows × points; or of rows × 1, where it is a number in every region.

    `typical` has numbers for all of them. `links` are its own, but for an axis, which has none.
    """

    def __init__(self, domain: Regions) -> None:
        self._domain, self._equation = domain, (equation := Equation(domain))
        self.varies = bool(equation.terms)
        self.typical = cast(Regions, typical_part(equation, "u")) if self.varies else domain
        self.links = links_of(self.typical).copy()
        if axis := equation.geometry.axis_facets():
            self.links[np.concatenate(axis)] = 0
        regions = np.flatnonzero(np.isnan(domain.diffusivity)).tolist()
        self.has_tensors = any(equation.conductivity("u", k, {})[1:] for k in regions)

    def measure(self, points: Floats) -> Floats | float:
        return 2 * np.pi * points[..., 0] if self._domain.axisymmetric else 1.0

    def _sampled(
        self, numbers: Floats, formula: Callable[[int], Expression], cells: Indices, points: Floats
    ) -> Floats:
        region = mesh_of(self._domain).region[cells, None]
        if not np.isnan(numbers).any():
            return numbers[region]
        formulas = list(map(formula, range(len(numbers))))
        return in_parts(formulas, region, list(np.moveaxis(points, -1, 0)), 0.0)

    def require_valid(self, cells: Indices, points: Floats) -> None:
        if self.varies:
            region = np.repeat(mesh_of(self._domain).region[cells], points.shape[1])
            require_valid_at(self._equation, region, list(points.reshape(len(region), -1).T))

    def capacity(self, cells: Indices, points: Floats) -> Floats:
        return self._sampled(
            self._domain.capacity, lambda k: self._equation.capacity("u", k, {}), cells, points
        )

    def decay(self, cells: Indices, points: Floats) -> Floats:
        return self._sampled(
            self._domain.decay, lambda k: self._equation.decay("u", k, {}), cells, points
        )

    def conductivity(self, cells: Indices, points: Floats, row: int = 0, column: int = 0) -> Floats:
        """Return one component, if it `has_tensors`."""
        domain = self._domain

        def formula(region: int) -> Expression:
            own = self._equation.conductivity("u", region, {})
            return (
                own[row * domain.dimension + column]
                if own[1:]
                else own[0]
                if row == column
                else ZERO
            )

        return self._sampled(domain.capacity * domain.diffusivity, formula, cells, points)

    def on_facets(self, facets: Indices, points: Floats) -> Floats:
        """Return κ or K."""
        found = np.repeat(self.links[facets, None], points.shape[1], axis=1)
        if not np.isnan(links_of(self._domain)[facets]).any():
            return found
        for wall in self._equation.walls("u"):
            if (link := self._equation.link(wall)).symbols and (
                rows := np.isin(facets, wall.facets)
            ).any():
                found[rows] = in_parts(
                    [link], np.zeros((), int), list(np.moveaxis(points[rows], -1, 0)), 0.0
                )
                if not (np.isfinite(own := found[rows]) & (own >= 0)).all():
                    name = "K" if wall.is_outer else "the permeability"
                    raise InputError(
                        f"{name} on {wall.subject} must be finite and not negative, "
                        f"but is {own.min():.6g}"
                    )
        return found
