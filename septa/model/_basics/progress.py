"""Progress of long work, for whoever listens: the command's bar, or else a bar of its own."""

import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
# Called before each step with what it is, how many are done and how many there are.
Progress = Callable[[str, int, int], None]
listener: ContextVar[Progress | None] = ContextVar("listener", default=None)
# Work that is over within this many seconds shows nothing.
_PATIENCE = 1.0


def silent(description: str, done: int, total: int) -> None:
    """Report no progress."""


def tracked(items: Collection[Item], description: str) -> Iterator[Item]:
    start, tell, remaining = time.monotonic(), listener.get(), iter(items)
    for done, item in enumerate(remaining):
        is_long = time.monotonic() - start > _PATIENCE
        if is_long and tell:
            tell(description, done, len(items))
        yield item
        if is_long and not tell and sys.stderr and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import track

            left = len(items) - done - 1
            yield from track(
                remaining, description, left, console=Console(stderr=True), transient=True
            )
