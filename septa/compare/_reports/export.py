"""Tables and figures as files."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from septa.io._tables.writers import WRITERS
from septa.io._values.files import write_files
from septa.model._basics.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without dates, the same figure gives the same bytes.
FIGURE_FORMATS: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


def require_formats(field: str, given: Iterable[str], valid: Iterable[str]) -> None:
    for each in given:
        if each not in valid:
            raise InputError(f"{field} must be among {', '.join(valid)}, got {each!r}")


def save_table(table: Any, path: str | PathLike[str]) -> None:
    """Save a table as CSV, Markdown or LaTeX.

    Parameters
    ----------
    table : Report, Comparison, Study, SweepSummary or mapping
        A mapping holds columns of equal length, by their headings.
    path : path
        Its suffix picks the format: .csv, .md or .tex.
    """
    path = Path(path)
    require_formats("the suffix of a table", [path.suffix[1:]], WRITERS)
    columns = table if isinstance(table, Mapping) else table.table()
    write_files(path.parent, {path.name: WRITERS[path.suffix[1:]](columns)})


def figure_bytes(figure: Figure, kind: str) -> bytes:
    import matplotlib

    from septa.compare._reports.ticks import with_plain_decades

    buffer, figure = io.BytesIO(), with_plain_decades(figure)
    with matplotlib.rc_context({"svg.hashsalt": "septa"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Left to lay itself out, a figure is drawn twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=150, metadata=FIGURE_FORMATS[kind])
    return buffer.getvalue()
