"""The links of a stack: its left end, its barriers and its right end."""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import Points, conductances
from septa.model._stacks.measure import walls
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed


class Links(NamedTuple):
    """K₋, each κ and K₊, and their ratios to the lesser conductance w D / l beside them."""

    permeability: Floats
    stiffness: Floats


def links(medium: Medium, harmonic: int = 0) -> Links:
    permeability = np.insert(walls(medium, harmonic), 1, medium.permeability)
    conductance = np.concatenate([[np.inf], conductances(medium), [np.inf]])
    return Links(permeability, permeability / np.minimum(conductance[:-1], conductance[1:]))


def layer_sides(medium: Medium) -> Points:
    """The left side of every layer, then the right side of every layer."""
    layer = np.arange(2 * medium.layers) % medium.layers
    return Points(layer, np.concatenate([0 * medium.widths, medium.widths]))


def jumps(medium: Medium, values: Floats, flux: Floats | None = None) -> Floats:
    """u before each link less u after it, from values at `layer_sides`; outside, u is 0.

    Across a good contact, the `flux` of a function that obeys J = κ [u] knows its jump better.
    """
    layers = medium.layers
    found = np.zeros((len(values), layers + 1), values.dtype)
    found[:, 1:] = values[:, layers:]
    found[:, :-1] -= values[:, :layers]
    if flux is None:
        return found
    permeability, stiffness = links(medium)
    if (good := stiffness > 1).any():
        after, before = flux[:, :layers], flux[:, layers:]
        through = np.hstack([after, before[:, -1:]])
        # A harmonic above 0 has no flux inside a well-mixed layer.
        into_mixed = np.flatnonzero(is_mixed(medium)[1:])
        through[:, into_mixed + 1] = before[:, into_mixed]
        found[:, good] = through[:, good] / permeability[good]
    return found
