"""Finite-element modes, on a mesh fitted to the highest one."""

import numpy as np

from septa.fem._mesh import Cells, graded, wavenumbers
from septa.fem._refinement import Level, Settings, converge
from septa.fem._space import Space
from septa.fem._subspace import Subspace
from septa.model._checks import Floats
from septa.model._geometry import Points, crossing_time
from septa.model._medium import Medium
from septa.model._modes import Modes


class FEMModes(Modes):
    def __init__(self, space: Space, rates: Floats, fields: Floats) -> None:
        self.medium, self.eigenvalues = space.medium, rates + space.medium.decay.min()
        self._space, self._rates = space, rates
        # Start upwards, where the mode is first large enough to have a sign.
        samples = space.sample(fields).reshape(-1, len(rates))
        first = np.argmax(np.abs(samples) > 1e-5 * np.abs(samples).max(axis=0), axis=0)
        self._fields = fields * np.sign(samples[first, np.arange(len(rates))])

    def _at(self, points: Points) -> tuple[Floats, Floats]:
        probe = self._space.probe(points)
        return probe.values(self._fields).T, probe.flux(self._fields).T

    def _kinks(self) -> Points:
        return Points(self._space.cells.layer, self._space.cells.start)

    def _truncation(self) -> Floats:
        """The norm of each mode's highest terms, which bounds its error on a resolved mesh."""
        return np.sqrt(self._space.mass[:, -1, -1] @ self._fields[:, -1] ** 2)


def eigenmodes(medium: Medium, settings: Settings, count: int, shapes: bool) -> FEMModes:
    """With `shapes`, the modes are converged too, not only their eigenvalues."""
    levels = settings.levels(first_order=8)
    controlled = settings.order is None or not settings.fixes_mesh
    # An eigenvalue errs by about the square of the residual, or by the width of a tight cluster.
    accuracy = max(settings.tol * (1e-3 if shapes else 0.1), 1e-12) if controlled else 1e-12
    guess = (np.pi * count) ** 2 / crossing_time(medium)
    cells = settings.cells(medium, lambda: _cells(medium, guess))
    while settings.elements is None:
        # Weyl's law was only a guess; a cheap solve bounds the eigenvalue from above.
        bound = Subspace(Space(medium, cells, 6), 1e-3).lowest(count, guess, None)[0][-1]
        if bound <= 1.3 * guess:
            break
        guess = min(bound, 100 * guess)
        cells = _cells(medium, guess)
    if settings.order == 1 and settings.elements is None:
        cells = cells.split(4)  # for enough unknowns
    coarser: list[FEMModes] = []

    def solve(level: Level) -> FEMModes:
        space, start, top = settings.space(medium, cells, level), None, guess
        if coarser:
            last = coarser.pop()
            top = last._rates[-1] or guess
            if last._space.shape[0] == space.shape[0]:
                start = np.pad(last._fields, [(0, 0), (0, space.order - last._space.order), (0, 0)])
        coarser.append(FEMModes(space, *Subspace(space, accuracy).lowest(count, top, start)))
        return coarser[-1]

    def difference(fine: FEMModes, coarse: FEMModes) -> Floats:
        size = np.maximum(np.abs(fine.eigenvalues), 1e-6 * fine._rates)
        change = np.abs(fine._rates - coarse._rates) / np.where(size > 0, size, 1.0)
        return np.r_[change, fine._truncation()] if shapes and not settings.order else change

    return converge("eigenvalues", settings.tol, levels, solve, difference)


def _cells(medium: Medium, top: float) -> Cells:
    floor = medium.decay.min()
    return graded(medium, wavenumbers(medium, floor)[0], wavenumbers(medium, floor + top)[1], 2.0)
