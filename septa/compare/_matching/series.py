"""The levels of refinement in a table, from its columns h and dt."""

from typing import NamedTuple

import numpy as np

from septa.io._results.results import Results
from septa.model._basics.checks import POSITIVE, Floats, Indices, numbers
from septa.model._basics.errors import InputError
from septa.model._meshes.simplex import unique_rows

_SIZES = ("h", "dt")


class Series(NamedTuple):
    """Levels from coarse to fine, by their numbers in the table, along which `variable` falls."""

    variable: str
    sizes: Floats
    levels: list[int]


class Refinement(NamedTuple):
    """The rows of each level, and one series, or one in h and one in dt. `fixed` is the other
    of the two, if it stays as it is."""

    rows: list[Indices]
    series: list[Series]
    fixed: str = ""


def refinement_of(table: Results) -> Refinement:
    names = [name for name in _SIZES if name in table]
    sizes = np.column_stack(
        [numbers(name, table[name], POSITIVE) for name in names] or [np.ones(len(table))]
    )
    first, level = unique_rows(-sizes)
    distinct = sizes[first]
    rows = [np.flatnonzero(level == each) for each in range(len(distinct))]
    varying = np.flatnonzero(np.ptp(distinct, axis=0))
    if not varying.size:
        return Refinement(rows, [])
    if (np.diff(distinct[:, varying[0]]) < 0).all() and (np.diff(distinct, axis=0) <= 0).all():
        series = Series(names[varying[0]], distinct[:, varying[0]], list(range(len(rows))))
        fixed = "h" if series.variable == "dt" else "dt" if len(varying) < len(names) else ""
        return Refinement(rows, [series], fixed)
    # Each is refined at the other's finest value.
    chosen = [np.flatnonzero(distinct[:, 1 - k] == distinct[:, 1 - k].min()) for k in range(2)]
    if min(map(len, chosen)) < 2:
        raise InputError("h and dt must fall together, or each at the other's smallest value")
    both = [Series(_SIZES[k], distinct[each, k], each.tolist()) for k, each in enumerate(chosen)]
    return Refinement(rows, both)
