"""The assembled problem M u' + K u = load on a domain."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from septa.fem._meshed import forms
from septa.fem._meshed.elements import Elements
from septa.fem._meshed.numbering import in_jumps, matching_nodes, numbered
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_MESH_UNKNOWNS
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._meshes.simplex import components

# A barrier this much stiffer than the cells beside it has its jumps as unknowns.
_STIFF = 1e3


class System:
    """K is the sum of the `bulk` stiffness and the `exchange`: barriers, boundaries and decay above
    the least. The unknowns that are `held` lie on absorbing boundaries. A gradient couples to the
    `moments` ∫ w x u v; or in a periodic domain, to the currents that take their place."""

    def __init__(self, domain: Regions, order: int) -> None:
        self.domain, self.mesh = domain, mesh_of(domain)
        mesh, links, (cells, opposite) = self.mesh, links_of(domain), self.mesh.facets
        _require_affordable(order, fewest_unknowns(mesh, order))
        self.elements = elements = Elements(mesh, order)
        inner = ~mesh.facets.is_outer
        self.numbers = numbered(elements, np.flatnonzero(inner & (links == np.inf)))
        self.size = int(self.numbers.max()) + 1
        _require_affordable(order, self.size)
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
        self._assemble_cells(conductivity)
        self.floor = float(domain.decay.min())
        self.exchange = self._barriers(
            np.flatnonzero(inner & (links > 0) & (links < np.inf))
        ) + self.weighted_mass(domain.decay - self.floor)
        leaking = np.flatnonzero(~inner & (links != 0) & (links < np.inf))
        self.exchange += self._gathered(
            links[leaking, None, None] * elements.on_facets(leaking).products, cells[leaking, 0]
        )
        self.stiffness = self.bulk + self.exchange
        # The largest share of their integral by which any data may have been missed: see `Narrow`.
        self.data_error = 0.0

    def _assemble_cells(self, conductivity: Floats) -> None:
        mesh, capacity, parts = self.mesh, self.domain.capacity[self.mesh.region], []
        for cells, volumes, assemble in self.elements.in_cells():
            weight = capacity[cells, None]
            x = mesh.positions(self.elements.rule_places, cells) - self.elements.centre
            local = [assemble(forms.energy, conductivity[cells, None])] + [
                assemble(forms.current, conductivity[cells, None], axis)
                if mesh.seams
                else assemble(forms.product, weight * x[..., axis])
                for axis in range(mesh.dimension)
            ]
            matrices = [self._nodal(each, cells) for each in local]
            parts.append((weight * volumes, assemble(forms.product, weight), matrices))
        self.weights, self._cell_mass = (
            np.concatenate([part[k] for part in parts]) for k in range(2)
        )
        self._nodal_bulk, *moments = (
            sum(each[1:], each[0]) for each in zip(*(part[2] for part in parts), strict=True)
        )
        self.bulk = self._in_unknowns(self._nodal_bulk)
        self.moments = [self._in_unknowns(each) for each in moments]
        self.mass = self.weighted_mass(np.ones(len(mesh.names)))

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

    def weighted_mass(self, per_region: Floats) -> sparse.csr_array:
        cells = np.flatnonzero(per_region[self.mesh.region])
        return self._gathered(
            per_region[self.mesh.region[cells], None, None] * self._cell_mass[cells], cells
        )

    def _barriers(self, facets: Indices) -> sparse.csr_array:
        """∫ κ [u][v]. On a facet the two sides have the same shape functions, so one serves."""
        cells, nodes = self.mesh.facets.cells[facets], self.numbers.shape[1]
        pair, first, second = matching_nodes(self.elements, facets)
        rows = np.tile(pair * nodes + first, 2)
        columns = np.r_[self.numbers[cells[pair, 0], first], self.numbers[cells[pair, 1], second]]
        signs, shape = np.repeat([1.0, -1.0], len(pair)), (len(facets) * nodes, self.size)
        jump = sparse.csr_array((signs, (rows, columns)), shape=shape) @ self._to_values
        local = links_of(self.domain)[facets, None, None] * self.elements.on_facets(facets).products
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

    def fit(self, samples: Array, missed: Floats | float = 0.0) -> Array:
        """The L² projection, with any load that the samples have `missed`. A scaled mass matrix
        is well conditioned on any mesh."""
        scaling = sparse.diags_array(1 / self.mass.diagonal())
        solve = partial(cg, self.mass, rtol=1e-15, maxiter=2000, M=scaling)
        return np.transpose([solve(column)[0] for column in (self.cell_load(samples) + missed).T])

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
        """1 for each of the moments and for a weighted mass; but currents are antisymmetric."""
        return [-1 if self.mesh.seams else 1] * self.mesh.dimension + [1]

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


def _require_affordable(order: int, unknowns: float) -> None:
    if unknowns > MAX_MESH_UNKNOWNS:
        raise InputError(
            f"this mesh has over {unknowns:.3g} unknowns at order {order}; the limit is "
            f"{MAX_MESH_UNKNOWNS}"
        )
