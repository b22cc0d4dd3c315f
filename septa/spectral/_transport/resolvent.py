"""The exact solution of (s + ρ) u + transport + transfers = data, for every field of a stack."""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.work import count_work
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import area, dimension_of
from septa.spectral._fields.resolvent import Drive, Panelling, cuts_towards_the_centre
from septa.spectral._transport.doubling import Equations, networks_of
from septa.spectral._transport.networks import TwoPort, green, solve_chain, times, total

# It stands for perfect contact, and dwarfs even a well-mixed layer.
_PERFECT = 1e130
# What a panel may conduct: more is no longer dwarfed by that, and less underflows beside it.
_LEAST, _MOST = 1e-165, 1e114
# A solid body has a hole of this share of its first cut, under uniform data and under others.
# Neither its volume nor the change of u across it is above rounding.
_HOLE = {True: 3e-8, False: 1e-12}
# Empirical: the entries of all networks at once that still fit the processor's cache.
_AT_ONCE = 20_000


class _Reduced(NamedTuple):
    """With the immobile fields eliminated, as layers × rates × rows × columns.

    They have u = `lift` · mobile u + `own` · their load, and `passed` of that load on.
    """

    exchange: Complexes
    leak: Complexes
    lift: Complexes
    own: Complexes
    passed: Complexes


class TransportResolvent(Panelling):
    def __init__(self, fields: Fields, points: Points, *cuts: Points, uniform: bool = True) -> None:
        medium = fields.shape
        radial = cuts_towards_the_centre(medium, (points, *cuts), _HOLE[uniform])
        super().__init__(medium, points, *cuts, radial)
        self._fields, self._dimension = fields, dimension_of(medium)
        self._mobile, self._fixed = np.flatnonzero(fields.mobile), np.flatnonzero(~fields.mobile)
        # Each panel has a complex network with three rows and two columns for each field.
        within_size_limit("12 × panels × fields²", 12 * len(self.layer) * len(fields.names) ** 2)
        self._capacity = fields.table("capacity")
        self._radius, self._width = medium.edges[self.layer] + self._start, self._stop - self._start
        if self._dimension > 1 and not self._radius[0]:  # a panel that is too small to matter
            self._radius[0] = self._width[0] = self._width[0] / 2
        # Links and panels in a row. The node k lies after the part k.
        self._part = np.arange(len(self.layer)) + self.layer + 1
        self._is_link = ~np.isin(np.arange(self._part[-1] + 2), self._part)
        self._links = self._networks_of_links()

    def _networks_of_links(self) -> TwoPort:
        """A link passes κ + q downstream, and κ upstream."""
        fields, edges = self._fields, self._medium.edges
        contact = np.vstack([fields.table(name) for name in ("left", "permeability", "right")])
        contact, flow = (
            np.minimum(contact, _PERFECT)[:, self._mobile],
            fields.table("flow")[self._mobile],
        )
        size, areas = len(flow), edges[:, None] ** (self._dimension - 1)
        left, right = np.zeros((2, len(edges), 1, size, 2 * size + 1))
        each = np.arange(size)
        left[:, 0, each, size + each] = areas * (contact + np.maximum(-flow, 0))
        right[:, 0, each, each] = areas * (contact + np.maximum(flow, 0))
        return TwoPort(left, right, 0 * left[..., :1, :])

    def respond(self, rates: Complexes, drive: Drive, with_balance: bool) -> Complexes:
        size, samples = len(self._mobile), 4 if self._dimension > 1 else drive.data.shape[-1]
        work = len(rates) * len(self.layer) * size**2
        count_work(10 * work * samples)
        batches = np.array_split(rates, min(work * samples // _AT_ONCE + 1, len(rates)))
        return np.concatenate([self._respond(each, drive) for each in batches])

    def _reduced(self, rates: Complexes) -> _Reduced:
        capacity, mobile, fixed = self._capacity[:, None, None], self._mobile, self._fixed
        loss = capacity * (rates[:, None, None] + self._fields.table("decay")[:, None, None])
        exchange = self._fields.rates[:, None] * capacity

        def block(rows: Array, columns: Array) -> Floats:
            return exchange[:, :, rows][..., columns]

        released = block(mobile, fixed)
        own = green(block(fixed, fixed), loss[..., fixed] + total(released))
        lift = times(own, block(fixed, mobile))
        among = (block(mobile, mobile) + times(released, lift)) * (1 - np.eye(len(mobile)))
        leak = loss[..., mobile] + times(loss[..., fixed], lift)
        return _Reduced(among, leak, lift, own, times(released, own))

    def _respond(self, rates: Complexes, drive: Drive) -> Complexes:
        fields, mobile, layer = self._fields, self._mobile, self.layer
        reduced = _Reduced(*(each[layer] for each in self._reduced(rates)))
        load = (drive.data * self._capacity[layer].T[..., None]).swapaxes(0, 1)[:, None]
        conductivity = (self._capacity * fields.table("diffusivity"))[layer][:, None, None, mobile]
        self._require_in_range(conductivity, np.abs(reduced.leak))
        networks = networks_of(
            Equations(
                conductivity,
                fields.table("flow")[mobile] + 0 * conductivity,
                reduced.exchange,
                reduced.leak,
                load[:, :, mobile] + times(reduced.passed, load[:, :, self._fixed]),
                *(each[:, None, None, None] for each in (self._width, self._radius)),
            ),
            self._dimension,
        )
        left, right, held = np.split(networks, 3, axis=-2)
        parts = []
        for panels, links in zip(
            (left, right, times(reduced.leak, held)), self._links, strict=True
        ):
            parts.append(whole := np.empty((len(self._is_link), *panels.shape[1:]), complex))
            whole[self._is_link], whole[self._part] = links, panels
        if drive.release is not None:  # the panel beside it delivers it to its node
            panel, side = divmod(self._edges_at(drive.release).item(), 2)
            parts[side][self._part[panel], :, 0, -1] += 1 / area(self._medium, 1.0)
        areas = self._medium.edges[[0, -1], None] ** (self._dimension - 1)
        values, inflow = np.split(drive.ends[mobile].T, 2)
        u, flux = solve_chain(TwoPort(*parts), values[:, None], (inflow * areas)[:, None])
        ones = np.ones((len(layer), len(rates), 1))
        integrals = times(
            held, np.concatenate([u[self._part - 1], u[self._part], ones], -1)[..., None]
        )
        panel, side = np.divmod(self._edges, 2)
        node, on_face = (
            self._part[panel] - 1 + side,
            (2.0 * side[:, None] - 1) ** np.arange(load.shape[-1]),
        )
        radii = (self._radius[panel] + side * self._width[panel])[:, None, None]
        unit_area, firsts = area(self._medium, 1.0), np.flatnonzero(np.diff(layer, prepend=-1))
        amounts = self._with_immobile(reduced, integrals, load @ self._volumes(load.shape[-1]))
        fluxes = np.zeros((len(node) + 2, len(rates), len(fields.names)), complex)
        fluxes[:-2, :, mobile] = flux[node] / radii ** (self._dimension - 1)
        fluxes[-2:, :, mobile] = unit_area * flux[[0, -1]] * [[[-1]], [[1]]]
        at_points = self._with_immobile(
            _Reduced(*(each[panel] for each in reduced)),
            u[node][..., None],
            load[panel] @ on_face[:, None, :, None],
        )
        content = unit_area * np.add.reduceat(amounts, firsts) * self._capacity[:, None]
        return np.moveaxis(np.concatenate([at_points, fluxes[:-2], content, fluxes[-2:]]), 0, -1)

    def _require_in_range(self, conductivity: Floats, leak: Floats) -> None:
        """A panel conducts across its width, or across a boundary layer if that is thinner."""
        width, radius = (each[:, None, None, None] for each in (self._width, self._radius))
        admittance = np.maximum(conductivity / width, np.sqrt(conductivity) * np.sqrt(leak))
        admittance *= (radius + width) ** (self._dimension - 1)
        # Beside a panel that is in range, one that conducts far more is as good as well mixed.
        least = admittance.min(axis=0)
        for *_, field in np.argwhere((least < _LEAST) | (least > _MOST)):
            raise UnresolvedError(
                f"capacity × diffusivity of {self._fields.names[self._mobile[field]]!r} is beyond "
                "the range of the exact solver: choose units in which it is nearer to 1, or state "
                "a frozen field as immobile"
            )

    def _with_immobile(self, reduced: _Reduced, u: Complexes, load: Floats) -> Complexes:
        """Values or integrals of all fields, from those of the mobile ones and of the load."""
        found = np.empty((*u.shape[:2], len(self._fields.names), 1), complex)
        found[:, :, self._mobile] = u
        found[:, :, self._fixed] = times(reduced.lift, u) + times(
            reduced.own, load[:, :, self._fixed]
        )
        return found[..., 0]

    def _volumes(self, count: int) -> Floats:
        """∫ ξᵏ r^(d − 1) dr over each panel, as columns."""
        powers, half = np.arange(count + 2), self._width[:, None] / 2
        moments = np.where(powers % 2, 0, 2 / (powers + 1)) * half
        for _ in range(self._dimension - 1):
            moments = (self._radius[:, None] + half) * moments[:, :-1] + half * moments[:, 1:]
        return moments[:, None, :count, None]
