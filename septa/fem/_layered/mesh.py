"""Where the elements lie."""

from typing import NamedTuple

import numpy as np
from skfem import MeshLine1

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_UNKNOWNS
from septa.model._stacks.geometry import Points, radial_cuts, segment_of, segments
from septa.model._stacks.measure import is_solid
from septa.model._stacks.medium import Medium

# The phase, in radians, that one element of high order is given to resolve.
_PHASE_PER_ELEMENT = 4.0
# Empirical: the first cell, in decay lengths; grading stops at this share of a segment.
_FIRST_CELL, _GRADED_SHARE = 2, 0.4
# Decay lengths in a layer beyond which the first cell is lost in the rounding of its position.
_DEEPEST = 1e13
# Empirical: the widest ratio of radii in one cell.
_WIDEST_SHELL = 1.6
# Empirical: where the first cell of a ball is cut, as shares of it.
_CENTRAL = np.array([1 / 16, 1 / 4])


class Cells(NamedTuple):
    """Each element's layer and its two ends, as depths into that layer."""

    layer: Indices
    start: Floats
    stop: Floats

    def split(self, parts: Floats | int) -> "Cells":
        counts = np.broadcast_to(parts, self.layer.shape)
        if counts.sum() > MAX_UNKNOWNS:
            raise UnresolvedError(
                f"the mesh needs {counts.sum():.3g} elements; the limit is {MAX_UNKNOWNS} unknowns"
            )
        counts = counts.astype(int)
        layer, start, stop, total = (np.repeat(each, counts) for each in (*self, counts))
        index = np.arange(len(layer)) - np.repeat(np.cumsum(counts) - counts, counts)
        ends = np.where(index + 1 == total, stop, start + (stop - start) * ((index + 1) / total))
        begins = start + (stop - start) * (index / total)
        return Cells(*(each[ends > begins] for each in (layer, begins, ends)))

    def as_fine_as(self, others: "Cells", most: int) -> "Cells":
        """Halve each cell that is wider than one of the `others` in it, up to the `most` cells."""
        centres = Points(others.layer, (others.start + others.stop) / 2)
        holder = segment_of(self.layer, self.start, centres)
        is_wider = (self.stop - self.start)[holder] > 1.5 * (others.stop - others.start)
        parts = 1 + np.isin(np.arange(len(self.layer)), holder[is_wider])
        is_done = not is_wider.any() or parts.sum() > most
        return self if is_done else self.split(parts).as_fine_as(others, most)

    def mesh(self) -> MeshLine1:
        """A mesh with two nodes at each barrier. Each layer keeps its own origin, so that a thin
        layer deep in the stack does not lose its width to rounding."""
        first = np.arange(len(self.layer)) + self.layer
        nodes = np.empty(first[-1] + 2)
        nodes[first], nodes[first + 1] = self.start, self.stop
        return MeshLine1(nodes[None], np.array([first, first + 1]), validate=False)


def uniform(medium: Medium, elements: int) -> Cells:
    return Cells(*segments(medium)).split(elements)


def graded(
    medium: Medium,
    evanescent: Floats,
    oscillatory: Floats,
    ratio: float,
    *singular: Points,
    harmonic: int = 0,
) -> Cells:
    """A mesh for boundary layers exp(−`evanescent` · distance) at the barriers, ends and `singular`
    points, and for waves of wavenumber `oscillatory`. Both are given per layer.

    Shells are graded towards r = 0 too, and for the powers rⁿ and r⁻ⁿ of a `harmonic`.
    """
    singular += (radial_cuts(medium, _WIDEST_SHELL),)
    layer, start, stop = segments(medium, *singular)
    steepness = np.hypot(evanescent[layer], harmonic / (medium.edges[layer] + stop))
    if (depth := (evanescent * medium.widths).max()) > _DEEPEST:
        raise UnresolvedError(
            f"a boundary layer of {1 / depth:.1e} of its layer's width is too thin to mesh"
        )
    steps = ratio ** np.arange(np.ceil(np.log(max(depth, harmonic, 1)) / np.log(ratio)))
    offsets = _FIRST_CELL * steps / np.maximum(steepness[:, None], 1e-200)
    segment, level = np.nonzero(offsets < _GRADED_SHARE * (stop - start)[:, None])
    offset = offsets[segment, level]
    cuts = [Points(layer[segment], at) for at in (start[segment] + offset, stop[segment] - offset)]
    cuts.append(Points(layer[segment], (start + stop)[segment] / 2))
    cells = Cells(*segments(medium, *singular, *cuts))
    phases = oscillatory[cells.layer] * (cells.stop - cells.start)
    cells = cells.split(np.maximum(np.ceil(phases / _PHASE_PER_ELEMENT), 1))
    if medium.geometry == "sphere" and is_solid(medium):
        # The centre has almost no weight, and a long element would give its value few digits.
        centre = Points(np.zeros(len(_CENTRAL), int), cells.stop[0] * _CENTRAL)
        cells = Cells(*segments(medium, Points(cells.layer, cells.start), centre))
    return cells


class Wavenumbers(NamedTuple):
    """Of a field along x, in each layer."""

    evanescent: Floats
    oscillatory: Floats


def wavenumbers(medium: Medium, rate: float) -> Wavenumbers:
    """Of a field that decays at `rate`."""
    squared = (medium.decay - rate) / medium.diffusivity
    return Wavenumbers(np.sqrt(np.maximum(squared, 0)), np.sqrt(np.maximum(-squared, 0)))
