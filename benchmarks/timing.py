"""Measure two jobs side by side."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

Job = Callable[[], Any]


class Row(NamedTuple):
    job: str
    against: str
    measured: str
    target: str
    met: bool


def seconds(*jobs: Job, budget: float = 3.0, fewest: int = 3) -> list[float]:
    """The best time of each, warm, run in turns so that they share the machine's moods."""
    for job in jobs:
        job()
    best, end, rounds = [float("inf")] * len(jobs), time.perf_counter() + budget, 0
    while rounds < fewest or time.perf_counter() < end:
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
        rounds += 1
    return best


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def require(what: str, error: float, allowed: float) -> None:
    """A time counts only if the result is right."""
    if not error <= allowed:
        raise SystemExit(f"{what} errs by {error:.1e}, more than {allowed:.0e}")


def shown(time: float) -> str:
    return (
        f"{time * 1e6:.0f} µs"
        if time < 1e-3
        else f"{time * 1e3:.3g} ms"
        if time < 1
        else f"{time:.3g} s"
    )


def speed_up(job: str, against: str, ours: Job, theirs: Job, target: float) -> Row:
    fast, slow = seconds(ours, theirs)
    measured = f"{slow / fast:.1f}× faster ({shown(fast)} against {shown(slow)})"
    return Row(job, against, measured, f"{target:g}×", slow / fast >= target)


def cost(job: str, against: str, ours: Job, unit: Job, most: float, fewest: int = 3) -> Row:
    whole, one = seconds(ours, unit, fewest=fewest)
    measured = f"{whole / one:.1f}× the time ({shown(whole)})"
    return Row(job, against, measured, f"at most {most:g}×", whole / one <= most)
