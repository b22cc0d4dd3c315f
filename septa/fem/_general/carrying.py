"""The unknowns on other cells.

Interpolation overshoots in a cell that is too coarse, which a law may not bear. And it does not
keep a field's amount where the capacity follows the fields: that is its integral along the way.
"""

import numpy as np

from septa.fem._general import faults, peaks
from septa.fem._general.assembly import Assembly, Moments
from septa.model._basics.checks import Floats, Indices

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# The pieces of the way from one value of a cell to another, and the iterations that restore it.
_PIECES, _ITERATIONS = 3, 2


def way_in(pieces: int) -> tuple[Floats, Floats]:
    """Return a rule on the unit interval: its nodes, as a column, and its weights."""
    nodes = np.add.outer(np.arange(pieces), (1 + _NODES) / 2).reshape(-1, 1)
    return nodes / pieces, np.tile(_WEIGHTS, pieces) / (2 * pieces)


def interpolated(old: Assembly, new: Assembly, rows: Floats) -> Floats:
    found = np.empty((len(rows), new.size))
    found[:, new.numbers] = old.space.carried(old.in_cells(rows), new.space)
    found[:, new.first_account :] = rows[:, old.first_account :]
    return found


def carried(old: Assembly, now: Moments, before: Floats) -> Floats:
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
    return _restored(old.at(now.times, 0 * before), before, new.at(now.times, 0 * y), calm, parent)


def _capacities(moments: Moments, y: Floats) -> Floats:
    """Return them times the volumes, as rows × fields × cells × nodes."""
    found = [moments.read("capacity", k, y) for k in moments.assembly.problem.fields]
    return np.stack(found, axis=1) * moments.assembly.space.interior.weights


def _by_parent(values: Floats, parent: Indices) -> Floats:
    return np.array([np.bincount(parent, each) for each in values.sum(axis=-1)])


def _held(moments: Moments, y: Floats, bases: Floats, parent: Indices) -> Floats:
    """Return what the cells of each parent hold above its `bases`, both as fields × parents."""
    assembly, (shares, weights) = moments.assembly, way_in(_PIECES)
    found = np.zeros(assembly.numbers.shape)
    # Neighbours share a node, which needs the base of each in turn.
    for own in (parent % 2 == k for k in (0, 1)):
        start = y.copy()
        start[assembly.numbers[:, own]] = bases[:, parent[own], None]
        means = np.tensordot(weights, _capacities(moments, start + shares * (y - start)), 1)
        found[:, own] = (means * assembly.in_cells(y - start))[:, own]
    return _by_parent(found, parent)


def _restored(old: Moments, before: Floats, new: Moments, y: Floats, parent: Indices) -> Floats:
    """Return the unknowns `y` of cells that were each cut from a `parent`, bent between the ends of
    that so as to hold what it held `before`."""
    values, numbers, y = old.assembly.in_cells(before), new.assembly.numbers, y.copy()
    low, high = values.min(axis=-1), values.max(axis=-1)
    wanted = _held(old, before, low, np.arange(low.shape[1]))
    is_free = np.repeat(np.bincount(parent)[parent, None] > 1, numbers.shape[-1], axis=1)
    is_free[:, 0] &= np.diff(parent, prepend=-1) == 0
    is_free[:, -1] &= np.diff(parent, append=-1) == 0
    for _ in range(_ITERATIONS):
        above, below = (y[numbers] - low[:, parent, None], high[:, parent, None] - y[numbers])
        bend = is_free * np.maximum(above * below, 0) / ((high - low)[:, parent, None] + 1e-300)
        room = _by_parent(_capacities(new, y[None])[0] * bend, parent)
        shares = np.nan_to_num((wanted - _held(new, y, low, parent)) / room, posinf=0, neginf=0)
        y[numbers] += np.clip(shares, -1, 1)[:, parent, None] * bend
    return y
