"""Fields in time: long histories, and many points."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomli_w
from scipy.linalg import solve_banded
from timing import Row, cost, require, speed_up

from septa import FEMSolver, Medium, SpectralSolver, read_case

# A wall in metres and hours, between the weather and a room at 20 degrees.
WALL = {"widths": [0.3], "diffusivity": 5e-5, "left": np.inf, "right": 0.02}
HOURS = np.arange(8760.0)
WEATHER = np.round(10 + 8 * np.sin(2 * np.pi * HOURS / 24) - 9 * np.sin(np.pi * HOURS / 4380), 2)
THREE = Medium([1, 0.5, 1.5], [1, 0.1, 2], [0.5, np.inf], left=np.inf)


def _as_a_table() -> Any:
    values = {"t": HOURS.tolist(), "value": WEATHER.tolist()}
    case = {"medium": WALL, "evolve": {"x": 0.3, "t": 1, "left_value": values}}
    with TemporaryDirectory() as folder:
        (path := Path(folder, "year.toml")).write_text(tomli_w.dumps(case))
        return read_case(path).requests[0].options["left_value"]


def _interpolated(t: np.ndarray) -> np.ndarray:
    return np.interp(t, HOURS, WEATHER)


def _inside(solver: type, weather: Any, hours: int) -> np.ndarray:
    data = {"initial": 10, "left_value": weather, "right_value": 20}
    return solver(Medium(**WALL)).evolve(0.3, HOURS[1:hours], **data)


def _crank_nicolson(cells: int = 100, steps: int = 10) -> np.ndarray:
    size, diffusivity = WALL["widths"][0] / cells, WALL["diffusivity"]
    faces = np.full(cells + 1, diffusivity / size)
    faces[0], faces[-1] = 2 * faces[0], 1 / (1 / WALL["right"] + size / 2 / diffusivity)
    half = faces / (2 * steps * size)
    bands = np.array([-half[:-1], 1 + half[:-1] + half[1:], -half[1:]])
    middles = _interpolated((np.arange(steps * (len(HOURS) - 1)) + 0.5) / steps)
    u, inside = np.full(cells, 10.0), []
    for outside in middles:
        load = u.copy()
        load[0] += half[0] * outside
        load[-1] += half[-1] * 20
        u = 2 * solve_banded((1, 1), bands, load, check_finite=False) - u
        inside.append(20 + (u[-1] - 20) * faces[-1] / WALL["right"])
    return np.array(inside[steps - 1 :: steps])


def a_year() -> Iterator[Row]:
    table, year, tenth = _as_a_table(), len(HOURS), len(HOURS) // 10
    exact = _inside(SpectralSolver, table, year)
    error = np.abs(exact[: tenth - 1] - _inside(FEMSolver, table, tenth)).max()
    require("a tenth of the year", error / np.abs(WEATHER).max(), 1e-8)
    against = f"Crank–Nicolson (error {np.abs(_crank_nicolson() - exact).max():.0e})"
    for how, weather in (("as a table", table), ("through `np.interp`", _interpolated)):
        ours = partial(_inside, SpectralSolver, weather, year)
        require("the year", np.abs(ours() - exact).max() / np.abs(WEATHER).max(), 1e-10)
        yield speed_up(f"a year of hourly end values, {how}", against, ours, _crank_nicolson, 1)
    for name, solver in (("exact", SpectralSolver), ("finite elements", FEMSolver)):
        whole, part = (partial(_inside, solver, table, hours) for hours in (year, tenth))
        yield cost(f"that year, {name}", "a tenth of it", whole, part, 14, fewest=1)


def many_points() -> Iterator[Row]:
    def ours(x: np.ndarray, t: Any) -> np.ndarray:
        return SpectralSolver(THREE).evolve(x, t, left_value=1.0)

    def require_right(x: np.ndarray, t: np.ndarray, found: np.ndarray) -> None:
        truth = FEMSolver(THREE, 1e-10).evolve(x[:20], t[:20], left_value=1.0)
        require("u at many points", np.abs(found[:20] - truth).max(), 1e-9)

    x, t = np.random.default_rng(0).uniform(0.01, 3, (2, 1_000_000))
    require_right(x, np.full(20, 0.1), ours(x, 0.1))
    job = "u at a million points, one time"
    yield cost(job, "`np.sin` on them", partial(ours, x, 0.1), partial(np.sin, x), 50)
    many, few = (partial(ours, x[:count], t[:count]) for count in (100_000, 10_000))
    require_right(x, t, few())
    yield cost("u at 100,000 scattered pairs (x, t)", "10,000 pairs", many, few, 14)
