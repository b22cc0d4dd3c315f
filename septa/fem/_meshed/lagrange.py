"""A mesh for the general solver: Lagrange elements, which jump at every wall."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from septa.fem._general.discretisation import Discretisation, Sampler, Sites, tabulated
from septa.fem._meshed.elements import Elements
from septa.fem._meshed.factors import elimination_of
from septa.fem._meshed.narrow import Narrow
from septa.fem._meshed.numbering import matching_nodes, numbered
from septa.model._basics.checks import Array, Floats, numbers
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_GENERAL_ENTRIES
from septa.model._equations.problem import Datum, Problem
from septa.model._meshes.data import MeshData, OnFacets
from septa.model._meshes.regions import Regions, walls_of
from septa.model._meshes.ridges import outward_normals

# A step has one real factor and two complex ones, which take as much as five real ones.
_FACTORS = 5


def everywhere(_: str) -> Array:
    raise AssertionError("data with no names ask for no members")


def data_of(datum: Datum) -> MeshData:
    return MeshData(datum.key, datum.given, (), "", timed=datum.key != "initial")


class LagrangeCells(Discretisation):
    """Data that vary are searched for narrow features at the times `looks`."""

    imbalance = 1e-4

    def __init__(self, problem: Problem, elements: Elements, is_rough: bool) -> None:
        self.problem, self.elements, self.mesh = problem, elements, (mesh := elements.mesh)
        self.length, self.is_rough = float(np.ptp(mesh.bounds, axis=0).max()), is_rough
        self.looks, self.data_error = np.zeros(1), 0.0
        each = (
            len(elements.rule_places)
            * len(elements.places)
            * (mesh.dimension + 2)
            * len(problem.fields)
        )
        if len(mesh.region) > (most := MAX_GENERAL_ENTRIES // each):
            raise InputError(
                f"this equation may have {most} cells at order {elements.order}, and the mesh has "
                f"{len(mesh.region)}: coarsen it, or lower the order"
            )
        parts = {k: cast(Regions, each) for k, each in problem.equation.parts.items()}
        cuts = {
            k: walls_of(each) | mesh.is_seam for k, each in parts.items() if problem.is_mobile(k)
        }
        # What stays in place follows the mobile fields, and so jumps wherever one of them does.
        every: Array = np.logical_or.reduce(list(cuts.values()))
        self.numbers = {k: numbered(elements, np.flatnonzero(~cuts.get(k, every))) for k in parts}
        tables = [(basis.dx, *tabulated(basis)) for _, basis in elements.bases()]
        volumes, gradients = (np.concatenate([each[k] for each in tables]) for k in (0, 2))
        shapes = np.broadcast_to(tables[0][1][0], gradients.shape[:3])
        points, cells = mesh.positions(elements.rule_places), np.arange(len(mesh.region))
        weights = volumes * self._measure(points)
        self.interior = Sites(cells, mesh.region, points, weights, gradients, (cells,), (shapes,))

    def _measure(self, points: Floats) -> Floats:
        return (2 * np.pi * points[..., 0]) ** self.problem.geometry.power

    def on_walls(self, field: str, at_nodes: bool) -> Sites:
        mesh, elements, walls = self.mesh, self.elements, self.problem.walls[field]
        facets = np.concatenate([each.facets for each in walls])
        owner = np.repeat(np.arange(len(walls)), [len(each.facets) for each in walls])
        cells, (places, areas) = mesh.facets.cells[facets], elements.on_facets(facets)
        if at_nodes:
            corners = [elements.places[each < 1e-9] for each in elements.places.T]
            places = np.array(corners)[mesh.facets.opposite[facets, 0]]
        points, normals = mesh.positions(places, cells[:, 0]), outward_normals(mesh, facets, places)
        first = np.where(np.abs(shapes := elements.shapes(places)) < 1e-13, 0, shapes)
        second, inner = 0 * first, np.flatnonzero(cells[:, 1] >= 0)
        pair, ours, theirs = matching_nodes(elements, facets[inner])
        second[inner[pair], :, theirs] = first[inner[pair], :, ours]
        # The first cell of a facet may lie on the right of its wall.
        turned = mesh.region[cells[:, 0]] != np.array([each.regions[0] for each in walls])[owner]
        periods = np.array([each.period or (0,) * mesh.dimension for each in walls])[owner]
        points[turned] -= periods[turned, None]
        cells[turned], normals[turned] = cells[turned, ::-1], -normals[turned]
        first[turned], second[turned] = second[turned], first[turned]
        weights = np.ones(points.shape[:2]) if at_nodes else areas * self._measure(points)
        return Sites(facets, owner, points, weights, normals, tuple(cells.T), (first, second))

    def sampler(self, datum: Datum, sites: Sites, is_interior: bool) -> Sampler:
        if isinstance(given := datum.given, OnFacets):
            on_facets = partial(given.function, self.mesh, sites.label, sites.points, sites.vectors)
            at, varies = lambda t: numbers(datum.key, on_facets(t)), given.varies
        else:
            at, varies = self._sampler_of(data := data_of(datum), sites, is_interior), data.varies
        if varies:
            return lambda times: np.array([at(t).ravel() for t in times.tolist()])
        values = at(0.0).reshape(1, -1)
        return lambda _: values

    def _sampler_of(
        self, data: MeshData, sites: Sites, is_interior: bool
    ) -> Callable[[float], Floats]:
        times = (self.looks if data.varies else self.looks[:1]).tolist()
        where = {"cells" if is_interior else "facets": sites.label}
        narrow = Narrow(self.elements, data, everywhere, times=times, **where)
        self.data_error = max(self.data_error, narrow.error)

        def at(t: float) -> Floats:
            values = data.at(sites.points, everywhere, t)
            if is_interior or not (sites.weights == 1).all():
                return values + narrow.missed(t)
            return narrow.where_unseen(values, t)

        return at

    def ranks(self, pattern: Callable[[], sparse.csr_array]) -> Floats:
        meeting = pattern()
        return (
            np.argsort(elimination_of(meeting, np.ones(meeting.shape[0], bool), _FACTORS).order)
            * 1.0
        )

    def doubt(self, values: Floats) -> Floats:
        return np.ptp(values, axis=-1)

    def fitted(self, samples: Floats) -> Floats:
        """Return the nodal values of each cell that are nearest to … × cells × points."""
        roots = np.sqrt(self.elements.cell_rule.weights)
        return (samples * roots) @ np.linalg.pinv(roots[:, None] * self.interior.shapes[0][0]).T
