"""How time and memory grow with size."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
from timing import Row, cost, peak_bytes, require, seconds, shown

from septa import PGSE, FEMSolver, Medium, NarrowPulse, SpectralSolver
from septa.spectral import PeriodicStack

README = Path(__file__).parents[1] / "README.md"
LATER = "a later run, with every kernel compiled"
INIT_CASES = "mri", "heat", "sphere", "mesh", "check", "column", "traps"

JOBS: dict[str, Callable[[Medium, int], object]] = {
    "eigenvalues": lambda medium, modes: SpectralSolver(medium).eigenvalues(modes),
    "modes": lambda medium, modes: SpectralSolver(medium).eigenmodes(modes),
    # A series would need `modes` terms at this time.
    "narrow-pulse signal": lambda medium, modes: SpectralSolver(medium).signal(
        NarrowPulse(23 * (medium.length / (np.pi * modes)) ** 2), q=[0.5, 1, 2]
    ),
}

LARGE = """
import time, numpy as np
from septa import Medium, SpectralSolver
SpectralSolver(Medium([1], 1)).eigenmodes(2)
solver = SpectralSolver(Medium.random({layers}, seed=1))
start = time.perf_counter()
result = solver.{method}({count})
elapsed = time.perf_counter() - start
found = getattr(result, "eigenvalues", result)
assert (solver.count_below((found[1:] + found[:-1]) / 2) == np.arange(1, {count})).all()
print(elapsed, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def tenfold() -> Iterator[Row]:
    small, large = Medium.random(300, seed=1), Medium.random(3000, seed=1)
    for name, job in JOBS.items():
        base = partial(job, small, 300)
        for what, grown in (
            ("layers", partial(job, large, 300)),
            ("modes", partial(job, small, 3000)),
        ):
            before, after = seconds(base, grown, budget=2)
            time, memory = after / before, peak_bytes(grown) / peak_bytes(base)
            measured = f"{time:.1f}× the time, {memory:.1f}× the memory"
            yield Row(
                f"{name}, ten times the {what}",
                "300 layers, 300 modes",
                measured,
                "at most 14×",
                max(time, memory) <= 14,
            )


def stepping() -> Iterator[Row]:
    medium, sequence = Medium.random(10, seed=1), PGSE(0.5, 2)

    def job(elements: int) -> complex:
        return complex(
            FEMSolver(medium, order=4, elements=elements, steps=20).signal(sequence, 1.0)
        )

    require("stepping", abs(job(1000) - SpectralSolver(medium).signal(sequence, 1.0)), 1e-8)
    before, after = seconds(partial(job, 100), partial(job, 1000))
    yield Row(
        "finite-element stepping, ten times the unknowns",
        "4000 unknowns",
        f"{after / before:.1f}× the time",
        "at most 14×",
        after / before <= 14,
    )


def large_jobs() -> Iterator[Row]:
    for count, method, layers in ((100, "eigenvalues", 100_000), (5000, "eigenmodes", 1000)):
        script = LARGE.format(layers=layers, method=method, count=count)
        time, kilobytes = map(
            float, subprocess.check_output([sys.executable, "-c", script]).split()
        )
        measured = f"{kilobytes / 1024:.0f} MB, {shown(time)}"
        yield Row(
            f"{count} {method} of {layers:,} layers",
            "a process of its own",
            measured,
            "2 GB",
            kilobytes < 2 * 1024**2,
        )


def clusters() -> Iterator[Row]:
    for cells in (100, 1000):
        stack = PeriodicStack(cells, 1, 1, 1e-12)
        found = SpectralSolver(stack.medium).eigenvalues(2 * cells)[1:]
        require("a cluster", np.abs(found / stack.eigenvalues(2 * cells)[1:] - 1).max(), 1e-13)
        media = (stack.medium, Medium.random(cells, seed=1))
        clustered, plain = seconds(
            *(partial(JOBS["modes"], medium, 2 * cells) for medium in media), budget=0
        )
        measured = f"{clustered / plain:.1f}× the time ({shown(clustered)})"
        yield Row(
            f"{2 * cells} modes, with a cluster of {cells}",
            "a random stack as large",
            measured,
            "none",
            True,
        )


def start_up() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        _septa(folder, "init", "check")
        _septa(folder, "solve", "check.toml")
        yield cost(
            "`septa check --no-report` on the `init` case, whole process",
            "`import numba, scipy.linalg`",
            partial(_septa, folder, "check", "check.toml", "out/evolve.csv", "--no-report"),
            partial(subprocess.check_call, [sys.executable, "-c", "import numba, scipy.linalg"]),
            3,
        )


def _first_and_later(folder: str, arguments: list[str], status: int = 0) -> list[float]:
    """The later run has every kernel compiled, as after a large job."""

    def run(is_first: bool) -> None:
        variables = {"NUMBA_CACHE_DIR": mkdtemp(dir=folder)} if is_first else {"SEPTA_COMPILE": "1"}
        command, environment = [sys.executable, *arguments], os.environ | variables
        ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
        require(f"the exit status of {arguments}", abs(ended.returncode - status), 0)

    return seconds(partial(run, True), partial(run, False), budget=0)


def _septa(folder: str, *arguments: str) -> None:
    subprocess.run(
        [sys.executable, "-m", "septa", *arguments], cwd=folder, check=True, capture_output=True
    )


def first_verdicts() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        _septa(folder, "init", "check")
        case = Path(folder, "check.toml")
        faulty = case.read_text("utf-8").replace("[0.5, inf]", "[0.55, inf]")
        Path(folder, "faulty.toml").write_text(faulty, "utf-8")
        _septa(folder, "solve", "faulty.toml")
        rows = Path(folder, "out/evolve.csv").read_text().splitlines()
        Path(folder, "u.csv").write_text("\n".join(row.rpartition(",")[0] for row in rows))
        for job, status, *arguments in (
            ("a first `septa verify`", 0, "verify"),
            ("a first `septa check` that names a fault in u", 1, "check", case.name, "u.csv"),
            ("the same in u and in the flux", 1, "check", case.name, "out/evolve.csv"),
        ):
            first, later = _first_and_later(folder, ["-m", "septa", *arguments], status)
            measured = f"{first / later:.1f}× the time ({shown(first)})"
            yield Row(job, LATER, measured, "at most 1.5×", first <= 1.5 * later)


def cold_start() -> Iterator[Row]:
    jobs = {
        "README": ["-c", re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)[0]]
    }
    with TemporaryDirectory() as folder:
        for name in INIT_CASES:
            _septa(folder, "init", name)
            jobs[name] = ["-m", "septa", "solve", f"{name}.toml", "--out", name]
        times = {name: _first_and_later(folder, job) for name, job in jobs.items()}
    ratios = {name: first / later for name, (first, later) in times.items()}
    worst = max(ratios, key=ratios.__getitem__)
    yield Row(
        "a first run, with nothing compiled: each `init` case and the README's example",
        LATER,
        f"{min(ratios.values()):.1f} to {ratios[worst]:.1f}× the time "
        f"({worst}: {shown(times[worst][0])})",
        "at most 3×",
        ratios[worst] <= 3,
    )
