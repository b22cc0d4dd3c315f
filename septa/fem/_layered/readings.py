"""What the general solver's unknowns say at the points of a stack, and how much that may be off."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from septa.fem._general.course import Snapshots
from septa.fem._layered.lobatto import LobattoCells, lobatto
from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import Points, segment_of
from septa.model._stacks.measure import area
from septa.questions._in_time import State

# A flux below this share of what the field's range would conduct is as good as none.
_NO_FLUX = 1e-9
# A slope is lost if its rounding is this share of the largest flux.
_NOISY = 1e-10
# Far away, u is 0 if it is below this share of the error that is allowed.
_NOTHING = 1e-3


class Readings(NamedTuple):
    """A `state` as times × fields × the rest, with the `scale` of each of its numbers."""

    state: State
    scale: State


def measured(snapshots: Snapshots, points: Points, with_balance: bool) -> Readings:
    fields = range(len(snapshots.assembly.numbers))
    return joined(
        [_of_field(snapshots, k, points, with_balance) for k in fields], partial(np.stack, axis=1)
    )


def joined(parts: list[Readings], join: Callable[..., Floats] = np.concatenate) -> Readings:
    return Readings(
        *(State(*map(join, zip(*own, strict=True))) for own in zip(*parts, strict=True))
    )


def _of_field(snapshots: Snapshots, number: int, points: Points, with_balance: bool) -> Readings:
    assembly, times, y, *_ = snapshots
    space, field = cast(LobattoCells, assembly.space), assembly.problem.fields[number]
    nodal, ranges, layers = (
        y[:, assembly.numbers[number]],
        snapshots.ranges[:, number],
        space.posed.shape.layers,
    )
    u, of_u = space.at(nodal, points), ranges[:, segment_of(*space.cells[:2], points)]
    rest = [np.zeros((len(times), size)) for size in (u.shape[1], layers, 2)]
    if not with_balance:
        return Readings(State(u, *rest), State(of_u, *(1 + each for each in rest)))
    capacity = snapshots.moments.read("capacity", field, y)
    weights = capacity * space.interior.weights
    is_near = (space.cells.layer < layers - 1) | (space.cells.start < space.posed.remote)
    firsts = np.searchsorted(space.cells.layer, np.arange(layers))
    content = np.add.reduceat((weights * nodal).sum(axis=2) * is_near, firsts, axis=1)
    # An unbounded layer counts by what it holds, and not by its room.
    sizes = np.where(space.cells.stop <= space.length * 1.001, ranges, np.abs(nodal).max(axis=2))
    room = weights.sum(axis=2)
    if not assembly.problem.has_contents[number]:  # its peak says nothing of what the range holds
        least = np.minimum.reduceat(capacity.min(axis=2), firsts, axis=1)
        room = least[:, space.cells.layer] * space.interior.weights.sum(axis=1)
    of_content = np.add.reduceat(room * sizes * is_near, firsts, axis=1)
    content[:, [not assembly.problem.equation.has_content(field, k) for k in range(layers)]] = (
        np.nan
    )
    if is_cut_off := not is_near.all():
        far, tol = nodal[:, -1, -1], snapshots.scales[0].tol
        has_tail = np.abs(weights * nodal)[:, is_near][:, -1].sum(axis=1) > tol * of_content[:, -1]
        unknown = np.where(has_tail & (times == np.inf), np.nan, 0)
        content[:, -1] += np.where(
            np.abs(far) > _NOTHING * tol * ranges[:, -1], far * np.inf, unknown
        )
    if not assembly.problem.is_mobile(field):
        return Readings(
            State(u, rest[0], content, rest[2]), State(of_u, 1 + rest[0], of_content, 1 + rest[2])
        )
    accounts = _ends(snapshots, field)
    outflow = np.where(
        accounts >= 0, np.where(times[:, None] < np.inf, y, snapshots.rates)[:, accounts], 0
    )
    flux, of_flux = _flux(snapshots, number, of_content.sum(axis=1))
    flux[times == 0], outflow[:, 1] = np.nan, 0 if is_cut_off else outflow[:, 1]
    passed = of_flux * area(space.posed.shape, space.posed.shape.edges[0] + space.length)
    held = np.where(
        times < np.inf,
        np.maximum(of_content.sum(axis=1), 1e-4 * np.nan_to_num(passed * times, posinf=0)),
        passed,
    )
    of_outflow = np.maximum(np.abs(outflow), held[:, None])
    state = State(u, space.at(flux, points), content, outflow)
    return Readings(state, State(of_u, of_flux[:, None] + rest[0], of_content, of_outflow))


def _ends(snapshots: Snapshots, field: str) -> np.ndarray:
    """Return the accounts of the left and the right end. An axis has none."""
    accounts, walls = snapshots.assembly.accounts[field], snapshots.assembly.problem.walls[field]
    return np.array([accounts[0] if walls[0].facets[0] == 0 else -1, accounts[-1]])


def _flux(snapshots: Snapshots, number: int, amounts: Floats) -> tuple[Floats, Floats]:
    """Return it at the nodes, and its scale: its peak, or else what could move these `amounts`."""
    assembly, times, y, *_ = snapshots
    space, field, moments = (
        cast(LobattoCells, assembly.space),
        assembly.problem.fields[number],
        snapshots.moments,
    )
    flux, k = (moments.read(name, field, y) for name in ("flux 0", "conductivity"))
    is_flat, ranges = np.ptp(assembly.numbers[number], axis=1) == 0, snapshots.ranges[:, number]
    sizes = np.abs(y[:, assembly.numbers[number]]).max(axis=2)
    noise = np.finfo(float).eps * space.order**2 * k.max(axis=2) / space.widths * sizes
    peak = np.maximum(np.abs(flux).max(axis=2) - 10 * noise, 0).max(axis=1, keepdims=True)
    gross = (moments.read("gross", field, y) @ lobatto(space.order).weights) @ space.widths
    is_lost = is_flat | (
        noise > np.maximum(_NOISY * peak, snapshots.scales[0].tol * gross[:, None])
    )
    if is_lost.any():
        flux = np.where(is_lost[..., None], _by_balance(snapshots, field, flux, is_lost), flux)
    is_near = ~is_flat & (space.cells.start < space.length)
    conducted = 1 / (
        is_near * np.minimum(space.widths, space.length) / (k.mean(axis=2) * ranges + 1e-300)
    ).sum(axis=1)
    stored = amounts / times / area(space.posed.shape, space.posed.shape.edges[0] + space.length)
    scale = np.maximum(np.abs(flux).max(axis=(1, 2)), np.minimum(conducted, stored))
    conducted = np.nan_to_num(conducted, posinf=0)
    return flux, np.where(scale > _NO_FLUX * conducted, scale, conducted) + 1e-300


def _by_balance(snapshots: Snapshots, field: str, flux: Floats, is_lost: np.ndarray) -> Floats:
    """Where a slope is lost in rounding, as in a well-mixed layer, the flux is that of the last
    cell that has one, less what has been taken up since. What that misses of the next known flux is
    an error in the rate of u, and so is shared out by capacity."""
    assembly, times, y, rates, _ = snapshots
    space, moments = cast(LobattoCells, assembly.space), snapshots.moments
    areas = area(space.posed.shape, space.interior.points[..., 0])

    def integrated(density: Floats) -> Floats:
        return density * areas @ lobatto(space.order).integrals.T * space.widths[:, None]

    taken = integrated(moments.read("stored", field, y, rates) + moments.read("consumed", field, y))
    for patch, values in moments.by_patch("consumed", field, y):
        if patch.kind.field == field and (after := patch.sites.cells[1])[0] >= 0:
            taken[:, after] += values * patch.sites.weights
    (left, right), count = _ends(snapshots, field), len(areas)
    anchor = np.maximum.accumulate(np.where(is_lost, 0, 1 + np.arange(count)), axis=1)
    last = (
        np.minimum.accumulate(np.where(is_lost, count, np.arange(count))[:, ::-1], 1)[:, ::-1] - 1
    )

    def since_the_anchor(within: Floats) -> Floats:
        before = np.c_[np.zeros(len(times)), np.cumsum(within[..., -1] * is_lost, axis=1)]
        return (before[:, :-1] - np.take_along_axis(before, anchor, 1))[..., None] + within

    def at_the_last(values: Floats) -> Floats:
        return np.take_along_axis(values, last, 1)[..., None]

    entering = np.c_[-rates[:, left] * (left >= 0), flux[..., -1] * areas[:, -1]]
    leaving = np.c_[(flux * areas + taken)[:, 1:, 0], rates[:, right]]
    found = np.take_along_axis(entering, anchor, 1)[..., None] - since_the_anchor(taken)
    room = since_the_anchor(integrated(moments.read("capacity", field, y)))
    found += at_the_last(leaving - found[..., -1]) * room / at_the_last(room[..., -1])
    if left < 0:
        found[:, 0, 0] = 0
    return found / areas
