"""Compilation and threads for the kernels.

Compiling takes most of a minute, which a small job would never repay. So a kernel runs compiled if
numba's cache has it, and is otherwise interpreted, until the process has spent a budget of steps.
Then the call starts again, so a kernel must not change what it reads. From there on every kernel is
compiled. SEPTA_COMPILE=1 makes the budget nothing, and NUMBA_DISABLE_JIT=1 makes it endless.

The two ways agree to rounding but not to the bit, since compiled code fuses a multiply and an add.
"""

import hashlib
import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from septa.model._basics.names import Function
from septa.spectral._interpret import Budget, BudgetSpentError, as_numpy, stand_ins

_MARK, _DIGITS = "_septa_", 12
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
# Empirical: layer steps that repay starting threads.
WORTH_THREADS = 1e6
# Empirical: interpreting the first number of steps takes a tenth as long as compiling, and the
# second about as long.
_STEPS, _STEPS_OF_A_COMMAND = 4e6, 1e8


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "") not in ("", "0")


BUDGET = Budget(
    math.inf if _is_set("NUMBA_DISABLE_JIT") else 0 if _is_set("SEPTA_COMPILE") else _STEPS
)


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


class Kernel:
    """A function that can be interpreted or compiled, along with the kernels that it calls."""

    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        self.function, self.is_inlined = function, is_inlined
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        is_endless = BUDGET.left == math.inf
        if BUDGET.left > 0 and not is_endless and self._may_be_cached:
            with suppress(_NotCachedError):
                return self.dispatcher(*arguments)
        if BUDGET.left > 0:
            # Where Python still refuses a number, as in int(inf), the compiler has the last word.
            refusals = () if is_endless else (BudgetSpentError, ArithmeticError, ValueError)
            with suppress(*refusals), np.errstate(all="ignore"):
                return self.interpreted(*as_numpy(arguments))
            BUDGET.left = 0
        return self.dispatcher(*arguments)

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        function = self._calling(lambda kernel: kernel.interpreted, stand_ins(BUDGET))
        code = function.__code__
        function.__code__ = code.replace(co_consts=as_numpy(code.co_consts))
        return function

    @cached_property
    def dispatcher(self) -> Any:
        """Compiles on first use and keeps the result on disk, if any cache folder can be written.

        numba looks only at the date and size of a kernel's own file, and so would miss a change in
        what it calls. But it names the cache after the function, so that has the fingerprint.
        """
        njit, function = _numba().njit, self._calling(lambda kernel: kernel.dispatcher, {})
        if self.is_inlined:
            return njit(inline="always", **_OPTIONS)(function)
        function.__qualname__ += _MARK + _fingerprint()
        try:
            dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:
            return njit(nogil=True, **_OPTIONS)(function)
        if hasattr(dispatcher, "stats"):  # not so if numba's own settings turn it off
            _remove_stale(dispatcher.stats.cache_path)
        return dispatcher

    @cached_property
    def _may_be_cached(self) -> bool:
        """A look where numba would look first, which spares a fresh install from importing it.

        If the package cannot be written to, the cache is somewhere that only numba knows.
        """
        source = Path(self.function.__code__.co_filename)
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parent)
        index = f"*/{source.stem}.{self.function.__name__}{_MARK}{_fingerprint()}*.nbi"
        return any(folder.glob(index)) or not os.access(source.parent, os.W_OK)

    def _calling(self, form: Callable[["Kernel"], Any], names: dict[str, Any]) -> FunctionType:
        """A copy of the function that sees these `names`, and other kernels in the same `form`."""
        code, scope = self.function.__code__, self.function.__globals__ | names
        for name in code.co_names:
            if isinstance(scope.get(name), Kernel):
                scope[name] = form(scope[name])
        return FunctionType(code, scope)


def compiled(function: Function) -> Function:
    return cast(Function, Kernel(function, is_inlined=False))


def inlined(function: Function) -> Function:
    """A kernel's inner step, which must be inlined for its loop to vectorise."""
    return cast(Function, Kernel(function, is_inlined=True))


def stop_interpreting() -> None:
    """From here on, this process's results do not depend on the cache, or on what it ran before."""
    if BUDGET.left < math.inf:
        BUDGET.left = 0


def expect_one_job() -> None:
    """No later job of this process would repay the compiler, so it must do so within this one."""
    BUDGET.left = BUDGET.left and max(BUDGET.left, _STEPS_OF_A_COMMAND)


class _NotCachedError(Exception):
    """numba was about to compile."""


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Gate(event.Listener):
        """Hold the compiler back while there is a budget. Then say, once, why the run is slow."""

        is_notice_due = True

        def on_start(self, started: Any) -> None:
            if _MARK not in started.data["dispatcher"].py_func.__qualname__:
                return
            if BUDGET.left > 0:
                raise _NotCachedError
            if self.is_notice_due:
                self.is_notice_due = False
                print(
                    "septa is compiling the kernels that this needs. They are kept for later runs.",
                    file=sys.stderr,
                    flush=True,
                )

        def on_end(self, ended: Any) -> None:
            """There is nothing more to say."""

    event.register("numba:compile", Gate())
    return numba


def in_threads(task: Callable[[Any], Any], jobs: Sequence[Any], work: float) -> list[Any]:
    """Run the jobs, on several threads if the `work` (in layer steps) repays starting them.

    Plain threads, unlike numba's pools, survive a fork and calls from several threads. There are
    as many as BLAS may use, so one limit (OMP_NUM_THREADS, threadpoolctl) governs both.
    """
    if work < WORTH_THREADS or len(jobs) == 1:
        return [task(job) for job in jobs]
    stop_interpreting()
    limits = [pool.num_threads for pool in _controller().lib_controllers]
    with ThreadPoolExecutor(min(limits, default=os.cpu_count())) as pool:
        return list(pool.map(task, jobs))


_controller = cache(ThreadpoolController)
