"""Cut a Bloch–Torrey problem into parts that do not feel each other.

In a time T, spins cover the distance d = ∫ dx/√D with a probability below exp(−d²/4T). So a long
stack is solved in overlapping windows, at a cost linear in its length, and the middle of a wide
layer is free diffusion.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Complexes, Indices
from septa.model._coefficients import coefficients_of
from septa.model._stacks.geometry import (
    Points,
    compartments,
    radial_cuts,
    segment_of,
    subdivided,
    substack,
)
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.questions._layered.problems import Precession
from septa.spectral._signals.gradients import Gradients

# Empirical: what a cut neglects stays this far below `tol`.
_SAFETY = 1e3
# Empirical: with fewer layers in its core, a window costs more to set up than it saves.
FEWEST_LAYERS = 8
# Empirical: the ratio of radii at which a shell is cut.
_WIDEST_SHELL = 3.0


class Window(NamedTuple):
    """A problem of its own, whose `core` layers (or its points) give the readings `targets`."""

    medium: Medium
    problem: Precession
    core: Indices
    targets: Indices


def whole(medium: Medium, problem: Precession) -> Window:
    every = np.arange(medium.layers)
    # Windows and blocks are cut from the start's medium, so that must be the one that is solved.
    if problem.initial.medium is not medium:
        problem = replace(problem, initial=replace(problem.initial, medium=medium))
    return Window(
        medium, problem, every, np.arange(len(problem.points.layer)) if problem.points else every
    )


def in_shells(medium: Medium, problem: Precession) -> Window:
    """A round body is solved whole, with thick shells cut so that polynomials converge in each."""
    if not (cuts := radial_cuts(medium, _WIDEST_SHELL)).layer.size:
        return whole(medium, problem)
    cut, parent, start = subdivided(medium, cuts.take(~is_mixed(medium)[cuts.layer]))
    values, points, targets = problem.initial.per_layer, problem.points, parent
    initial = replace(
        problem.initial, medium=cut, per_layer=None if values is None else values[parent]
    )
    if points is not None:
        place, targets = segment_of(parent, start, points), np.arange(len(points.layer))
        points = Points(place, np.minimum(points.depth - start[place], cut.widths[place]))
    return Window(
        cut, replace(problem, initial=initial, points=points), np.arange(cut.layers), targets
    )


def in_rings(shells: Window, tol: float, slowest_rate: float) -> Iterator[Window]:
    """Many shells, in windows."""
    medium, problem = shells.medium, shells.problem
    for span, core in Partition(medium, problem, tol, slowest_rate).spans(medium):
        own = replace(problem, initial=problem.initial.within(span))
        layers = np.arange(core.start, core.stop) - span.start
        yield Window(own.initial.medium, own, layers, shells.targets[core])


class Partition:
    def __init__(
        self, medium: Medium, problem: Precession, tol: float, slowest_rate: float
    ) -> None:
        self._medium, self._problem, self._rate = medium, problem, slowest_rate
        duration, contrast = problem.times[-1], medium.capacity.max() / medium.capacity.min()
        exponent = math.log(_SAFETY / tol * math.sqrt(contrast))
        exponent += (slowest_rate - medium.decay.min()) * duration
        self._reach = math.sqrt(4 * duration * exponent)
        self._rim = self._reach * np.sqrt(medium.diffusivity)
        self._wide = (medium.widths > 4 * self._rim) & (problem.initial.function is None)

    @property
    def has_wide_layers(self) -> bool:
        return bool(self._wide.any())

    @property
    def is_one_window(self) -> bool:
        medium = self._medium
        return (
            medium.layers <= FEWEST_LAYERS
            and bool(medium.permeability.all())
            and not self.has_wide_layers
        )

    def windows(self) -> Iterator[Window]:
        """A wide layer becomes four: a rim and its margin at each side, sealed from each other."""
        medium, problem = self._medium, self._problem
        parts = np.where(self._wide, 4, 1)
        parent = np.repeat(np.arange(medium.layers), parts)
        first = np.cumsum(parts) - parts
        part = np.arange(len(parent)) - first[parent]
        widths = np.where(self._wide, self._rim, medium.widths)[parent]
        depth = np.where(part < 2, part * widths, medium.widths[parent] - (4 - part) * widths)
        barriers = np.where(part[1:] == 2, 0.0, np.inf)
        barriers[part[1:] == 0] = medium.permeability
        layers = coefficients_of(medium, parent)
        cut = medium.replace(widths=widths, permeability=barriers, **layers)
        for span, core in self.spans(cut):
            kept = np.flatnonzero(part[core] % 3 == 0) + core.start
            targets, points = parent[kept], problem.points
            if points is not None:
                place = first[points.layer] + 3 * self._from_the_end(points)
                targets = np.flatnonzero(np.isin(place, kept) & ~self._is_free(points))
                inside = np.clip(points.depth - depth[place], 0, widths[place])
                points = Points(place - span.start, inside).take(targets)
            if not targets.size:
                continue
            window, start = substack(cut, span), problem.initial
            origin = medium.edges[parent[span.start]] + depth[span.start]
            values = None if start.per_layer is None else start.per_layer[parent[span]]
            initial = replace(start, medium=window, per_layer=values, origin=origin)
            yield Window(
                window, replace(problem, initial=initial, points=points), kept - span.start, targets
            )

    def spans(self, medium: Medium) -> Iterator[tuple[slice, slice]]:
        """Each window's layers, and those of its core, a reach away from where it is cut."""
        reach = self._reach
        distance = np.r_[0.0, np.cumsum(medium.widths / np.sqrt(medium.diffusivity))]
        for part in compartments(medium):
            first = part.start
            while first < part.stop:
                last = max(
                    int(np.searchsorted(distance, distance[first] + reach)), first + FEWEST_LAYERS
                )
                if last >= part.stop or distance[part.stop] - distance[last] < 2 * reach:
                    last = part.stop
                start = int(np.searchsorted(distance, distance[first] - reach, side="right")) - 1
                stop = int(np.searchsorted(distance, distance[last] + reach))
                yield slice(max(start, part.start), min(stop, part.stop)), slice(first, last)
                first = last

    def _from_the_end(self, points: Points) -> Array:
        return self._wide[points.layer] & (2 * points.depth > self._medium.widths[points.layer])

    def _is_free(self, points: Points) -> Array:
        inside = np.minimum(points.depth, self._medium.widths[points.layer] - points.depth)
        return self._wide[points.layer] & (inside > self._rim[points.layer])

    def free_readings(self, gradients: Gradients) -> tuple[Complexes, Indices]:
        """m exp(λ₁t) at the points between rims, or ∫ w m between them; and their targets."""
        medium, problem, points = self._medium, self._problem, self._problem.points
        if points is None:
            layer = targets = np.flatnonzero(self._wide)
            depth, length = medium.widths[layer] / 2, (medium.widths - 2 * self._rim)[layer]
            amount = medium.capacity[layer] * length
        else:
            targets = np.flatnonzero(self._is_free(points))
            layer, depth = points.take(targets)
            length, amount = 0 * depth, 1 + 0 * depth
        initial, readings = amount * problem.initial(Points(layer, depth)), []
        x, diffusivity = (medium.edges[layer] + depth)[:, None], medium.diffusivity[layer, None]
        for mark, time in zip(problem.marks, problem.times, strict=True):
            moment = problem.pieces[mark - 1].after[0]
            weightings = np.sum([piece.weightings for piece in problem.pieces[:mark]], axis=0)
            m = gradients.start(initial * np.exp((self._rate - medium.decay[layer]) * time))
            m = gradients.diffuse(m, diffusivity * weightings[0], moment * length[:, None])
            readings.append(gradients.rotate(m, moment * x, diffusivity * weightings[-2:].sum()))
        return np.array(readings), targets
