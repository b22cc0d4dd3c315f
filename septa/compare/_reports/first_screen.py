"""What a page says first: is my solver right, how sure is that, and what do I do next?

Nothing is judged here, and no answer may claim more than the findings show. So agreement is never
called proof, and one run that misses its tolerance is never called wrong: it may only be coarse.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from septa.compare._judging.comparison import Comparison, finding_of
from septa.compare._judging.finding import Reason, overall
from septa.compare._judging.one_run import FALSE_ALARMS
from septa.compare._judging.study import Study
from septa.compare._reports.findings import (
    EXACT,
    FORMULA,
    NO_CASE,
    NOTHING,
    OWN_ELEMENTS,
    Findings,
    causes,
    everything,
    is_by_convergence,
    is_sampled,
    unread_columns,
)
from septa.compare._reports.wording import remedies_for, statement_for
from septa.model._case import solution_of
from septa.model._equations.properties import is_general

_MOST_NAMED = 3


class Reply(NamedTuple):
    """A short `lead`, and the sentences that support it. In `next_step`, which holds no text of the
    user's, backticks mark commands."""

    lead: str
    details: list[str]


class FirstScreen(NamedTuple):
    is_right: Reply
    how_sure: Reply
    next_step: Reply
    causes: list[str]


def first_screen(report: Findings) -> FirstScreen:
    faults = _faults(report)
    if report.passed:
        right, sure, step = _agreement(report)
    elif report.verdict == "unresolved":
        right, sure, step = _undecided(report, faults)
    else:
        right, sure, step = _disagreement(report, [k for k in faults if k.verdict == "disagree"])
    if _is_own(report):
        right.details.insert(0, "No solver of yours was tested.")
    right.details.extend(f"{k.name}: {_statement(k).rstrip('.')}." for k in faults[:_MOST_NAMED])
    if more := len(faults[_MOST_NAMED:]):
        right.details.append(f"The tables below have {more} more.")
    if faults and (fine := [k.name for k in report.comparisons if k.verdict == "agree"]):
        state = "Converging" if report.reference == NOTHING else "In agreement"
        right.details.append(f"{state}: {_listed(fine)}.")
    sure.details.extend(_limits(report))
    by_cause: dict[str, list[str]] = {}
    for name, cause in causes(report).items():
        by_cause.setdefault(cause, []).append(name)
    named = [f"Likely cause, in {_listed(names)}: {cause}." for cause, names in by_cause.items()]
    return FirstScreen(right, sure, step, named[:_MOST_NAMED])


def _reason(judged: Comparison | Study) -> Reason:
    return finding_of(judged).reason


def _statement(judged: Comparison | Study) -> str:
    return (
        judged.message if _reason(judged) == Reason.UNKNOWN else statement_for(finding_of(judged))
    )


def _is_own(report: Findings) -> bool:
    """Another solver may take the name of septa's, but brings no options of its own."""
    if report.reference == NOTHING:
        return report.case is not NO_CASE
    return report.solver == "finite elements" and "solver tol" in report.settings


def _is_of_files(report: Findings) -> bool:
    """As from `check`, whose flags then apply."""
    return "atol" in report.settings


def _is_partly_exact(report: Findings) -> bool:
    """The modes of a stack may be exact where one of its problems is not."""
    requests = (each for each in report.case.requests if not solution_of(each))
    return (
        report.reference == EXACT
        and not _is_of_files(report)
        and any(is_general(report.case.medium, k.options) for k in requests)
    )


def _reference(report: Findings) -> str:
    return "septa's reference" if _is_partly_exact(report) else report.reference


def _faults(report: Findings) -> list[Comparison | Study]:
    """The gravest first. A study speaks for the comparison that shows its finest level."""
    found = [k for k in everything(report) if k.verdict != "agree" and not is_by_convergence(k)]
    return sorted(found, key=lambda each: (each.verdict != "disagree", not each.cause))


def _listed(names: Iterable[str]) -> str:
    *first, last = names = list(dict.fromkeys(names))
    if len(first) > _MOST_NAMED:
        first, last = first[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"
    # Some names hold a comma, as "modes, energy" does.
    comma = "; " if any("," in name for name in names) else ", "
    return f"{comma.join(first)} and {last}" if first else last


def _span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(each, form) for each in (min(values), max(values))))


def _own_agreement(report: Findings) -> str:
    if report.reference == OWN_ELEMENTS:
        return "septa's finite elements agree with finer ones"
    if is_general(report.case.medium):
        return "septa's finite elements reach the manufactured solution"
    return "septa's two solvers agree"


def _agreement(report: Findings) -> tuple[Reply, Reply, Reply]:
    if report.reference == NOTHING:
        return _convergence_alone(report)
    # "modes, energy" is a part of a quantity.
    names = _listed(each.name.split(", ")[0] for each in report.comparisons)
    evidence = _within_tolerance(report.comparisons)
    if _is_own(report):
        if count := len(report.studies):
            evidence.append(f"Convergence studies that pass: {count} of {count}.")
        is_alone = report.reference == OWN_ELEMENTS
        if not (is_alone or is_general(report.case.medium)):
            evidence.append("Both solvers read the same case, so a mistake in it would not show.")
        sure = "Strong evidence, for the values that were compared."
        return (
            Reply(f"{_own_agreement(report)} on this case.", [f"Compared: {names}."]),
            Reply("This is evidence, not proof." if is_alone else sure, evidence),
            Reply(
                "Use the values, or test your own solver on this case.",
                ["`septa solve CASE` writes them. `septa check CASE RESULTS` judges yours."],
            ),
        )
    if sampled := [each.rules_out for each in report.comparisons if is_sampled(each)]:
        evidence.append(
            f"A bias of {max(sampled):.1e} of the scale would have shown. A smaller one, within a "
            "few of your standard errors, could pass."
        )
    # A norm is a second view of the same values, and bounds them more loosely.
    norms = {f"{each.name}, {norm}" for each in report.norms for norm in each.errors}
    studies = [each for each in report.studies if each.name not in norms]
    evidence += _ruled_out(studies)
    evidence.append("Other cases, places and times were not tested.")
    is_refined = all(map(is_by_convergence, report.comparisons))
    how = "As it is refined, it approaches" if is_refined else "It agrees with"
    shown = [f"{how} {_reference(report)}. Compared: {names}.", *_orders(studies)]
    return (
        Reply("It passes, on what was compared.", shown),
        Reply("This is evidence, not proof.", evidence),
        _after_a_pass(report),
    )


def _within_tolerance(comparisons: list[Comparison]) -> list[str]:
    if not (held := [each for each in comparisons if each.tolerance > 0]):
        return []
    count, worst = sum(each.errors.size for each in held), max(each.error for each in held)
    tolerance = _span([each.tolerance for each in held], ".2g")
    values = f"{count} values" if count > 1 else "one value"
    return [
        f"In the {values} held to a tolerance, the largest relative error is {worst:.1e}.",
        f"A fault smaller than the tolerance, {tolerance}, could pass.",
    ]


def _orders(studies: list[Study]) -> list[str]:
    if not (orders := [k.observed_order for k in studies if np.isfinite(k.observed_order)]):
        return ["It reaches the noise floor too soon to show an order."] if studies else []
    where = ", where there is one," if len(orders) < len(studies) else ""
    return [f"The observed order{where} is {_span(orders, '.2f')}."]


def _ruled_out(studies: list[Study]) -> list[str]:
    if unbounded := [each.name for each in studies if not np.isfinite(each.rules_out)]:
        return [
            f"The levels put no bound on an error that refining leaves in {_listed(unbounded)}."
        ]
    if not studies:
        return []
    return [
        "An error that refining does not remove would have shown from a relative size of "
        f"{max(each.rules_out for each in studies):.1e}. A smaller one could pass."
    ]


def _after_a_pass(report: Findings) -> Reply:
    steps = []
    if report.not_compared:
        steps.append("Supply what was not compared.")
    if report.studies and not any(each.claimed_order for each in report.studies):
        steps.append("Give `--order`, to test the order that your method should have.")
    if any(map(is_sampled, report.comparisons)):
        steps.append("Run more samples, to see smaller faults.")
    lead, *rest = [*steps, "Try a case that is closer to your real problem."]
    flag = "--baseline" if _is_of_files(report) or report.case is NO_CASE else "baseline="
    return Reply(lead, [*rest, f"To catch a regression, keep report.json and pass it as `{flag}`."])


def _convergence_alone(report: Findings) -> tuple[Reply, Reply, Reply]:
    names = _listed(each.name for each in report.comparisons)
    shown = [f"Judged: {names}.", *_orders(report.studies)]
    bars = [each.error for each in report.comparisons if "gci" in each.columns]
    evidence = []
    if bars and np.isfinite(bars).all():
        evidence.append(f"The widest relative error bar is {max(bars):.1e}, which is an estimate.")
    if not _is_own(report):
        evidence.append("A solver with a wrong coefficient can converge just as well.")
        return (
            Reply("It converges, but that does not show that it is right.", shown),
            Reply("Only convergence was tested: septa had no exact answer.", evidence),
            Reply(
                "Test it against an exact answer.",
                ["`septa init check` writes a case, and `septa check CASE RESULTS` judges by it."],
            ),
        )
    if by_formula := [each.name for each in report.comparisons if _is_by_formula(each)]:
        evidence.append(f"A manufactured solution is the reference for {_listed(by_formula)}.")
    rest = "the rest" if by_formula else "this mesh"
    if bars:
        evidence.append(f"There is no exact answer for {rest}, so a wrong limit would not show.")
    return (
        Reply("septa's finite elements converge on this mesh.", shown),
        Reply("This is evidence, not proof.", evidence),
        Reply(
            "Use the values with their error bars." if bars else "Test your own solver on it.",
            ["For smaller errors, refine the mesh. `septa check CASE RESULTS` judges your solver."],
        ),
    )


def _is_by_formula(each: Comparison) -> bool:
    return is_by_convergence(each) and "exact" in each.columns


def _undecided(report: Findings, faults: list[Comparison | Study]) -> tuple[Reply, Reply, Reply]:
    right = Reply("septa cannot tell yet.", [] if faults else ["Nothing was compared."])
    sure = Reply("Neither a pass nor a fault is shown.", ["Until it is settled, it does not pass."])
    values_agree = overall(each.verdict for each in report.comparisons + report.checks) == "agree"
    if _is_own(report) and values_agree and report.reference != NOTHING:
        return (
            Reply(f"{_own_agreement(report)}, but a convergence study is not settled.", []),
            Reply(
                "The agreement stands, but the report does not pass.",
                _within_tolerance(report.comparisons),
            ),
            Reply("Rely on the values only as far as that agreement goes.", []),
        )
    if _is_own(report):
        remedies = ["Remove the obstacle named above, or ask for less accuracy."]
        if report.mesh:
            remedies.append("A finer mesh may let the levels settle.")
    else:
        remedies = list(dict.fromkeys(step for each in faults for step in _steps(each)))
    lead, *rest = remedies or ["Remove the obstacle named above, and run it again."]
    if not faults:
        lead = "Supply something that the case asks for."
    return right, sure, Reply(lead, rest[:_MOST_NAMED])


def _steps(fault: Comparison | Study) -> list[str]:
    return [f"{each[0].upper()}{each[1:]}." for each in remedies_for(finding_of(fault))]


def _disagreement(report: Findings, faults: list[Comparison | Study]) -> tuple[Reply, Reply, Reply]:
    worse = [each for each in faults if _reason(each) == Reason.WORSE_THAN_BASELINE]
    if wrong := [k for k in faults if k not in worse and _reason(k) != Reason.NOT_GIVEN]:
        return _own_fault() if _is_own(report) else _their_fault(report, wrong)
    if worse:
        return (
            Reply("It has got worse since the baseline.", []),
            Reply("That shows a change, which need not be a fault.", []),
            Reply(
                "Find what has changed since the baseline.",
                ["If the change was meant, keep this report.json as the new baseline."],
            ),
        )
    return (
        Reply("It does not give all that the case asks for.", []),
        Reply("No value was found wrong. It fails because the check is strict.", []),
        Reply("Supply what is missing, or take it out of the case.", []),
    )


def _own_fault() -> tuple[Reply, Reply, Reply]:
    return (
        Reply("septa's own solvers fail a test on this case.", []),
        Reply("This does not show which values, if any, are right.", []),
        Reply(
            "Do not rely on these quantities.",
            ["If `septa verify` gives this result, send the case to the septa developers."],
        ),
    )


def _their_fault(report: Findings, wrong: list[Comparison | Study]) -> tuple[Reply, Reply, Reply]:
    studies = [each for each in wrong if isinstance(each, Study)]
    sizes = [each.errors if isinstance(each, Study) else [each.error] for each in wrong]
    if not all(np.isfinite(each).any() for each in sizes):
        return (
            Reply("No: some values are missing, or too far off to measure.", []),
            Reply("That does not depend on any tolerance.", []),
            Reply("Look for NaN, infinity, or a wrong number of values.", []),
        )
    same = "Check that the case describes the problem that your solver was given."
    if report.reference == FORMULA:
        same = "Check that your solver was given the data that belong to this formula and equation."
    step = Reply("Find where the error is largest, in the plots below.", [same])
    if studies:
        right = "No: it does not converge as it should."
        levels = min(each.h.size for each in studies)
        sure = Reply(
            "The evidence is strong, though not certain.",
            [f"It rests on how the results change over {levels} levels of refinement."],
        )
        if report.reference == NOTHING:
            step = Reply(
                "Check the claimed order, and that every step was refined.",
                ["With a case, `septa check CASE RESULTS` can name a fault."],
            )
        if any(_reason(each) == Reason.WRONG_LIMIT for each in studies):
            right = "No: it converges, but to the wrong answer."
        elif all(_reason(each) in (Reason.LOW_ORDER, Reason.LOW_ORDER_PART) for each in studies):
            right = "Not as claimed: it converges more slowly."
            step = Reply(
                "Check the claimed order, and then look for a term of lower order.",
                ["Boundaries, interfaces and the time step are the usual places."],
            )
    elif all(map(is_sampled, wrong)):
        right = f"No: it is further from {_reference(report)} than its standard errors allow."
        sure = Reply(
            "Strong evidence, if your standard errors are right.",
            [
                f"Chance alone fails at most {FALSE_ALARMS:.1%} of right tables.",
                "The bias of a time step would also fail.",
            ],
        )
    else:
        right = f"Not to this tolerance: it differs from {_reference(report)}."
        sure = Reply(
            "The difference is real, but it need not be a bug.",
            ["One run cannot tell a fault from the error of a coarse mesh or time step."],
        )
        step = Reply("Refine your solver, and see whether the error falls.", [same])
        if _is_of_files(report):
            other = "To allow for the error of one run instead, give `--atol`."
            step = Reply("Give septa three or more levels of refinement.", [other, same])
    if causes(report):
        sure.details.append("The likely cause explains the error, but another might do so too.")
        step = Reply("Look for the likely cause in your solver and its input.", [same])
    step.details.extend(dict.fromkeys(each for fault in wrong for each in _steps(fault)))
    return Reply(right, []), sure, step


def _limits(report: Findings) -> list[str]:
    """What was left out, and where the reference is less than exact."""
    found = []
    if report.reference == OWN_ELEMENTS or _is_partly_exact(report):
        subject = (
            "The" if report.reference == OWN_ELEMENTS else "Where the problem is nonlinear, the"
        )
        found.append(
            f"{subject} reference is not exact: it is septa's own refined solution"
            + (", so that check is not independent." if _is_own(report) else ".")
        )
    if report.shape_error and report.reference == NOTHING:
        found.append(
            "If the facets stand for a curve, the error bars leave out that they miss it, by about "
            f"{report.shape_error:.0e} of the volume."
        )
    if report.not_compared:
        found.append(f"Not compared: {_listed(report.not_compared)}.")
    if unread := unread_columns(report):
        found.append(f"Left unread: {_listed(unread)}.")
    return found


def first_screen_of_sweep(counts: Mapping[str, int]) -> FirstScreen:
    total, agreeing = sum(counts.values()), counts["agree"]
    right = Reply(f"septa's two solvers agree on {agreeing} of {total} cases.", [])
    right.details.append("No solver of yours was tested.")
    words = {
        "disagree": "In disagreement",
        "unresolved": "Unresolved",
        "failed": "Could not be run",
    }
    right.details.extend(f"{words[key]}: {counts[key]}." for key in words if counts[key])
    sure = Reply(
        "This is evidence about these cases, and no others.",
        ["Both solvers read the same case, so a mistake in it would not show."],
    )
    if agreeing == total:
        step = Reply("Nothing here needs attention.", ["Widen the sweep to cover more cases."])
    else:
        step = Reply("Look at the worst cases, below.", ["`septa verify FILE` reports on one."])
    return FirstScreen(right, sure, step, [])
