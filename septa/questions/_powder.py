"""The mean of a signal over all orientations of a body.

Turning the body is turning the gradient the other way. A gradient along one line needs only its
direction, and a body with an axis needs only the direction of that. With both, one angle is left.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.questions._body import Symmetry
from septa.questions._refinement import converge

# The degrees of Lebedev's rules, and of Gauss's, that are tried. Each is about 1.4 times the last.
_ON_A_SPHERE = (5, 7, 11, 17, 23, 31, 47, 65, 89, 131)
_IN_ONE_ANGLE = tuple(4 * round(2 * 1.4**k) - 1 for k in range(24))
# Empirical: the first degree for each √(b D), so that no narrow peak falls between the points. But
# a small cell has no such peak, and many points cost much. So on a sphere of directions, or with
# every turn about those, it is at most these.
_PER_ROOT, _MOST_FIRST = 4, {2: 17, 3: 5}


def powder_mean(
    signals: Callable[[Floats], Complexes],
    symmetry: Symmetry,
    is_vector: bool,
    is_real: bool,
    weighting: float,
    scale: Floats,
    tol: float,
) -> Complexes:
    """`signals` has a first axis for some directions, or for matrices that turn a vector waveform.
    Both are in the body's frame. `weighting` is the largest b D.

    If the start `is_real`, a reversed gradient gives the conjugate, and half the points will do.
    """
    angles = 1 + is_vector + (symmetry == "none")
    # No rotation reverses all three components, and only a symmetric body cannot tell.
    is_halved = is_real and angles < 3
    degrees = _ON_A_SPHERE if angles > 1 else _IN_ONE_ANGLE
    first = min(_PER_ROOT * math.sqrt(weighting), _MOST_FIRST.get(angles, degrees[-2]))

    levels, means = [each for each in degrees if each >= first], dict[int, Complexes]()

    def rule(degree: int) -> tuple[Floats, Floats]:
        aims, weights = _directions(degree, angles > 1, is_halved)
        return (
            _turns(aims, weights, degree + 1 if angles == 3 else 1)
            if is_vector
            else (aims, weights)
        )

    def mean(degree: int) -> Complexes:
        if degree not in means:
            # The first two are both needed, and one call shares its work among all gradients.
            due = [degree] if means else levels[:2]
            aims, weights = zip(*map(rule, due), strict=True)
            parts = np.split(signals(np.concatenate(aims)), [len(weights[0])])
            means.update(zip(due, map(partial(np.tensordot, axes=1), weights, parts), strict=True))
        return means[degree].real + 0j if is_halved else means[degree]

    def difference(fine: Complexes, coarse: Complexes) -> Floats:
        return np.abs(fine - coarse) / np.maximum(np.abs(fine).max(initial=1e-300), scale)

    return converge("powder average", tol, levels, mean, difference, is_regular=False)


@cache
def _directions(degree: int, is_whole_sphere: bool, is_halved: bool) -> tuple[Floats, Floats]:
    """Return them as rows, with their weights."""
    from scipy.integrate import lebedev_rule
    from scipy.special import roots_legendre

    if is_whole_sphere:
        points, weights = lebedev_rule(degree)
    else:
        cosines, weights = roots_legendre((degree + 1) // 2)
        points = np.array([cosines, np.sqrt(1 - cosines**2), 0 * cosines])
    # Of two opposite points, this keeps one.
    is_kept = (points[0] + 1e-4 * points[1] * is_whole_sphere + 1e-8 * points[2] > 0) | (
        not is_halved
    )
    return points.T[is_kept], weights[is_kept] / weights[is_kept].sum()


def _turns(firsts: Floats, weights: Floats, rolls: int) -> tuple[Floats, Floats]:
    """Return so many rotations for each of these first rows, with their weights."""
    second = np.cross(firsts, np.eye(3)[np.abs(firsts).argmin(axis=1)])
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    roll = 2 * np.pi / rolls * np.arange(rolls)[:, None, None]
    seconds = np.cos(roll) * second + np.sin(roll) * np.cross(firsts, second)
    matrices = np.stack([firsts + 0 * seconds, seconds, np.cross(firsts, seconds)], axis=-2)
    return matrices.reshape(-1, 3, 3), np.tile(weights, rolls) / rolls
