"""Piecewise polynomials on a mesh, and their element matrices.

A field is held per element, as the coefficients of 1, ξ and the bubbles (ξ from −1 to 1). In that
basis a constant has exactly no stiffness and a slope is not a difference of nodal values, so weak
couplings survive next to strong ones.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from skfem import Basis, ElementLineMini, ElementLineP1, ElementLinePp

from septa.fem._layered import forms
from septa.fem._layered.mesh import Cells
from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_ELEMENT_ENTRIES
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, positions, segment_of
from septa.model._stacks.measure import angular_eigenvalue, area, centre_of, is_round
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed

# Empirical: quadrature beyond the mass matrix's own degree, for projecting data and plane waves.
_SPARE_DEGREES = 10


def line_element(order: int) -> Any:
    """A new one each time: ElementLinePp remembers the first points it was evaluated at."""
    return ElementLinePp(order) if order > 2 else (ElementLineP1, ElementLineMini)[order - 1]()


def _to_nodal(order: int) -> Floats:
    """From the coefficients of 1, ξ and the bubbles to scikit-fem's."""
    matrix = np.eye(order + 1)
    matrix[:2, :2] = [[1, -1], [1, 1]]
    return matrix


@cache
def _shape_series(order: int) -> Floats:
    nodes, element = chebyshev.chebpts1(order + 1), line_element(order)
    pairs = [element.lbasis((nodes[None] + 1) / 2, index) for index in range(order + 1)]
    tables = np.transpose([[value, slope[0]] for value, slope in pairs], (1, 2, 0))
    return np.linalg.solve(chebyshev.chebvander(nodes, order), tables @ _to_nodal(order))


def _shapes(order: int, fractions: Floats) -> Floats:
    """The shape functions and their derivatives, as 2 × points × functions."""
    return chebyshev.chebvander(2 * fractions - 1, order) @ _shape_series(order)


def real_times(matrices: Floats, fields: Complexes) -> Complexes:
    """Real element matrices, in real arithmetic."""
    return (matrices @ np.ascontiguousarray(fields).view(float)).view(complex)


def require_room(elements: int, modes: int, fields: int = 1) -> None:
    if elements > (most := MAX_ELEMENT_ENTRIES // (modes**2 * fields)):
        raise UnresolvedError(
            f"the mesh has {elements} elements of order {modes - 1}; the limit is {most}"
            + (f" for {fields} fields" if fields > 1 else "")
        )


class Space:
    def __init__(self, medium: Medium, cells: Cells, order: int, harmonic: int = 0) -> None:
        self.medium, self.cells, self.order = medium, cells, order
        self.harmonic, self.is_stirred = harmonic, is_mixed(medium)[cells.layer]
        self.shape = (len(cells.layer), order + 1)
        require_room(*self.shape)
        self.widths = cells.stop - cells.start
        self._basis = Basis(cells.mesh(), line_element(order), intorder=2 * order + _SPARE_DEGREES)
        depth = cells.start[:, None] + self.widths[:, None] * self._basis.X
        self.nodes = Points(np.broadcast_to(cells.layer[:, None], depth.shape), depth)
        self._measure = medium.capacity[self.nodes.layer] * area(
            medium, positions(medium, self.nodes)
        )
        self.mass = self._assemble(forms.mass)
        self.stiffness = self._assemble(forms.stiffness)
        self.stiffness[:, 0] = self.stiffness[:, :, 0] = 0.0
        if harmonic:
            self.stiffness += angular_eigenvalue(medium, harmonic) * self.centrifugal

    def _assemble(self, form: Any) -> Floats:
        fields = {
            "measure": self._measure,
            "diffusivity": self.medium.diffusivity[self.nodes.layer],
        }
        local = form.elemental(self._basis, position=self.position, **fields).tolocal()
        return _to_nodal(self.order).T @ local @ _to_nodal(self.order)

    @cached_property
    def position(self) -> Floats:
        """x at the quadrature nodes, from the centre of the body."""
        return self.medium.edges[self.nodes.layer] - centre_of(self.medium) + self.nodes.depth

    @cached_property
    def centrifugal(self) -> Floats:
        return self._assemble(forms.centrifugal)

    @cached_property
    def drift(self) -> Floats:
        """With a row for each v. scikit-fem's element matrices have one for each u."""
        return self._assemble(forms.drift).swapaxes(1, 2)

    @cached_property
    def transport(self) -> Floats:
        """The stiffness and the advection, with a row for each v."""
        if not self.medium.flow:
            return self.stiffness
        advection = self._assemble(forms.advection).swapaxes(1, 2)
        advection[:, 0] = 0.0
        return self.stiffness + self.medium.flow * advection

    @cached_property
    def angular_drift(self) -> Floats:
        return self._assemble(forms.angular_drift)

    @property
    def conductances(self) -> Floats:
        """w D / h of each element."""
        return (self.medium.capacity * self.medium.diffusivity)[self.cells.layer] / self.widths

    @cached_property
    def moment(self) -> Floats:
        return self._assemble(forms.moment)

    @property
    def masses(self) -> Floats:
        """∫ w of each element."""
        return self.mass[:, 0, 0]

    def weighted_mass(self, per_layer: Array) -> Array:
        return per_layer[self.cells.layer, None, None] * self.mass

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats]:
        """The matrices from an element's coefficients to its nodal values, and back."""
        (values, _), roots = _shapes(self.order, self._basis.X.ravel()), np.sqrt(self._basis.W)
        if is_round(self.medium):
            weights = self._measure * self._basis.dx
            return values, np.linalg.solve(self.mass, values.T * weights[:, None])
        return values, np.linalg.pinv(roots[:, None] * values) * roots

    def sample(self, field: Array) -> Array:
        return self._at_nodes[0] @ field

    def fit(self, samples: Array) -> Array:
        """The L² projection, element by element, of elements × nodes × columns."""
        return self._at_nodes[1] @ samples

    def project(self, profile: Profile, t: Floats | None = None) -> Array:
        """A profile as a field, with one column or one for each time."""
        return self.fit(profile(self.nodes, np.zeros(1) if t is None else t))

    def content(self, field: Array) -> Array:
        """∫ w u of each layer, as layers × columns."""
        firsts = np.searchsorted(self.cells.layer, np.arange(self.medium.layers))
        return np.add.reduceat((self.mass[:, :1] @ field)[:, 0], firsts)

    def probe(self, points: Points) -> "Probe":
        cell = segment_of(self.cells.layer, self.cells.start, points)
        fractions = (points.depth - self.cells.start[cell]) / self.widths[cell]
        values, slopes = _shapes(self.order, fractions)
        return Probe(
            cell, values, self.medium.flow * values - slopes * self.conductances[cell, None]
        )


class Probe:
    """Reads fields at fixed points, as points × columns."""

    def __init__(self, cell: Array, values: Floats, flux: Floats) -> None:
        self.cell, self.shapes, self._flux = cell, values, flux

    def values(self, field: Array) -> Array:
        return self._combine(self.shapes, field)

    def flux(self, field: Array) -> Array:
        return self._combine(self._flux, field)

    def _combine(self, weights: Floats, field: Array) -> Array:
        total = weights[:, :1] * field[self.cell, 0]
        for index in range(1, weights.shape[1]):
            total += weights[:, index, None] * field[self.cell, index]
        return total
