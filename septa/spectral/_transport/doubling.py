"""A uniform panel as a network: by Taylor's series across a thin slice, and then by doubling.

    div (K ∇u − q u) − Z u + f = 0

K and q are diagonal, and Z holds the exchanges and the losses. Eigenvectors would fail on a chain
of equal rates, and Schur forms would round a slow loss away beside a fast exchange. Doubling needs
neither, and costs only the logarithm of the thickness.

In a shell, or under data that vary, the slices differ. But they are analytic in their place, so
each level keeps a few, at Chebyshev points, and interpolates between them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import comb

from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.spectral._transport.exponentials import is_thick, thick_network
from septa.spectral._transport.networks import arranged, in_series, times, total

# A slice is at most this many decay lengths thick, and its series then ends with so many terms.
_THIN, _TERMS = 0.5, 17
# Slices that are kept of a shell, whose radii are at most 1.5 apart.
_SAMPLES, _ROUNDING = 16, 1e-17
# A slice of a shell is this many times thinner than its radius, and of data than their panel.
_CURVED, _VARYING = 6.0, 2.0
# The entries of the slices that are doubled together. Their series take twenty times as many.
_AT_ONCE = 500_000


class Equations(NamedTuple):
    """Of some panels, at some rates. Arrays are panels × rates × rows × columns, or broadcast to
    it.

    The `conductivity`, the `flow` and the `leak` are rows. The `data` are in powers of ξ.
    """

    conductivity: Floats
    flow: Floats
    exchange: Complexes
    leak: Complexes
    data: Complexes
    width: Floats
    radius: Floats

    def take(self, panels: Indices) -> "Equations":
        return Equations(*(arranged(each[panels], self.leak.shape[-1]) for each in self))


def networks_of(equations: Equations, dimension: int) -> Complexes:
    """With the rows of `in_series`, for an area of r^(dimension − 1)."""
    conductivity, flow, _, leak, data, width, _ = equations
    size, rest = leak.shape[-1], np.ones(len(width), bool)
    found = np.empty((*leak.shape[:2], 3 * size, 2 * size + 1), complex)
    if size == dimension == data.shape[-1] == 1:
        beta, z = flow * width / (2 * conductivity), leak * width**2 / conductivity
        rest[:] = ~is_thick(beta, z, data != 0).all(axis=(1, 2, 3))
        found[~rest] = thick_network(
            *(k[~rest] for k in (beta, z, conductivity / width, width, data))
        )
    if rest.any():
        found[rest] = _by_doubling(equations.take(np.flatnonzero(rest)), dimension)
    return found


def _by_doubling(equations: Equations, dimension: int) -> Complexes:
    conductivity, flow, exchange, leak, data, width, radius = equations
    rates = (np.abs(leak) + 2 * total(np.abs(exchange))) / conductivity
    thickness = (width * (np.sqrt(rates) + np.abs(flow) / conductivity)).max(axis=(1, 2, 3)) / _THIN
    least = _CURVED * (width / radius).ravel() if dimension > 1 else 1.0
    least = np.maximum(least, _VARYING if data.shape[-1] > 1 else 1.0)
    levels = np.ceil(np.log2(np.maximum(thickness, least))).astype(int)
    size = leak.shape[-1]
    found = np.empty((*leak.shape[:2], 3 * size + 1, 2 * size + 1), complex)
    # In a slab with uniform data, a few needless doublings cost less than another pass.
    levels = (
        levels
        if dimension > 1 or data.shape[-1] > 1
        else np.minimum(-(-levels // 3) * 3, levels.max())
    )
    for level in np.unique(levels).tolist():
        own = np.flatnonzero(levels == level)
        samples = data.shape[-1]
        if dimension > 1:  # interpolation gains this factor with each sample
            gain = 2 + 4 * (radius / width)[own].min()
            samples = min(samples - 1 + int(np.ceil(-np.log(_ROUNDING) / np.log(gain))), _SAMPLES)
        size = len(own) * found[0].size
        for some in np.array_split(own, min(samples * size // _AT_ONCE + 1, len(own))):
            found[some] = _doubled(equations.take(some), dimension, level, samples)
    return found[..., :-1, :]


def _centres(level: int, samples: int) -> Floats:
    """In ξ, of the slices that are kept: all, if there are no more than `samples`."""
    if 2**level <= samples:
        return (2 * np.arange(2**level) + 1) / 2**level - 1
    return chebyshev.chebpts1(samples) * (1 - 0.5**level)


@cache
def _halves(level: int, samples: int) -> tuple[Floats, ...]:
    """From the slices of the next level, to the left halves of this one's, and to the right."""
    if 2 ** (level + 1) <= samples:
        return tuple(np.eye(2 ** (level + 1))[first::2] for first in (0, 1))
    step = 0.5 ** (level + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(samples), samples - 1))
    places = (_centres(level, samples) + np.array([[-step], [step]])) / (1 - step)
    return tuple(chebyshev.chebvander(places, samples - 1) @ to_series)


def _doubled(equations: Equations, dimension: int, levels: int, samples: int) -> Complexes:
    """The last row is ∫ φ · loss, where φ is the resistance ∫ dx / area from the left."""
    leak, size = equations.leak, equations.leak.shape[-1]
    networks = _slices(equations, dimension, _centres(levels, samples), 0.5**levels)
    for level in reversed(range(levels)):
        first, second = (
            _mixed(each, networks) if samples > 1 else networks.copy("K")
            for each in _halves(level, samples)
        )
        start, width = _span(equations, _centres(level, samples), 0.5**level)
        lost = times(leak, second[..., 2 * size : -1, :])
        second[..., -1:, :] += _resistance(dimension, start, width / 2) * lost
        networks = in_series(first, second, leak)
        _cancel_drift(networks, equations, _resistance(dimension, start, width))
    return networks[0]


def _mixed(weights: Floats, networks: Complexes) -> Complexes:
    """Combinations along the first axis, whatever the layout in memory."""
    order = np.argsort(np.negative(networks.strides), stable=True)
    place, laid_out = order.tolist().index(0), np.ascontiguousarray(networks.transpose(order))
    before, after = laid_out.shape[:place], laid_out.shape[place + 1 :]
    found = weights @ laid_out.reshape(*before, len(networks), -1).view(float)
    return found.view(complex).reshape(*before, -1, *after).transpose(np.argsort(order))


def _span(equations: Equations, centres: Floats, share: float) -> tuple[Floats, Floats]:
    """The inner radii and the width of slices, with a first axis for them."""
    depth = (centres + 1 - share).reshape(-1, 1, 1, 1, 1) / 2
    return equations.radius + depth * equations.width, share * equations.width


def _resistance(dimension: int, start: Floats, width: Floats) -> Floats:
    if dimension == 1:
        return width
    return np.log1p(width / start) if dimension == 2 else width / start / (start + width)


def _cancel_drift(networks: Complexes, equations: Equations, resistance: Floats) -> None:
    """A rounding in what a thin slice transmits is a flow, which each doubling would double. But
    the mean flux follows from the values at the faces, and that sets it right."""
    size = equations.leak.shape[-1]
    a, b, held = slice(size), slice(size, 2 * size), networks[..., 2 * size : -1, :-1]
    rest = times(equations.flow, held) - networks[..., -1:, :-1]
    rest[..., b] = -rest[..., b] - resistance * times(equations.leak, held[..., b])
    for source, target in ((a, b), (b, a)):
        sent, own = networks[..., target, source], rest[..., source]
        # Through a thick panel nothing is sent, and `own` is the rounding of far larger terms.
        passed = total(sent) * resistance - equations.conductivity
        is_clear = np.maximum(np.abs(own), np.abs(passed)) < equations.conductivity / 2
        wanted = (equations.conductivity + own) / resistance
        sent *= np.where(is_clear, wanted, 1) / np.where(is_clear, total(sent), 1)


def _slices(equations: Equations, dimension: int, centres: Floats, share: float) -> Complexes:
    """The series are of p = K u, in y from 0 at the left face to 1 at the right. The columns start
    with p = 1, with p' = 1, and with neither under the data."""
    conductivity, flow, exchange, leak, data, *_ = equations
    (start, width), size = _span(equations, centres, share), leak.shape[-1]
    a, b, unit = slice(size), slice(size, 2 * size), np.eye(size)
    reaction = width**2 * (unit * (leak + total(exchange)) - exchange) / conductivity
    drift = (width * flow / conductivity).swapaxes(-1, -2)
    bend = width / start if dimension > 1 else 0 * width
    forcing = width**2 * _about(data, centres - share, 2 * share)
    shape = (len(centres), *leak.shape[:2], size, 2 * size + 1)
    terms, quotient = arranged(np.zeros((_terms(dimension, bend, data), *shape), complex), size), 0j
    reaction = arranged(reaction, size)
    terms[0, ..., a], terms[1, ..., b] = unit, unit
    for k in range(len(terms) - 2):
        following = times(reaction, terms[k])
        if k < forcing.shape[-1]:
            following[..., -1] -= forcing[..., k]
        if dimension > 1:  # of p' / (1 + bend y)
            quotient = (k + 1) * terms[k + 1] - bend * quotient
            following -= (dimension - 1) * bend * quotient
        elif flow.any():
            following += (k + 1) * drift * terms[k + 1]
        np.multiply(following, 1 / ((k + 1) * (k + 2)), out=terms[k + 2])
    powers = np.arange(len(terms))
    value, slope = _mixed(np.array([powers**0.0, powers]), terms)
    # The columns that have u = 1 at one face for one field, and 0 elsewhere.
    wanted = np.concatenate(
        [-value[..., a], np.broadcast_to(unit, value[..., a].shape), -value[..., -1:]], -1
    )
    first_slope = wanted / value[..., b] if size == 1 else np.linalg.solve(value[..., b], wanted)
    first_slope = arranged(first_slope, size)
    weights = np.concatenate([conductivity, conductivity, np.ones_like(conductivity[..., :1])], -1)

    def combined(rows: Complexes) -> Complexes:
        found = times(rows[..., b], first_slope)
        found[..., a] += rows[..., a]
        found[..., -1] += rows[..., -1]
        return found * weights

    # The weights are divided first, since with a tiny conductivity their products would underflow.
    held, moment = (
        combined(np.einsum("k...,k...->...", each / conductivity.swapaxes(-1, -2), terms))
        for each in _integrals(dimension, start, width, powers)
    )
    inner, outer = (each ** (dimension - 1) / width for each in (start, start + width))
    rows = [inner * first_slope * weights, -outer * combined(slope), held, times(leak, moment)]
    return arranged(np.concatenate(rows, axis=-2), size)


def _terms(dimension: int, bend: Floats, data: Array) -> int:
    curved = int(np.log(_ROUNDING) / np.log(bend.max())) + 3 if dimension > 1 else 0
    return max(_TERMS + data.shape[-1] - 1, curved)


def _about(data: Complexes, origins: Floats, unit: float) -> Complexes:
    """From powers of ξ to powers of (ξ − origin) / unit, with a first axis of origins."""
    old, new = np.ogrid[: data.shape[-1], : data.shape[-1]]
    shift = comb(old, new) * origins[:, None, None] ** np.maximum(old - new, 0) * unit**new
    return times(data, shift[:, None, None])


@cache
def _gauss() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(2 * _SAMPLES)
    return (nodes + 1) / 2, weights / 2


def _integrals(dimension: int, start: Floats, width: Floats, powers: Indices) -> list[Floats]:
    """∫ yᵏ over the volume, and ∫ φ yᵏ, with a first axis of k."""
    nodes, weights = _gauss()
    start, depth = start[..., None], width[..., None] * nodes
    volumes = (start + depth) ** (dimension - 1) * width[..., None] * weights
    monomials = nodes[:, None] ** powers
    measures = (volumes, volumes * _resistance(dimension, start, depth))
    return [np.moveaxis(each @ monomials, -1, 0) for each in measures]
