"""Judging a large table, and a run with every step saved."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import Row, cost, require

from septa import Case, Domain, Medium, Request, SpectralSolver, read_case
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


def _all_steps(words: str, case: Case, results: object, most: float) -> Row:
    judged = partial(check, case, results, atol=0.02)
    last = partial(judged, at={"t": case.requests[0].axes["t"][-1]})
    require("the last time", float(not last()), 0)
    return cost(f"`check` on a mesh, {words}", "the last time alone", judged, last, most, fewest=1)


def every_step_on_a_mesh(run: Path | None) -> Iterator[Row]:
    """After a jump, each threefold span of times needs steps of its own."""
    x, t = np.linspace(0.01, 1.49, 30), np.linspace(0, 1, 41)[1:, None]
    asked = Request("evolve", points=[0.5, 0.1], t=1, boundary_value={"left": 1})
    case = Case(Domain.of(WALL, 0.1, height=0.5), requests=[asked])
    lagging = SpectralSolver(WALL).evolve(x, t - 0.0125, left_value=1)
    yield _all_steps("40 times after a jump", case, {"x": x, "y": 0.1, "t": t, "u": lagging}, 5)
    if run:
        case = read_case(run / "case.toml")
        yield _all_steps(f"every step of `{run.name}`", case, next(run.glob("*.e")), 2)
