"""What a verification found, apart from how it is shown."""

from dataclasses import dataclass, field
from typing import Any

from septa.compare._judging.study import Study
from septa.compare._judging.verdict import Comparison, Verdict, overall
from septa.model._case import Case, Scan
from septa.model._modes import Modes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignalComparison(Comparison):
    """With the scan that it is of."""

    scan: Scan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModesComparison(Comparison):
    """With both solvers' modes."""

    reference: Modes
    other: Any


def showing(kind: type[Comparison], comparison: Comparison, **subject: Any) -> Comparison:
    """The comparison, with what its figure needs."""
    return kind(**vars(comparison), **subject)


def title_of(comparison: Comparison) -> str:
    label = comparison.scan.label if isinstance(comparison, SignalComparison) else ""
    return f"{comparison.name}: {label}" if label else comparison.name


@dataclass(eq=False, repr=False)
class Findings:
    case: Case
    solver: str
    comparisons: list[Comparison] = field(default_factory=list)
    checks: list[Comparison] = field(default_factory=list)
    studies: list[Study] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return overall(each.verdict for each in everything(self))

    @property
    def passed(self) -> bool:
        return self.verdict == "agree"

    def __getitem__(self, name: str) -> Comparison | Study:
        """The comparison, check or study of that name."""
        return {each.name: each for each in reversed(everything(self))}[name]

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
        for each in everything(self):
            detail = each.message or f"error {each.errors.max():.1e}"
            lines.append(f"  {each.verdict:10} {each.name}: {detail}")
        return "\n".join([*lines, *self.notes])


def everything(findings: Findings) -> list[Comparison | Study]:
    return [*findings.comparisons, *findings.checks, *findings.studies]
