"""The whole spectrum of a layered box, disc or ball, and its modes at points in 2D or 3D."""

from collections import Counter
from itertools import product

import numpy as np

from septa.compare._references.mode_errors import clusters
from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.building import across_layers
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import is_round, multiplicity
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import Gathered, ModeShapes, shapes_of
from septa.spectral._solver import SpectralSolver


class Separated:
    """At least `count` modes, up to the end of a cluster. `heights` are a box's, along y and z."""

    def __init__(self, medium: Medium, count: int, heights: Floats) -> None:
        self._medium, self._heights, spare = medium, heights, 8
        while True:
            self._gather(count + spare)
            self.clusters = [
                span for span in clusters(medium, self.eigenvalues) if span.start < count
            ]
            if self.clusters[-1].stop < count + spare:
                break
            spare *= 2

    def _gather(self, count: int) -> None:
        medium = self._medium
        if is_round(medium):
            self._shapes = shapes_of(SpectralSolver(medium).eigenmodes(count, "all"))
        else:
            self._shapes = self._of_box(count)
        self.eigenvalues = self._shapes.eigenvalues

    def _of_box(self, count: int) -> ModeShapes:
        """A wave across the box, numbered as a harmonic, adds D k² to each layer's decay."""
        medium, found, values = self._medium, [], np.full(count, np.inf)
        waves = product(range(count), repeat=len(self._heights))
        self._waves = np.array(sorted(waves, key=lambda wave: np.linalg.norm(wave / self._heights)))
        for number, wave in enumerate(self._waves):
            square = ((np.pi * wave / self._heights) ** 2).sum()
            damped = medium.replace(decay=medium.decay + medium.diffusivity * square)
            shapes = shapes_of(SpectralSolver(damped).eigenmodes(count))
            if shapes.eigenvalues[0] > values[-1]:
                break
            shapes.harmonics = np.full(count, number)
            values = np.sort(np.r_[values, shapes.eigenvalues])[:count]
            found.append((slice(0, medium.layers), shapes, 1))
        return Gathered(medium, found, count)

    def at(self, points: Floats, layer: Indices) -> Floats:
        """As modes × points, up to their norms. A point beyond its `layer` is taken at its edge."""
        medium, harmonics = self._medium, self._shapes.harmonics[: self.clusters[-1].stop]
        depth = np.clip(
            across_layers(medium)(points) - medium.edges[layer], 0, medium.widths[layer]
        )
        values = self._shapes.at(Points(layer, depth)).values[: len(harmonics)]
        seen: Counter[int] = Counter()
        for row, harmonic in zip(values, harmonics.tolist(), strict=True):
            row *= self._along(points, harmonic, seen[harmonic] % multiplicity(medium, harmonic))
            seen[harmonic] += 1
        return values

    def _along(self, points: Floats, harmonic: int, member: int) -> Floats:
        from scipy.special import lpmv

        if not is_round(self._medium):
            return np.cos(np.pi * self._waves[harmonic] * points[:, 1:] / self._heights).prod(
                axis=1
            )
        order = (member + 1) // 2 if points.shape[1] == 3 else harmonic
        around = np.arctan2(points[:, 1], points[:, 0])
        cosine = points[:, -1] / np.linalg.norm(points, axis=1)
        polar = lpmv(order, harmonic, cosine) if points.shape[1] == 3 else 1.0
        return polar * (np.sin if member % 2 else np.cos)(order * around)
