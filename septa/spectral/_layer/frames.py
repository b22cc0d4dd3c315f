"""What inverse iteration needs to know of each layer's two solutions at one λ.

It holds a mode as its coordinates in an orthonormal pair of them. An edge state is u and p at the
layer's left, and then at its right.
"""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.spectral._compile import compiled


class Frames(NamedTuple):
    """For each layer, linear maps:

    - `source`, from coordinates to the edge state of a particular solution with them as data;
    - `reading`, from the edge state of a solution to its coordinates;
    - `plain`, from coordinates to the coefficients of the layer's own two solutions;
    - `sign`, from those coefficients to u at the left, or to u' where that is zero.
    """

    source: Floats
    reading: Floats
    plain: Floats
    sign: Floats


# Of a unit mode, a part that is large enough to have a sign.
SIGNIFICANT = 1e-6


@compiled
def empty_frames(layers: int) -> Frames:
    sides, mixtures = np.zeros((layers, 4, 2)), np.zeros((layers, 2, 4))
    return Frames(sides, mixtures, np.zeros((layers, 2, 2)), np.zeros((layers, 2)))
