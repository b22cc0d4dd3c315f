"""A solver's own conventions, as the flags state them: a sign, an area, a field for each layer."""

from typing import Any

import numpy as np

from septa.io._results.flags import FLUX_SIGNS, SIGNED, TOTALS, Flags
from septa.io._results.placement import PAST_THE_END
from septa.io._results.results import Results
from septa.io._results.roles import VALUES
from septa.io._results.stacking import ONLY_IN
from septa.model._basics.checks import Floats
from septa.model._basics.dimensions import Dimension, in_geometry
from septa.model._basics.errors import InputError
from septa.model._meshes.regions import Regions
from septa.model._stacks.measure import dimension_of
from septa.model._stacks.medium import Medium


def dimensions_as_written(flags: Flags, medium: Medium | Regions) -> dict[str, Dimension]:
    if isinstance(medium, Regions):
        return dict(VALUES)
    kinds = {name: in_geometry(kind, dimension_of(medium)) for name, kind in VALUES.items()}
    for name in TOTALS if flags.area else ():
        kinds[name] = kinds[name]._replace(length=kinds[name].length + 2)
    return kinds


def per_area(table: Results, flags: Flags, medium: Medium) -> Results:
    for name in [name for name in TOTALS if name in table and flags.area]:
        if name != "flux" and medium.geometry != "slab":
            raise InputError(
                f"--area cannot divide the {name} of a {medium.geometry}, which is that of the "
                "whole sphere, or of a unit length of the cylinder"
            )
        table = _times(table, name, np.full(len(table), 1 / (flags.area or 1)))
        table = table.noting("--area", f"totals over {flags.area:g}")
    return table


def along_x(table: Results, flags: Flags, medium: Medium) -> Results:
    """With a flux positive along +x, and an outflow positive outwards."""
    if flags.flux_sign is None or not any(name in table for name in SIGNED):
        return table
    left, right = FLUX_SIGNS[flags.flux_sign]
    factors: dict[str, Any] = {"left": -left, "right": right, "outflow": right, "flux": right}
    if "outflow" in table and left == right:
        raise InputError("the total outflow has no direction: --flux-sign is outward or inward")
    if "flux" in table and left != right:
        x = table["x"] if "x" in table else np.full(len(table), np.nan)
        at_left, at_right = np.abs(x - medium.edges[[0, -1], None]) <= _slack(table, medium)
        if not (at_left | at_right).all():
            raise InputError(
                f"a flux is {flags.flux_sign} only at an end: give each value's x, and inside the "
                "stack use --flux-sign +x or -x"
            )
        factors["flux"] = np.where(at_left, left, right)
    for name in [name for name in factors if name in table]:
        table = _times(table, name, np.broadcast_to(factors[name], len(table)))
    return table.noting("--flux-sign", f"positive {flags.flux_sign}")


def _times(table: Results, name: str, factor: Floats) -> Results:
    for key, own in ((name, factor), ("stderr", np.abs(factor))):
        if key in table and (key == name or name != "right" or "left" not in table):
            precision = table.precision[key]
            rounding = precision.rounding * np.abs(factor)
            table = table.with_column(key, table[key] * own, precision._replace(rounding=rounding))
    return table


def _slack(table: Results, medium: Medium) -> Floats:
    rounding = table.precision["x"].rounding if "x" in table else 0
    return rounding + np.full(len(table), PAST_THE_END * medium.length)


def within_own_layers(table: Results, medium: Medium) -> Results:
    """MOOSE writes zeros where a variable does not live."""
    if ONLY_IN not in table:
        return table
    layer = table[ONLY_IN].astype(int)
    if not np.isin(table[ONLY_IN], range(medium.layers)).all():
        raise InputError(f"layer must be a whole number from 0 to {medium.layers - 1}")
    low, high, slack = medium.edges[layer], medium.edges[layer + 1], _slack(table, medium)
    inside = (table["x"] >= low - slack) & (table["x"] <= high + slack)
    if missed := set(layer.tolist()) - set(layer[inside].tolist()):
        raise InputError(f"no point of its column lies in the layer {min(missed)}")
    side = np.where(2 * table["x"] > low + high, -1.0, 1.0)
    return table.with_column("side", side).without(ONLY_IN).take(inside)
