"""Gauss points for the matrices of a basis."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from septa.model._basics.checks import Floats
from septa.model._functions.smooth import DEGREE
from septa.model._stacks.geometry import Points, positions, radial_cuts, segments
from septa.model._stacks.measure import area, is_round
from septa.model._stacks.medium import Medium
from septa.spectral._spectrum.corrections import Corrections, nats_per_degree

_gauss = cache(roots_legendre)

# Panels for exponentials start this many decay lengths deep, grow fourfold, and stop short of the
# layer's middle. Then a bounded number of points resolves any steepness.
_FIRST_PANEL = 8
_PANEL_GROWTH = 4.0 ** np.arange(24)
_SKIN_SHARE = 0.4
# Gauss points. A wave of phase φ needs φ/2 and then a transition ∝ ∛φ, and an exponential of depth
# d needs ∝ √d: those laws are Bessel asymptotics, and the factors are empirical.
_TRANSITION = 4
_PER_ROOT_DEPTH = 4.5
_MOST_FOR_SKIN = 20
_SPARE_POINTS = 3
# Derived: n more points integrate 2n more degrees, here those of a profile's pieces.
_FOR_DATA = (DEGREE + 1) // 2
# The widest ratio of radii in one panel; and exp(−36) is rounding.
_WIDEST, _ROUNDING_NATS = 3.0, 36


class Rule(NamedTuple):
    """`weights` are volumes."""

    nodes: Points
    weights: Floats


def rule_for(
    medium: Medium,
    rates: Floats,
    corrections: Corrections | None,
    wavenumber: float,
    cuts: tuple[Points, ...],
    harmonic: int = 0,
) -> Rule:
    """Exact for the product of two functions and a wave, up to that `harmonic`; it respects `cuts`.

    Gauss points on each layer, with finer panels at the edges of those that have a skin.
    """
    lowest, highest = (np.array([[rates.min()], [rates.max()]]) - medium.decay) / medium.diffusivity
    oscillatory, steepest = np.sqrt(np.maximum(highest, 0)), np.sqrt(np.maximum(-lowest, 0))
    degrees = 0 * medium.widths
    if corrections is not None:
        steepest, degrees = np.maximum(steepest, corrections.steepest), corrections.degrees
    depths = np.outer(_FIRST_PANEL / np.maximum(steepest, 1e-200), _PANEL_GROWTH)
    skinned, level = np.nonzero(depths < _SKIN_SHARE * medium.widths[:, None])
    depth = depths[skinned, level]
    skins = Points(skinned, depth), Points(skinned, medium.widths[skinned] - depth)
    layer, start, stop = segments(medium, *skins, radial_cuts(medium, _WIDEST), *cuts)
    phases = (2 * oscillatory[layer] + wavenumber) * (stop - start) / 2
    for_waves = phases / 2 + _TRANSITION * np.cbrt(phases)
    for_skins = np.minimum(
        _PER_ROOT_DEPTH * np.sqrt(steepest[layer] * (stop - start)), _MOST_FOR_SKIN
    )
    counts = for_waves + np.maximum(degrees[layer], for_skins) + _SPARE_POINTS
    counts += _FOR_DATA if any(len(points.layer) for points in cuts) else 0
    if is_round(medium):
        inner, width = medium.edges[layer] + start, stop - start
        counts += harmonic * np.minimum(2 * width / (inner + width), 1) + 2
        counts += _ROUNDING_NATS / 2 / nats_per_degree(inner, width)
    nodes, weights = zip(*(_gauss(2 * int(count / 2 + 1)) for count in counts), strict=True)
    sizes = [len(each) for each in nodes]
    half = np.repeat(stop - start, sizes) / 2
    depth = np.repeat(start, sizes) + half * (1 + np.concatenate(nodes))
    points = Points(np.repeat(layer, sizes), depth)
    return Rule(points, half * np.concatenate(weights) * area(medium, positions(medium, points)))
