"""Finite-element modes, on a mesh fitted to the highest one."""

import numpy as np

from septa.fem._layered.inertia import Inertia
from septa.fem._layered.mesh import Cells, graded, wavenumbers
from septa.fem._layered.refinement import Settings
from septa.fem._layered.space import Space
from septa.fem._layered.subspace import SubspaceIteration
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.geometry import Points, crossing_time, mode_count
from septa.model._stacks.measure import is_round
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import ModeShapes, Samples
from septa.questions._refinement import converge

# The residual allowed, as a share of `tol`, for modes and for eigenvalues alone; and its floor.
_FOR_SHAPES, _FOR_VALUES, _ROUNDING = 1e-3, 0.1, 1e-12
# Empirical: the order and residual of a trial solve, the factor within which it confirms the guess,
# and the most by which it may raise it, since an unresolved mesh overestimates wildly.
_CHEAP_ORDER, _CHEAP, _NEAR_ENOUGH, _LONGEST_LEAP = 6, 1e-3, 1.3, 100
# Under growth, an eigenvalue below this share of its distance from the least decay is a difference.
_NEAR_ZERO = 1e-6
# The share of its peak at which a mode has a sign.
_SIGNIFICANT = 1e-5
# Empirical: up to this many eigenvalues are found with their vectors, and more by bisection, to
# this share of `tol`.
_BY_VECTORS, _FOR_BISECTION = 60, 1e-4
# Derived: cells fitted to this multiple of λ span a phase of 2.5, short of their bubbles' π.
_CLEAR_OF_BUBBLES = 2.56


class FEMModes(ModeShapes):
    def __init__(self, space: Space, rates: Floats, fields: Floats) -> None:
        self.medium, self.eigenvalues = space.medium, rates + space.medium.decay.min()
        self.space, self.rates, self.harmonics = space, rates, np.full(len(rates), space.harmonic)
        # Start upwards, where the mode is first large enough to have a sign.
        samples = space.sample(fields).reshape(-1, len(rates))
        first = np.argmax(np.abs(samples) > _SIGNIFICANT * np.abs(samples).max(axis=0), axis=0)
        self.fields = fields * np.sign(samples[first, np.arange(len(rates))])

    def at(self, points: Points) -> Samples:
        probe = self.space.probe(points)
        return Samples(probe.values(self.fields).T, probe.flux(self.fields).T)

    def kinks(self) -> Points:
        return Points(self.space.cells.layer, self.space.cells.start)

    def truncation(self) -> Floats:
        """The norm of each mode's highest terms, which bounds its error on a resolved mesh.

        A shell bends a mode however fast it conducts, so there their energy counts too.
        """
        highest = self.fields[:, -1] ** 2
        squared = self.space.mass[:, -1, -1] @ highest
        if is_round(self.medium):
            rates = np.maximum(self.rates, 1 / crossing_time(self.medium))
            squared += self.space.stiffness[:, -1, -1] @ highest / rates
        return np.sqrt(squared)


def eigenvalues(medium: Medium, settings: Settings, count: int) -> Floats:
    if count <= _BY_VECTORS or settings.order or settings.fixes_mesh or mode_count(medium) < np.inf:
        return eigenmodes(medium, settings, count, shapes=False).eigenvalues
    top, floor = (np.pi * count) ** 2 / crossing_time(medium), medium.decay.min()
    while True:
        cells = _cells(medium, _CLEAR_OF_BUBBLES * top, settings.harmonic)
        trial = Inertia(Space(medium, cells, _CHEAP_ORDER, settings.harmonic))
        if trial.below(np.array([0.9 * trial.clear_up_to])).item() >= count:
            break
        top *= 2

    def solve(level: Resolution) -> Floats:
        found = Inertia(settings.space(medium, cells, level)).lowest(
            count, max(_FOR_BISECTION * settings.tol, 1e-15)
        )
        if found is None:
            raise UnresolvedError("the mesh does not resolve the highest mode")
        return found

    def difference(fine: Floats, coarse: Floats) -> Floats:
        size = np.maximum(np.abs(fine + floor), _NEAR_ZERO * fine)
        return (fine - coarse) / np.where(size > 0, size, 1.0)

    return (
        converge("eigenvalues", settings.tol, settings.levels(_CHEAP_ORDER + 1), solve, difference)
        + floor
    )


def eigenmodes(medium: Medium, settings: Settings, count: int, shapes: bool) -> FEMModes:
    """With `shapes`, the modes are converged too, not only their eigenvalues."""
    levels = settings.levels(first_order=8)
    controlled = settings.order is None or not settings.fixes_mesh
    # An eigenvalue errs by about the square of the residual, or by the width of a tight cluster.
    share = _FOR_SHAPES if shapes else _FOR_VALUES
    accuracy = max(settings.tol * share, _ROUNDING) if controlled else _ROUNDING
    guess = (np.pi * count) ** 2 / crossing_time(medium)
    cells = settings.cells(medium, lambda: _cells(medium, guess, settings.harmonic))
    while settings.elements is None:
        # Weyl's law was only a guess; a cheap solve bounds the eigenvalue from above.
        cheap = SubspaceIteration(Space(medium, cells, _CHEAP_ORDER, settings.harmonic), _CHEAP)
        bound = cheap.lowest(count, guess, None).rates[-1]
        if bound <= _NEAR_ENOUGH * guess:
            break
        guess = min(bound, _LONGEST_LEAP * guess)
        cells = _cells(medium, guess, settings.harmonic)
    if settings.order == 1 and settings.elements is None:
        cells = cells.split(4)  # for enough unknowns
    coarser: list[FEMModes] = []

    def solve(level: Resolution) -> FEMModes:
        space, start, top = settings.space(medium, cells, level), None, guess
        if coarser:
            last = coarser.pop()
            top = last.rates[-1] or guess
            if last.space.shape[0] == space.shape[0]:
                start = np.pad(last.fields, [(0, 0), (0, space.order - last.space.order), (0, 0)])
        coarser.append(
            FEMModes(space, *SubspaceIteration(space, accuracy).lowest(count, top, start))
        )
        return coarser[-1]

    def difference(fine: FEMModes, coarse: FEMModes) -> Floats:
        size = np.maximum(np.abs(fine.eigenvalues), _NEAR_ZERO * fine.rates)
        change = np.abs(fine.rates - coarse.rates) / np.where(size > 0, size, 1.0)
        return np.r_[change, fine.truncation()] if shapes and not settings.order else change

    return converge("eigenvalues", settings.tol, levels, solve, difference)


def _cells(medium: Medium, top: float, harmonic: int) -> Cells:
    floor = medium.decay.min()
    evanescent, oscillatory = (
        wavenumbers(medium, floor).evanescent,
        wavenumbers(medium, floor + top).oscillatory,
    )
    return graded(medium, evanescent, oscillatory, 2.0, harmonic=harmonic)
