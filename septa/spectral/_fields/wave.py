"""The wave equation, mode by mode: each is an oscillator of frequency √λ."""

import itertools

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_MATRIX_MODES
from septa.model._functions.smooth import DEGREE
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, crossing_time, mode_count
from septa.model._stacks.medium import Medium
from septa.questions._layered.problems import Diffusion
from septa.questions._refinement import converge
from septa.spectral._spectrum.basis import Basis, ModalBasis
from septa.spectral._spectrum.corrections import Corrections
from septa.spectral._spectrum.sweep import count_below, stack_of

_NODES, _WEIGHTS = legendre.leggauss(32)
_TO_SERIES = np.linalg.pinv(legendre.legvander(_NODES, DEGREE + 4))
# Empirical: the half waves across the stack at the coarsest level, and the most levels.
_FIRST_MODES, _LEVELS = 16, 30
# Up to this phase over half an interval, the Gauss rule integrates a wave times the force.
_FAST_PHASE = 10


def wave(
    medium: Medium, problem: Diffusion, velocity: Profile, points: Points, t: Floats, tol: float
) -> Floats:
    cuts, breaks = problem.source.cuts_until(t)
    if not mode_count(medium):
        return np.zeros((len(t), len(points.layer)))
    breaks = np.union1d(breaks, t)
    stack, first_cutoff = stack_of(medium), (_FIRST_MODES * np.pi) ** 2 / crossing_time(medium)

    def solve(level: int) -> tuple[Floats, float]:
        """u, and its scale. Each level has twice the modes."""
        cutoff = first_cutoff * 4**level
        count = max(count_below(stack, cutoff), 1)
        corrections = Corrections(
            medium, stack.floor + cutoff, 0 * medium.widths, tol / 2**level, 1
        )
        if count + corrections.count > MAX_MATRIX_MODES:
            raise UnresolvedError(
                f"it still changes by more than tol = {tol:g} at the limit of modes"
            )
        basis = ModalBasis(
            medium, count, corrections, 0.0, problem.initial.cuts, velocity.cuts, cuts
        )
        states = _oscillate(basis, problem, velocity, breaks)[np.searchsorted(breaks, t) - 1]
        peak = np.abs(states @ (basis.samples / basis.root_weights)).max()
        return states @ basis.at(points), max(peak, problem.initial.magnitude, 1e-300)

    def difference(fine: tuple[Floats, float], coarse: tuple[Floats, float]) -> Floats:
        return (fine[0] - coarse[0]) / fine[1]

    advice = ". Data with a jump or kink, or at odds with a barrier or end, need a looser tol"
    return converge("wave", tol, range(_LEVELS), solve, difference, advice, is_regular=False)[0]


def _oscillate(basis: Basis, problem: Diffusion, velocity: Profile, breaks: Floats) -> Floats:
    """The amplitudes at each break but the first."""
    frequency = np.sqrt(basis.rates + 0j)[:, None]

    def cosine(t: Floats) -> Floats:
        return np.cos(frequency * t).real

    def sine(t: Floats) -> Floats:
        """sin(ωt)/ω."""
        return t * np.sinc(frequency * t / np.pi).real

    u, v, states = basis.project(problem.initial), basis.project(velocity), []
    for start, stop in itertools.pairwise(breaks):
        half = (stop - start) / 2
        c, s = cosine(2 * half)[:, 0], sine(2 * half)[:, 0]
        u, v = c * u + s * v, c * v - basis.rates * s * u
        if not problem.source.is_zero:
            force = basis.project(problem.source, start + half * (1 + _NODES))
            lags = half * (1 - _NODES)
            push, drift = (half * (force * kernel(lags)) @ _WEIGHTS for kernel in (cosine, sine))
            # Where the kernel is too fast for quadrature, use ∫ Pₖ exp(−iaξ) = 2 (−i)ᵏ jₖ(a).
            fast = basis.rates * half**2 > _FAST_PHASE**2
            angle, orders = half * frequency[fast].real, np.arange(len(_TO_SERIES))
            moments = 2 * (-1j) ** orders * spherical_jn(orders, angle) * np.exp(1j * angle)
            total = half * (force[fast] @ _TO_SERIES.T * moments).sum(axis=1)
            push[fast], drift[fast] = total.real, total.imag / frequency[fast, 0].real
            u, v = u + drift, v + push
        states.append(u)
    return np.array(states)
