"""The ladder of `network`, for fields that flow or exchange: its entries become blocks.

Assembled as they stand, the equations of two fields in fast exchange would round away all that is
slow. So in each layer they are first combined, into ones from which the fast terms have cancelled
exactly. The immobile fields then follow from the mobile ones, point by point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from septa.fem._layered.spaces import Spaces
from septa.fem._stepping.radau import Solution
from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_FACTOR_BYTES
from septa.model._stacks.fields import Fields
from septa.model._stacks.measure import area, end_areas

# Refinement ends once it changes no mean, or no unknown, by more than this share of the largest.
_REFINED, _REFINEMENTS = 1e-10, 12
_VISIBLE = 1e-14


class BlockLadder(NamedTuple):
    """The stepper's `Operator`."""

    spaces: Spaces

    def times_mass(self, field: Array) -> Array:
        return self.spaces.mass @ field

    def factorised(self, shifts: Complexes) -> "BlockNetwork":
        return BlockNetwork(self.spaces, self.spaces.fields, shifts)


def triangular_reactions(fields: Fields, order: Array, shifts: Complexes) -> tuple[Array, Array]:
    """T and T Z as systems × layers × fields × fields, where Z holds w (s + ρ) and the transfers.

    Adding a field's equation to those that it feeds removes it from them. Each pivot is what its
    field loses plus what it passes on, so that nothing is subtracted.
    """
    capacity, count = fields.table("capacity")[:, order], len(order)
    lost = capacity * (shifts[:, None, None] + fields.table("decay")[:, order])
    passed = fields.rates[:, order][:, :, order] * capacity[:, None] + 0 * lost[..., None]
    mixing, reactions = np.eye(count) + 0 * passed, 0 * passed
    for k in range(count):
        later = slice(k + 1, None)
        pivot = lost[..., k] + passed[..., later, k].sum(axis=-1)
        reactions[..., k, k], reactions[..., k, later] = pivot, -passed[..., k, later]
        is_sink, pivot = pivot == 0, np.where(pivot == 0, 1, pivot)
        shares = (passed[..., later, k] / pivot[..., None])[..., None]
        lost[..., later] += (lost[..., k] / pivot + is_sink)[..., None] * passed[..., k, later]
        passed[..., later, later] += shares * passed[..., None, k, later]
        mixing[..., later, :] += shares * mixing[..., None, k, :]
    return mixing, reactions


def _equilibrated_inverse(matrices: Complexes, columns: Floats) -> Complexes:
    """Unscaled, the rounding in a fast equation could be taken for a pivot of a slow one."""
    scaled = matrices / columns
    rows = np.abs(scaled).max(axis=-1, keepdims=True, initial=0)
    return np.linalg.inv(scaled / rows) / (rows * columns).swapaxes(-1, -2)


class BlockNetwork:
    """The factorised systems for some `shifts`. The `fields` may differ from those of the spaces in
    their decay and their ends. `leaks` draw on the mean of each element, as fields × elements."""

    def __init__(
        self, spaces: Spaces, fields: Fields, shifts: Complexes, leaks: Floats | None = None
    ) -> None:
        first, mobile = spaces.each[0], np.flatnonzero(fields.mobile)
        self._fields, self._mobile, self._order = (
            fields,
            mobile,
            np.argsort(fields.mobile, stable=True),
        )
        layer, size, (elements, modes) = first.cells.layer, len(mobile), first.shape
        if 48 * len(shifts) * elements * (size * modes) ** 2 > MAX_FACTOR_BYTES:
            raise UnresolvedError(
                f"{size} mobile fields on {elements} elements of order {modes - 1} do not "
                "fit in memory"
            )
        mixing, reactions = triangular_reactions(fields, self._order, shifts)
        self._mixing, fixed = mixing[:, layer], len(self._order) - size
        self._own = np.linalg.inv(reactions[..., :fixed, :fixed])[:, layer]
        self._from_mobile = reactions[:, layer, :fixed, fixed:]
        mass = first.mass / first.medium.capacity[layer, None, None]
        self._inverse_mass = np.linalg.inv(mass) if fixed else None
        transport = np.array([spaces.each[k].transport for k in mobile])
        if leaks is not None:
            transport[..., 0, 0] += leaks[mobile]
        # Where transport is lost in the rounding of a reaction, so would its fluxes be. Raising it
        # to just above that changes no value, and keeps that rounding out of the slow equations.
        pivots = np.abs(np.diagonal(reactions, 0, 2, 3))[:, layer, fixed:] * mass[:, :1, 0]
        raised = np.maximum(_VISIBLE * pivots / np.abs(transport[..., 1, 1]).T, 1)
        among = self._mixing[..., fixed:, fixed:] * raised[..., None]
        blocks = np.einsum("seij,jeab->seaibj", among, transport)
        blocks += np.einsum("seij,eab->seaibj", reactions[:, layer, fixed:, fixed:], mass)
        blocks, ends = blocks.reshape(len(shifts), elements, size * modes, -1), 2 * size
        stiffness = np.tile(np.abs(transport[..., 1, 1]).T, modes - 2)[:, None]
        self._bubbles = _equilibrated_inverse(blocks[..., ends:, ends:], stiffness)
        self._lift, self._pull = (
            self._bubbles @ blocks[..., ends:, :ends],
            blocks[..., :ends, ends:].copy(),
        )
        condensed = blocks[..., :ends, :ends] - self._pull @ self._lift
        self._factorise(spaces, condensed, among, shifts)

    def _links(self, spaces: Spaces) -> tuple[Floats, Floats, Floats]:
        """Before each element and after the last, as links × fields: α, a and b of
        α J = a u_before − b u_after."""
        fields, layer = self._fields, spaces.each[0].cells.layer
        barriers = np.flatnonzero(np.diff(np.r_[-1, layer, -1]))
        contact = np.full((len(layer) + 1, len(self._mobile)), np.inf)
        listed = np.vstack([fields.table(name) for name in ("left", "permeability", "right")])
        contact[barriers], areas = listed[:, self._mobile], np.ones((len(contact), 1))
        areas[barriers, 0] = area(fields.shape, fields.shape.edges)
        is_open, flow = np.isinf(contact), fields.table("flow")[self._mobile]
        contact = np.where(is_open, 0, contact)
        downstream = (
            np.where(is_open, 1, areas * (contact + np.maximum(q, 0))) for q in (flow, -flow)
        )
        return 1.0 * ~is_open, next(downstream), next(downstream)

    def _factorise(self, spaces: Spaces, condensed: Array, among: Array, shifts: Complexes) -> None:
        """The unknowns of each element are the fluxes into it, its means and its slopes."""
        systems, elements, size, _ = among.shape
        weight, before, after = self._links(spaces)
        self._end_weights = np.array([before[0], -after[-1]]), weight[[0, -1]] * [[1], [-1]]
        self._shape = (systems, elements + 1, 3, size)
        index = np.arange(np.prod(self._shape)).reshape(self._shape)
        flux, mean, slope = index[:, :, 0], index[:, :-1, 1], index[:, :-1, 2]
        both = np.concatenate([mean, slope], axis=-1)
        entries: list[tuple[ArrayLike, ...]] = [
            (both[..., None], both[..., None, :], condensed),
            (mean[..., None], flux[:, 1:, None], among),
            (mean[..., None], flux[:, :-1, None], -among),
            (slope[..., None], flux[:, 1:, None], among),
            (slope[..., None], flux[:, :-1, None], among),
            (flux, flux, weight),
            (flux[:, 1:], mean, -before[1:]),
            (flux[:, 1:], slope, -before[1:]),
            (flux[:, :-1], mean, after[:-1]),
            (flux[:, :-1], slope, -after[:-1]),
            (index[:, -1, 1:], index[:, -1, 1:], 1.0),
        ]
        flat = ([each.ravel() for each in np.broadcast_arrays(*entry)] for entry in entries)
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        # Fluxes are measured in a typical admittance, so that pivoting ignores the units.
        stiffness = np.array([spaces.each[k].stiffness[:, 1, 1] for k in self._mobile]).T
        masses = np.array([spaces.each[k].masses for k in self._mobile]).T
        is_usual = ~np.array([spaces.each[k].is_stirred for k in self._mobile]).T
        storage = np.abs(shifts)[:, None, None] * masses + 1e-30 * stiffness
        # Reactions draw a flux even at rest, up to what an element conducts. Without them the unit
        # is so small that the links and a fast exchange make the scaled system singular.
        rates = np.abs(self._fields.table("decay")) + self._fields.rates.sum(axis=1)
        storage += np.minimum(
            rates[spaces.each[0].cells.layer][:, self._mobile] * masses, stiffness
        )
        logarithms = np.log(storage * stiffness)[:, is_usual | ~is_usual.any()]
        typical = np.exp(logarithms.mean(axis=1) / 2)[:, None, None]
        units = np.ones(self._shape)
        units[:, :, 0], units[:, :-1, 2] = typical, np.minimum(typical / stiffness, 1)
        self._units, largest = units.ravel(), np.zeros(index.size)
        values = values * self._units[columns]
        np.maximum.at(largest, rows, np.abs(values))
        self._rows, kept = 1 / largest, values != 0
        self._matrix = sparse.csc_array(
            ((values * self._rows[rows])[kept], (rows[kept], columns[kept]))
        )
        try:
            self._factor = splu(self._matrix, "NATURAL")
        except RuntimeError:
            raise UnresolvedError("the finite-element system is singular to rounding") from None

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution:
        """`values` and `inflow` have two ends for each field."""
        systems, _, modes, columns = load.shape
        count, size, elements = len(self._order), len(self._mobile), self._shape[1] - 1
        by_field = load.reshape(systems, count, elements, -1)[:, self._order].swapaxes(1, 2)
        mixed = (self._mixing @ by_field).reshape(systems, elements, count, modes, columns)
        own = mixed[:, :, -size:].swapaxes(2, 3).reshape(systems, elements, -1, columns)
        bubbles = self._bubbles @ own[:, :, 2 * size :]
        right = np.zeros((*self._shape, columns), complex)
        right[:, :-1, 1:] = (own[:, :, : 2 * size] - self._pull @ bubbles).reshape(
            right[:, :-1, 1:].shape
        )
        areas = end_areas(self._fields.shape)[:, None]
        for data, weights in zip((values, inflow), self._end_weights, strict=True):
            if data is not None:
                at_ends = data.reshape(systems, count, 2, -1)[:, self._mobile].swapaxes(1, 2)
                right[:, [0, -1], 0] += (weights * (areas if data is inflow else 1))[
                    ..., None
                ] * at_ends
        ladder = self._solve_ladder(right.reshape(-1, columns)).reshape(right.shape)
        ends = ladder[:, :-1, 1:].reshape(systems, elements, -1, columns)
        moving = np.concatenate([ends, bubbles - self._lift @ ends], axis=2)
        moving = moving.reshape(systems, elements, modes, size, columns).swapaxes(2, 3)
        u = np.empty((systems, count, elements, modes, columns), complex)
        u[:, self._mobile] = moving.swapaxes(1, 2)
        if self._inverse_mass is not None:
            given = (self._inverse_mass[:, None] @ mixed[:, :, :-size]).reshape(
                systems, elements, count - size, -1
            )
            staying = self._own @ (
                given - self._from_mobile @ moving.reshape(systems, elements, size, -1)
            )
            u[:, self._order[:-size]] = staying.swapaxes(1, 2).reshape(systems, -1, *u.shape[2:])
        outflow = np.zeros((systems, count, 2, columns), complex)
        outflow[:, self._mobile] = ladder[:, [0, -1], 0].swapaxes(1, 2) * [[-1], [1]]
        return Solution(u.reshape(load.shape), outflow.reshape(systems, -1, columns))

    def _solve_ladder(self, right: Complexes) -> Complexes:
        """Refinement makes the error small in every entry, not only in the largest."""
        right = self._rows[:, None] * right
        solution = self._factor.solve(right)
        for _ in range(_REFINEMENTS):
            solution += (change := self._factor.solve(right - self._matrix @ solution))
            moved, sizes = (
                np.abs(each.reshape(*self._shape, -1)).max(axis=(0, 1, 3, 4))
                for each in (change, solution)
            )
            # The fluxes of a uniform field are only rounding, and so are the means between held
            # ends.
            if moved[1] <= _REFINED * sizes[1] or moved.max() <= _REFINED * sizes.max():
                return self._units[:, None] * solution
        raise UnresolvedError("a barrier or a rate is so weak that it is lost in rounding")
