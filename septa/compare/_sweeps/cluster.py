"""Dask clusters: reach one, and see that it runs this septa."""

import pkgutil
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from typing import Any

from septa.compare._sweeps.build import BUILD
from septa.model._basics.errors import InputError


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
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=10)


def client_of(executor: Executor) -> Any:
    """The Dask client behind an executor, if there is one."""
    return (
        getattr(executor, "_client", None)
        if type(executor).__module__.startswith("distributed")
        else None
    )


def is_connected(executor: Executor) -> bool:
    return (client := client_of(executor)) is None or client.status == "running"


def require_same_build(executor: Executor) -> None:
    """Ask with the standard library alone, since a process that cannot unpickle a task hangs."""
    if (client := client_of(executor)) is None:
        return
    name = "septa.compare._sweeps.build:BUILD"
    try:
        found = client.run(pkgutil.resolve_name, name, on_error="return")
        try:
            found["the scheduler"] = client.run_on_scheduler(pkgutil.resolve_name, name)
        except (ImportError, AttributeError) as error:
            found["the scheduler"] = error
    except OSError as error:
        raise BrokenExecutor("the scheduler was lost; run again to resume") from error
    for place, build in found.items():
        require_build(place if place == "the scheduler" else f"the worker {place}", build)


def require_build(place: str, build: object) -> None:
    if build != BUILD:
        is_absent = getattr(build, "name", "") == "septa" or "'septa'" in str(build)
        has = "no septa" if is_absent else "another version of septa"
        has = f"septa {build}" if isinstance(build, str) else has
        raise InputError(
            f"{place} has {has}, but this is septa {BUILD}: install the same one there"
        )
