"""Points in 2D or 3D, as positions across the layers."""

import numpy as np

from septa.io._results.flags import Flags
from septa.io._results.results import Results
from septa.io._results.roles import VALUES
from septa.model._basics.checks import Floats
from septa.model._basics.digits import Precision, precision_of
from septa.model._basics.errors import InputError

_AXES = ("x", "y", "z")
# A normal with so many digits was rounded; one with fewer, such as 1,1,0, is meant as it stands.
_ROUNDED_NORMAL = 3
# Empirical: the layers seem to lie along another axis if the values follow it this much better.
_FOLLOWS_BETTER = 3


def projected(table: Results, flags: Flags, geometry: str) -> Results:
    """With x across the layers. The other coordinates only tell points apart."""
    names = [name for name in _AXES if name in table]
    if geometry != "slab":
        return _radial(table, flags, geometry, names)
    if "r" in table:
        if "x" in table:
            return projected(table.without("r"), flags, geometry)
        table = table.with_column("x", table["r"], table.precision["r"]).without("r")
        names = ["x", *names]
    if not names:
        if flags.normal is not None or flags.centre is not None:
            raise InputError("--normal and --centre need points, in columns x, y and z")
        return table
    points = np.column_stack([table.columns.get(name, np.zeros(len(table))) for name in _AXES])
    offsets = points - (0 if flags.centre is None else flags.centre)
    normal = np.eye(3)[_AXES.index(names[0])] if flags.normal is None else flags.normal
    if flags.normal is None:
        table = _with_doubt_of_axis(table, names)
    if names[0] == "x" and flags.centre is None and (normal == [1, 0, 0]).all():
        return table
    for name in np.compress(normal, _AXES):
        if name not in table:
            raise InputError(
                f"--normal has a part along {name}, but the table has no column {name}"
            )
    unit = normal / np.linalg.norm(normal)
    rounding = sum(
        abs(share) * table.precision[name].rounding
        for name, share in zip(_AXES, unit, strict=True)
        if share
    )
    precision = table.precision[names[0]]._replace(
        rounding=rounding + 4 * np.spacing(np.abs(points).max())
    )
    if (
        max(len(f"{abs(each):.15g}".strip("0.").replace(".", "")) for each in normal)
        >= _ROUNDED_NORMAL
    ):
        tilt = precision_of(normal).rounding.max() / np.linalg.norm(normal)
        precision = Precision(
            precision.rounding + tilt * np.linalg.norm(offsets, axis=1), max(precision.digits, 6)
        )
    along = offsets @ unit
    return _placed(table, along, offsets - np.outer(along, unit), precision).noting(
        ", ".join(names), f"x, along {np.round(unit, 6).tolist()}"
    )


def _radial(table: Results, flags: Flags, geometry: str, names: list[str]) -> Results:
    """Beside r, a column z alone makes an axisymmetric half plane."""
    if "r" in table:
        radii = table.with_column("x", table["r"], table.precision["r"]).without("r")
        if geometry == "cylinder" or names != ["z"]:
            return (
                radii.with_column("y", table["x"] + np.pi * table.columns.get("y", 0))
                if "x" in table
                else radii
            )
        table, names = radii, ["x", "z"]
    if not names or (names == ["x"] and flags.centre is None and (table["x"] >= 0).all()):
        return table
    points = np.column_stack([table.columns.get(name, np.zeros(len(table))) for name in _AXES])
    offsets = points - (0 if flags.centre is None else flags.centre)
    axis = np.eye(3)[2] if flags.normal is None else flags.normal / np.linalg.norm(flags.normal)
    axis = np.zeros(3) if geometry == "sphere" else axis
    radii = np.linalg.norm(offsets - np.outer(offsets @ axis, axis), axis=1)
    rounding = sum(table.precision[name].rounding for name in names) + 4 * np.spacing(
        np.abs(points).max()
    )
    read_as = "x, the distance from the " + (
        "centre" if geometry == "sphere" else f"axis {np.round(axis, 6).tolist()}"
    )
    return _placed(
        table, radii, offsets, table.precision[names[0]]._replace(rounding=rounding)
    ).noting(", ".join(names), read_as)


def _placed(table: Results, x: Floats, aside: Floats, precision: Precision) -> Results:
    """`aside` is the rest of each point. Two mixtures of its parts serve to tell points apart."""
    first, second = np.round(
        aside @ [[1, 0], [0, 1], [np.pi, np.e]] / (np.abs(aside).max() or 1), 9
    ).T
    return table.with_column("x", x, precision).with_column("y", first).with_column("z", second)


def _with_doubt_of_axis(table: Results, names: list[str]) -> Results:
    values = next((table[name].real for name in VALUES if name in table), None)
    if len(names) < 2 or values is None or not np.isfinite(values).all():
        return table
    with np.errstate(all="ignore"):
        follows = np.nan_to_num([abs(np.corrcoef(table[name], values)[0, 1]) for name in names])
        follows[[not np.ptp(table[name]) for name in names]] = 0
    if follows.max() <= max(_FOLLOWS_BETTER * follows[0], 1 / _FOLLOWS_BETTER):
        return table
    return table.noting(
        ", ".join(names),
        f"layers across {names[0]}",
        f"--normal {names[0]} (the values suggest --normal {names[follows.argmax()]})",
    )
