"""One trial: a solver on a random medium, judged as it is and with faults planted."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np

from calibration.faults import FAULTS, Fault
from calibration.habits import Habits, random_habits, saved
from calibration.problems import Problem, log_uniform, random_problem
from calibration.solvers import SOLVERS, Output, Plan, Solver
from septa import Case, InputError, SeptaWarning
from septa.compare import Report, check
from septa.compare._verifying.caseless import study_results

RIGHT = "none"
# A fault is visible if at some time it moves the finest level by this many of its own RMS errors.
# For Monte Carlo that is its standard error: one run may be far nearer to the truth, by luck.
_VISIBLE = 3
_VALUES = ("u", "flux", "eigenvalue", "signal")


class Outcome(NamedTuple):
    trial: int
    solver: str
    format: str
    fault: str
    visible: bool
    words: str
    verdict: str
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


def results(solver: Solver, fault: Fault, plan: Plan) -> list[Output]:
    plan = plan._replace(fixed_step=fault.fixed_step)
    levels = (solver.refinements or plan.refinements) if solver.order else (1,)
    with np.errstate(all="ignore"):  # a wrong sign can overflow
        outputs = [solver.run(fault.problem, plan, each) for each in levels]
    for table, *_ in outputs:
        table |= {name: table[name] + fault.offset for name in _VALUES if name in table}
    return outputs


def judged(
    solver: Solver,
    problem: Problem,
    plan: Plan,
    outputs: list[Output],
    habits: Habits,
    **flags: Any,
) -> Report:
    """From files, as a user would."""
    case = solver.case(problem.counted_from(habits.zero), plan)
    with TemporaryDirectory() as folder, catch_warnings(action="ignore", category=SeptaWarning):
        files, placement = saved(outputs, problem, habits, Path(folder))
        if solver.exact:
            return study_results(files, flags["order"], *[None] * 4, exact=[solver.exact(problem)])
        return check(case, files, **placement, **solver.flags, **flags)


def _errors(case: Case, finest: Output, solver: Solver) -> tuple[np.ndarray, np.ndarray]:
    """Its times and signed errors; those of eigenvalues are relative."""
    table = {name: values for name, values in finest.table.items() if name != "stderr"}
    flags = {name: each for name, each in solver.flags.items() if name != "samples"}
    columns = check(case, table, atol=1e200, **flags).comparisons[0].columns
    errors = (columns["value"] - columns["exact"]) / (columns["exact"] if "index" in columns else 1)
    return columns.get("t", np.zeros(len(errors))) * (not solver.is_history), errors


def _is_visible(times: np.ndarray, own: np.ndarray, change: np.ndarray) -> bool:
    moved = np.nan_to_num(change, nan=1e100).clip(-1e100, 1e100)
    return any(
        np.linalg.norm(moved[times == t]) >= _VISIBLE * np.linalg.norm(own[times == t]) > 0
        for t in np.unique(times)
    )


def outcomes(
    trial: int, seed: int, faults: int, solvers: dict[str, Solver] = SOLVERS
) -> Iterator[Outcome]:
    """The solvers take turns. Each trial plants that many kinds of fault, one at a time."""
    random, name = np.random.default_rng([seed, trial]), list(solvers)[trial % len(solvers)]
    solver = solvers[name]
    problem = solver.prepare(random_problem(random))
    plan = random_plan(problem, random)
    case, right = solver.case(problem, plan), results(solver, Fault(problem), plan)
    habits, (times, own) = random_habits(random, right[0], solver), _errors(case, right[-1], solver)
    spread = right[-1].table.get("stderr", own)
    kinds = FAULTS | dict(solver.own_faults)
    planted = [(k, kinds[k](problem, solver, random)) for k in random.permutation(list(kinds))]
    for kind, fault in [(RIGHT, Fault(problem)), *[each for each in planted if each[1]][:faults]]:
        outputs = right if kind == RIGHT else results(solver, fault, plan)
        change = _errors(case, outputs[-1], solver)[1] - own
        visible = bool(fault.extra_order) or _is_visible(times, spread, change)
        about = (
            trial,
            name,
            habits.format,
            str(kind),
            visible,
            (solver.on_a_shape or str)(fault.words),
        )
        try:
            order = None if solver.on_a_shape else solver.order and solver.order + fault.extra_order
            report = judged(solver, problem, plan, outputs, habits, order=order)
        except InputError as error:
            yield Outcome(*about, "refused", "", str(error))
        else:
            first = (report.studies or report.comparisons)[0]
            yield Outcome(*about, report.verdict, first.cause, first.message)
