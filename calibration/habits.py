"""The ways in which users save the same results. None of them should change a verdict."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.formats import MESHES, TABLES
from calibration.problems import Problem
from calibration.solvers import Output, Solver, Table


class Habits(NamedTuple):
    """`format` is one table for all levels, or the kind of file that each level has.

    u counts from `zero`, under that `name`. A `reference` column stands beside it. Times `drift`
    by rounding. The table starts with `zeros` at t = 0. A steady state bears a `stamp`. The body is
    `moved` and turned. Rows, columns and files are `shuffled`.
    """

    format: str = "one table"
    zero: float = 0.0
    name: str = "u"
    reference: bool = False
    drift: bool = False
    zeros: bool = False
    stamp: float = 0.0
    moved: bool = False
    shuffled: bool = False


def random_habits(random: np.random.Generator, output: Output, solver: Solver) -> Habits:
    """A solver that `rounds` its numbers would lose them to an offset, or to a move."""
    formats = ["one table", *TABLES, *(MESHES if output.points is not None else ())]
    is_field, coins = "u" in output.table, random.random(6) < 0.4
    is_pinned = solver.is_pinned or solver.rounds or solver.on_a_shape or "normal" in solver.flags
    return Habits(
        format=str(random.choice(formats)),
        zero=random.choice([283.15, 1e5])
        if coins[0] and is_field and solver.has_free_zero and not solver.rounds
        else 0.0,
        name=str(random.choice(["u", "T", "temperature"])),
        reference=coins[1] and is_field,
        drift=coins[2],
        zeros=coins[3] and is_field,
        stamp=random.choice([0.0, 1.0]),
        moved=coins[4] and output.points is not None and not is_pinned,
        shuffled=coins[5],
    )


def saved(
    outputs: list[Output], problem: Problem, habits: Habits, folder: Path
) -> tuple[list[Path], dict[str, Any]]:
    """The files, and the flags that their user would give."""
    random, flags = np.random.default_rng(0), dict[str, Any]()
    dimension = 0 if outputs[0].points is None else outputs[0].points.shape[1]
    outputs = [each._replace(table=_as_kept(each.table, habits, random)) for each in outputs]
    if habits.moved:
        turn, centre = Rotation.random(None, random).as_matrix(), random.normal(0, 5, 3)
        outputs = [_moved(each, turn, centre) for each in outputs]
        flags = {"normal": turn[:, 0 if problem.geometry == "slab" else 2], "centre": centre}
    if habits.shuffled:
        outputs = [outputs[k] for k in random.permutation(len(outputs))]
    stems = [folder / f"run{number}" for number in range(len(outputs))]
    if habits.format in MESHES:
        write = MESHES[habits.format]
        return [write(*each, dimension) for each in zip(stems, outputs, strict=True)], flags
    tables = [each.table for each in outputs]
    if habits.format == "one table":
        tables = [{name: np.concatenate([each[name] for each in tables]) for name in tables[0]}]
    elif dimension:  # the points show the size
        tables = [{name: each[name] for name in each if name != "h"} for each in tables]
    tables = [_shuffled(each, random) for each in tables] if habits.shuffled else tables
    write = TABLES.get(habits.format, TABLES["csv"])
    return [write(*each) for each in zip(stems, tables, strict=False)], flags


def _as_kept(table: Table, habits: Habits, random: np.random.Generator) -> Table:
    table = dict(zip(table, np.broadcast_arrays(*table.values()), strict=True))
    if "u" not in table:
        return table
    table["u"] = table["u"] + habits.zero
    if "t" not in table:
        table["t"] = np.full(len(table["u"]), habits.stamp)
    elif habits.zeros:
        first = table["t"] == table["t"][0]
        table = {k: np.r_[v[first] * (k not in ("t", "u", "trap")), v] for k, v in table.items()}
    if habits.drift and table["t"].max() != habits.stamp:
        table["t"] = table["t"] * (1 + random.uniform(-1e-13, 1e-13))
    if habits.reference:
        table["u_exact"] = np.cos(table["x"])
    return {habits.name if name == "u" else name: values for name, values in table.items()}


def _moved(output: Output, turn: np.ndarray, centre: np.ndarray) -> Output:
    table, points, cells = output
    places = np.column_stack([table.get(name, 0 * table["x"]) for name in "xyz"]) @ turn.T + centre
    nodes = points @ turn[:, : points.shape[1]].T + centre
    return Output(table | dict(zip("xyz", places.T, strict=True)), nodes, cells)


def _shuffled(table: Table, random: np.random.Generator) -> Table:
    rows = random.permutation(len(next(iter(table.values()))))
    return {str(name): table[name][rows] for name in random.permutation(list(table))}
