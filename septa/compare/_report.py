"""The outcome of a verification, and its JSON form."""

import json
import math
import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from septa._version import __version__
from septa.compare._study import Study
from septa.compare._verdict import Comparison, Verdict, overall
from septa.io._files import write_files
from septa.model._case import Case, Scan
from septa.model._medium import arguments_of

FORMAT_VERSION = 1


@dataclass(eq=False, repr=False)
class Report:
    """`comparisons` set two solvers side by side, `checks` test one alone, and `studies` refine."""

    case: Case
    solver: str
    comparisons: list[Comparison] = field(default_factory=list)
    checks: list[Comparison] = field(default_factory=list)
    studies: list[Study] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    # Kept for the figures.
    _modes: tuple[Any, Any] | None = field(default=None, init=False)
    _scans: dict[str, Scan] = field(default_factory=dict, init=False)

    @property
    def verdict(self) -> Verdict:
        return overall(each.verdict for each in self._everything)

    @property
    def passed(self) -> bool:
        return self.verdict == "agree"

    @property
    def _everything(self) -> list[Comparison | Study]:
        return [*self.comparisons, *self.checks, *self.studies]

    def __getitem__(self, name: str) -> Comparison | Study:
        """The comparison, check or study of that name."""
        return {each.name: each for each in reversed(self._everything)}[name]

    def _titled(self, name: str) -> str:
        """A comparison's name, with the label of its scan if it has one."""
        label = self._scans[name].label if name in self._scans else ""
        return f"{name}: {label}" if label else name

    def table(self) -> dict[str, Any]:
        """One row for each comparison and check."""
        rows = [*self.comparisons, *self.checks]
        keys = {
            "quantity": "name",
            "verdict": "verdict",
            "error": "error",
            "tolerance": "tolerance",
        }
        return {column: [getattr(row, key) for row in rows] for column, key in keys.items()}

    def __repr__(self) -> str:
        lines = [f"{self.case.title}: {self.verdict} (exact against {self.solver})"]
        for each in self._everything:
            detail = each.message or f"error {each.errors.max():.1e}"
            lines.append(f"  {each.verdict:10} {each.name}: {detail}")
        return "\n".join([*lines, *self.notes])

    def write(
        self,
        folder: str | PathLike[str],
        *,
        tables: Iterable[str] = (),
        figures: Iterable[str] = (),
    ) -> None:
        """Write report.html and report.json; also each table and figure in the formats given:
        csv, md and tex; svg, pdf and png."""
        from septa.compare._page import report_files

        files = report_files(self, list(tables), list(figures))
        write_files(Path(folder), {**files, "report.json": as_json(self._document())})

    def _document(self) -> dict[str, Any]:
        def comparison(each: Comparison) -> dict[str, Any]:
            keys = ("name", "verdict", "error", "tolerance", "message")
            return {key: getattr(each, key) for key in keys} | {"rows": each.table()}

        def study(each: Study) -> dict[str, Any]:
            keys = (
                "name",
                "verdict",
                "message",
                "observed_order",
                "claimed_order",
                "floor",
                "asymptotic",
            )
            return {key: getattr(each, key) for key in keys} | {"rows": each.table()}

        case = self.case
        return {
            "format_version": FORMAT_VERSION,
            "passed": self.passed,
            "verdict": self.verdict,
            "title": case.title,
            "solver": self.solver,
            "units": {
                key: getattr(case, f"{key}_unit") for key in ("length", "time", "capacity", "u")
            },
            "medium": arguments_of(case.medium),
            "comparisons": list(map(comparison, self.comparisons)),
            "checks": list(map(comparison, self.checks)),
            "studies": list(map(study, self.studies)),
            "notes": self.notes,
            "settings": self.settings,
            "versions": versions(),
        }


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-fem", "numba")}
    return {"septa": __version__, "python": platform.python_version(), **libraries}


def as_json(document: Any, indent: int | None = 1) -> str:
    """Strict JSON: NaN is null, and the infinities are the strings "inf" and "-inf"."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(plain(document), indent=indent, allow_nan=False) + "\n"
