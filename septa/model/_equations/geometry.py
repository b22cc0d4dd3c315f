"""Where an equation holds: regions, the walls around them, and a measure.

The measure is xᵖ dx, with p = 0 in a slab or a plain mesh, 1 in a cylinder or an axisymmetric mesh,
and 2 in a sphere. So one divergence serves them all.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._conditions import ENDS
from septa.model._equations.coupled import Part
from septa.model._functions.algebra import collected, summands
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import (
    NORMALS,
    SYMBOLS,
    ZERO,
    Expression,
    X,
    Y,
    apply,
    constant,
)
from septa.model._meshes.mesh import SAME_PLACE, Mesh
from septa.model._meshes.regions import Regions, laws_of, listed_regions, mesh_of, walls_of
from septa.model._meshes.ridges import outward_normals
from septa.model._meshes.simplex import unique_rows
from septa.model._stacks.geometry import bounded, layer_names
from septa.model._stacks.measure import dimension_of, end_areas
from septa.model._stacks.medium import Medium
from septa.model._stated import Entry, stated_of

# Formulas are tried at so many points in each layer, and at about so many in a mesh.
_IN_A_LAYER, _IN_A_MESH = 25, 5000


class Wall(NamedTuple):
    """Facets with the same `regions` beside them, the same `names` and the same `link`, κ or K.

    The `normal` leads out of the first region, which on a barrier is the left one. It has the
    values `normals` at the `points`, one on each of the `facets`. Across a seam, the second region
    lies a `period` away.
    """

    subject: str
    regions: tuple[int, ...]
    names: tuple[str, ...]
    link: Entry
    normal: Sequence[Expression]
    facets: Indices
    points: Floats
    normals: Floats
    period: tuple[float, ...] = ()

    @property
    def is_outer(self) -> bool:
        return len(self.regions) == 1


class Geometry:
    def __init__(self, shape: Part) -> None:
        self.shape = shape
        if isinstance(shape, Medium):
            self.axes, self.power = SYMBOLS[:1], dimension_of(shape) - 1
        else:
            self.axes, self.power = SYMBOLS[: shape.dimension], int(shape.axisymmetric)

    @cached_property
    def regions(self) -> tuple[str, ...]:
        return layer_names(self.shape) if isinstance(self.shape, Medium) else self.shape.regions

    def describe(self, region: int) -> str:
        return f"layer {region}" if isinstance(self.shape, Medium) else repr(self.regions[region])

    @property
    def coordinates(self) -> dict[str, Expression]:
        """By the names that a formula may use."""
        found = {each.name: each for each in self.axes}
        if self.power:
            return found | {"r": X} | ({"z": Y} if self.axes[1:] else {})
        radius = apply("sqrt", sum((each**2 for each in self.axes[1:]), X**2))
        return found | ({"r": radius} if self.axes[1:] else {})

    def divergence(self, vector: Sequence[Expression]) -> Expression:
        terms = [derivative(*pair) for pair in zip(vector, self.axes, strict=True)]
        # Term by term, so that a factor x cancels, and the result has a value on the axis.
        terms += [each * self.power / X for each in summands(vector[0]) if self.power]
        return collected(sum(terms, ZERO))

    @cached_property
    def places(self) -> tuple[Indices, list[Floats]]:
        """The region and the coordinates of points all over the body."""
        if isinstance(self.shape, Medium):
            medium = bounded(self.shape)
            some = np.arange(0, medium.layers, medium.layers // _IN_A_MESH + 1)
            x = medium.edges[some, None] + np.outer(
                medium.widths[some], np.linspace(0.01, 0.99, _IN_A_LAYER)
            )
            return np.repeat(some, _IN_A_LAYER), [x.ravel()]
        mesh, random = mesh_of(self.shape), np.random.default_rng(0)
        firsts = np.unique(mesh.region, return_index=True)[1]
        cells = np.r_[firsts, random.integers(len(mesh.region), size=_IN_A_MESH)]
        weights = random.dirichlet(np.ones(mesh.dimension + 1), (len(cells), 1))
        points = mesh.positions(0.97 * weights + 0.03 / (mesh.dimension + 1), cells)[:, 0]
        return mesh.region[cells], list(points.T)

    @cached_property
    def axis(self) -> Wall | None:
        """Where the measure is 0, if the body reaches there. No condition holds on it."""
        return (
            next((k for k in self._walls(self.shape) if self._is_axis(k)), None)
            if self.power
            else None
        )

    def axis_facets(self) -> list[Indices]:
        return [k.facets for k in self._walls(self.shape) if self._is_axis(k)] if self.power else []

    def _is_axis(self, wall: Wall) -> bool:
        if isinstance(self.shape, Medium):
            return wall.names == ("left",) and not end_areas(self.shape)[0]
        return bool(self.power and _on_axis(self.shape, wall.points).all())

    def walls(self, part: Part) -> list[Wall]:
        """Return them with the links of this field."""
        return [each for each in self._walls(part) if not self._is_axis(each)]

    def _walls(self, part: Part) -> Iterator[Wall]:
        if isinstance(part, Medium):
            return _of_stack(part)
        assert isinstance(self.shape, Regions)
        return _of_mesh(part, listed_regions(self.shape))


def _of_stack(medium: Medium) -> Iterator[Wall]:
    stated, last = stated_of(medium), medium.layers
    left, right = (stated.get(end, [getattr(medium, end)]) for end in ENDS)
    links = [*left, *stated.get("permeability", medium.permeability.tolist()), *right]
    for edge, link in enumerate(links):
        regions = tuple(k for k in (edge - 1, edge) if 0 <= k < last)
        name, way = str(edge - 1) if regions[1:] else ENDS[edge > 0], 1.0 if edge else -1.0
        subject = f"barrier {name}" if regions[1:] else f"the {name} end"
        places = np.array([edge]), medium.edges[[edge], None], np.full((1, 1), way)
        yield Wall(subject, regions, (name,), link, [constant(way)], *places)


def _on_axis(domain: Regions, points: Floats) -> Floats:
    return points[:, 0] < SAME_PLACE * mesh_of(domain).sizes.min()


def _members(mesh: Mesh) -> dict[str, Array]:
    facets = np.arange(len(mesh.is_seam))
    return {name: np.isin(facets, mesh.find_facets(each)) for name, each in mesh.boundaries.items()}


def wall_numbers(walls: Sequence[Wall], mesh: Mesh) -> Indices:
    """Return each facet's wall, or else their count, on any mesh with the same names."""
    cells, members = mesh.facets.cells, _members(mesh)
    regions, found = (
        np.sort(np.where(cells < 0, -1, mesh.region[cells])),
        np.full(len(cells), len(walls)),
    )
    for number, wall in enumerate(walls):
        same = [each == (name in wall.names) for name, each in members.items()]
        found[np.all([*(regions == sorted([-1, *wall.regions])[-2:]).T, *same], axis=0)] = number
    return found


def _of_mesh(domain: Regions, listed: Sequence[str]) -> Iterator[Wall]:
    """Each facet is tried at a place that no symmetry favours."""
    mesh, laws = mesh_of(domain), laws_of(domain)
    facets = np.flatnonzero(walls_of(domain) | mesh.is_seam)
    cells, opposite = (each[facets] for each in mesh.facets)
    places = mesh.facet_places(facets) * (1 + 0.3 * np.arange(mesh.dimension + 1))
    places /= places.sum(axis=2, keepdims=True)
    points, normals = (
        mesh.positions(places, cells[:, 0])[:, 0],
        outward_normals(mesh, facets, places)[:, 0],
    )
    first, second = (mesh.middles_of(cells[:, k], opposite[:, k]) for k in range(2))
    periods = (second - first) * mesh.is_seam[facets, None]
    regions = np.where(cells < 0, -1, mesh.region[cells])
    rank = np.array([*map(listed.index, mesh.names), len(listed)])[regions]
    turned = rank[:, 0] > rank[:, 1]
    regions[turned], points[turned] = regions[turned, ::-1], (points + periods)[turned]
    normals[turned], periods[turned] = -normals[turned], -periods[turned]
    members = {name: each[facets] for name, each in _members(mesh).items()}
    is_axis = _on_axis(domain, points) & domain.axisymmetric
    ways = np.rint(periods / np.ptp(mesh.bounds, axis=0) / SAME_PLACE / 100)
    firsts, kind = unique_rows(
        np.column_stack([regions, laws.code[facets], is_axis, ways, *members.values()])
    )
    for number, k in enumerate(firsts):
        own, sides = kind == number, tuple(each for each in regions[k].tolist() if each >= 0)
        between = " to ".join(repr(mesh.names[each]) for each in sides)
        yield Wall(
            f"the facet {'from' if sides[1:] else 'on the outside of'} {between}",
            sides,
            tuple(name for name, each in members.items() if each[k]),
            laws.entries[laws.code[facets[k]]][0],
            NORMALS[: mesh.dimension],
            *(facets[own], points[own], normals[own]),
            tuple(periods[k].tolist()) if periods[k].any() else (),
        )
