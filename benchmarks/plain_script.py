"""The script that a physicist would write for PGSE in concentric cylinders or spheres.

Legendre polynomials in each shell give the modes, and dense exponentials give the pulses. It has no
error control. For cells of a few µm, and b up to 6 ms/µm², it is good to about 1e-6.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, eigh, expm

DEGREE, HARMONICS, CUTOFF = 8, 6, 300


@cache
def _polynomials() -> tuple[np.ndarray, ...]:
    nodes, weights = legendre.leggauss(DEGREE + 4)
    slopes = [legendre.legval(nodes, legendre.legder(row)) for row in np.eye(DEGREE + 1)]
    return nodes, weights, legendre.legvander(nodes, DEGREE), np.transpose(slopes)


def pgse(
    radii: list[float],
    diffusivity: list[float],
    permeability: list[float],
    delta: float,
    separations: ArrayLike,
    gradients: np.ndarray,
    is_sphere: bool = False,
) -> np.ndarray:
    """Return the signals as separations × gradients."""
    nodes, weights, values, slopes = _polynomials()
    size, signs, power, blocks = DEGREE + 1, (-1.0) ** np.arange(DEGREE + 1), 1 + is_sphere, []
    for inner, outer, rate in zip([0, *radii], radii, diffusivity, strict=False):
        half = (outer - inner) / 2
        r = inner + half * (nodes + 1)
        w = weights * half * r**power
        blocks.append(
            (
                values.T * w @ values,
                slopes.T * (w * rate / half**2) @ slopes,
                values.T * (w * rate / r**2) @ values,
                values.T * (w * r) @ values,
            )
        )
    mass, stiffness, angular, moment = (block_diag(*each) for each in zip(*blocks, strict=True))
    for k, kappa in enumerate(permeability):
        jump = np.zeros(len(mass))
        jump[k * size : (k + 2) * size] = np.r_[np.ones(size), -signs]
        stiffness += kappa * radii[k] ** power * np.outer(jump, jump)
    zero_on_axis = np.eye(len(mass))[:, 1:]
    zero_on_axis[0, :DEGREE] = -signs[1:]
    rates, modes = [], []
    for n in range(HARMONICS + 1):
        basis = zero_on_axis if n else np.eye(len(mass))
        energy = stiffness + n * (n + is_sphere) * angular
        own, vectors = eigh(basis.T @ energy @ basis, basis.T @ mass @ basis)
        kept = max(np.count_nonzero(own < CUTOFF / radii[0] ** 2), 1)
        rates.append(own[:kept])
        modes.append(basis @ vectors[:, :kept])
    starts, every = np.cumsum([0, *map(len, rates)]), np.concatenate(rates)
    x = np.zeros((len(every), len(every)))
    for n in range(HARMONICS):
        in_a_sphere = (n + 1) / ((2 * n + 1) * (2 * n + 3)) ** 0.5
        cosine = in_a_sphere if is_sphere else 0.5 if n else 0.5**0.5
        block = slice(starts[n + 1], starts[n + 2]), slice(starts[n], starts[n + 1])
        x[block] = cosine * modes[n + 1].T @ moment @ modes[n]
    x += x.T
    # With no loss, the first mode is the uniform start. The second pulse is the first's adjoint.
    after = [expm(-delta * (np.diag(every) + 1j * g * x))[:, 0] for g in gradients]
    gaps = np.subtract(separations, delta)
    return np.exp(-np.outer(gaps, every)) @ np.abs(np.transpose(after)) ** 2
