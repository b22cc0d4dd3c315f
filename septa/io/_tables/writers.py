"""Tables out, as CSV, Markdown and LaTeX. Whatever is text in a cell stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

ByColumn = Mapping[str, Any]

_SYMBOLS = dict(
    zip("µμκλδΔπ×", ("mu", "mu", "kappa", "lambda", "delta", "Delta", "pi", "times"), strict=True)
)
_NAMES = ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar")
_LETTERS = dict(zip("\\~^<>|", _NAMES, strict=True))
_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: rf"$\{name}$" for symbol, name in _SYMBOLS.items()}
    | {symbol: rf"\text{name}{{}}" for symbol, name in _LETTERS.items()}
    | {"[": "{[}", "]": "{]}", "²": r"\textsuperscript{2}", "−": "$-$"}
)


def _rows(table: ByColumn) -> list[tuple[Any, ...]]:
    columns = (each.tolist() if isinstance(each, np.ndarray) else each for each in table.values())
    return [tuple(table), *zip(*columns, strict=True)]


def as_csv(table: ByColumn) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run gets an apostrophe."""

    def cell(value: Any) -> Any:
        runs = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return "'" + value if runs else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in _rows(table))
    return text.getvalue()


def short_number(value: Any) -> str:
    """Errors to three digits would hide agreement, so values keep ten."""
    if value is None:
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _cells(
    table: ByColumn, escape: Callable[[str], str], number: Callable[[Any], str]
) -> list[list[str]]:
    return [
        [escape(" ".join(v.split())) if isinstance(v, str) else number(v) for v in row]
        for row in _rows(table)
    ]


def as_markdown(table: ByColumn) -> str:
    rows = _cells(table, lambda text: re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text), short_number)
    rows.insert(1, ["---"] * len(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_latex(table: ByColumn) -> str:
    """A tabular that needs no package."""

    def number(value: Any) -> str:
        if isinstance(value, float) and not math.isfinite(value):
            return {"inf": r"$\infty$", "-inf": r"$-\infty$"}.get(str(value), "NaN")
        text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", short_number(value))
        return f"${text}$" if text else ""

    header, *rows = (
        "{}" + " & ".join(row) + r" \\"
        for row in _cells(table, lambda t: t.translate(_LATEX), number)
    )
    lines = [rf"\begin{{tabular}}{{{'l' * len(table)}}}", r"\hline", header, r"\hline", *rows]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


WRITERS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
