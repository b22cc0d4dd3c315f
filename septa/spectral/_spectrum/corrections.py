"""Functions on single layers, from which the correction for dropped modes is made."""

from itertools import accumulate

import numpy as np
from scipy.special import eval_legendre, gammaln

from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import Points, conductances
from septa.model._stacks.links import links
from septa.model._stacks.measure import is_round, masses_of
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.model._stacks.modes import Samples

# A barrier or end this much stiffer than the layers beside it needs no correction to its jump.
STIFF = 1e12
# Empirical: beyond this phase across half a layer, exponentials at its edges beat polynomials.
_WIDE = 4.0
# Empirical: below this phase a layer is so thin that further levels would only add noise to it.
_THIN = 1e-3
# Derived: where diffusion outruns a gradient, m is a cubic in x.
_LEAST_DEGREE = 3
# Derived: the terms (phase/2)ⁿ / n! pass 1 near n = e · phase / 2, so the search starts just below.
_DEGREE_PER_PHASE = 1.3
# Empirical: the skins at each edge and their widest ratio of steepness, and their rise per level.
_SKINS, _MORE_SKINS = 3, 2
_SKIN_RANGE, _RANGE_GROWTH = 6, 1.5


def _steepnesses(level: int) -> Floats:
    """Of the skins, in units of the highest mode's wavenumber."""
    count = _SKINS + _MORE_SKINS * level
    return (_SKIN_RANGE * _RANGE_GROWTH**level) ** (np.arange(count) / (count - 1))


def nats_per_degree(inner: Floats, width: Floats) -> Floats:
    """How fast polynomials converge on a shell, to a function that is singular at r = 0.

    In a solid core the solutions are not singular.
    """
    return np.where(inner > 0, np.arccosh(1 + 2 * inner / width), np.inf)


class Corrections:
    """Each layer has two linear hats, bubbles Pₙ − Pₙ₋₂, and if it is wide, exponential skins.

    The modes reach the eigenvalue `cutoff`. Polynomials are added until a wave of that frequency
    or of the layer's `wavenumber` is matched to `accuracy`. Each `level` adds more of both.
    """

    def __init__(
        self,
        medium: Medium,
        cutoff: float,
        wavenumber: Floats,
        accuracy: float,
        level: int,
    ) -> None:
        self._medium = medium
        reached = np.sqrt(np.abs(cutoff - medium.decay) / medium.diffusivity) * medium.widths / 2
        wide, winding = reached > _WIDE, wavenumber * medium.widths / 2
        carried = wide & (cutoff > medium.decay) & (reached > winding)
        phase = np.where(carried, 0.0, np.maximum(np.where(wide, 0.0, reached), winding))
        # The next Legendre coefficient of a wave is about (phase/2)ⁿ / n!.
        self.degrees = np.floor(np.maximum(_DEGREE_PER_PHASE * phase, _LEAST_DEGREE)).astype(int)
        logarithm = np.log(np.maximum(phase / 2, 1e-300))
        while (
            short := (self.degrees + 1) * logarithm - gammaln(self.degrees + 2) > np.log(accuracy)
        ).any():
            self.degrees += short
        self.degrees += level * (reached > _THIN)
        if is_round(medium):
            bent = (level - np.log(accuracy)) / nats_per_degree(medium.edges[:-1], medium.widths)
            self.degrees = np.maximum(
                self.degrees + level * (reached <= _THIN) * (medium.edges[:-1] < medium.widths),
                np.ceil(bent).astype(int),
            )
        self.degrees[is_mixed(medium)] = 1
        self._skins = np.outer(reached, _steepnesses(level))
        self._skin_counts = 2 * wide * self._skins.shape[1]
        self.steepest = wide * self._skins[:, -1] * 2 / medium.widths
        self._first = [0, *np.cumsum(self.degrees + 1 + self._skin_counts).tolist()]
        groups = self._conforming()
        self._members = [row for group in groups for row in group]
        self._starts, self.count = [0, *accumulate(map(len, groups))][:-1], len(groups)

    def at(self, points: Points) -> Samples:
        """Values and flux of the combinations that have finite energy, as functions × points."""
        medium, layer, top = self._medium, points.layer, int(self.degrees.max())
        rise = points.depth / medium.widths[layer]
        table = eval_legendre(np.arange(top + 1), 2 * rise[:, None] - 1)
        orders = np.arange(2, top + 1)
        values = [1 - rise, rise, table[:, 2:] - table[:, :-2]]
        slopes = [0 * rise - 1, 0 * rise + 1, (4 * orders - 2) * table[:, 1:-1]]
        present = np.arange(top + 1) <= self.degrees[layer, None]
        if self._skin_counts.any():
            steepness = 2 * self._skins[layer]
            far = np.exp(-steepness)
            for distance, sign in ((rise[:, None], 1), (1 - rise[:, None], -1)):
                skin = np.exp(-steepness * distance)
                values.append(skin - (1 - distance) - far * distance)
                slopes.append(sign * (1 - far - steepness * skin))
            has_skins = np.repeat(self._skin_counts[layer, None] > 0, 2 * far.shape[1], axis=1)
            present = np.c_[present, has_skins]
        point, _ = np.nonzero(present)
        rows = np.array(self._first)[layer[point]] + np.cumsum(present, axis=1)[present] - 1
        conductance = np.where(is_mixed(medium), 0.0, conductances(medium))
        local = np.zeros((2, self._first[-1], len(rise)))
        local[0, rows, point] = np.column_stack(values)[present]
        local[1, rows, point] = -conductance[layer[point]] * np.column_stack(slopes)[present]
        return Samples(*np.add.reduceat(local[:, self._members], self._starts, axis=1))

    def _conforming(self) -> list[list[int]]:
        """The local functions that each combination sums. Hats are joined across links, and a
        well-mixed layer's two to each other."""
        medium, first, mixed = self._medium, self._first, is_mixed(self._medium)
        can_jump = links(medium).stiffness < STIFF
        masses = np.where(mixed, np.inf, masses_of(medium))
        groups = [[row] for i in range(medium.layers) for row in range(first[i] + 2, first[i + 1])]
        chains: list[list[int]] = [[]]
        for i in range(medium.layers):
            if i and can_jump[i] and mixed[i - 1] and mixed[i]:
                chains.append([])
            elif i and can_jump[i]:  # the lighter hat alone, which is far from the joined one
                groups.append([first[i - 1] + 1 if masses[i - 1] < masses[i] else first[i]])
            chains[-1].append(first[i])
            chains += [] if mixed[i] else [[]]
            chains[-1].append(first[i] + 1)
        return groups + chains[int(not can_jump[0]) : len(chains) - int(not can_jump[-1])]
