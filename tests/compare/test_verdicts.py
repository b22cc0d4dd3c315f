"""The comparison layer must be able to fail."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from septa import (
    PGSE,
    Acquisition,
    Case,
    FEMSolver,
    InputError,
    Medium,
    NarrowPulse,
    Request,
    Scan,
    SpectralSolver,
    UnresolvedError,
)
from septa.compare import verify
from septa.compare._verifying.convergence import studies
from septa.fem._layered import network as _network
from septa.fem._stepping import radau as _radau
from septa.testing import HARD_MEDIA

MEDIUM = Medium([1, 1.2, 1.5, 1.2, 1], 1, 0.1, right=1)
CASE = Case(
    MEDIUM,
    scans=[Scan(Acquisition(PGSE(0.25, 1), [1, 8]))],
    requests=[Request("evolve", x=[0.5, 3], t=[1, 5], initial=[1, 0, 0, 0, 0])],
)


def failing(report):
    return {
        each.name
        for each in (*report.comparisons, *report.checks, *report.studies)
        if each.verdict != "agree"
    }


def test_the_two_solvers_agree_and_converge_as_theory_says():
    report = verify(CASE)
    assert report.passed
    orders = {study.name: study for study in report.studies if study.variable == "h"}
    assert len(orders) == 9
    for study in orders.values():
        assert abs(study.observed_order / study.claimed_order - 1) < 0.03


@pytest.mark.parametrize("hard", HARD_MEDIA, ids=str)
def test_hard_media_agree(hard):
    assert not failing(verify(hard.medium))


def test_a_dropped_jump_term_is_caught(monkeypatch):
    links = _network.ladder_links
    monkeypatch.setattr(
        _network,
        "ladder_links",
        lambda *given: np.where(links(*given) == 0.1, 1e-30, links(*given)),
    )
    assert failing(verify(CASE, studies=False)) >= {
        "eigenvalues",
        "modes, L²",
        "signal",
        "evolve",
        "finite elements: barrier and end conditions",
    }


def test_a_permeability_off_by_a_thousandth_is_caught():
    report = verify(CASE, FEMSolver(MEDIUM.replace(permeability=0.1001)))
    assert report.verdict == "disagree"
    assert failing(report) >= {
        "eigenvalues",
        "modes, L²",
        "modes, energy",
        "signal",
        "evolve",
        "content",
    }


def test_a_missed_eigenvalue_is_caught_and_named():
    exact = SpectralSolver(MEDIUM)
    scanner = SimpleNamespace(
        eigenvalues=lambda count: np.delete(exact.eigenvalues(count + 1), 7),
        eigenmodes=lambda count: lambda x: np.delete(exact.eigenmodes(count + 1)(x), 2, axis=0),
    )
    report = verify(CASE, scanner)
    assert "a missed eigenvalue: index 7" in report["eigenvalues"].message
    assert "mode 2 is the exact mode 3" in report["modes, L²"].message
    assert report["SimpleNamespace: nodal count"].verdict == "disagree"
    assert "Not compared, for lack of a method: signal, evolve." in report.notes


def test_a_stepper_of_too_low_an_order_is_caught(monkeypatch):
    tableau = _radau.tableau
    monkeypatch.setattr(_radau, "tableau", lambda stages: tableau(4 if stages == 5 else stages))
    report = verify(Medium([1, 2], 1, 1))
    assert failing(report) == {"time steps, 5 stages"}
    assert "lower than claimed" in report["time steps, 5 stages"].message


def test_a_repeated_mode_in_a_cluster_is_caught():
    medium = Medium([1, 1], 1, 0)
    modes = SpectralSolver(medium).eigenmodes(4)
    solver = SimpleNamespace(eigenmodes=lambda count: lambda x: modes(x)[[0, 1, 2, 2]])
    assert verify(Case(medium, eigenmodes=4), solver)["modes, L²"].errors.round(9).tolist() == [
        0,
        0,
        1,
        1,
    ]


def test_unresolved_is_not_agreement_and_nothing_is_not_either():
    def give_up(count):
        raise UnresolvedError("too hard")

    def absent(count):
        raise NotImplementedError

    for method in (give_up, absent):
        assert verify(MEDIUM, SimpleNamespace(eigenvalues=method)).verdict == "unresolved"
    for values in (np.full(20, np.nan), np.empty(0), None):
        assert (
            verify(MEDIUM, SimpleNamespace(eigenvalues=lambda count, values=values: values)).verdict
            == "disagree"
        )
    with pytest.raises(InputError, match="must have a method"):
        verify(MEDIUM, object())


def test_a_nan_from_the_exact_solver_is_not_skipped(monkeypatch):
    monkeypatch.setattr(SpectralSolver, "mean_exit_time", lambda self, x0: np.nan * x0)
    case = Case(MEDIUM, requests=[Request("mean_exit_time", x0=[1, 2])])
    assert failing(verify(case, studies=False)) == {"mean_exit_time"}


def test_another_solver_gets_the_same_report(tmp_path):
    exact = SpectralSolver(MEDIUM)

    class Mine:
        name = "$my <solver>"

        def signal(self, pulses, b):
            return exact.signal(pulses, b)

        def evolve(self, where, when, initial):
            return exact.evolve(where, when, initial) * (1 + 1e-3)

    verify(CASE, Mine()).write(tmp_path)
    document = json.loads((tmp_path / "report.json").read_text())
    assert [(each["name"], each["verdict"]) for each in document["comparisons"]] == [
        ("signal", "agree"),
        ("evolve", "disagree"),
    ]
    assert "$my &lt;solver&gt;" in (tmp_path / "report.html").read_text()


def test_a_regular_stack_gets_a_third_column():
    scan = Scan(Acquisition(NarrowPulse(2), [1, 3], [0, 1]))
    report = verify(Case(Medium.periodic(6, 1, 1, 0.3), scans=[scan]), studies=False)
    for name in ("eigenvalues", "signal"):
        assert "closed form" in report[name].columns
        assert report[f"{name}, closed form"].error < 1e-12


def test_a_long_protocol_is_checked_on_a_stated_subset():
    rows = Acquisition(
        NarrowPulse(1), np.repeat([0, 1, 2], 40), np.tile(np.linspace(0, 1.5, 40), 3)
    )
    report = verify(
        Case(MEDIUM, scans=[Scan(rows, verify=5)]),
        SimpleNamespace(signal=SpectralSolver(MEDIUM).signal),
    )
    assert set(report["signal"].columns["b"]) == {0, 1, 2}
    assert any("5 of 120 measurements" in note for note in report.notes)


def test_the_longest_time_steps_settle_in_a_ball():
    ball = SpectralSolver(Medium([3, 2], 2, 0.05, geometry="sphere"))
    (found,) = studies(ball, 1e-6)["time step, 5 stages"]()
    assert found.passed
