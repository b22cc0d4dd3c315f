"""scikit-fem's elements on a mesh of ours, and its matrices for each cell and facet."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem import refdom
from skfem.quadrature import get_quadrature

from septa.fem._meshed import forms
from septa.model._basics.checks import Floats, Indices
from septa.model._basics.progress import tracked
from septa.model._meshes.mesh import Mesh

_ELEMENTS = {2: ("TriP1", "TriP2", "TriP3", "TriP4"), 3: ("TetP1", "TetP2")}
# Cells assembled at once, which bounds the memory of their shape functions.
_CHUNK = 10_000


def highest_order(dimension: int) -> int:
    return len(_ELEMENTS[dimension])


class Rule(NamedTuple):
    """Of quadrature on a simplex: nodes by the weights of its corners, and their `weights`."""

    places: Floats
    weights: Floats


def simplex_rule(dimension: int, degree: int) -> Rule:
    """Its weights are positive, so that norms are norms."""
    shape = (refdom.RefLine, refdom.RefTri, refdom.RefTet)[dimension - 1]
    rules = (get_quadrature(shape, each) for each in count(degree))
    return next(Rule(_places(nodes), weights) for nodes, weights in rules if weights.min() > 0)


class FacetRule(NamedTuple):
    """Of some facets, in their first cells: quadrature `places` and `areas`."""

    places: Floats
    areas: Floats


class Elements:
    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order, dimension = mesh, order, mesh.dimension
        self._element = getattr(skfem, "Element" + _ELEMENTS[dimension][order - 1])()
        self.places = _places(self._element.doflocs.T)
        # Far from the origin, differences of coordinates would lose digits.
        self.centre = mesh.bounds.mean(axis=0)
        self._own = _scikit_fem_mesh(mesh, self.centre)
        self._dofs = skfem.assembly.Dofs(self._own, self._element)
        # For x u v, and for the volume of a curved cell. Rules on tetrahedra fall one degree short.
        self.cell_rule = simplex_rule(
            dimension, 2 * order + (3 if mesh.is_curved else dimension - 1)
        )
        self.rule_places = self.cell_rule.places
        nodes, weights = get_quadrature(self._element.refdom.brefdom, 2 * order + 2)
        self.facet_rule = Rule(_places(nodes), weights)

    @property
    def shared_numbers(self) -> Indices:
        """Each cell's unknowns, as if there were no barriers."""
        return self._dofs.element_dofs.T

    def shapes(self, places: Floats) -> Floats:
        """The value of each shape function, along a last axis."""
        local, functions = np.moveaxis(places[..., 1:], -1, 0), range(len(self.places))
        return np.stack([self._element.lbasis(local, k)[0] for k in functions], axis=-1)

    def _basis(self, cells: Indices, rule: tuple[Floats, Floats]) -> Any:
        own, is_curved = self._own, self.mesh.is_curved
        mapping = skfem.MappingIsoparametric(own, own.elem()) if is_curved else own.mapping()
        chosen = {"elements": cells, "quadrature": rule, "dofs": self._dofs}
        return skfem.Basis(self._own, self._element, mapping, disable_doflocs=True, **chosen)

    def bases(self) -> Iterator[tuple[Indices, Any]]:
        """Yield the cells by chunks, each with its basis."""
        every = np.arange(len(self.mesh.region))
        for cells in tracked(np.array_split(every, len(every) // _CHUNK + 1), "assembling"):
            yield cells, self._basis(cells, (self.rule_places[:, 1:].T, self.cell_rule.weights))

    def on_facets(self, facets: Indices) -> FacetRule:
        """Facets are mapped directly: scikit-fem's bases invert the cell's map, and may fail."""
        dimension = self.mesh.dimension
        cells, opposite = (each[facets, 0] for each in self.mesh.facets)
        nodes, weights = self.facet_rule
        places = np.empty((len(facets), len(weights), dimension + 1))
        areas = np.empty((len(facets), len(weights)))
        for corner in np.unique(opposite):
            rows, corners = opposite == corner, np.delete(np.eye(dimension + 1), corner, axis=0)
            places[rows] = own = nodes @ corners
            tangents = self.mesh.jacobians(own, cells[rows]) @ (corners[1:] - corners[0])[:, 1:].T
            areas[rows] = weights * np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))
        return FacetRule(places, areas)

    def facet_products(self, facets: Indices, weight: Callable[[Floats], Floats]) -> Floats:
        """Return ∫ weight · u v on each, in its first cell. The `weight` takes their points."""
        cells, opposite = (each[facets, 0] for each in self.mesh.facets)
        places, areas = self.on_facets(facets)
        areas = areas * weight(self.mesh.positions(places, cells))
        products = np.empty((len(facets), len(self.places), len(self.places)))
        for corner in np.unique(opposite):
            rows, on_facet = opposite == corner, self.places[:, corner] < 1e-9
            basis = self._basis(cells[rows], (places[rows][0, :, 1:].T, self.facet_rule.weights))
            local = assembled(basis, forms.product, areas[rows] / basis.dx)
            products[rows] = local * np.outer(on_facet, on_facet)
        return products


def assembled(basis: Any, form: Any, weight: Floats, axis: int = 0, other: int = 0) -> Floats:
    """As cells × test functions × trial functions."""
    weight = np.broadcast_to(weight, basis.dx.shape)
    return form.elemental(basis, weight=weight, axis=axis, other=other).tolocal().swapaxes(1, 2)


def _places(coordinates: Floats) -> Floats:
    return np.c_[1 - coordinates.sum(axis=0), coordinates.T]


def _scikit_fem_mesh(mesh: Mesh, centre: Floats) -> Any:
    used, corners = np.unique(mesh.corners, return_inverse=True)
    corners, points = corners.reshape(mesh.corners.shape), np.empty((len(used), mesh.dimension))
    points[corners] = mesh.nodes[:, : mesh.dimension + 1] - centre
    kinds = {2: (skfem.MeshTri1, skfem.MeshTri2), 3: (skfem.MeshTet1, skfem.MeshTet2)}
    straight, curved = kinds[mesh.dimension]
    own = straight(np.ascontiguousarray(points.T), np.ascontiguousarray(corners.T))
    if mesh.is_curved:
        own = curved.from_mesh(own)
        own.doflocs.T[own.dofs.element_dofs.T] = (
            mesh.positions(_places(own.elem.doflocs.T)) - centre
        )
    return own
