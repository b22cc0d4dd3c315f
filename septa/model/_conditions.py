"""The conditions under which a field is asked for, each declared once.

The solvers' keywords, the keys of case files and the posed problem all follow from this page.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from septa.model._basics import dimensions as dimension
from septa.model._basics.dimensions import Dimension

Form = Literal["in space", "in time", "constant", "on boundaries", "on barriers"]
ENDS = ("left", "right")


class Condition(NamedTuple):
    """A keyword, 0 by default. Its `form` says along what it may vary."""

    name: str
    dimension: Dimension
    form: Form


class EndCondition(NamedTuple):
    """A pair of keywords, left_name and right_name. An `inflow` cannot act on a held end."""

    name: str
    dimension: Dimension
    form: Form
    inflow: bool

    @property
    def keywords(self) -> tuple[Condition, ...]:
        return tuple(Condition(f"{end}_{self.name}", self.dimension, self.form) for end in ENDS)


VALUE = EndCondition("value", dimension.LEVEL, "in time", inflow=False)
INFLOW = EndCondition("flux", dimension.FLUX, "in time", inflow=True)
EMISSION = EndCondition("radiation", dimension.RADIATION, "constant", inflow=True)
END_CONDITIONS = (VALUE, INFLOW, EMISSION)

_INITIAL = Condition("initial", dimension.LEVEL, "in space")
_SOURCE = Condition("source", dimension.SOURCE, "in space")

# The sets that questions take.
DRIVES = (*VALUE.keywords, *INFLOW.keywords, _SOURCE)
AMPLITUDES = tuple(each._replace(dimension=each.dimension.difference) for each in DRIVES)
START_AND_DRIVES = (_INITIAL, *DRIVES, *EMISSION.keywords)
_ON_WALLS = (Condition(f"boundary_{c.name}", c.dimension, "on boundaries") for c in (VALUE, INFLOW))
ON_MESHES = (_INITIAL, *_ON_WALLS, _SOURCE)
ON_BARRIERS = JUMP, RELEASE = (
    Condition("barrier_jump", dimension.DIFFERENCE, "on barriers"),
    Condition("barrier_source", dimension.FLUX, "on barriers"),
)
WAVE_DATA = (
    _INITIAL._replace(dimension=dimension.DIFFERENCE),
    Condition("velocity", dimension.SOURCE, "in space"),
    _SOURCE._replace(dimension=dimension.ACCELERATION),
)


def radiates(conditions: Mapping[str, object]) -> bool:
    """Among coupled fields, each condition is a mapping."""
    given = (conditions.get(each.name) for each in EMISSION.keywords)
    return any(any(each.values()) if isinstance(each, Mapping) else each for each in given)
