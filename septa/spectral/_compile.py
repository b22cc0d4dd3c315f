"""Compilation and threads for the kernels."""

import hashlib
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController

from septa.model._basics.names import Function

_MARK, _DIGITS = "_septa_", 12
# Empirical: layer steps that repay starting threads.
WORTH_THREADS = 1e6


@cache
def _fingerprint() -> str:
    """Of every source that a kernel can call or take a constant from."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for folder in ("model", "spectral"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGITS]


@cache
def _remove_stale(folder: str) -> None:
    for path in Path(folder).glob(f"*{_MARK}*.nb[ic]"):
        if _MARK + _fingerprint() not in path.name:
            with suppress(OSError):
                path.unlink()


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk, if any cache folder can be written.

    numba looks only at the date and size of a kernel's own file, and so would miss a change in what
    it calls. But it names the cache after the function, so that name carries the fingerprint.
    """
    function.__qualname__ += _MARK + _fingerprint()
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    if hasattr(kernel, "stats"):  # not so under NUMBA_DISABLE_JIT
        _remove_stale(kernel.stats.cache_path)
    return kernel


class _Notice(event.Listener):
    """Say, once, why the first run is slow."""

    is_due = True

    def on_start(self, started: Any) -> None:
        if self.is_due and _MARK in started.data["dispatcher"].py_func.__qualname__:
            self.is_due = False
            print(
                "septa is compiling the kernels that this needs. They are kept for later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        """There is nothing more to say."""


event.register("numba:compile", _Notice())


def inlined(function: Function) -> Function:
    """A kernel's inner step, which must be inlined for its loop to vectorise."""
    return numba.njit(inline="always", error_model="numpy", fastmath={"contract"})(function)


def in_threads(task: Callable[[Any], Any], jobs: Sequence[Any], work: float) -> list[Any]:
    """Run the jobs, on several threads if the `work` (in layer steps) repays starting them.

    Plain threads, unlike numba's pools, survive a fork and calls from several threads. There are
    as many as BLAS may use, so one limit (OMP_NUM_THREADS, threadpoolctl) governs both.
    """
    if work < WORTH_THREADS or len(jobs) == 1:
        return [task(job) for job in jobs]
    limits = [pool.num_threads for pool in _controller().lib_controllers]
    with ThreadPoolExecutor(min(limits, default=os.cpu_count())) as pool:
        return list(pool.map(task, jobs))


_controller = cache(ThreadpoolController)
