"""The questions that a case can ask, each declared once.

Case files, result tables and reports follow from this page; `septa.questions` poses each.
"""

from collections.abc import Mapping
from typing import NamedTuple

from septa.model._basics import dimensions as dimension
from septa.model._basics.dimensions import Dimension
from septa.model._conditions import (
    AMPLITUDES,
    DRIVES,
    ON_BARRIERS,
    ON_MESHES,
    START_AND_DRIVES,
    WAVE_DATA,
    Condition,
)

# Slowest first in a table, so that x runs fastest.
COORDINATES = {
    "x0": dimension.LENGTH,
    "fraction": dimension.NONE,
    "period": dimension.TIME,
    "s": dimension.RATE,
    "t": dimension.TIME,
    "x": dimension.LENGTH,
}
POSITIONS = ("x", "x0")


class Quantity(NamedTuple):
    """What the solver method of that name takes and gives.

    `axes` span its table, in the order of the call. `columns` hold the answer.
    """

    axes: tuple[str, ...]
    columns: Mapping[str, Dimension]
    conditions: tuple[Condition, ...] = ()
    optional_axes: tuple[str, ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.axes, *(each.name for each in self.conditions))


_U = {"u": dimension.LEVEL}
QUANTITIES = {
    "propagator": Quantity(("x0", "x", "t"), {"propagator": dimension.WAVENUMBER}),
    "survival": Quantity(("x0", "t"), {"survival": dimension.NONE}),
    "exit_density": Quantity(("x0", "t"), {"exit_density": dimension.RATE}),
    "mean_exit_time": Quantity(("x0",), {"mean_exit_time": dimension.TIME}),
    "mean_squared_displacement": Quantity(
        ("t", "x0"), {"mean_squared_displacement": dimension.AREA}, optional_axes=("x0",)
    ),
    "evolve": Quantity(("x", "t"), _U, START_AND_DRIVES + ON_BARRIERS),
    "steady_state": Quantity(("x",), _U, START_AND_DRIVES + ON_BARRIERS),
    "critical_time": Quantity(("fraction",), {"critical_time": dimension.TIME}, START_AND_DRIVES),
    "periodic_response": Quantity(
        ("x", "period"), {"amplitude": dimension.DIFFERENCE, "phase": dimension.NONE}, AMPLITUDES
    ),
    "poisson": Quantity(("x",), _U, DRIVES),
    "helmholtz": Quantity(("x", "s"), _U, DRIVES),
    "wave": Quantity(("x", "t"), _U, WAVE_DATA),
}
# Those that a mesh answers, and that may have a manufactured solution. `points` are n × d.
MESH_QUANTITIES = {
    "evolve": Quantity(("points", "t"), _U, ON_MESHES + ON_BARRIERS),
    "steady_state": Quantity(("points",), _U, ON_MESHES + ON_BARRIERS),
}
