"""A mode inside one shell: a g + b e, at k² = (λ − ρ)/D.

g starts level at the inner edge, or regular on the axis, and is carried outwards. e starts at the
outer edge, square to g, and is carried inwards. So each grows the way that it is carried, and is of
unit size where it ends. A solid core has no e.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from septa.model._basics.checks import Floats
from septa.spectral._compile import compiled, inlined
from septa.spectral._layer.frames import SIGNIFICANT, Frames
from septa.spectral._layer.shell import Shells, carry

_NODES, _WEIGHTS = legendre.leggauss(16)
# Derived: over this phase or decay depth, that rule integrates a product of two modes to rounding.
_PER_PANEL = 7.0
# Empirical: it does so for r²ⁿ up to this n from the axis, and for a ratio of radii of 1.5.
_LOW_ORDER, _WIDEST = 4, 0.5
# Below this share of its value at the first turning point, a regular solution adds nothing.
_FADED = 1e-9


@inlined
def _steepness(shells: Shells, radius: float, width: float, square: float) -> float:
    return max(math.sqrt(abs(square)), (shells.harmonic + 1) / radius, 1 / width)


@compiled
def _marched(
    shells: Shells,
    inner: float,
    square: float,
    depths: Floats,
    u: float,
    slope: float,
    scale: float,
) -> Floats:
    """u and u' at each depth, from the first; a unit slope has the size `scale` at the last."""
    found, grown = np.empty((2, len(depths))), np.zeros(len(depths))
    value, derivative, total = u + 0j, slope + 0j, 0.0
    for j in range(len(depths)):
        if j and depths[j] != depths[j - 1]:
            value, derivative, more = carry(
                shells, inner, -square + 0j, depths[j - 1], depths[j], value, derivative
            )
            total += more.real
        found[0, j], found[1, j], grown[j] = value.real, derivative.real, total
    size = math.hypot(found[0, -1], found[1, -1] / scale)
    for j in range(len(depths)):
        if inner + depths[j] == 0 and shells.harmonic:  # the state there stood for rⁿ
            found[0, j], found[1, j] = 0.0, (1.0 if shells.harmonic == 1 else 0.0)
            if shells.harmonic > 1:
                continue
        factor = math.exp(grown[j] - total) / size
        found[0, j], found[1, j] = found[0, j] * factor, found[1, j] * factor
    return found


@compiled
def solutions_at(shells: Shells, layer: int, width: float, square: float, inside: Floats) -> Floats:
    """g, g', e and e' at the inner edge, the ascending depths `inside`, and the outer edge."""
    inner, depths = shells.inner[layer], np.empty(len(inside) + 2)
    depths[0], depths[-1] = 0.0, width
    for j, depth in enumerate(inside):
        depths[j + 1] = depth
    found, scale = np.zeros((4, len(depths))), _steepness(shells, inner + width, width, square)
    outwards = _marched(shells, inner, square, depths, 1.0, 0.0, scale)
    for j in range(len(depths)):
        found[0, j], found[1, j] = outwards[0, j], outwards[1, j]
    if inner > 0:
        u, slope = -found[1, -1] / scale, found[0, -1] * scale
        steepness = _steepness(shells, inner, width, square)
        inwards = _marched(shells, inner, square, depths[::-1].copy(), u, slope, steepness)
        for j in range(len(depths)):
            found[2, j], found[3, j] = inwards[0, -1 - j], inwards[1, -1 - j]
    return found


@inlined
def area_at(shells: Shells, radius: Any) -> Any:
    return 2 * np.pi * (shells.dimension - 1) * radius ** (shells.dimension - 1)


@compiled
def shell_quadrature(
    shells: Shells, layer: int, width: float, square: float
) -> tuple[Floats, Floats]:
    """Depths and volumes that integrate products of solutions near this k²."""
    inner, n, wavenumber = shells.inner[layer], shells.harmonic, math.sqrt(abs(square))
    cuts = [0.0]
    if inner == 0:
        reach = min(width, max(n, 2.0) / wavenumber)
        cuts.append(reach * (1.0 if n <= _LOW_ORDER else _FADED ** (1 / n) / 2))
    while cuts[-1] < width:
        depth = cuts[-1]
        step = _PER_PANEL / wavenumber
        if square < 0:  # panels grow away from the edges, where all that matters lies
            step = max(step, min(depth, (width - depth) / 2))
        cuts.append(
            min(width, depth + min(step, (inner + depth) * min(_WIDEST, _PER_PANEL / (n + 1e-9))))
        )
    depths, volumes = np.empty((2, (len(cuts) - 1) * len(_NODES)))
    for j in range(len(depths)):
        panel, node = divmod(j, len(_NODES))
        half = (cuts[panel + 1] - cuts[panel]) / 2
        depths[j] = cuts[panel] + half * (1 + _NODES[node])
        volumes[j] = half * _WEIGHTS[node] * area_at(shells, inner + depths[j])
    return depths, volumes


@compiled
def shell_frame(
    frames: Frames,
    shells: Shells,
    i: int,
    width: float,
    square: float,
    capacity: float,
    conductivity: float,
) -> None:
    depths, volumes = shell_quadrature(shells, i, width, square)
    found, inner = solutions_at(shells, i, width, square, depths), shells.inner[i]
    gg = ge = ee = 0.0
    for j, volume in enumerate(volumes):
        g, e = found[0, j + 1], found[2, j + 1]
        gg, ge, ee = gg + volume * g * g, ge + volume * g * e, ee + volume * e * e
    # Cholesky: the coordinates are (first a + mixed b, second b).
    first, mixed = math.sqrt(capacity * gg), capacity * ge / math.sqrt(capacity * gg)
    frames.plain[i, 0, 0], frames.sign[i, 0] = 1 / first, 1.0
    # Green's identity gives a at the outer edge, where it is largest, and b at the inner.
    scale, u, slope = _steepness(shells, inner + width, width, square), found[0, -1], found[1, -1]
    frames.reading[i, 0, 2] = first * u
    frames.reading[i, 0, 3] = first * slope / (scale**2 * conductivity)
    strength = -first / area_at(shells, inner + width)
    frames.source[i, 2, 0] = -strength * slope / (scale**2 * conductivity)
    frames.source[i, 3, 0] = strength * u
    if inner > 0:
        second, flux = math.sqrt(capacity * ee - mixed**2), conductivity * found[3, 0]
        frames.plain[i, 0, 1], frames.plain[i, 1, 1] = -mixed / (first * second), 1 / second
        frames.reading[i, 0, 1], frames.reading[i, 1, 1] = mixed / flux, second / flux
        strength = -1 / (flux * area_at(shells, inner))
        frames.source[i, 0, 0], frames.source[i, 0, 1] = strength * mixed, strength * second
        share = SIGNIFICANT / _steepness(shells, inner, width, square)
        frames.sign[i, 0] = max(found[0, 0], 1e-300)
        frames.sign[i, 1] = found[2, 0] + share * found[3, 0]


@compiled
def shell_overlap(
    shells: Shells,
    i: int,
    width: float,
    square: float,
    own: Floats,
    other_square: float,
    other: Floats,
) -> float:
    """∫ u v over the shell, from their coefficients at two nearly equal k²."""
    depths, volumes = shell_quadrature(
        shells, i, width, square if abs(square) > abs(other_square) else other_square
    )
    first = solutions_at(shells, i, width, square, depths)
    second = solutions_at(shells, i, width, other_square, depths)
    total = 0.0
    for j in range(1, len(volumes) + 1):
        total += (
            volumes[j - 1]
            * (own[0] * first[0, j] + own[1] * first[2, j])
            * (other[0] * second[0, j] + other[1] * second[2, j])
        )
    return total
