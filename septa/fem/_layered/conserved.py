"""The steady state of fields that exchange, where some parts of them can lose nothing.

Such a part makes the system singular. It is given one leak, which a steady state must leave idle.
What the start would send through that leak is then what the part ends up holding.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from septa.fem._layered.blocks import BlockNetwork
from septa.fem._layered.spaces import Spaces
from septa.fem._stepping.radau import Solution
from septa.model._basics.checks import Array, Floats
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import crossing_time
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Problems

# Supplies that cancel to this share of their gross size are taken to balance, whatever `tol` is.
_BALANCED = 1e-10


def _paths(fields: Fields) -> sparse.csr_array:
    """From each field in each layer to its neighbours, and to a last node for all that is lost."""
    node = np.arange(fields.shape.layers * len(fields.names)).reshape(-1, len(fields.names))
    outside = np.full_like(node[:1], node.size)
    before, after = np.vstack([outside, node]), np.vstack([node, outside])
    contact = np.vstack([fields.table(name) for name in ("left", "permeability", "right")]) > 0
    rightwards, leftwards = (contact | (sign * fields.table("flow") > 0) for sign in (1, -1))
    (layer, target, source), decaying = np.nonzero(fields.rates), node[fields.table("decay") > 0]
    starts = np.r_[before[rightwards], after[leftwards], node[layer, source], decaying]
    stops = np.r_[
        after[rightwards], before[leftwards], node[layer, target], 0 * decaying + node.size
    ]
    inside = starts < node.size
    return sparse.csr_array((1.0 * inside, (starts, stops)), shape=(node.size + 1,) * 2) > 0


def closed_parts(fields: Fields) -> list[tuple[int, int]]:
    """A layer and a field of each part that nothing leaves; a mobile field, if it has one."""
    paths, count = _paths(fields), len(fields.names)
    _, part = connected_components(paths, connection="strong")
    starts, stops = paths.nonzero()
    closed = np.setdiff1d(part, np.r_[part[starts[part[starts] != part[stops]]], part[-1]])
    members = (np.flatnonzero(part == each) for each in closed)
    return [
        divmod(int(max(each, key=lambda k: fields.mobile[k % count])), count) for each in members
    ]


def _supplied(fields: Fields, problems: Problems) -> Array:
    """As layers × fields: whether anything that the sources and the ends supply can get there."""
    fed = np.zeros((fields.shape.layers, len(problems)), bool)
    for field, problem in enumerate(problems):
        fed[:, field] = True if problem.source.per_layer is None else problem.source.per_layer != 0
        for layer, end in zip((0, -1, 0, -1), problem.ends, strict=True):
            fed[layer, field] |= not end.is_zero
    paths, reached = _paths(fields), np.zeros(fed.size + 1, bool)
    for start in np.flatnonzero(fed):
        if not reached[start]:
            reached[breadth_first_order(paths, start, return_predecessors=False)] = True
    return reached[:-1].reshape(fed.shape)


def steady_solution(
    method: Method, problems: Problems, spaces: Spaces, values: Floats, inflow: Floats
) -> Solution:
    """A `Linear`."""
    count, cells, fields = len(problems), spaces.each[0].cells, spaces.fields
    rate, mass = (
        1 / crossing_time(fields.shape),
        spaces.mass.reshape(count, *spaces.each[0].mass.shape),
    )
    leaks, media, parts = np.zeros_like(mass), list(fields.media), closed_parts(fields)
    for layer, field in parts:
        own = np.flatnonzero(cells.layer == layer)
        if fields.mobile[field]:
            leaks[field, own[np.argmax(mass[field, own, 0, 0])], 0, 0] = (
                rate * mass[field, own, 0, 0].sum()
            )
        else:  # each point is a part of its own
            leaks[field, own] = rate * mass[field, own]
            media[field] = media[field].replace(
                decay=media[field].decay + rate * (np.arange(fields.shape.layers) == layer)
            )
    network = BlockNetwork(
        spaces, fields._replace(media=tuple(media)), np.zeros(1, complex), leaks[..., 0, 0]
    )
    leaks = leaks.reshape(spaces.mass.shape)

    def response(load: Floats, *ends: Floats) -> Floats:
        return network.solve(load[None], *(ends or (None, None))).fields[0].real

    source = spaces.project(each.source for each in problems)
    u, outflow = (each.real for each in network.solve((spaces.mass @ source)[None], values, inflow))
    if not parts:
        return Solution(u, outflow)
    constant = np.eye(source.shape[1], 1) + 0 * source
    sizes = constant * np.abs(source).sum(axis=1, keepdims=True)
    gross, supplied = (
        response(spaces.mass @ sizes, abs(values), abs(inflow)),
        _supplied(fields, problems),
    )
    is_leaking = leaks[:, 0, 0] > 0
    for layer, field in parts:
        own = is_leaking & np.outer(np.arange(count) == field, cells.layer == layer).ravel()
        net = np.abs(u[0, own, 0]).max()
        if supplied[layer, field] and net > max(method.tol, _BALANCED) * gross[own, 0].max():
            raise method.accumulates(field)
    start = spaces.project(each.initial for each in problems)
    held, unit = (
        response(spaces.mass @ each) for each in (start - u[0], response(leaks @ constant))
    )
    levels = held / np.where(is_leaking[:, None, None], unit[:, :1], 1)
    kept, passing = (each.real for each in network.solve((leaks @ levels)[None], None, None))
    return Solution(u + kept, outflow + passing)
