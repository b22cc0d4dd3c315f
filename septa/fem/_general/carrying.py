"""The unknowns on other cells.

Interpolation overshoots in a cell that is too coarse, which a law may not bear. And it does not
keep a field's amount where the capacity follows the fields: that is its integral along the way.
"""

import numpy as np

from septa.fem._general import faults, peaks
from septa.fem._general.assembly import Assembly, Moments
from septa.fem._general.newton import way_in
from septa.model._basics.checks import Floats, Indices

# The pieces of the way between two values of a cell, which may cross a narrow latent heat.
_PIECES = 2 ** np.arange(7)
_ITERATIONS = 12


def interpolated(old: Assembly, new: Assembly, rows: Floats) -> Floats:
    found = np.empty((len(rows), new.size))
    found[:, new.numbers] = old.space.carried(old.in_cells(rows), new.space)
    found[:, new.first_account :] = rows[:, old.first_account :]
    return found


def carried(old: Assembly, now: Moments, before: Floats, tol: float) -> Floats:
    """Return the state `before` on the cells of `now`. Those merge only where nothing is lost."""
    new = now.assembly
    (y,) = interpolated(old, new, before[None])
    if (parent := old.space.parents_of(new.space)) is None:
        return y
    calm = y.copy()
    calm[new.numbers] = old.space.calmed(old.in_cells(before), new.in_cells(y), new.space)
    is_borne = new.problem.has_contents.all() and faults.keeps_the_rules(now, y[None])
    if is_borne and not peaks.lies_between(now, calm, y):
        return y
    then, now = old.at(now.times, 0 * before), new.at(now.times, 0 * y)
    return _restored(then, before, now, calm, parent, tol)


def _capacities(moments: Moments, y: Floats) -> Floats:
    """Return them times the volumes, as rows × fields × cells × nodes."""
    found = [moments.read("capacity", k, y) for k in moments.assembly.problem.fields]
    return np.stack(found, axis=1) * moments.assembly.space.interior.weights


def _by_parent(values: Floats, parent: Indices) -> Floats:
    return np.array([np.bincount(parent, each) for each in values.sum(axis=-1)])


def _held(moments: Moments, y: Floats, bases: Floats, parent: Indices, pieces: int) -> Floats:
    """Return what the cells of each parent hold above its `bases`, both as fields × parents."""
    assembly, (shares, weights) = moments.assembly, way_in(pieces)
    found = np.zeros(assembly.numbers.shape)
    # Neighbours share a node, which needs the base of each in turn.
    for own in (parent % 2 == k for k in (0, 1)):
        start = y.copy()
        start[assembly.numbers[:, own]] = bases[:, parent[own], None]
        means = np.tensordot(weights, _capacities(moments, start + shares * (y - start)), 1)
        found[:, own] = (means * assembly.in_cells(y - start))[:, own]
    return _by_parent(found, parent)


def _restored(
    old: Moments, before: Floats, new: Moments, y: Floats, parent: Indices, tol: float
) -> Floats:
    """Return the unknowns `y` of cells that were each cut from a `parent`, bent between the ends of
    that so as to hold what it held `before`."""
    values, numbers = old.assembly.in_cells(before), new.assembly.numbers
    low, high, is_cut = values.min(axis=-1), values.max(axis=-1), np.bincount(parent) > 1
    wanted = np.inf + low
    for pieces in _PIECES.tolist():
        rough, wanted = wanted, _held(old, before, low, np.arange(len(is_cut)), pieces)
        allowed = tol * np.abs(wanted).sum(axis=1, keepdims=True)
        if not (np.abs(wanted - rough) > allowed)[:, is_cut].any():
            break
    above, below = y[numbers] - low[:, parent, None], high[:, parent, None] - y[numbers]
    bend = np.maximum(above * below, 0) / ((high - low)[:, parent, None] + 1e-300)
    bend[:, np.diff(parent, prepend=-1) > 0, 0] = bend[:, np.diff(parent, append=-1) != 0, -1] = 0
    bend[:, ~is_cut[parent]] = 0
    # Within these shares of the bend, no value leaves those of its parent.
    shares, least, most, found = 0 * low, 0 * low - 1, 0 * low + 1, y.copy()
    for _ in range(_ITERATIONS):
        lacking = np.nan_to_num(wanted - _held(new, found, low, parent, pieces))
        room = _by_parent(_capacities(new, found[None])[0] * bend, parent)
        if not (is_off := (np.abs(lacking) > allowed) & (room > 0)).any():
            break
        least, most = np.where(lacking > 0, shares, least), np.where(lacking < 0, shares, most)
        newton = shares + lacking / room
        better = np.where((least < newton) & (newton < most), newton, (least + most) / 2)
        shares = np.where(is_off, better, shares)
        found[numbers] = y[numbers] + shares[:, parent, None] * bend
    return found
