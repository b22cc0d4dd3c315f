"""Case files, `solve`, `verify` and `check` with flow, coupled fields and unbounded layers."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy import inf
from scipy.special import erfc

from calibration.transport import WITH_TRANSPORT
from calibration.trials import RIGHT, outcomes
from septa import (
    Case,
    Coupled,
    Immobile,
    InputError,
    Medium,
    Request,
    SeptaWarning,
    SpectralSolver,
    read_case,
)
from septa.compare import check, verify
from septa.compare._references.solve import solve
from septa.compare._reports.report import report_json
from septa.compare._sweeps.families import random_document
from septa.io._cases.casefile import case_from
from septa.testing import assert_field

TEXT = """
[units]
length = "cm"
time = "h"
[medium]
name = "mobile"
widths = [1, inf]
diffusivity = [0.1, 0.2]
permeability = 2
flow = "24 cm/day"
[fields.trap]
capacity = [2, 1]
[[transfer]]
from = "mobile"
to = "trap"
rate = [3, "0.5 1/min"]
[[transfer]]
from = "trap"
to = "mobile"
rate = 4
[evolve]
x = [0.2, 1, 1.5]
t = [0.5, 2]
left_value = { mobile = 1 }
"""
COLUMN = Medium([1, inf], [0.1, 0.2], 2, flow=1)
FIELDS = {"mobile": COLUMN, "trap": Immobile([2, 1])}
RATES = {("mobile", "trap"): [3, 30], ("trap", "mobile"): 4}
BODY, INLET = Coupled(FIELDS, RATES), {"left_value": {"mobile": 1}}
CASE = Case(BODY, requests=[Request("evolve", x=0, t=[0.5, 2], **INLET)])
X, T = (each.ravel() for each in np.meshgrid(np.linspace(0, 1.9, 8), [0.5, 2]))


def table_of(body):
    return {"x": X, "t": T, **SpectralSolver(body).evolve(X, T, **INLET)}


def test_a_case_file_states_the_same_body(write):
    found = read_case(write("case.toml", TEXT)).medium
    assert found.fields["mobile"].flow == pytest.approx(1, 1e-15)
    assert found.fields["trap"] == FIELDS["trap"]
    assert found.transfer["mobile", "trap"] == pytest.approx([3, 30], 1e-15)


def test_a_layer_table_may_end_in_an_unbounded_layer(write):
    write("layers.csv", "name,width (cm),D\ncoat,1,0.1\nglue,2,0.1\n,inf,0.2\n")
    text = '[units]\nlength = "mm"\ntime = "s"\n[medium]\nlayers = "layers.csv"\npermeability = 1'
    assert read_case(write("case.toml", text)).medium.widths.tolist() == [10, 20, inf]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity = [2, 1]", "flow = 1", "fields.trap.flow needs a diffusivity"),
        ("capacity = [2, 1]", "widths = 1", "unknown key 'fields.trap.widths'"),
        ("fields.trap]", "fields.t]", "cannot be named 't'"),
        ('from = "trap"\nto = "mobile"', 'from = "mobile"\nto = "trap"', "given twice"),
        ("{ mobile = 1 }", "1", "evolve.left_value must say which field"),
        ("{ mobile = 1 }", "{ mobil = 1 }", "did you mean 'mobile'"),
        ("left_value", "right_value", "no right end"),
        ("left_value = { mobile = 1 }", 'exact = { mobile = "x", trap = "x" }', "unbounded layer"),
        ("[evolve]", "[eigenmodes]\n[evolve]", "not available with coupled fields and flow"),
    ],
)
def test_what_has_no_meaning_in_a_case_is_refused(write, old, new, words):
    with pytest.raises(InputError, match=words):
        read_case(write("case.toml", TEXT.replace(old, new)))


def test_what_solve_writes_is_what_check_reads(write):
    case = read_case(write("case.toml", TEXT))
    tables, _ = solve(case)
    assert list(tables["evolve"]) == ["t", "x", "mobile", "flux_mobile", "trap"]
    judged = [
        each.name
        for table in tables.values()
        for each in check(case, table).comparisons
        if each.verdict == "agree"
    ]
    assert judged == [
        "evolve (mobile)",
        "evolve flux (mobile)",
        "evolve (trap)",
        "content (mobile)",
        "content (trap)",
        "outflow (mobile)",
    ]


def test_each_field_has_its_column_and_its_verdict(tmp_path):
    right = table_of(BODY)
    own = {"x": X, "t": T, "mobile": right["mobile"], "trapped": 1.01 * right["trap"]}
    report = check(CASE, own, column="trapped=trap")
    assert [each.verdict for each in report.comparisons] == ["agree", "disagree"]
    assert json.loads(report_json(report))["transfer"][1] == {
        "from": "trap",
        "to": "mobile",
        "rate": [4, 4],
    }
    with pytest.warns(SeptaWarning, match="not checked: trap_exact, mobile_m"):
        assert check(CASE, right | {"trap_exact": X, "mobile_m": X}).passed
    amounts = right["trap"] * np.where(X < 1, 2, 1)
    assert check(CASE, {"x": X, "t": T, "c_trap": amounts}).passed
    points, lines = np.c_[X[:8], np.zeros((8, 2))], np.c_[:7, 1:8]
    fields = {name: right[name][:8] for name in FIELDS}
    meshio.Mesh(points, [("line", lines)], fields).write(tmp_path / "u.vtu")
    assert [k.verdict for k in check(CASE, tmp_path / "u.vtu", at="t=0.5").comparisons] == [
        "agree"
    ] * 2
    for table, words in (
        ({"u": right["mobile"]}, "must name its field"),
        ({"flux_trap": 0 * X}, "is immobile"),
    ):
        with pytest.raises(InputError, match=words):
            check(CASE, {"x": X, "t": T} | table)
    assert_field({"trap": right["trap"]}, BODY, X, T, **INLET)
    with pytest.raises(AssertionError, match="trap: "):
        assert_field({"trap": right["mobile"]}, BODY, X, T, **INLET)


def test_fields_named_like_coordinates_in_capitals_leave_those_alone():
    body, start = Coupled({"T": COLUMN, "H": Immobile()}), {"initial": {"H": 2}}
    case = Case(body, requests=[Request("evolve", x=0, t=1, **start)])
    report = check(case, {"h": 0.1, "t": T, "x": X, "T": 0 * X, "H": 2 + 0 * X})
    assert [(k.name, k.verdict) for k in report.comparisons] == [
        ("evolve (T)", "agree"),
        ("evolve (H)", "agree"),
    ]


def test_a_faint_field_is_judged_on_its_own_scale():
    body = Coupled(FIELDS, {("mobile", "trap"): 1e-5})
    table = table_of(body)
    case = Case(body, requests=CASE.requests)
    assert (
        check(case, table | {"trap": 1.001 * table["trap"]})["evolve (trap)"].verdict == "disagree"
    )


@pytest.mark.parametrize(
    ("column", "rates", "words"),
    [
        ({"flow": 1.02}, {}, "the flow, in 'mobile', were 2.0% higher"),
        ({"left": inf}, {}, "the inlet were held at its value"),
        ({"diffusivity": [0.11, 0.21]}, {}, "numerical diffusion of upwinding"),
        ({}, {("trap", "mobile"): 4.2}, "the rate from 'trap' to 'mobile' were 5.0% higher"),
    ],
)
def test_faults_of_transport_are_named(column, rates, words):
    table = table_of(Coupled(FIELDS | {"mobile": COLUMN.replace(**column)}, RATES | rates))
    del table["trap"]
    assert words in check(CASE, table)["evolve (mobile)"].cause


def test_a_half_space_is_judged_wherever_its_points_are():
    case = Case(Medium([inf], 1, left=inf), requests=[Request("evolve", x=0, t=1, left_value=1)])
    levels = [np.linspace(0, 8, cells + 1) for cells in (10, 20, 40)]
    tables = [{"x": x, "u": erfc(x / 2) + np.sin(x) / 10 / (len(x) - 1) ** 2} for x in levels]
    assert check(case, tables, order=2).passed
    assert not check(case, {"x": levels[0], "u": erfc(levels[0] / 2.01)}).passed
    warm = Case(case.medium, requests=[Request("evolve", x=0, t=1, initial=1)])
    with pytest.raises(InputError, match="no finite value"):
        check(warm, {"t": [1], "content": [7]})


def test_verify_studies_each_field():
    report = verify(CASE)
    assert report.passed, report
    assert report["u (trap), order 2"].observed_order == pytest.approx(3, abs=0.3)
    assert report["time steps (mobile), 2 stages"].observed_order == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("index", range(5))
def test_random_media_agree(index):
    report = verify(case_from(random_document("transport", 1, index, 3), Path(), ""), studies=False)
    assert report.passed, report


@pytest.mark.parametrize("trial", range(len(WITH_TRANSPORT)), ids=list(WITH_TRANSPORT))
def test_a_sample_of_the_calibration(trial):
    for each in outcomes(trial, 7, 1, WITH_TRANSPORT):
        assert (each.verdict == "agree") == (each.fault == RIGHT) or not (
            each.visible or each.fault == RIGHT
        ), each
