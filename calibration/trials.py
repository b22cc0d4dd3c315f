"""One trial: a solver on a random medium, judged as it is and with faults planted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibration.faults import FAULTS, Fault
from calibration.problems import Problem, log_uniform, random_problem
from calibration.solvers import SOLVERS, Plan, Solver, Table
from septa.compare import Report, check

RIGHT = "none"
# A fault is visible if at some time it moves the finest level by this many of its own RMS errors.
_VISIBLE = 3
_VALUES = ("u", "eigenvalue", "signal")


class Outcome(NamedTuple):
    trial: int
    solver: str
    fault: str
    verdict: str
    visible: bool
    words: str
    cause: str
    message: str


def random_plan(problem: Problem, random: np.random.Generator) -> Plan:
    first = problem.crossing_time * log_uniform(random, 0.003, 0.2, 1).item()
    steps = random.choice([8, 12, 20])
    later = random.choice(np.arange(2, 41), random.integers(0, 3), replace=False)
    times = first * np.sort([1, *later])
    length = problem.widths.sum()
    count = random.choice([5, 8, 12, 20])
    refinements = (1, 2, 4, 8) if random.random() < 0.8 else (1, 1.5, 2, 3)
    return Plan(
        times=times,
        probes=length * (np.arange(count) + random.uniform(0.1, 0.9, count)) / count,
        cells=int(random.choice([4, 6, 8, 10])),
        dt=first / steps,
        b=(np.arange(1, 9) / length) ** 2 * times[-1],
        refinements=refinements[: random.integers(3, 5)],
        seed=int(random.integers(2**31)),
    )


def results(solver: Solver, fault: Fault, plan: Plan) -> Table:
    plan = plan._replace(fixed_step=fault.fixed_step)
    with np.errstate(all="ignore"):  # a wrong sign can overflow
        tables = [
            solver.table(fault.problem, plan, each)
            for each in plan.refinements[: None if solver.order else 1]
        ]
    blocks = [np.broadcast_arrays(*table.values()) for table in tables]
    table = dict(zip(tables[0], map(np.concatenate, zip(*blocks, strict=True)), strict=True))
    return {name: values + fault.offset * (name in _VALUES) for name, values in table.items()}


def _errors(report: Report) -> tuple[np.ndarray, np.ndarray]:
    """The finest level's times and signed errors; those of eigenvalues are relative."""
    columns = report.comparisons[0].columns
    errors = (columns["value"] - columns["exact"]) / (columns["exact"] if "index" in columns else 1)
    return columns.get("t", np.zeros(len(errors))), errors


def _is_visible(faulty: Report, right: Report) -> bool:
    (times, own), (_, errors) = _errors(right), _errors(faulty)
    moved = np.nan_to_num(errors - own, nan=1e100).clip(-1e100, 1e100)
    return any(
        np.linalg.norm(moved[times == t]) >= _VISIBLE * np.linalg.norm(own[times == t]) > 0
        for t in np.unique(times)
    )


def outcomes(trial: int, seed: int, faults: int) -> Iterator[Outcome]:
    """The solvers take turns. Each trial plants that many kinds of fault, one at a time."""
    random, name = np.random.default_rng([seed, trial]), list(SOLVERS)[trial % len(SOLVERS)]
    solver = SOLVERS[name]
    problem = solver.prepare(random_problem(random))
    plan = random_plan(problem, random)
    case = solver.case(problem, plan)
    planted = [
        (kind, FAULTS[kind](problem, solver, random)) for kind in random.permutation(list(FAULTS))
    ]
    reports = []
    for kind, fault in [(RIGHT, Fault(problem)), *[each for each in planted if each[1]][:faults]]:
        order = solver.order and solver.order + fault.extra_order
        reports.append(report := check(case, results(solver, fault, plan), order=order))
        judged = (report.studies or report.comparisons)[0]
        visible = bool(fault.extra_order) or _is_visible(report, reports[0])
        yield Outcome(
            trial,
            name,
            str(kind),
            report.verdict,
            visible,
            fault.words,
            judged.cause,
            judged.message,
        )
