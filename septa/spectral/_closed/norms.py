"""What F(λ) says about the modes: their norms and their parity."""

from __future__ import annotations

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices, whole_number
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.guard import guarded
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._equations.properties import require_plain_slab
from septa.model._stacks.medium import Medium
from septa.spectral._closed.common import sinc
from septa.spectral._solver import SpectralSolver


def _require_connected(medium: Medium) -> None:
    if not require_plain_slab(medium, "this closed form").permeability.all():
        raise InputError("permeability must be positive, got 0: take each compartment alone")


def _shoot(medium: Medium, eigenvalues: Complexes) -> tuple[Complexes, Complexes]:
    """F, and the size at the right end, of the solution that `characteristic` starts from."""
    start = (0.0, 1.0) if medium.left == np.inf else (1.0, medium.left)
    u, p = np.outer(start, np.ones_like(eigenvalues))
    for i, resistance in enumerate(1 / np.r_[medium.permeability, np.inf]):
        square = (eigenvalues - medium.decay[i]) * medium.widths[i] ** 2 / medium.diffusivity[i]
        conductance = medium.capacity[i] * medium.diffusivity[i] / medium.widths[i]
        # Near 0 the root has no small imaginary part, but the series does.
        series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
        tiny = np.abs(square) < 1e-2
        sine = np.where(tiny, series, sinc(np.sqrt(square)))
        cosine = np.where(tiny, np.sqrt(1 - square * sine**2), np.cos(np.sqrt(square)))
        u, p = cosine * u + sine * p / conductance, cosine * p - square * sine * conductance * u
        u = u + resistance * p
    return (u, -p) if medium.right == np.inf else (medium.right * u + p, u)


@guarded
def mode_norms(medium: Medium, count: int) -> Floats:
    """∫ w v² = −v(L) F′(λ) for the first modes v, scaled as in `SpectralSolver.characteristic`.

    At an absorbing right end, −w D v′(L) stands for v(L). The formula needs the mode at both ends,
    so it is refused where a mode is too localised, or a root too close, to give ten digits.

    Parameters
    ----------
    medium : Medium
        A slab with no sealed barrier.
    count : int
        How many modes.

    Returns
    -------
    ndarray of shape (count,)
        ∫ w v² [w·length, times the square of the unit of v].
    """
    _require_connected(medium)
    eigenvalues = SpectralSolver(medium).eigenvalues(count)
    step = 1e-60 * (np.abs(eigenvalues) + (medium.diffusivity / medium.widths**2).min())
    with np.errstate(all="ignore"):
        characteristic, forward = _shoot(medium, eigenvalues + 1j * step)
        _, backward = _shoot(medium.mirrored(), eigenvalues + 0j)
        lost = ~(np.abs(forward.real * backward.real - 1) < 1e-10)
    if lost.any():
        raise UnresolvedError(f"norm from F′: rounding spoils it at mode {np.argmax(lost)}")
    return -forward.real * characteristic.imag / step


def mode_parities(medium: Medium, count: int) -> Indices:
    """The parity of the modes of a symmetric stack. It alternates, as the sign of F′ does.

    Parameters
    ----------
    medium : Medium
        A slab that is its own mirror image, with no sealed barrier.
    count : int
        How many modes.

    Returns
    -------
    ndarray of int, shape (count,)
        +1 for an even mode, and −1 for an odd one.
    """
    _require_connected(medium)
    if medium != medium.mirrored():
        raise InputError("medium must be its own mirror image for its modes to have a parity")
    return 1 - 2 * (np.arange(whole_number("count", count, 1, MAX_EIGENVALUES)) % 2)
