"""A stack for the general solver: spectral elements that are cut and merged as the solution needs.

Their nodes are the points of Lobatto's rule, so the mass is lumped. A trap then obeys its own
equation at each node, and never overfills; and a sudden start hardly undershoots.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from skfem import Basis

from septa.fem._general.discretisation import Discretisation, Sampler, Sites, tabulated
from septa.fem._layered.mesh import Cells
from septa.fem._layered.space import line_element, require_room
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._equations.problem import Datum, Problem
from septa.model._functions.history import schedule
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, positions, segment_of, segments
from septa.model._stacks.measure import area
from septa.model._stacks.medium import Medium

# As shares of a cell's distance from the origin, or of its layer: how far inside it a formula is
# evaluated, clear of a jump or of the axis; and the width below which it is not cut.
_INSIDE, SLIVER = 1e-13, 1e-10
# Empirical: a slope needs so much more resolution than a value. Cells are cut along with one that
# must be if they have the second share of its need, and merged if they would have the third.
_FOR_THE_FLUX, _SOON, _AMPLE = 3.0, 0.1, 0.01
# Empirical: merging repays a new assembly if it saves this share of the cells.
_WORTH_MERGING = 0.2
# Empirical: a polynomial has waves if its tail is this share of its range.
_COARSE = 1e-3
# The ratio of two cells in a boundary layer that is just starting.
_NARROWING = 4.0
# Empirical: a boundary layer below the first share of its piece is cut at these shares: at each
# between so many of its depths, and beyond at every third. They are no round numbers, as data have.
_THIN, _TOWARDS_ENDS, _DEPTHS = 0.007, np.exp(-1.13 * np.arange(1, 21)), (1.5, 50)


class Lobatto(NamedTuple):
    """A rule on the unit interval. From values at its `nodes`, `series` gives Legendre's, and
    `integrals` gives those up to each node."""

    nodes: Floats
    weights: Floats
    series: Floats
    integrals: Floats
    element: Any

    def shapes(self, fractions: Floats) -> Floats:
        return legendre.legvander(2 * fractions - 1, len(self.nodes) - 1) @ self.series

    def values(self, nodal: Floats, fractions: Floats) -> Floats:
        """From … × cells × nodes and cells × points. A constant keeps all its digits."""
        first = nodal[..., :1]
        return first + np.einsum("...cn,cpn->...cp", nodal - first, self.shapes(fractions))


@cache
def lobatto(order: int) -> Lobatto:
    highest = np.eye(order + 1)[-1]
    roots = np.r_[-1, np.sort(legendre.legroots(legendre.legder(highest)).real), 1]
    weights = 1 / (order * (order + 1) * legendre.legval(roots, highest) ** 2)
    series = np.linalg.inv(legendre.legvander(roots, order))
    integrals = legendre.legval(roots, legendre.legint(series, lbnd=-1, scl=0.5))
    return Lobatto((roots + 1) / 2, weights, series, np.transpose(integrals), line_element(order))


class PosedStack(NamedTuple):
    """The `problem` on a `shape` that is bounded, with the `profiles` of its functions of x, which
    are smooth on its `pieces`. Cells always end at the `cuts`. From the depth `remote` of the last
    layer on, nothing is asked."""

    problem: Problem
    shape: Medium
    profiles: Mapping[tuple[str, str], Profile]
    pieces: Cells
    cuts: Cells
    remote: float
    length: float

    def cut_for(self, steepness: Floats) -> "PosedStack":
        """Return it with cuts for boundary layers so steep, in each layer, at the ends of every
        piece. In a far wider cell they would leave no trace, and no level would refine them."""
        layer, start, stop = self.pieces
        widths, is_remote = np.minimum(stop - start, self.length), layer == layer[-1]
        is_remote &= stop >= self.remote
        is_thin = (_THIN * widths * steepness[layer] > 1) & ~is_remote
        offsets = np.outer(widths * is_thin, _TOWARDS_ENDS)
        depths, is_third = offsets * steepness[layer, None], np.arange(len(_TOWARDS_ENDS)) % 3 == 2
        is_cut = (depths > _DEPTHS[0]) & ((depths < _DEPTHS[1]) | is_third)
        piece, step = np.nonzero(is_cut & (offsets > SLIVER * stop[:, None]))
        offset = offsets[piece, step]
        new = (Points(layer[piece], each) for each in (start[piece] + offset, stop[piece] - offset))
        return self._replace(cuts=Cells(*segments(self.shape, Points(*self.cuts[:2]), *new)))


@dataclass(frozen=True, eq=False)
class LobattoCells(Discretisation):
    posed: PosedStack
    cells: Cells
    order: int
    adapts: bool

    def __post_init__(self) -> None:
        require_room(len(self.cells.layer), self.order + 1, len(self.posed.problem.fields))
        vars(self).update(
            numbers=self._numbered(), interior=self._sites(), length=self.posed.length
        )

    @cached_property
    def widths(self) -> Floats:
        return self.cells.stop - self.cells.start

    @cached_property
    def _is_first(self) -> Array:
        return np.diff(self.cells.layer, prepend=-1) > 0

    def _numbered(self) -> dict[str, Indices]:
        """A well-mixed layer has one unknown, and an immobile field shares none between cells."""
        problem, found = self.posed.problem, {}
        for field in problem.fields:
            is_new = np.ones((len(self.widths), self.order + 1), int)
            if problem.is_mobile(field):
                is_new[problem.well_mixed[field][self.cells.layer]] = 0
                is_new[:, 0] = self._is_first
            found[field] = np.cumsum(is_new).reshape(is_new.shape) - 1
        return found

    @cached_property
    def nodes(self) -> Points:
        layer, start, stop = (each[:, None] for each in self.cells)
        margin = _INSIDE * (self.posed.shape.edges[layer] + stop)
        margin = np.minimum(margin, 1e-3 * (stop - start))
        depth = np.clip(
            start + (stop - start) * lobatto(self.order).nodes, start + margin, stop - margin
        )
        return Points(np.broadcast_to(layer, depth.shape), depth)

    def _sites(self) -> Sites:
        rule, every = lobatto(self.order), np.arange(len(self.widths))
        basis = Basis(
            self.cells.mesh(),
            rule.element,
            quadrature=(rule.nodes[None], rule.weights),
            disable_doflocs=True,
        )
        shapes, gradients = tabulated(basis)
        nodal = (gradients[..., 0] @ np.linalg.inv(shapes[0]))[..., None]
        x = positions(self.posed.shape, self.nodes)
        weights, own = (
            basis.dx * area(self.posed.shape, x),
            np.broadcast_to(np.eye(self.order + 1), shapes.shape),
        )
        return Sites(every, self.cells.layer, x[..., None], weights, nodal, (every,), (own,))

    def on_walls(self, field: str, at_nodes: bool) -> Sites:
        walls, shape = self.posed.problem.walls[field], self.posed.shape
        edge = np.array([each.facets[0] for each in walls])
        after = np.r_[np.flatnonzero(self._is_first), len(self.widths)][edge]
        is_barrier, ends = (edge > 0) & (edge < shape.layers), np.eye(self.order + 1)[[0, -1], None]
        cells = np.maximum(after - 1, 0), np.where(is_barrier, after, -1)
        x, normals = shape.edges[edge, None], np.where(edge > 0, 1.0, -1.0)[:, None, None]
        shapes = ends[1 * (edge > 0)], ends[0 * edge]
        return Sites(
            edge, np.arange(len(edge)), x[..., None], area(shape, x), normals, cells, shapes
        )

    def sampler(self, datum: Datum, sites: Sites, is_interior: bool) -> Sampler:
        if not (profile := self.posed.profiles.get(datum[:2])):
            history = schedule(datum.key, datum.given)
            return lambda times: history(times)[:, None]
        points = Points(*(k[sites.cells[0]] if is_interior else k[-1, -1:] for k in self.nodes))
        if profile.varies_in_time:
            return lambda times: profile(points, times).reshape(-1, len(times)).T
        values = profile(points).reshape(1, -1)
        return lambda _: values

    def ranks(self, pattern: Callable[[], sparse.csr_array]) -> Floats:
        """From left to right, and in each cell what is immobile first and its ends last."""
        found, problem = [], self.posed.problem
        for field, numbers in self.numbers.items():
            within = np.r_[2, np.ones(self.order - 1), 3] * problem.is_mobile(field)
            found.append(ranks := np.empty(numbers.max() + 1))
            ranks[numbers] = 4 * np.arange(len(numbers))[:, None] + within
        return np.concatenate(found)

    def _tails(self, values: Floats) -> Floats:
        last = lobatto(self.order).series[max(self.order - 1, 1) :]
        return np.abs((values - values[..., :1]) @ last.T).sum(axis=-1)

    def doubt(self, values: Floats) -> Floats:
        return 10 * self._tails(values)

    def _shares(self, values: Floats) -> Floats:
        """Return how much an error counts in each cell. A kink in a cell that is far narrower than
        the zone in which the field varies spoils little beyond that cell. But a wall's flux is
        read there."""
        rises = np.ptp(values, axis=-1) + 1e-100
        rises /= rises.max(axis=-1, keepdims=True)
        zone = rises.sum(axis=-1) ** 2 / (rises**2 / self.widths).sum(axis=-1)
        return np.minimum(np.maximum(self.widths / zone[:, None], self._is_at_a_wall), 1)

    @cached_property
    def _is_at_a_wall(self) -> Array:
        return self._is_first | np.roll(self._is_first, -1)

    @cached_property
    def _of_wall_nodes(self) -> Floats:
        """The share of the length that each cell's node on a wall stands for."""
        return self._is_at_a_wall * self.widths * lobatto(self.order).weights[0] / self.length

    def largest(self, errors: Floats, values: Floats) -> float:
        return float((errors * self._shares(values)).max())

    def refined(self, values: Floats, relevance: float, worth: Floats | float = 0) -> Self | None:
        counts = np.clip(worth * self._of_wall_nodes, relevance, 1)
        if not self.adapts or (tails := _FOR_THE_FLUX * counts * self._tails(values)).max() <= 1:
            return None
        need = (tails * self._shares(values)).max(axis=0) * self._can_be_cut
        return self._on(self.cells.split(1 + (need > _SOON))) if need.max() > 1 else None

    @cached_property
    def _can_be_cut(self) -> Array:
        layer, start, stop = self.cells
        least = np.maximum(stop, 1e-3 * np.minimum(self.posed.shape.widths[layer], self.length))
        is_remote = (layer == layer[-1]) & (start >= self.posed.remote)
        return (self.widths > SLIVER * least) & ~is_remote

    def halved(self, is_chosen: Array) -> Self | None:
        is_cut = is_chosen & self._can_be_cut & self.adapts
        return self._on(self.cells.split(1 + is_cut)) if is_cut.any() else None

    def narrowed(self, depths: Floats) -> Self | None:
        if not self.adapts:
            return None
        layer, start, stop = self.cells
        shares = _NARROWING ** -np.arange(1.0, 12)
        least = np.maximum(self.order * depths[:, [0, -1]] / _NARROWING, SLIVER * stop[:, None])
        offsets = np.outer(self.widths * self._can_be_cut, shares)
        cell, end, step = np.nonzero(offsets[:, None] > least[..., None])
        depth = np.where(end, stop[cell] - offsets[cell, step], start[cell] + offsets[cell, step])
        cuts = Points(np.r_[layer, layer[cell]], np.r_[start, depth])
        return self._on(Cells(*segments(self.posed.shape, cuts))) if cell.size else None

    def cut_for(self, steepness: Callable[[], Floats]) -> Self | None:
        if not self.adapts:
            return None
        posed = self.posed.cut_for(np.maximum.reduceat(steepness(), np.flatnonzero(self._is_first)))
        if len(posed.cuts.layer) == len(self.posed.cuts.layer):
            return None
        cells = segments(posed.shape, Points(*self.cells[:2]), Points(*posed.cuts[:2]))
        return type(self)(posed, Cells(*cells), self.order, self.adapts)

    def coarsened(self, values: Floats) -> Self | None:
        if not self.adapts:
            return None
        (layer, start, stop), rule = self.cells, lobatto(self.order)
        piece = segment_of(*self.posed.cuts[:2], Points(layer, start))
        if not (first := np.flatnonzero(np.diff(piece) == 0)).size:
            return None
        # Each pair as one polynomial, and what that misses at the nodes of both.
        split = (self.widths[first] / (stop[first + 1] - start[first]))[:, None]
        left = rule.values(values[:, first], np.minimum(rule.nodes / split, 1))
        right = rule.values(values[:, first + 1], np.maximum((rule.nodes - split) / (1 - split), 0))
        merged = np.where(rule.nodes <= split, left, right)
        back = rule.values(merged, np.c_[split * rule.nodes, split + (1 - split) * rule.nodes])
        missed = np.abs(back - np.concatenate([values[:, first], values[:, first + 1]], -1)).max(
            axis=-1
        )
        need = _FOR_THE_FLUX * np.maximum(missed, self._tails(merged)).max(axis=0)
        is_kept = np.ones(len(layer) + 1, bool)
        for each in first[need < _AMPLE].tolist():
            is_kept[each + 1] = not is_kept[each]
        if (~is_kept).sum() < _WORTH_MERGING * (len(layer) - len(self.posed.cuts.layer)) + 1:
            return None
        return self._on(Cells(layer[is_kept[:-1]], start[is_kept[:-1]], stop[is_kept[1:]]))

    def _on(self, cells: Cells) -> Self:
        return type(self)(self.posed, cells, self.order, self.adapts)

    def carried(self, values: Floats, other: Self) -> Floats:
        found = self.at(values, Points(*(each.ravel() for each in other.nodes)), other)
        return found.reshape(*values.shape[:-2], *other.nodes.depth.shape)

    def parents_of(self, other: Self) -> Indices | None:
        if len(other.widths) < len(self.widths):
            return None
        return segment_of(*self.cells[:2], Points(other.cells.layer, other.cells.start))

    def calmed(self, values: Floats, carried: Floats, other: Self) -> Floats:
        cell = segment_of(*self.cells[:2], other.nodes)
        fractions = (other.nodes.depth - self.cells.start[cell]) / self.widths[cell]
        after = np.clip(np.searchsorted(lobatto(self.order).nodes, fractions), 1, self.order)
        hull = np.sort([values[:, cell, after - 1], values[:, cell, after]], axis=0)
        is_coarse = self._tails(values) > _COARSE * np.ptp(values, axis=-1)
        return np.where(is_coarse[:, cell], np.clip(carried, *hull), carried)

    def at(self, values: Floats, points: Points, nodes_of: Self | None = None) -> Floats:
        """The points may be the `nodes_of` other cells, whose places are known more exactly."""
        cell = segment_of(self.cells.layer, self.cells.start, points)
        offsets = points.depth - self.cells.start[cell]
        if nodes_of:
            within = np.outer(nodes_of.widths, lobatto(self.order).nodes).ravel()
            offsets = (
                np.repeat(nodes_of.cells.start, self.order + 1) - self.cells.start[cell] + within
            )
        fractions = (offsets / self.widths[cell])[:, None]
        return lobatto(self.order).values(values[..., cell, :], fractions)[..., 0]
