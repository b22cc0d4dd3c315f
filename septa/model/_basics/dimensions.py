"""Physical dimensions, by which files convert units and figures label axes."""

from typing import NamedTuple


class Dimension(NamedTuple):
    """Powers of the case's four units. A `level` of u, unlike a difference, may have an offset."""

    length: int = 0
    time: int = 0
    capacity: int = 0
    u: int = 0
    level: bool = False

    @property
    def difference(self) -> "Dimension":
        return self._replace(level=False)


NONE = Dimension()
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
RATE = Dimension(time=-1)
CAPACITY = Dimension(capacity=1)
DIFFUSIVITY = Dimension(length=2, time=-1)
CONDUCTIVITY = Dimension(length=2, time=-1, capacity=1)
PERMEABILITY = Dimension(length=1, time=-1, capacity=1)
RESISTANCE = Dimension(length=-1, time=1, capacity=-1)
B_VALUE = Dimension(length=-2, time=1)
WAVENUMBER = Dimension(length=-1)
GRADIENT = Dimension(length=-1, time=-1)
LEVEL = Dimension(u=1, level=True)
DIFFERENCE = Dimension(u=1)
FLUX = Dimension(length=1, time=-1, capacity=1, u=1)
SOURCE = Dimension(time=-1, u=1)
RADIATION = Dimension(length=1, time=-1, capacity=1, u=-3)
AREA = Dimension(length=2)
ACCELERATION = Dimension(time=-2, u=1)
CONCENTRATION = Dimension(capacity=1, u=1)
# Per area of a slab. A cylinder has one more length, and a sphere two.
AMOUNT = Dimension(length=1, capacity=1, u=1)


def in_geometry(kind: Dimension, dimensions: int) -> Dimension:
    return kind._replace(length=dimensions) if kind == AMOUNT else kind
