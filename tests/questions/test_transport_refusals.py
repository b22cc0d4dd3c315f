"""No public function may overlook flow, a field or an unbounded layer."""

import inspect
import pickle

import numpy as np
import pytest
from numpy import inf

from septa import (
    PGSE,
    Acquisition,
    Case,
    Coupled,
    Domain,
    FEMSolver,
    Immobile,
    InputError,
    Medium,
    Scan,
    SpectralSolver,
    spectral,
    testing,
)
from septa.compare import verify

PLAIN = Medium([1, 1], 1, 2)
TRAPPING = Coupled({"u": PLAIN, "trap": Immobile()}, {("u", "trap"): 1})
BODIES = {
    "flow": PLAIN.replace(flow=1),
    "an unbounded layer": PLAIN.replace(widths=[1, inf]),
    "coupled fields": TRAPPING,
}
FIELDS = {"evolve", "transient", "steady_state", "critical_time", "periodic_response"}
FIELDS |= {"poisson", "helmholtz"}
ANSWERED = {
    "flow": {"survival", "exit_density", "mean_exit_time", "propagator"},
    "an unbounded layer": {"survival"},
    "coupled fields": set(),
}
SEQUENCE = PGSE(1, 2)
ARGUMENTS = {"sequence": SEQUENCE, "acquisition": Acquisition(SEQUENCE, [1]), "b": 1}
each_body = pytest.mark.parametrize("cause", BODIES)


def call(function, **known):
    parameters = inspect.signature(function).parameters.values()
    needed = [each.name for each in parameters if each.default is each.empty or each.name == "b"]
    return function(**{name: (ARGUMENTS | known).get(name, 1) for name in needed})


@each_body
@pytest.mark.parametrize("kind", [SpectralSolver, FEMSolver])
def test_every_other_question_is_refused_by_name(kind, cause):
    names = {k for k, _ in inspect.getmembers(kind, inspect.isfunction) if not k.startswith("_")}
    assert {"eigenvalues", "signal", "propagator", "wave"} <= names
    for name in names - FIELDS - ANSWERED[cause]:
        with pytest.raises(InputError, match=f"is not available with {cause}"):
            call(getattr(kind(BODIES[cause]), name))


@each_body
def test_so_is_every_other_function_of_a_medium(cause):
    body, tried = BODIES[cause], 0
    for module in (spectral, spectral.estimates, testing):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            is_own = function.__module__ == module.__name__ or name in getattr(
                module, "__all__", ()
            )
            if (
                is_own
                and "medium" in inspect.signature(function).parameters
                and name != "assert_field"
            ):
                tried += 1
                with pytest.raises(InputError, match=cause):
                    call(function, medium=body)
    assert tried > 12
    for attempt in (
        lambda: Domain.of(body, 1),
        lambda: Case(body, eigenmodes=3),
        lambda: Case(body, scans=[Scan(ARGUMENTS["acquisition"])]),
        lambda: SpectralSolver(body, modes=3),
        lambda: spectral.RepeatedBlock(body, 2, 1),
    ):
        with pytest.raises(InputError, match=cause):
            attempt()
    with pytest.raises(InputError, match="asks nothing"):
        verify(body)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: SpectralSolver(Medium([1], 1, geometry="sphere", flow=1)), "flow is radial"),
        (lambda: SpectralSolver(PLAIN.replace(flow=[1, 2])), "flow differs between layers"),
        (lambda: Medium([inf, 1], 1, 1), r"widths\[0\] must be positive and finite"),
        (lambda: Medium([inf], 1, right=1), "no right end"),
        (lambda: Medium([inf], inf), "must be finite in an unbounded layer"),
        (lambda: Medium([inf], 1).mirrored(), "no other end"),
        (lambda: Coupled({"a": Immobile()}), "must have a Medium"),
        (lambda: Coupled({"a": PLAIN, "b": Medium([1], 1)}), "the same widths"),
        (lambda: Coupled({"a": PLAIN, "b": Immobile([1, 2, 3])}), "in 'b': capacity must"),
        (lambda: Coupled({f"f{k}": PLAIN for k in range(21)}), "from 1 to 20"),
        (lambda: Coupled(TRAPPING.fields, {("u", "trpa"): 1}), "did you mean 'trap'"),
        (lambda: Coupled(TRAPPING.fields, {("u", "u"): 1}), "between two fields"),
        (lambda: Coupled(TRAPPING.fields, {("u", "trap"): -1}), "not negative"),
        (lambda: SpectralSolver(TRAPPING).evolve(0, 1, 1), "must say which field"),
        (lambda: SpectralSolver(TRAPPING).evolve(0, 1, {"v": 1}), "unknown field 'v'"),
        (lambda: SpectralSolver(TRAPPING).evolve(0, 1, 0, {"trap": 1}), "an immobile field"),
        (lambda: SpectralSolver(Medium([inf], 1)).evolve(0, 1, 0, 0, 1), "no right end"),
        (lambda: SpectralSolver(Medium([inf], 1)).evolve(0, 1, np.exp), "must stay bounded"),
        (lambda: SpectralSolver(PLAIN.replace(flow=1, decay=-1)).steady_state(0), "negative decay"),
    ],
)
def test_bad_input_is_named(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


@each_body
def test_a_body_is_a_value(cause):
    copy = pickle.loads(pickle.dumps(BODIES[cause]))
    assert {copy, PLAIN} == {BODIES[cause], PLAIN} != {PLAIN}
