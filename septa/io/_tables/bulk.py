"""A long table of plain numbers: its first rows are read with care, and the rest by NumPy."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from septa.io._tables.sheet import Row
from septa.io._tables.table import Table
from septa.io._values.files import as_text
from septa.io._values.numerals import to_float
from septa.model._basics.checks import Floats
from septa.model._basics.limits import MAX_UNPACKED_BYTES

# A smaller file takes no time anyway. So many rows in a row show the layout of a larger one.
_LARGE, _SHOWN = 100_000, 10
_HAS_NUMBERS = re.compile(rb"[^#%!]*?(?<![^\s,;])[-+]?\.?\d")


def in_bulk(path: Path, score: Callable[[Row], int]) -> tuple[Table, dict[int, Floats]] | None:
    """The table's top, and its columns of numbers by position. None if any row is irregular."""
    with suppress(OSError, ValueError):  # the careful reader will name the cause
        if _LARGE < path.stat().st_size <= MAX_UNPACKED_BYTES and (head := _head(path)):
            top = Table(path, score, as_text(path, head))
            return (top, _columns(path, top)) if len(top.rows) > 1 else None
    return None


def _head(path: Path) -> bytes:
    lines, run = [], 0
    with path.open("rb") as file:
        for line in file:
            lines.append(line)
            if (run := run + 1 if _HAS_NUMBERS.match(line) else 0) == _SHOWN:
                return b"".join(lines)
    return b""


def _columns(path: Path, top: Table) -> dict[int, Floats]:
    shown = np.array([list(map(to_float, row.cells)) for row in top.rows], object)
    numeric = [k for k, column in enumerate(shown.T) if None not in column]
    whole = np.loadtxt(
        path,
        [("", float if k in numeric else "U1") for k in range(shown.shape[1])],
        comments=None,
        delimiter=top.sheet.delimiter.strip(" ") or None,
        skiprows=top.rows[0].line - 1,
        quotechar='"',
        encoding="latin-1",
    )
    columns = {k: whole[f"f{k}"] for k in numeric}
    for k, column in columns.items():
        if not np.array_equal(column[: len(shown)], shown[:, k].astype(float), equal_nan=True):
            raise ValueError("the two readers differ")
    return columns
