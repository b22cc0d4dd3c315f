"""The judge's error rates, and what each must be."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from calibration.faults import PARAMETERS
from calibration.trials import RIGHT, Outcome

Test = Callable[[Outcome], bool]


class Rate(NamedTuple):
    among: Test
    counts: Test
    least: float = 0.0
    most: float = 1.0
    # For any one kind of solver.
    most_of_a_kind: float = 1.0

    def share(self, outcomes: Sequence[Outcome]) -> tuple[float, int]:
        """The rate, and of how many."""
        found = [self.counts(each) for each in outcomes if self.among(each)]
        return sum(found) / max(len(found), 1), len(found)


def _right(outcome: Outcome) -> bool:
    return outcome.fault == RIGHT


def _visible(outcome: Outcome) -> bool:
    return outcome.visible


def _visible_parameter(outcome: Outcome) -> bool:
    return outcome.visible and outcome.fault in PARAMETERS


def _named(outcome: Outcome) -> bool:
    return bool(outcome.words) and outcome.words in outcome.cause


def _misnamed(outcome: Outcome) -> bool:
    is_overflow = outcome.cause.startswith("NaN")  # true, whatever the fault behind it
    return bool(outcome.cause) and not (_named(outcome) or is_overflow)


RATES = {
    "right studies that agree": Rate(_right, lambda each: each.verdict == "agree", least=0.95),
    "right studies that disagree": Rate(
        _right, lambda each: each.verdict == "disagree", most=0.005, most_of_a_kind=0.05
    ),
    "visible faults that agree": Rate(
        _visible, lambda each: each.verdict == "agree", most=0.005, most_of_a_kind=0.05
    ),
    "studies that are refused": Rate(lambda _: True, lambda each: each.verdict == "refused"),
    "visible faults that disagree": Rate(_visible, lambda each: each.verdict == "disagree"),
    "visible parameter faults named": Rate(_visible_parameter, _named, least=0.9),
    "visible parameter faults named wrongly": Rate(_visible_parameter, _misnamed, most=0.02),
    "all visible faults named wrongly": Rate(_visible, _misnamed, most=0.02),
    "right studies blamed on a fault": Rate(_right, _misnamed, most=0.01),
}
