"""What the commands show: progress, warnings, summaries, and errors with their exit status."""

import gc
import math
import sys
import warnings
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import typer

from septa.model._basics.errors import InputError, SeptaWarning, UnresolvedError
from septa.model._basics.progress import listener

if TYPE_CHECKING:
    from septa.compare._reports.report import Report
    from septa.compare._sweeps.summary import SweepSummary

_COLOURS = {"agree": "green", "disagree": "bold red", "unresolved": "yellow"}


def _size(value: float, form: str) -> str:
    """Blank where there is none."""
    return "" if math.isnan(value) else "unbounded" if math.isinf(value) else format(value, form)


def without_verdict(junit: Path | None, reason: str) -> None:
    if junit:
        from septa.compare._reports.junit import void_junit

        void_junit(junit, reason)


_BETWEEN_COLLECTIONS = 50_000


class Session:
    """With `is_json`, the standard output is a report's JSON alone."""

    def __init__(self, is_json: bool = False, junit: Path | None = None) -> None:
        self._is_json, self._junit = is_json, junit

    def __enter__(self) -> Self:
        from rich.console import Console
        from rich.progress import Progress

        if hasattr(sys.stdout, "reconfigure"):  # a legacy console must not lose a finished run
            sys.stdout.reconfigure(errors="replace")
        plain: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}
        self._out, self._err = Console(quiet=self._is_json, **plain), Console(stderr=True, **plain)
        self._bar = Progress(console=self._err, transient=True, disable=not self._err.is_terminal)
        self._task, self._warnings = self._bar.add_task("", visible=False), list[str]()
        self._filters = warnings.catch_warnings()
        self._filters.__enter__()
        warnings.simplefilter("always", SeptaWarning)
        warnings.showwarning = self._warn
        # Imports and figures make many objects and little garbage, which Python would keep seeking.
        self._thresholds = gc.get_threshold()
        gc.set_threshold(_BETWEEN_COLLECTIONS)
        self._listening = listener.set(self.progress)
        without_verdict(self._junit, "the run did not finish")
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stop_bar()
        self._filters.__exit__(None, None, None)
        listener.reset(self._listening)
        gc.set_threshold(*self._thresholds)
        for failure, word, status in (
            (InputError, "error", 2),
            (UnresolvedError | BrokenExecutor, "unresolved", 1),
            (MemoryError, "unresolved: out of memory", 1),
        ):
            if isinstance(error, failure):
                without_verdict(self._junit, f"{word}: {error}")
                self._err.print(f"{word}: {error}", style="red", soft_wrap=True)
                raise typer.Exit(status)

    def expect_one_job(self) -> None:
        from septa.spectral._compile import expect_one_job

        expect_one_job()

    def _warn(self, message: Warning | str, *details: Any, **options: Any) -> None:
        if (text := f"Warning: {message}") not in self._warnings:
            self._warnings.append(text)
            self._err.print(text, style="yellow", soft_wrap=True)

    def progress(self, description: str, done: int, total: int) -> None:
        from rich.markup import escape

        self._bar.start()
        self._bar.update(
            self._task, description=escape(description), completed=done, total=total, visible=True
        )

    def _stop_bar(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def say(self, text: str, style: str | None = None) -> None:
        self._stop_bar()
        self._out.print(text, style=style, soft_wrap=True)

    def _show(self, headers: list[str], rows: list[list[str]]) -> None:
        from rich.table import Table
        from rich.text import Text

        table = Table(*headers, box=None, pad_edge=False)
        for row in rows:
            table.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in row))
        self._stop_bar()
        self._out.print(table)

    def finish(self, report: "Report", out: Path | None, formats: dict[str, list[str]]) -> None:
        from septa.compare._reports.findings import (
            coverage,
            everything,
            is_by_convergence,
            is_sampled,
            title_of,
        )
        from septa.compare._reports.junit import as_junit
        from septa.compare._reports.report import report_json
        from septa.io._values.files import write_files

        report.notes += self._warnings
        if out:
            report.write(out, **formats)
        if self._junit:
            write_files(self._junit.parent, {self._junit.name: as_junit(report)})
        if self._is_json:
            sys.stdout.write(report_json(report))
        if renamed := [f"{column} → {role}" for column, role in report.readings if column != role]:
            self.say(
                "Read: "
                + "; ".join(renamed if len(renamed) < 9 else [*renamed[:7], "…", renamed[-1]])
            )
        # Checks and studies are spelled out only if they need attention, or are few.
        shown = [*report.comparisons, *(each for each in report.checks if each.verdict != "agree")]
        rows = [
            [title_of(c), c.verdict, _size(c.error, ".1e"), _size(c.tolerance, "g")] for c in shown
        ]
        for kind, group in (
            ("checks of each solver alone", report.checks),
            ("convergence studies", report.studies),
        ):
            if agreeing := sum(each.verdict == "agree" for each in group):
                rows.append([f"{agreeing} of {len(group)} {kind}", "agree", "", ""])
        self._show(["quantity", "verdict", "error", "tolerance"], rows)
        for each in everything(report):
            # The table says what a tolerance rules out.
            is_telling = len(report.studies) < 4 if each in report.studies else is_sampled(each)
            if (is_telling or not each) and not is_by_convergence(each):
                self.say(f"{each.name}: {each.message}", _COLOURS[each.verdict])
        for norms in report.norms:
            self.say(f"Norms over the cells, of {norms.title}:")
            table = norms.table()
            forms = [".2f" if "order" in k else ".3e" if "error" in k else ".4g" for k in table]
            self._show(
                list(table),
                [list(map(_size, row, forms)) for row in zip(*table.values(), strict=True)],
            )
        for note in report.notes[: len(report.notes) - len(self._warnings)]:
            self.say(note)
        where = f": see {out / 'report.html'}" if out else ""
        self.say(report.verdict.capitalize() + coverage(report) + where, _COLOURS[report.verdict])
        raise typer.Exit(0 if report.passed else 1)

    def finish_sweep(self, summary: "SweepSummary", out: Path) -> None:
        table = summary.table()
        self._show(list(table), [list(map(str, row)) for row in zip(*table.values(), strict=True)])
        counts = ", ".join(f"{count} {verdict}" for verdict, count in summary.counts.items())
        self.say(f"{counts}: see {out / 'report.html'}", "green" if summary.passed else "bold red")
        raise typer.Exit(0 if summary.passed else 1)
