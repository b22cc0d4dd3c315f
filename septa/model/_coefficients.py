"""The coefficients of a body, each declared once.

`Medium` and `Domain` check them by this table, and case files, cut stacks, meshes of a medium and
reports follow from it. A stack's regions are its layers, and its boundaries its ends.
"""

from typing import NamedTuple

import numpy as np

from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    ZERO_TO_INF,
    Floats,
    Indices,
)
from septa.model._basics.dimensions import Dimension


class Coefficient(NamedTuple):
    """Its values must obey the `rule`. With no `default`, it must be given."""

    name: str
    dimension: Dimension
    rule: str
    default: float | None = None


IN_REGIONS = (
    Coefficient("diffusivity", dimension.DIFFUSIVITY, POSITIVE_OR_INF),
    Coefficient("capacity", dimension.CAPACITY, POSITIVE, 1.0),
    Coefficient("decay", dimension.RATE, FINITE, 0.0),
)
ON_INTERFACES = Coefficient("permeability", dimension.PERMEABILITY, ZERO_TO_INF)
# It may be given in place of the diffusivity.
CONDUCTIVITY = Coefficient("conductivity", dimension.CONDUCTIVITY, POSITIVE_OR_INF)
FLOW = Coefficient("flow", dimension.PERMEABILITY, FINITE, 0.0)
# From one field to another, in each layer.
TRANSFER = Coefficient("rate", dimension.RATE, NON_NEGATIVE)
ON_BOUNDARIES = Coefficient("boundary", dimension.PERMEABILITY, ZERO_TO_INF, 0.0)


def coefficients_of(body: object, regions: slice | Indices = slice(None)) -> dict[str, Floats]:
    """Those of some regions of a medium or a domain, by name."""
    return {each.name: getattr(body, each.name)[regions] for each in IN_REGIONS}


def typical_diffusivity(diffusivity: Floats) -> float:
    """The largest that is finite."""
    return float(diffusivity[np.isfinite(diffusivity)].max(initial=0)) or 1.0
