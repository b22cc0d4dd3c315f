"""What a verification found, apart from how it is shown."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from septa.compare._judging.comparison import Comparison, finding_of
from septa.compare._judging.finding import Finding, Reason, Verdict, overall
from septa.compare._judging.levels import Level
from septa.compare._judging.orders import slopes
from septa.compare._judging.study import Study
from septa.compare._references.answers import of_field
from septa.compare._references.mode_samples import AnyModes
from septa.compare._reports.wording import cause_for, message_for
from septa.io._results.caseless import ERROR, VALUE
from septa.io._results.results import UNREAD, ColumnReading
from septa.io._results.roles import VALUES
from septa.model._basics.checks import Array, Floats
from septa.model._case import Case, Scan
from septa.model._equations.coupled import Coupled, is_meshed
from septa.model._meshes.field import MeshModes
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import Modes

# What values are judged against.
EXACT, FORMULA, NOTHING = "the exact solution", "the manufactured solution", "their own convergence"
OWN_ELEMENTS = "septa's finite elements"
# The error bar of a value that has settled to the rounding of time steps.
_SETTLED = 1e-7
# A study has no case. This one stands in for it, and is never shown.
NO_CASE = Case(Medium([1], 1), title="Convergence study")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignalComparison(Comparison):
    """With the scan that it is of."""

    scan: Scan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModesComparison(Comparison):
    """With both solvers' modes."""

    reference: Modes
    other: AnyModes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RefinedComparison(Comparison):
    """The finest level of a study, with the rows of every level by its label."""

    levels: Mapping[str, Level]


def comparison_of(
    name: str, finding: Finding, tolerance: float = np.nan, **rows: Any
) -> Comparison:
    """`rows` are its errors, columns and noise."""
    error = finding.figures.get("error", np.nan)
    return Comparison(name, finding.verdict, error, tolerance, **_in_words(finding), **rows)


def study_of(name: str, finding: Finding, **figures: Any) -> Study:
    return Study(name, finding.verdict, **_in_words(finding), **figures)


def restated(study: Study, finding: Finding) -> Study:
    return replace(study, verdict=finding.verdict, **_in_words(finding))


def _in_words(finding: Finding) -> dict[str, Any]:
    bound = finding.figures.get("rules_out", np.nan) if finding.verdict == "agree" else np.nan
    words = {"message": message_for(finding), "cause": cause_for(finding)}
    return {**words, "rules_out": float(bound), "_finding": finding}


def finest_level(
    name: str, verdict: Verdict, errors: Floats, columns: Mapping[str, Array]
) -> Comparison:
    """It shows the rows of a study, and shares its verdict."""
    finding = Finding(verdict, Reason.BY_CONVERGENCE, {"error": float(errors.max())})
    return comparison_of(name, finding, errors=errors, columns=columns, noise=_SETTLED)


def is_by_convergence(judged: Comparison | Study) -> bool:
    return finding_of(judged).reason == Reason.BY_CONVERGENCE


def is_sampled(judged: Comparison | Study) -> bool:
    """Judged by its standard errors, in place of a tolerance."""
    return finding_of(judged).reason in (
        Reason.WITHIN_STANDARD_ERRORS,
        Reason.BEYOND_STANDARD_ERRORS,
    )


def showing(kind: type[Comparison], comparison: Comparison, **subject: Any) -> Comparison:
    """The comparison, with what its figure needs."""
    return kind(**vars(comparison), **subject)


def title_of(comparison: Comparison) -> str:
    label = comparison.scan.label if isinstance(comparison, SignalComparison) else ""
    return f"{comparison.name}: {label}" if label else comparison.name


class MeshView(NamedTuple):
    """The `modes` of a study's coarsest mesh, and the `unknowns` of the levels."""

    modes: MeshModes
    unknowns: list[int]


class NormTable(NamedTuple):
    """The `errors` of each level by norm, at the time `t`. `sizes` has their h or dt, if they are
    several."""

    name: str
    t: float
    sizes: Mapping[str, Floats]
    errors: Mapping[str, Floats]

    @property
    def title(self) -> str:
        # A steady state is often saved at t = 0.
        return self.name + f" at t = {self.t:.6g}" * bool(0 < self.t < np.inf)

    def table(self) -> dict[str, Floats]:
        """Each order is that from the level before."""
        found = dict(self.sizes)
        for norm, errors in self.errors.items():
            found[f"{norm} error"] = errors
            found |= {f"{norm} order": slopes(h, errors) for h in self.sizes.values()}
        return found


@dataclass(eq=False, repr=False)
class Findings:
    case: Case
    solver: str
    comparisons: list[Comparison] = field(default_factory=list)
    checks: list[Comparison] = field(default_factory=list)
    studies: list[Study] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    not_compared: list[str] = field(default_factory=list)
    readings: list[ColumnReading] = field(default_factory=list)
    mesh: MeshView | None = None
    # With no exact answer: the share of its volume by which the mesh may miss a curved shape.
    shape_error: float = 0.0
    reference: str = EXACT
    norms: list[NormTable] = field(default_factory=list, init=False)

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of all. Having compared nothing is "unresolved"."""
        return overall(each.verdict for each in everything(self))

    @property
    def passed(self) -> bool:
        """Whether the verdict is "agree"."""
        return self.verdict == "agree"

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Comparison | Study:
        """The comparison, check or study of that name."""
        return {each.name: each for each in reversed(everything(self))}[name]

    def table(self) -> dict[str, Any]:
        """One row for each comparison and check, for `save_table` or a data frame.

        Returns
        -------
        dict of str to list
            The columns "quantity", "verdict", "error" and "tolerance".
        """
        rows = [*self.comparisons, *self.checks]
        keys = {"quantity": "name"} | {key: key for key in ("verdict", "error", "tolerance")}
        return {column: [getattr(row, key) for row in rows] for column, key in keys.items()}

    def __repr__(self) -> str:
        against = f"{self.solver} against {self.reference}"
        if self.reference in (EXACT, NOTHING):
            against = (
                f"exact against {self.solver}" if self.reference == EXACT else "no exact answer"
            )
        lines = [f"{self.case.title}: {self.verdict} ({against}){coverage(self)}"]
        for each in everything(self):
            lines.append(f"  {each.verdict:10} {each.name}: {each.message}")
        return "\n".join([*lines, *self.notes])


def has_stack(findings: Findings) -> bool:
    return not is_meshed(findings.case.medium) and findings.case is not NO_CASE


def field_names(findings: Findings) -> list[str]:
    return list(body.fields) if isinstance(body := findings.case.medium, Coupled) else []


def field_of(findings: Findings, each: Comparison | Study) -> str:
    """The coupled field that it is of, if any. One field's name may hold another's."""
    found = (name for name in field_names(findings) if of_field("", name) in each.name)
    return max(found, key=len, default="")


def everything(findings: Findings) -> list[Comparison | Study]:
    return [*findings.comparisons, *findings.checks, *findings.studies]


def add_study(
    findings: Findings, study: Study, errors: Floats, columns: Mapping[str, Array]
) -> None:
    findings.studies.append(study)
    findings.comparisons.append(finest_level(study.name, study.verdict, errors, columns))


def leave_out(findings: Findings, names: list[str], strict: bool) -> None:
    """Record what the case asks and the solver lacks. If `strict`, that fails."""
    findings.not_compared += names
    if strict:
        findings.comparisons += [
            comparison_of(k, Finding("disagree", Reason.NOT_GIVEN)) for k in names
        ]


def coverage(findings: Findings) -> str:
    """The end of the verdict line."""
    curve = (
        "; the facets seem to stand for a curve, and the error bars leave out that they miss it, "
        f"by about {findings.shape_error:.0e} of the volume"
    )
    return (
        _not_compared(findings)
        + _read_and_unread(findings)
        + (curve if findings.shape_error and findings.reference == NOTHING else "")
    )


def judged_columns(findings: Findings) -> list[str]:
    return [
        column
        if role in (column, VALUE) or f" of {column}" in read_as
        else f"{column} as {_plain(read_as)}"
        for column, read_as in findings.readings
        if (role := read_as.split()[0]) in (*VALUES, VALUE, ERROR)
    ]


def _read_and_unread(findings: Findings) -> str:
    groups = {"judged": judged_columns(findings), "left unread": unread_columns(findings)}
    return "".join(
        f"; {verb} {', '.join(names if len(names) < 6 else [*names[:3], f'{len(names) - 3} more'])}"
        for verb, names in groups.items()
        if names
    )


def unread_columns(findings: Findings) -> list[str]:
    return [column for column, read_as in findings.readings if read_as == UNREAD]


def _plain(role: str) -> str:
    """Without its unit and its place."""
    return re.split(r" [(@]", role)[0]


def _not_compared(findings: Findings) -> str:
    if not (missing := findings.not_compared):
        return ""
    # "evolve flux" and "modes, energy" are parts of a quantity. "signal 2" and "evolve (trap)" are
    # each one of their own.
    parts = re.compile(r"(,| [^\d(]).*?(?= \(|$)")
    quantities = {parts.sub("", each.name, 1) for each in findings.comparisons} | set(missing)
    return f"; {len(missing)} of {len(quantities)} quantities not compared ({', '.join(missing)})"


def causes(findings: Findings) -> dict[str, str]:
    """The likely causes that were found, by quantity."""
    return {each.name: each.cause for each in everything(findings) if each.cause}
