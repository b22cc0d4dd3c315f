"""Compilation and threads for the kernels."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk, if any cache folder can be written."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """A kernel's inner step, which must be inlined for its loop to vectorise."""
    return numba.njit(inline="always", error_model="numpy", fastmath={"contract"})(function)


def in_threads(task: Callable[[Any], Any], jobs: Sequence[Any], work: float) -> list[Any]:
    """Run the jobs, on several threads if the `work` (in layer steps) repays starting them.

    Plain threads, unlike numba's pools, survive a fork and calls from several threads. There are
    as many as BLAS may use, so one limit (OMP_NUM_THREADS, threadpoolctl) governs both.
    """
    if work < 1e6 or len(jobs) == 1:
        return [task(job) for job in jobs]
    if not _controllers:
        _controllers.append(ThreadpoolController())
    limits = [pool.num_threads for pool in _controllers[0].lib_controllers]
    with ThreadPoolExecutor(min(limits, default=os.cpu_count())) as pool:
        return list(pool.map(task, jobs))


_controllers: list[ThreadpoolController] = []
