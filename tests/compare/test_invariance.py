"""A verdict does not depend on what does not matter, for right solvers or for faulty ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from calibration.faults import Fault
from calibration.formats import MESHES, TABLES
from calibration.habits import Habits
from calibration.problems import random_problem
from calibration.solvers import SOLVERS, Output
from calibration.trials import judged, random_plan, results

KINDS = {
    "P1, nodes": 1,
    "strip, refined across": 2,
    "P2 triangles, pipe": 4,
}
HABITS = {
    "the zero of u": Habits(zero=283.15),
    "the order of rows, columns and files": Habits("csv", shuffled=True),
    "an extra column": Habits(reference=True),
    "the body's place": Habits("xdmf", moved=True),
    "rounded times": Habits("csv", drift=True),
    "a first row of zeros": Habits(zeros=True),
    **{name: Habits(name) for name in (*TABLES, *MESHES)},
}
every_solver = pytest.mark.parametrize("kind", KINDS)
right_and_faulty = pytest.mark.parametrize(
    ("is_right", "verdict"), [(True, "agree"), (False, "disagree")]
)


@cache
def trial(kind, is_right):
    """The fault is a claim of one order too many, which no search for a cause slows down; and in
    1D, a diffusivity that is 5% too high."""
    random, solver = np.random.default_rng(KINDS[kind]), SOLVERS[kind]
    problem = solver.prepare(random_problem(random))
    plan = random_plan(problem, random)._replace(cells=6, refinements=(1, 2, 4))
    is_slip = not is_right and kind == "P1, nodes"
    solved = replace(problem, diffusivity=1.05 * problem.diffusivity) if is_slip else problem
    order = solver.order if is_right or is_slip else solver.order + 1
    return solver, problem, plan, results(solver, Fault(solved), plan), order


def study_of(kind, is_right, habits, change=lambda output: output, pose=lambda problem: problem):
    solver, problem, plan, outputs, order = trial(kind, is_right)
    outputs = [change(each._replace(table=dict(each.table))) for each in outputs]
    (study,) = judged(solver, pose(problem), plan, outputs, habits, order=order).studies
    return study


@cache
def plain_study(kind, is_right):
    return study_of(kind, is_right, Habits())


@every_solver
@right_and_faulty
@pytest.mark.parametrize("habit", HABITS)
def test_how_results_are_saved(kind, is_right, verdict, habit):
    plain, found = plain_study(kind, is_right), study_of(kind, is_right, HABITS[habit])
    assert plain.verdict == found.verdict == verdict
    assert found.rms_errors == pytest.approx(plain.rms_errors, rel=1e-2)


@every_solver
@right_and_faulty
@pytest.mark.parametrize("unit", [1e-9, 1e20])
def test_the_unit_of_u(kind, is_right, verdict, unit):
    def scaled(problem):
        return replace(problem, **{k: unit * v for k, v in problem.conditions.items()})

    def change(output):
        return output._replace(table=output.table | {"u": unit * output.table["u"]})

    found = study_of(kind, is_right, Habits(), change, scaled)
    assert found.verdict == verdict
    assert found.rms_errors == pytest.approx(plain_study(kind, is_right).rms_errors)


@every_solver
@right_and_faulty
def test_rounding_in_coordinates(kind, is_right, verdict):
    random = np.random.default_rng(0)

    def shaken(output):
        table = output.table
        for name in table.keys() & set("xyz"):
            table[name] = table[name] * (1 + 1e-15 * random.uniform(-1, 1, len(table[name])))
        return output

    assert study_of(kind, is_right, Habits("csv"), shaken).verdict == verdict


@right_and_faulty
@pytest.mark.parametrize("rows", [lambda cells: 3, lambda cells: cells, lambda cells: 100 // cells])
def test_the_cells_along_the_layers(is_right, verdict, rows):
    def widened(output):
        table, count = output.table, rows(round(1 / output.table.pop("h")))
        wide = {name: np.repeat(values, count) for name, values in table.items()}
        return Output(
            wide | {"y": np.resize(np.arange(count) / count, len(wide["x"]))}, output.points
        )

    found = study_of("P1, nodes", is_right, Habits("csv"), widened)
    plain = study_of("P1, nodes", is_right, Habits())
    assert found.verdict == verdict
    assert found.observed_order == pytest.approx(plain.observed_order, abs=0.02)
