"""A manufactured solution in the place of a solver."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._references.cell_means import cell_means
from septa.model._basics.checks import Array, Floats, Indices, Side
from septa.model._basics.guard import Guarded
from septa.model._functions.formula_data import AtAnEnd, InSpaceFormula
from septa.model._manufactured.solution import Manufactured
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import area, end_areas
from septa.model._stacks.medium import Medium
from septa.questions._in_time import Transient


class FormulaSolver(Guarded):
    """Its fields are the formula's, whatever data it is given."""

    def __init__(self, solution: Manufactured) -> None:
        self._solution = solution

    @property
    def medium(self) -> Medium:
        return cast(Medium, self._solution.body)

    def at_points(self, column: str, at: Mapping[str, Array]) -> Floats:
        """u or the flux at the rows of a query on a mesh. Their points need not lie in it."""
        place = at["layer"], [at[axis] for axis in "xyz" if axis in at], at.get("t", 0.0)
        if column == "flux":
            return (self._solution.flux(*place) * at["normal"]).sum(axis=1)
        return self._solution.u(*place)

    def _places(
        self, x: ArrayLike, t: ArrayLike, side: Side
    ) -> tuple[Indices, list[Floats], Floats]:
        """A steady formula has no t, so that any will do."""
        x = np.asarray(x, float)
        layer = locate(self.medium, x.ravel(), side).layer.reshape(x.shape)
        return layer, [x], np.nan_to_num(np.asarray(t, float), posinf=0)

    def evolve(
        self, x: ArrayLike, t: ArrayLike, *_: Any, side: Side = "right", **data: Any
    ) -> Floats:
        return self._solution.u(*self._places(x, t, side))

    def steady_state(self, x: ArrayLike, *_: Any, side: Side = "right", **data: Any) -> Floats:
        return self.evolve(x, 0.0, side=side)

    def transient(
        self, x: ArrayLike, t: ArrayLike, *, side: Side = "right", **data: Any
    ) -> Transient:
        layer, axes, t = self._places(x, t, side)
        times, row = np.unique(t, return_inverse=True)
        shape = t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape
        content, outflow = (
            each(times)[row.ravel()].reshape(*shape, -1) for each in (self._content, self._outflow)
        )
        flux = self._solution.flux(layer, axes, t)[..., 0]
        return Transient(self._solution.u(layer, axes, t), flux, content, outflow)

    def _content(self, times: Floats) -> Floats:
        medium = self.medium
        time, layer = np.divmod(np.arange(len(times) * medium.layers), medium.layers)

        def density(x: Floats, rows: Indices) -> Floats:
            return self._solution.u(layer[rows], [x], times[time[rows]]) * area(medium, x)

        formula = InSpaceFormula(self._solution.formulas, medium.edges[1:-1])
        edges = np.union1d(medium.edges, formula.in_space("exact", times[-1], medium.edges).places)
        means = cell_means(density, medium.edges[layer], medium.edges[layer + 1], edges, 0.0)
        return means.reshape(len(times), -1) * medium.widths * medium.capacity

    def _outflow(self, times: Floats) -> Floats:
        medium, bounds = self.medium, np.r_[0, times]
        amounts, is_long = np.zeros((len(times), 2)), np.diff(bounds) > 0

        def rate(end: int, t: Floats, _: Indices) -> Floats:
            layer, x = np.array(end * (medium.layers - 1)), medium.edges[[-end]]
            return (
                self._solution.flux(layer, [x], t)[..., 0] * (2 * end - 1) * end_areas(medium)[end]
            )

        for end in np.flatnonzero(end_areas(medium)).tolist() if is_long.any() else ():
            spans = bounds[:-1][is_long], bounds[1:][is_long]
            formula = AtAnEnd(self._solution.fluxes[0][-end], medium.edges[-end])
            edges = np.union1d(bounds[[0, -1]], formula.in_time("exact", times[-1]).places)
            amounts[is_long, end] = cell_means(partial(rate, end), *spans, edges, 0.0)
        return np.cumsum(amounts * np.diff(bounds)[:, None], axis=0)
