"""Data with features that are narrower than the cells, such as a spot of tracer.

The elements' own quadrature would miss those, and would do so alike on every level of a study. So
cells and facets are cut into ever smaller pieces wherever a survey, or the bounds of a formula,
show more than the nodes do.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from septa.fem._meshed.elements import Elements, Rule, simplex_rule
from septa.fem._meshed.system import System
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._meshes.data import Members, MeshData
from septa.model._meshes.simplex import subdivision

# The survey takes about so many values. Beyond it, so many pieces are cut at a time, and so often.
_SURVEY, _AT_A_TIME, _DEEPEST, _DEGREE = 2**17, 500, 20, 6
# As shares of the data's range: they are narrow if the rule of some cell errs by the first. Cells
# and their pieces are then cut until they change by the second.
_MISSED, _SETTLED, _ROUNDING = 1e-4, 1e-9, 1e-13
# Empirical: smooth data, and the bounds of their formula, keep within this many times the range of
# their values at the nodes. An integral errs by less than so many times its last changes.
_LOOSE, _SAFETY = 4, 3
# Data that vary are searched at so many even times, and within their pieces.
LOOKS = 9


class Pieces(NamedTuple):
    """Simplices within cells or facets: the number of each one's `owner` among those, and its
    `corners` as pieces × corners × the cell's weights."""

    owner: Indices
    corners: Floats

    def take(self, rows: Array) -> "Pieces":
        return Pieces(self.owner[rows], self.corners[rows])

    def halved(self) -> "Pieces":
        parts = subdivision(self.corners.shape[1] - 1, 2) / 2
        corners = (parts @ self.corners[:, None]).reshape(-1, *self.corners.shape[1:])
        return Pieces(np.repeat(self.owner, len(parts)), corners)


class _Found(NamedTuple):
    """The `pieces` of those cells or facets that are integrated anew; the `extremes` of each at
    each time; and the share of the data's integral by which they may still be in `error`."""

    pieces: Pieces
    extremes: Floats
    error: float


class _Part(NamedTuple):
    """Nodes of quadrature, and the shape functions of their `owner`'s cell there."""

    owner: Indices
    points: Floats
    weights: Floats
    shapes: Floats


def looks_between(breaks: Floats) -> Floats:
    """Return the times at which to search data that are smooth between these."""
    looks, middles = np.linspace(0, breaks[-1], LOOKS), (breaks[1:] + breaks[:-1]) / 2
    # A pulse has pieces of its own.
    return np.r_[looks, middles[:: len(middles) // (2 * LOOKS) + 1]] if len(breaks) > 2 else looks


class Narrow:
    """What the elements' own rule misses of some `data`: on some `facets`, in some `cells`, or else
    in all. It may still be off by the share `error` of their integral.

    `members` are those of the cells or facets. The data are looked at at these `times`, and their
    `extremes` are 2 × times × cells or facets.
    """

    def __init__(
        self,
        elements: Elements,
        data: MeshData,
        members: Members,
        facets: Indices | None = None,
        cells: Indices | None = None,
        times: Sequence[float] = (0.0,),
    ) -> None:
        self._elements, self._data, self._members, self._times = elements, data, members, times
        mesh, every = elements.mesh, np.eye(elements.mesh.dimension + 1)
        if facets is None:
            self._cells = np.arange(len(mesh.region)) if cells is None else cells
            corners, own = (
                np.broadcast_to(every, (len(self._cells), *every.shape)),
                elements.cell_rule,
            )
        else:
            self._cells, own = mesh.facets.cells[facets, 0], elements.facet_rule
            sides = np.array([np.delete(every, k, axis=0) for k in range(len(every))])
            corners = sides[mesh.facets.opposite[facets, 0]]
        whole = Pieces(np.arange(len(corners)), corners)
        self._rule, self._parts = simplex_rule(corners.shape[1] - 1, _DEGREE), list[_Part]()
        # The cells or facets in which the elements' nodes see next to nothing of the data.
        self.unseen, self.error = np.zeros(len(corners), bool), 0.0
        if len(corners) and any(map(callable, data.terms.values())):
            found = self._search(whole, own)
            self.error, self.extremes = found.error, found.extremes
            if (missed := np.unique(found.pieces.owner)).size:
                self._parts = [
                    self._part(found.pieces, self._rule),
                    self._part(whole.take(missed), own),
                ]
                self.unseen[missed] = self._are_unseen(
                    whole.take(missed), found.extremes[..., missed]
                )

    @cached_property
    def _to_samples(self) -> Floats:
        """From the load on each node of a cell to values that give that load by the own rule."""
        _, _, weights, shapes = self._parts[1]
        return shapes @ np.linalg.pinv(shapes.swapaxes(1, 2) * weights[:, None] @ shapes, 1e-10)

    def missed(self, t: float) -> Floats | float:
        """Return what to add to the values at the nodes of the own rule, for it to be right."""
        if not self._parts:
            return 0.0
        fine, own = self._parts
        loads = np.zeros((len(self._cells), own.shapes.shape[-1]))
        for part, sign in ((fine, 1), (own, -1)):
            np.add.at(
                loads,
                part.owner,
                sign * np.einsum("pq,pqn->pn", self._amounts(part, t), part.shapes),
            )
        found = np.zeros((len(self._cells), own.weights.shape[1]))
        found[own.owner] = (self._to_samples @ loads[own.owner, :, None])[..., 0]
        return found

    def where_unseen(self, values: Floats, t: float) -> Floats:
        """Return the values at the elements' nodes, but the mean wherever those miss the data."""
        if self.unseen.any():
            part = self._parts[0]
            amounts, sizes = (
                np.bincount(part.owner, each.sum(axis=1), len(self._cells))[self.unseen]
                for each in (self._amounts(part, t), part.weights)
            )
            values[self.unseen] = (amounts / sizes)[:, None]
        return values

    def _amounts(self, part: _Part, t: float) -> Floats:
        return part.weights * self._data.at(part.points, self._members_of(part.owner), t)

    def _members_of(self, owner: Indices) -> Callable[[str], Array]:
        return lambda name: self._members(name)[owner]

    def _sampled(self, pieces: Pieces, rule: Rule) -> tuple[Floats, Floats]:
        """The values as times × pieces × nodes; and how much more each piece may hide."""
        mesh, cells, members = (
            self._elements.mesh,
            self._cells[pieces.owner],
            self._members_of(pieces.owner),
        )
        points = mesh.positions(rule.places @ pieces.corners, cells)
        values = np.array([self._data.at(points, members, t) for t in self._times])
        box = mesh.positions(pieces.corners, cells)
        bounds = [
            self._data.bounds(box.min(axis=1), box.max(axis=1), members, t) for t in self._times
        ]
        (low, high), least, most = np.swapaxes(bounds, 0, 1), values.min(axis=2), values.max(axis=2)
        hidden = np.fmax(high - most, least - low) - _LOOSE * (most - least)
        return values, np.nan_to_num(hidden, posinf=1e100).max(axis=0).clip(0)

    def _search(self, whole: Pieces, own: Rule) -> _Found:
        seen, hidden = self._sampled(whole, own)
        rounding, spread = _ROUNDING * np.abs(seen).max(), np.ptp(seen)
        by_own, parts = _mean(seen, own), 2 ** (whole.corners.shape[1] - 1)
        pieces, means, totals, done = whole, by_own, by_own.copy(), []
        doubt = np.ptp(seen, axis=2).max(axis=0) + hidden
        extremes, changes, last_changes = (
            np.array([seen.min(axis=2), seen.max(axis=2)]),
            0 * by_own,
            [],
        )
        for depth in range(_DEEPEST + 1):
            share, size = float(parts) ** -depth, max(spread, np.abs(totals - by_own).max())
            count = len(doubt) * parts * len(self._rule.weights) * len(self._times)
            is_cut = np.full(
                len(doubt), count <= _SURVEY and len(doubt) * share == len(whole.owner)
            )
            worst = np.argsort(-doubt)[: _AT_A_TIME * (depth < _DEEPEST)]
            is_cut[worst[doubt[worst] > _SETTLED * size / share + rounding]] = True
            done.append(pieces.take(~is_cut))
            last_changes.append(share * changes[:, ~is_cut])
            if not is_cut.any():
                break
            pieces, coarse = pieces.take(is_cut).halved(), means[:, is_cut]
            values, hidden = self._sampled(pieces, self._rule)
            means = _mean(values, self._rule)
            changes = np.repeat(means.reshape(*coarse.shape, parts).mean(axis=2) - coarse, parts, 1)
            doubt = np.abs(changes).max(axis=0) + hidden
            np.add.at(totals.T, pieces.owner, share / parts * changes.T)
            np.minimum.at(extremes[0].T, pieces.owner, values.min(axis=2).T)
            np.maximum.at(extremes[1].T, pieces.owner, values.max(axis=2).T)
        errors = np.abs(totals - by_own).max(axis=0) - rounding
        is_missed = (errors > _SETTLED * errors.max()) & (errors.max() > _MISSED * spread)
        every = Pieces(*map(np.concatenate, zip(*done, strict=True)))
        left = np.hstack(last_changes)[:, is_missed[every.owner]]
        error = _SAFETY * (np.abs(left.sum(axis=1)) + np.linalg.norm(left, axis=1))
        gross = max(np.abs(totals).sum(axis=1).max(), 1e-300)
        return _Found(every.take(is_missed[every.owner]), extremes, float(error.max() / gross))

    def _are_unseen(self, pieces: Pieces, extremes: Floats) -> Array:
        order, dimension = self._elements.order, pieces.corners.shape[1] - 1
        nodes = subdivision(dimension, order).reshape(-1, dimension + 1) / order
        at_nodes, _ = self._sampled(pieces, Rule(nodes, np.ones(len(nodes))))
        return (np.ptp(extremes, axis=0) > _LOOSE * np.ptp(at_nodes, axis=2)).any(axis=0)

    def _part(self, pieces: Pieces, rule: Rule) -> _Part:
        mesh, cells, places = (
            self._elements.mesh,
            self._cells[pieces.owner],
            rule.places @ pieces.corners,
        )
        edges = (pieces.corners[:, 1:] - pieces.corners[:, :1])[:, None, :, 1:]
        tangents = mesh.jacobians(places, cells) @ edges.swapaxes(2, 3)
        weights = rule.weights * np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))
        return _Part(
            pieces.owner, mesh.positions(places, cells), weights, self._elements.shapes(places)
        )


def _mean(values: Floats, rule: Rule) -> Floats:
    return values @ rule.weights / rule.weights.sum()


def projection(system: System, data: MeshData) -> Floats:
    """The unknowns that are nearest to an initial state, and have its content."""
    mesh = system.mesh

    def members(name: str) -> Array:
        return mesh.region == mesh.names.index(name)

    narrow = Narrow(system.elements, data, members)
    system.data_error = max(system.data_error, narrow.error)
    return system.fit((data.at(system.points, members) + narrow.missed(0.0))[..., None])
