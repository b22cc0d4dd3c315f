"""What the judge finds, as data. The sentences for it are in `_reports/wording.py`."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

Verdict = Literal["agree", "disagree", "unresolved"]


class Reason(Enum):
    """Why a verdict was given."""

    # Of one run.
    WITHIN_TOLERANCE = auto()
    BEYOND_TOLERANCE = auto()
    WITHIN_UNCERTAINTY = auto()
    WITHIN_STANDARD_ERRORS = auto()
    BEYOND_STANDARD_ERRORS = auto()
    NEAR_THE_CRITICAL_VALUE = auto()
    WRONG_SIZE = auto()
    # Of a study.
    CONVERGES = auto()
    AT_THE_FLOOR = auto()
    REACHES_TOLERANCE = auto()
    WRONG_LIMIT = auto()
    NO_CONVERGENCE = auto()
    LOW_ORDER = auto()
    LOW_ORDER_PART = auto()
    SLOW_PART = auto()
    STRAY_VALUES = auto()
    STRAY_ELSEWHERE = auto()
    STILL_ELSEWHERE = auto()
    CUT_SHORT = auto()
    UNSETTLED = auto()
    ORDER_HIDDEN = auto()
    ONLY_ZEROS = auto()
    TWO_LEVELS = auto()
    NOTHING_IN_COMMON = auto()
    TOO_FEW_LEVELS_FIT = auto()
    BY_CONVERGENCE = auto()
    # Of either.
    NOT_FINITE = auto()
    ZEROS_WOULD_PASS = auto()
    NOTHING_TO_COMPARE = auto()
    SOLVER_REFUSED = auto()
    NOT_GIVEN = auto()
    WORSE_THAN_BASELINE = auto()
    ONLY_IN_BASELINE = auto()
    # A finding that septa did not make.
    UNKNOWN = auto()


class Finding(NamedTuple):
    """`figures` support the `reason`, and `suspects` are the faults that would explain it."""

    verdict: Verdict
    reason: Reason
    figures: Mapping[str, Any] = {}
    suspects: tuple[str, ...] = ()

    def adding(self, **figures: Any) -> "Finding":
        return self._replace(figures={**self.figures, **figures})


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """The worst verdict. Having compared nothing is not agreement."""
    found = set(verdicts)
    return "disagree" if "disagree" in found else "agree" if found == {"agree"} else "unresolved"
