"""The assembled problem M u' + K u = load on a domain."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from septa.fem._meshed import forms
from septa.fem._meshed.elements import Elements, assembled
from septa.fem._meshed.materials import Materials
from septa.fem._meshed.numbering import in_jumps, matching_nodes, numbered
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_MESH_UNKNOWNS
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._meshes.simplex import components

# A barrier this much stiffer than the cells beside it has its jumps as unknowns.
_STIFF = 1e3


class System:
    """K is the sum of the `bulk` stiffness and the `exchange`: barriers, boundaries and decay above
    the least. The unknowns that are `held` lie on absorbing boundaries. A gradient couples to the
    `moments` ∫ w x u v; or in a periodic domain, to the currents that take their place.

    Where coefficients vary, the `domain` has typical numbers for them.
    """

    def __init__(self, domain: Regions, order: int) -> None:
        self._materials = materials = Materials(domain)
        self.domain, self.mesh, self.links = materials.typical, mesh_of(domain), materials.links
        domain, mesh, links, (cells, opposite) = (
            self.domain,
            self.mesh,
            self.links,
            self.mesh.facets,
        )
        require_affordable(order, fewest_unknowns(mesh, order))
        self.elements = elements = Elements(mesh, order)
        inner = ~mesh.facets.is_outer
        self.numbers = numbered(elements, np.flatnonzero(inner & (links == np.inf)))
        self.size = int(self.numbers.max()) + 1
        require_affordable(order, self.size)
        absorbing, self.held = ~inner & (links == np.inf), np.zeros(self.size, bool)
        self.held[
            self.numbers[cells[absorbing, 0]][elements.places.T[opposite[absorbing, 0]] < 1e-9]
        ] = True
        conductivity = (domain.capacity * domain.diffusivity)[mesh.region]
        is_stiff = inner & (links > _STIFF * (conductivity / mesh.sizes)[cells].max(axis=1))
        tied = (
            numbered(elements, np.flatnonzero(is_stiff))
            if (links[is_stiff] < np.inf).any()
            else self.numbers
        )
        self._to_values = in_jumps(self.numbers, tied, self.held)
        firsts = np.repeat(self.numbers[:, 0], self.numbers.shape[1] - 1)
        self.compartment = components(self.size, self.numbers[:, 1:].ravel(), firsts)
        self._assemble_cells()
        decay = self._in_all_cells(materials.decay)
        self.floor = float(decay.min())
        self.is_decaying = (decay > self.floor).any(axis=1)
        self.exchange = self._barriers(
            np.flatnonzero(inner & (links > 0) & (links < np.inf))
        ) + self.weighted_mass(decay - self.floor)
        leaking = np.flatnonzero(~inner & (links != 0) & (links < np.inf))
        self.exchange += self._gathered(self._through(leaking), cells[leaking, 0])
        self.stiffness = self.bulk + self.exchange
        # The largest share of their integral by which any data may have been missed: see `Narrow`.
        self.data_error = 0.0

    def _in_all_cells(self, coefficient: Callable[..., Floats], *component: int) -> Floats:
        points = self.points if self._materials.varies else np.empty(0)
        return coefficient(np.arange(len(self.mesh.region)), points, *component)

    def _through(self, facets: Indices) -> Floats:
        """Return ∫ κ u v, or ∫ K u v."""
        own = self._materials
        return self.elements.facet_products(
            facets, lambda x: own.on_facets(facets, x) * own.measure(x)
        )

    def _assemble_cells(self) -> None:
        mesh, own, parts = self.mesh, self._materials, []
        axes = range(mesh.dimension)
        pairs = list(product(axes, axes)) if own.has_tensors else [(axis, axis) for axis in axes]
        for cells, basis in self.elements.bases():
            points, assemble = (
                mesh.positions(self.elements.rule_places, cells),
                partial(assembled, basis),
            )
            own.require_valid(cells, points)
            weight, x = (
                own.capacity(cells, points) * own.measure(points),
                points - self.elements.centre,
            )
            k = {
                each: own.conductivity(cells, points, *each) * own.measure(points) for each in pairs
            }
            if own.has_tensors:
                local = [np.sum([assemble(forms.oblique_energy, k[ij], *ij) for ij in pairs], 0)]
            else:
                local = [assemble(forms.energy, k[0, 0])]
            local += [
                np.sum([assemble(forms.current, k[i, j], j) for i, j in pairs if i == axis], 0)
                if mesh.seams
                else assemble(forms.product, weight * x[..., axis])
                for axis in axes
            ]
            matrices = [self._nodal(each, cells) for each in local]
            parts.append((weight * basis.dx, assemble(forms.product, weight), matrices))
        self.weights, self._cell_mass = (
            np.concatenate([part[k] for part in parts]) for k in range(2)
        )
        self._nodal_bulk, *moments = (
            sum(each[1:], each[0]) for each in zip(*(part[2] for part in parts), strict=True)
        )
        self.bulk = self._in_unknowns(self._nodal_bulk)
        self.moments = [self._in_unknowns(each) for each in moments]
        self.mass = self.weighted_mass(np.ones((len(mesh.region), 1)))

    def _nodal(self, local: Floats, cells: Any) -> sparse.csr_array:
        rows, columns = np.broadcast_arrays(
            self.numbers[cells, :, None], self.numbers[cells, None, :]
        )
        return sparse.csr_array(
            (local.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size, self.size)
        )

    def _in_unknowns(self, matrix: sparse.csr_array) -> sparse.csr_array:
        change = self._to_values
        return matrix if change.nnz == self.size else (change.T @ matrix @ change).tocsr()

    def _gathered(self, local: Floats, cells: Any) -> sparse.csr_array:
        return self._in_unknowns(self._nodal(local, cells))

    def weighted_mass(self, factors: Floats) -> sparse.csr_array:
        """There is one for each cell, as a column; or one for each of its points."""
        cells, shapes = (
            np.flatnonzero(factors.any(axis=1)),
            self.elements.shapes(self.elements.rule_places),
        )
        if factors.shape[1] == 1:
            return self._gathered(factors[cells, None] * self._cell_mass[cells], cells)
        return self._gathered(shapes.T * (factors * self.weights)[cells, None] @ shapes, cells)

    @cached_property
    def diffusivities(self) -> dict[tuple[int, int] | None, Floats]:
        """In all cells: D under None, or else a tensor's components on and above its diagonal."""
        own, pairs = self._materials, combinations_with_replacement(range(self.mesh.dimension), 2)
        if not own.varies:
            return {None: self.domain.diffusivity[self.mesh.region, None]}
        capacity = self._in_all_cells(own.capacity)
        keys = pairs if own.has_tensors else [None]
        return {k: self._in_all_cells(own.conductivity, *k or ()) / capacity for k in keys}

    def _barriers(self, facets: Indices) -> sparse.csr_array:
        """∫ κ [u][v]. On a facet the two sides have the same shape functions, so one serves."""
        cells, nodes = self.mesh.facets.cells[facets], self.numbers.shape[1]
        pair, first, second = matching_nodes(self.elements, facets)
        rows = np.tile(pair * nodes + first, 2)
        columns = np.r_[self.numbers[cells[pair, 0], first], self.numbers[cells[pair, 1], second]]
        signs, shape = np.repeat([1.0, -1.0], len(pair)), (len(facets) * nodes, self.size)
        jump = sparse.csr_array((signs, (rows, columns)), shape=shape) @ self._to_values
        local = self._through(facets)
        blocks = sparse.bsr_array(
            (local, np.arange(len(facets)), np.arange(len(facets) + 1)),
            shape=(len(facets) * nodes,) * 2,
        )
        return (jump.T @ blocks.tocsr() @ jump).tocsr()

    def varying_part(self, u: Array) -> Array:
        """The nodal values, less a constant in each compartment. Rounding gives constants a
        stiffness, which would swamp a weak barrier."""
        values, (_, first) = self._to_values @ u, np.unique(self.compartment, return_index=True)
        return values - values[first][self.compartment]

    def times_stiffness(self, u: Array) -> Array:
        return self._to_values.T @ (self._nodal_bulk @ self.varying_part(u)) + self.exchange @ u

    def energies(self, u: Floats) -> Floats:
        """uᵀ K u."""
        varying = self.varying_part(u)
        return varying.T @ (self._nodal_bulk @ varying) + u.T @ (self.exchange @ u)

    def unknowns_of(self, values: Array) -> Array:
        """From nodal values."""
        return 2 * values - self._to_values @ values

    @cached_property
    def points(self) -> Floats:
        """The quadrature nodes, as cells × nodes × coordinates."""
        return self.mesh.positions(self.elements.rule_places)

    def sample(self, u: Array) -> Array:
        """At the quadrature nodes, as cells × nodes × columns."""
        return self.elements.shapes(self.elements.rule_places) @ (self._to_values @ u)[self.numbers]

    def load(self, weighted: Array, shapes: Floats, cells: Any = slice(None)) -> Array:
        """Σ weighted · v over the nodes of some cells, for every v; a column for each last axis."""
        local, numbers = shapes.swapaxes(-1, -2) @ weighted, self.numbers[cells].ravel()
        scatter = sparse.csr_array(
            (np.ones(len(numbers)), (numbers, np.arange(len(numbers)))),
            shape=(self.size, len(numbers)),
        )
        return self._to_values.T @ (scatter @ local.reshape(len(numbers), weighted.shape[-1]))

    def cell_load(self, samples: Array) -> Array:
        return self.load(
            self.weights[..., None] * samples, self.elements.shapes(self.elements.rule_places)
        )

    def fit(self, samples: Array) -> Array:
        """The L² projection. A scaled mass matrix is well conditioned on any mesh."""
        scaling = sparse.diags_array(1 / self.mass.diagonal())
        solve = partial(cg, self.mass, rtol=1e-15, maxiter=2000, M=scaling)
        return np.transpose([solve(column)[0] for column in self.cell_load(samples).T])

    @cached_property
    def region_loads(self) -> sparse.csr_array:
        """∫ w v over each region, as regions × unknowns."""
        regions = np.repeat(self.mesh.region, self.numbers.shape[1])
        entries = self._cell_mass.sum(axis=1).ravel(), (regions, self.numbers.ravel())
        return sparse.csr_array(entries, (len(self.mesh.names), self.size)) @ self._to_values

    def by_region(self, in_cells: Array) -> Array:
        totals = np.zeros((len(self.mesh.names), *in_cells.shape[1:]), in_cells.dtype)
        np.add.at(totals, self.mesh.region, in_cells)
        return totals

    @property
    def symmetries(self) -> list[int]:
        """1 for each of the moments and for each weighted mass; but currents are antisymmetric."""
        return [-1 if self.mesh.seams else 1] * self.mesh.dimension + [1] * len(self.diffusivities)

    def at(self, u: Array, spots: Spots) -> Array:
        """As spots × columns."""
        return self.probes(spots) @ u

    def probes(self, spots: Spots) -> sparse.csr_array:
        """As spots × unknowns."""
        shapes, nodes = self.elements.shapes(spots.place), self.numbers[spots.cell]
        rows = shapes.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, nodes.shape[1])
        return sparse.csr_array(rows, shape=(len(nodes), self.size)) @ self._to_values


def fewest_unknowns(mesh: Mesh, order: int) -> float:
    """In the bulk, a cube of d! cells has orderᵈ of them. Boundaries and barriers add more."""
    return len(mesh.region) * order**mesh.dimension / math.factorial(mesh.dimension)


def require_affordable(order: int, unknowns: float) -> None:
    if unknowns > MAX_MESH_UNKNOWNS:
        raise InputError(
            f"this mesh has over {unknowns:.3g} unknowns at order {order}; the limit is "
            f"{MAX_MESH_UNKNOWNS}"
        )
