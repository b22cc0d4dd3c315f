"""Run independent tasks on an executor, so that one failure does not stop the rest."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from septa.model._errors import InputError

Task = tuple[Any, ...]
Work = Callable[..., Any]
# Takes a task and its result, or the exception that it ended with.
Finished = Callable[[Task, Any], None]
Lost = list[tuple[Task, BaseException]]


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install septa's extra 'dask'") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address!r} cannot be reached: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(
    executor: Executor, work: Work, tasks: Iterator[Task], most: int, finished: Finished
) -> Lost:
    """Run until the tasks end or the executor breaks. Returns those that it took down."""
    running: dict[Future[Any], Task] = {}
    lost: Lost = []
    try:
        while True:
            while not lost and len(running) < most and (task := next(tasks, None)):
                try:
                    running[executor.submit(work, *task)] = task
                except BrokenExecutor as broken:
                    lost.append((task, broken))
            if not running:
                return lost
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor):
                    lost.append((task, error))
                else:
                    finished(task, error or future.result())
    finally:
        for future in running:
            future.cancel()


def run_locally(work: Work, tasks: Iterator[Task], workers: int, finished: Finished) -> None:
    def on_pool(some: Iterator[Task], size: int) -> Lost:
        with ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _start_worker) as pool:
            return run(pool, work, some, size + 1, finished)

    while lost := on_pool(tasks, workers):
        # A dead worker takes the whole pool down. Alone, only the task that killed it fails again.
        for task, _ in lost:
            for _, error in on_pool(iter([task]), 1):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    pool.submit(int).result()  # raises if no worker can start at all
                finished(task, error)


def _start_worker() -> None:
    """Leave interrupts to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _OneThread:
    """One thread for each task: the workers fill the cores, and rounding does not depend on them.

    The limit is the process's, so it is held for as long as any thread is inside.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1:
                self._limits = threadpool_limits(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


ONE_THREAD = _OneThread()
