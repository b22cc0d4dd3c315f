"""Judging a large table."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import Row, cost, require

from septa import Case, Medium, Request, SpectralSolver
from septa.compare import check

WALL = Medium([1, 0.5], [1, 0.2], 2, left=np.inf, right=0.5)
TIMES = np.linspace(0.01, 1, 100)
CASE = Case(WALL, requests=[Request("evolve", x=0.5, t=TIMES, left_value=1)])


def _level(cells: int) -> np.ndarray:
    """Rows of h, t, x and u, with an error of second order."""
    x, t = (each.ravel() for each in np.meshgrid(1.5 * (np.arange(cells) + 0.5) / cells, TIMES))
    u = SpectralSolver(WALL).evolve(x, t, left_value=1) + np.sin(x) / cells**2
    return np.c_[np.full(len(x), 1 / cells), t, x, u]


def _judged(path: Path, order: int | None) -> None:
    report = check(CASE, path, order=order)
    require("the table", float(not report.passed), 0)
    report.write(path.parent / "out")


def a_million_values() -> Iterator[Row]:
    for words, cells, order in (("one run", [10_002], None), ("a study", [1431, 2862, 5724], 2)):
        with TemporaryDirectory() as folder:
            rows, path = np.vstack(list(map(_level, cells))), Path(folder, "u.csv")
            np.savetxt(path, rows, "%.17g", ",", header="h,t,x,u", comments="")
            read = partial(np.loadtxt, path, delimiter=",", skiprows=1)
            job = f"`check` and its report on a million values, as {words}"
            yield cost(job, "`np.loadtxt` on the file", partial(_judged, path, order), read, 10)
