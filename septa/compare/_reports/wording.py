"""The words for each of the judge's findings: what was found, and what would settle it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.one_run import FALSE_ALARMS
from septa.compare._judging.orders import slack
from septa.compare._judging.uncertainty import Cause

Figures = Mapping[str, Any]

TO_CURVE = (
    "give the case a finer mesh, or a curved one: in gmsh, with `-order 2` or "
    "`Mesh.ElementOrder = 2`. For a packing, lower its `size`"
)
# For each part of an uncertainty: what it is, and how to make it smaller.
_CAUSES = {
    Cause.ROUND_OFF: ("round-off", "loosen the tolerance"),
    Cause.DIGITS: ("{digits}", "save more digits, or loosen the tolerance"),
    Cause.COORDINATES: (
        "rounded coordinates",
        "save more digits of the coordinates, or loosen the tolerance",
    ),
    Cause.STANDARD_ERRORS: ("the standard errors", "run more samples"),
    Cause.REFERENCE: (
        "the reference's error band",
        "loosen the tolerance to what the reference can settle",
    ),
    Cause.SHAPE: ("what the case's facets miss of a curve", TO_CURVE),
    Cause.TOLERANCE: ("the tolerance", "tighten the tolerance"),
    Cause.MESH: ("the mesh's error", "refine the mesh as well as the time step"),
    Cause.OTHER_STEP: ("what the other step leaves", "refine the other step further"),
    Cause.COARSE_MESH: ("the mesh's error", "refine the mesh as well as the time step"),
    Cause.INTEGRATOR: (
        "the tolerance of a time integrator or an iterative solver",
        "tighten that tolerance, or state it with `--atol` in `check`",
    ),
    Cause.INTERPOLATION: ("interpolation between the levels", "give the levels points in common"),
    Cause.SHARP_CORNER: ("so sharp a corner", "grade the mesh towards the corner"),
}
_REMEDIES = {
    Reason.NEAR_THE_CRITICAL_VALUE: "run more samples",
    Reason.SLOW_PART: "refine further",
    Reason.STRAY_VALUES: "refine further",
    Reason.STRAY_ELSEWHERE: "save every level at the same times and points",
    Reason.STILL_ELSEWHERE: "save every level at the same times, or leave these out with --after",
    Reason.CUT_SHORT: "run it to the end, or pick an earlier time with --at t=…",
    Reason.UNSETTLED: "refine further",
    Reason.AT_THE_FLOOR: "start from a coarser level, or lower the floor",
    Reason.ORDER_HIDDEN: "add coarser levels, or lower the floor",
    Reason.ONLY_ZEROS: "judge a quantity that is not 0",
    Reason.TWO_LEVELS: "add a third, finer level",
    Reason.NOTHING_IN_COMMON: "save every level at the same times and points",
    Reason.ONLY_IN_BASELINE: "supply all that the baseline has, or make a new baseline",
}
# What would make an agreement of each kind sharp enough to tell the values from zeros.
_SHARPER = {
    Reason.WITHIN_TOLERANCE: "tighten `--atol`, or judge places where the quantity is larger",
    Reason.WITHIN_STANDARD_ERRORS: "run more samples",
}


def remedies_for(finding: Finding) -> list[str]:
    """What could change a finding that does not agree. Backticks mark commands."""
    figures, found = finding.figures, [_remedy(finding)]
    if "after" in figures:
        found.append(f"if the first steps do not matter, add `--after {figures['after']}`")
    if figures.get("fixed") and finding.verdict == "unresolved":
        found.append("refine the step that was held fixed, too")
    return list(filter(None, found))


def _remedy(finding: Finding) -> str:
    figures = finding.figures
    if finding.verdict != "unresolved":
        return ""
    if finding.reason == Reason.ZEROS_WOULD_PASS:
        return _SHARPER.get(figures["unless"], "refine further, or lower the floor")
    is_floored = finding.reason in (Reason.AT_THE_FLOOR, Reason.ORDER_HIDDEN)
    if finding.reason == Reason.WITHIN_UNCERTAINTY or (
        is_floored and figures["cause"] in (Cause.SHAPE, Cause.MESH)
    ):
        return _CAUSES[figures["cause"]][1]
    if figures.get("at_probes") and finding.reason in (Reason.UNSETTLED, Reason.SLOW_PART):
        return "refine further, or add probes, since the error at each one falls erratically"
    return _REMEDIES.get(finding.reason, "")


def cause_for(finding: Finding) -> str:
    return "; or ".join(finding.suspects)


def message_for(finding: Finding) -> str:
    """All that there is to say of a finding."""
    cause = cause_for(finding)
    return statement_for(finding) + (f". Likely cause: {cause}" if cause else "")


def statement_for(finding: Finding) -> str:
    """The message without its likely cause."""
    figures, remedy = finding.figures, _remedy(finding).replace("`", "")
    words = _STATEMENTS[finding.reason](figures) + (f": {remedy}" if remedy else "")
    if finding.verdict == "agree":
        return words + _ruled_out(finding) + _estimate(figures)
    if (fixed := figures.get("fixed")) and finding.reason != Reason.WITHIN_UNCERTAINTY:
        words += f"; {'the mesh' if fixed == 'h' else 'the time step dt'} was not refined"
    if "after" in figures:
        words += (
            f". Only the times before t = {figures['after']} fail, as the first steps of a right "
            f"solver may, and as a fault that fades does. To judge the later ones alone, add "
            f"--after {figures['after']}"
        )
    return words + _estimate(figures)


def _ruled_out(finding: Finding) -> str:
    if not (size := finding.figures.get("rules_out", 0)):
        return ""
    if math.isinf(size):
        finest = finding.figures["error"]
        return f"; it finds no bound on a wrong limit, but the finest level errs by {finest:.1e}"
    kind = {Reason.WITHIN_TOLERANCE: "an error", Reason.WITHIN_STANDARD_ERRORS: "a bias"}
    return f"; it rules out {kind.get(finding.reason, 'a wrong limit')} of {size:.1e} or more"


def _estimate(figures: Figures) -> str:
    words = f"; extrapolated value {figures['limit']:.10g}" if "limit" in figures else ""
    return words + (f"; grid convergence index {figures['gci']:.1e}" if "gci" in figures else "")


def _source(figures: Figures) -> str:
    digits = "single precision" if figures.get("is_single") else f"{figures.get('digits')} digits"
    return _CAUSES[figures["cause"]][0].format(digits=digits)


def _floor(figures: Figures) -> str:
    source = _source(figures)
    name = source if figures["cause"] == Cause.ROUND_OFF else f"the noise floor of {source}"
    return f"{name} ({figures['error']:.1g})"


def _row(figures: Figures) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, str):
            return repr(value)
        return f"{value.real if value.imag == 0 else value:.10g}"

    return ", ".join(f"{key} = {shown(value)}" for key, value in figures["worst_row"].items())


def _place(figures: Figures) -> str:
    words = ""
    if figures["span"]:
        name, low, high = figures["span"]
        words = f" at {name} = {low:.4g}" + (f" to {high:.4g}" if high > low else "")
    return words + ("" if figures["layer"] is None else f" in {figures['part']} {figures['layer']}")


def _order(figures: Figures) -> str:
    observed, claimed = figures["observed"], figures["claimed"]
    words = "by the differences between levels, " if figures.get("by_changes") else ""
    words += (
        f"observed order {observed:.2f}" if math.isfinite(observed) else "no order can be fitted"
    )
    return words + (f", claimed {claimed:g}" if claimed else "")


def _converges(figures: Figures) -> str:
    words, in_maximum = _order(figures), figures["in_maximum_norm"]
    if figures.get("by_changes"):
        return f"{words}; what is left, {figures['error']:.1e}, is within {_source(figures)}"
    words += f"; {_floor(figures)} ends the study" if figures["is_floored"] else ""
    is_other = abs(in_maximum - figures["observed"]) > slack(figures["observed"])
    return words + (f" (in RMS; {in_maximum:.2f} in the maximum norm)" if is_other else "")


def _at_the_floor(figures: Figures) -> str:
    order = f"the claimed order {figures['claimed']:g}" if figures["claimed"] else "an order"
    return f"at {_floor(figures)} too soon to show {order}"


def _beyond_tolerance(figures: Figures) -> str:
    size = f"errs by {figures['error']:.3g}" if math.isfinite(figures["error"]) else "is"
    return (
        f"{figures['count']} of {figures['rows']} beyond the tolerance {figures['tolerance']:.2g}; "
        f"the worst {size} at {_row(figures)}"
    )


def _uncertain(figures: Figures) -> str:
    if "unless" in figures:
        return (
            f"{_STATEMENTS[figures['unless']](figures)}; but {_source(figures)} could explain that"
        )
    if figures["cause"] in (Cause.REFERENCE, Cause.ROUND_OFF):
        return (
            f"the errors are up to {figures['error']:.1e}, and the reference is good only to "
            f"{figures['uncertainty']:.0e}, which cannot settle this tolerance"
        )
    table = "the table's " if figures["cause"] in (Cause.DIGITS, Cause.COORDINATES) else ""
    return f"the errors, up to {figures['error']:.1e}, are within {table}{_source(figures)}"


def _scores(figures: Figures) -> str:
    if math.isinf(figures["worst"]):
        return "some values are not finite, or differ though their standard error is 0"
    return (
        "{worst:.1f} standard errors at worst and {rms:.1f} in RMS, where {most:.1f} and "
        "{most_rms:.1f} are allowed for a false-alarm rate of {rate:.1%} over the table"
    ).format(**figures, rate=FALSE_ALARMS)


def _beyond_scores(figures: Figures) -> str:
    hint = " (if the standard errors come from a few runs, give their number with --samples)"
    return (
        f"{_scores(figures)}; the worst is at {_row(figures)}{'' if figures['samples'] else hint}"
    )


def _got_worse(figures: Figures) -> str:
    forms = {
        "errors": "the error has grown from {:.2g} to {:.2g}",
        "orders": "the order has fallen from {:.2f} to {:.2f}",
    }
    return "; ".join(form.format(*figures[key]) for key, form in forms.items() if key in figures)


def _too_few(figures: Figures) -> str:
    if figures["levels"] == 1:
        return "no finer level fits in memory, so there is no error bar: verify a coarser mesh"
    orders = figures["orders"]
    kind = "of the orders {} and {}".format(*orders) if orders[1:] else "not three"
    return (
        f"only two levels fit in memory and time, {kind}. They cannot show an order, nor that the "
        "values settle, so the error bar assumes first order"
    )


_STATEMENTS: dict[Reason, Callable[[Figures], str]] = {
    Reason.WITHIN_TOLERANCE: "the largest error is {error:.1e}".format_map,
    Reason.BEYOND_TOLERANCE: _beyond_tolerance,
    Reason.WITHIN_UNCERTAINTY: _uncertain,
    Reason.WITHIN_STANDARD_ERRORS: _scores,
    Reason.BEYOND_STANDARD_ERRORS: _beyond_scores,
    Reason.NEAR_THE_CRITICAL_VALUE: lambda figures: (
        f"{_scores(figures)}; but only about one right table in 100 comes so near to failing"
    ),
    Reason.WRONG_SIZE: "expected {rows} numbers, got {count} of type {kind}".format_map,
    Reason.CONVERGES: _converges,
    Reason.AT_THE_FLOOR: _at_the_floor,
    Reason.REACHES_TOLERANCE: (
        "the error falls to {error:.1e}; the tolerance is {tolerance:g}".format_map
    ),
    Reason.WRONG_LIMIT: lambda figures: (
        f"it converges to a wrong limit, {figures['distance']:.2g} from the exact value"
        + _place(figures)
    ),
    Reason.NO_CONVERGENCE: lambda figures: (
        "it does not converge: "
        + ("the error grows again" if figures["has_turned"] else _order(figures))
    ),
    Reason.LOW_ORDER: lambda figures: f"the order is lower than claimed: {_order(figures)}",
    Reason.LOW_ORDER_PART: lambda figures: (
        f"the order is lower than claimed: a part of the error{_place(figures)} falls at order "
        f"{figures['order']:.1f}, not {figures['claimed']:g}"
    ),
    Reason.SLOW_PART: lambda figures: (
        f"a part of the error{_place(figures)} does not seem to fall as it should"
    ),
    Reason.STRAY_VALUES: (
        "{count} of {rows} values may tend to a wrong limit, {distance:.2g} from the exact one"
    ).format_map,
    Reason.STRAY_ELSEWHERE: (
        "{count} values that only some levels have err by up to {distance:.2g}, which is more "
        "than the coarsest level does"
    ).format_map,
    Reason.STILL_ELSEWHERE: (
        "from t = {first:.4g} to {last:.4g}, where the levels share no times, an error of up to "
        "{distance:.2g} hardly falls"
    ).format_map,
    Reason.CUT_SHORT: (
        "the finest level stops at t = {last:.6g}, while another goes on to {longest:.6g}"
    ).format_map,
    Reason.UNSETTLED: lambda figures: f"{_order(figures)}, and the slopes have not settled",
    Reason.ORDER_HIDDEN: lambda figures: f"{_order(figures)}; {_floor(figures)} ends the study",
    Reason.ONLY_ZEROS: lambda _: "every value of the finest level is 0, which shows nothing",
    Reason.TWO_LEVELS: lambda figures: (
        f"{_order(figures)}, but two levels cannot rule out a wrong limit"
    ),
    Reason.NOTHING_IN_COMMON: lambda _: "the levels have no time, point or index in common",
    Reason.TOO_FEW_LEVELS_FIT: _too_few,
    Reason.BY_CONVERGENCE: lambda _: "judged by its convergence",
    Reason.NOT_FINITE: lambda figures: (
        "some values have blown up"
        if figures.get("is_finite")
        else "some values are NaN or infinite"
    ),
    Reason.ZEROS_WOULD_PASS: (
        "the test is so coarse beside these values that even zeros would pass, so they must be "
        "right to a tenth of their own size, but they err by {share:.2g} of it"
    ).format_map,
    Reason.NOTHING_TO_COMPARE: lambda _: "there is nothing to compare",
    Reason.SOLVER_REFUSED: "{refusal}".format_map,
    Reason.NOT_GIVEN: lambda _: "the case asks for it, but the solver does not give it",
    Reason.WORSE_THAN_BASELINE: _got_worse,
    Reason.ONLY_IN_BASELINE: lambda _: "the baseline has it, but this run does not",
}
