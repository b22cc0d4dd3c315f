"""What all figures of a report share: their layout, and the units on their axes."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from septa.compare._reports import plots
from septa.compare._reports.ticks import RAISED
from septa.io._results.roles import PLACES, VALUES
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import Floats
from septa.model._basics.dimensions import Dimension, in_geometry
from septa.model._case import Case
from septa.model._equations.coupled import is_meshed, stack_in
from septa.model._stacks.measure import dimension_of

_DIMENSIONS = PLACES | VALUES | {"λ": dimension.RATE, "diffusivity D": dimension.DIFFUSIVITY}


def panels(columns: int, rows: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
    figure = Figure(figsize=(10, height * rows), layout=layout)
    axes = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def drawable(errors: Floats) -> Floats:
    """For a logarithmic axis: zero is drawn at 1e-17, and NaN at 1."""
    return np.clip(np.nan_to_num(errors, nan=1.0), 1e-17, 1e17)


def label(case: Case, name: str, radial: bool = True) -> str:
    """The name, with the unit that the case gives it."""
    kind = _DIMENSIONS.get(name.replace(" ", "_")) or _DIMENSIONS.get(name)
    dimensions = 1 if is_meshed(case.medium) else dimension_of(stack_in(case.medium))
    unit = _unit(case, in_geometry(kind, dimensions)) if kind else ""
    name = "radius" if name == "x" and radial and dimensions > 1 else name
    return plots.literal(f"{name} ({unit})" if unit else name)


def _unit(case: Case, kind: Dimension) -> str:
    names = (case.length_unit, case.time_unit, case.capacity_unit, case.u_unit)
    powers = [
        (name.replace("um", "µm"), power) for name, power in zip(names, kind, strict=False) if power
    ]

    def product(sign: int) -> list[str]:
        return [
            (f"({name})" if len(powers) > 1 and re.search("[/ ]", name) else name)
            + (str(abs(power)).translate(RAISED) if abs(power) > 1 else "")
            for name, power in powers
            if name and power * sign > 0
        ]

    above, below = product(1), product(-1)
    if kind.u and not case.u_unit and (above or below):
        above.append("u")
    return " ".join(above or (["1"] if below else [])) + "".join(f"/{each}" for each in below)
