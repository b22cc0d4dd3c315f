"""What a CI job gets: JSON, JUnit XML, baselines and an assertion; and studies with no case."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from reference import close

from septa.testing import assert_results

X = np.linspace(0.05, 0.95, 19)
TITLE = "a <b> & \\u0001 ]]>"
CASE = (
    f'title = "{TITLE}"\n[medium]\nwidths = 1\ndiffusivity = 1\nleft = inf\nright = inf\n'
    "[eigenmodes]\ncount = 2\n[steady_state]\nleft_value = 1\n"
)
H = 0.1 / 2 ** np.arange(4)


def csv(header, *columns):
    rows = np.column_stack([each.ravel() for each in np.broadcast_arrays(*columns)]).tolist()
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows)]) + "\n"


def levels(order, size=1.0):
    return csv("h,x,u", H[:, None], X, 1 - X + size * np.sin(3 * X) * H[:, None] ** order)


@pytest.fixture
def case(write):
    return write("case.toml", CASE)


def test_json_is_all_that_is_printed_and_junit_keeps_text_as_text(septa, write, case, tmp_path):
    ran = septa(
        "check", case, write("u.csv", csv("x,u", X, 1.01 - X)), "--json", "--junit", "j/u.xml"
    )
    assert ran.exit_code == 1
    assert json.loads(ran.stdout) == json.loads((tmp_path / "out/report.json").read_text())
    (suite,) = ElementTree.parse(tmp_path / "j/u.xml").getroot()
    assert suite.get("name") == "a <b> & \ufffd ]]>"
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["2", "1", "1"]
    assert "a constant offset of 0.01" in suite.find("testcase/failure").get("message")


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (levels(2, 1.5), ""),
        (levels(2, 2.5), "the error has grown"),
        (levels(1.7, 0.1), "the order has fallen from 2.00 to 1.70"),
    ],
    ids=["as before", "error", "order"],
)
def test_a_baseline_catches_what_has_got_worse(septa, write, case, now, words):
    assert septa("check", case, write("u.csv", levels(2))).exit_code == 0
    ran = septa("check", case, write("u.csv", now), "--baseline", "out/report.json", "--no-report")
    assert ran.exit_code == bool(words)
    assert words in ran.output


def test_noise_is_no_regression_and_other_files_are_no_baseline(septa, write, case):
    Path("old.json").write_text(
        septa("check", case, write("u.csv", csv("x,u", X, 1 - X)), "--json").stdout
    )
    noisy = write("u.csv", csv("x,u", X, 1 - X + 1e-13 * np.cos(9 * X)))
    assert septa("check", case, noisy, "--baseline", "old.json", "--no-report").exit_code == 0
    assert "not a report.json" in septa("check", case, noisy, "--baseline", case).output


@pytest.mark.parametrize(("error", "status"), [(1.5e-4, 0), (3e-4, 1)])
def test_a_baseline_of_an_earlier_release_whose_scale_was_the_size_of_u(
    septa, write, error, status
):
    warm = write("warm.toml", CASE.replace("left_value = 1", "left_value = 284\nright_value = 283"))
    rows = {"x": [0.5], "exact": [283.5], "value": [283.5001], "error": [1e-4 / 284]}
    stored = {"name": "steady_state", "verdict": "agree", "error": 1e-4 / 284, "rows": rows}
    old = {"format_version": 1, "comparisons": [stored], "checks": [], "studies": []}
    now = write("u.csv", csv("x,u", X, 284 - X + error * np.sin(np.pi * X)))
    options = "--atol", 1e-3, "--baseline", write("old.json", json.dumps(old)), "--no-report"
    assert septa("check", warm, now, *options).exit_code == status


def test_the_assertion_gives_the_verdict_the_cause_and_the_report(write, case, tmp_path):
    assert assert_results(case, write("u.csv", levels(2)), order=2).passed
    with pytest.raises(AssertionError, match=r"(?s)disagree.*constant factor of 1\.01") as failure:
        assert_results(case, {"x": X, "u": 1.01 * (1 - X)}, out=tmp_path / "page")
    assert Path(re.search("The report is (.*)", str(failure.value))[1]).exists()


def studies(septa, *words):
    ran = septa("study", *words, "--json", "--no-report")
    assert ran.exit_code < 2, ran.output
    return {each["name"]: each for each in json.loads(ran.stdout)["studies"]}


def test_values_give_their_order_limit_and_error_bar(septa, write, tmp_path):
    path = write("v.csv", csv("h,drag,lift,time,nu", H, 3 + H**2, 1 - H, [1, 4, 17, 70], 0.3))
    found = studies(septa, path, "--order", 2)
    assert [each["verdict"] for each in found.values()] == ["agree", "disagree"]
    close(found["drag"]["extrapolated"], [3], 1e-12)
    close(found["drag"]["rows"]["gci"][-1], 1.25 * H[-1] ** 2 / 3, rtol=1e-3)
    ran = septa("study", path, "--order", 2, "--column", "drag=value", "--tables", "tex")
    assert ran.exit_code == 0
    assert "cannot see a wrong limit" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_table_of_errors_that_codes_print(septa, write):
    text = "N  L2 error  rate  H1_error  rate\n8  3.11e-2  -  4.1e-1  -\n"
    text += "16  7.82e-3  1.99  2.06e-1  0.99\n"
    path = write(
        "e.txt", text + "32  1.96e-3  2.00  1.03e-1  1.00\n64  4.90e-4  2.00  5.15e-2  1.00\n"
    )
    found = studies(septa, path, "--order", 2)
    assert {name: each["verdict"] for name, each in found.items()} == {
        "L2 error": "agree",
        "H1_error": "disagree",
    }
    by_unknowns = write("d.csv", csv("dofs,error", 1 / H**2, H**2))
    assert "--dimensions" in septa("study", by_unknowns).output
    close(studies(septa, by_unknowns, "--dimensions", 2)["error"]["observed_order"], 2, 1e-9)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["nodes", "centres beside a jump", "scattered in 2D"])
def test_fields_on_grids_of_their_own(septa, write, kind, order):
    files, random = [], np.random.default_rng(0)
    for n in (10, 20, 40, 80):
        x, y = np.linspace(0, 1, n + 1) if kind == "nodes" else (np.arange(n) + 0.5) / n, 0.0
        if kind == "scattered in 2D":
            x, y = np.meshgrid(x, x) + random.uniform(-0.2, 0.2, (2, n, n)) / n
        jump = (x > 0.5) if "jump" in kind else 0
        u = np.exp(x + y) + jump + np.cos(x) / n**order
        files.append(write(f"u{n}.csv", csv("x,y,u", x, y, u)))
    (found,) = studies(septa, *files, "--order", 2).values()
    close(found["observed_order"], order, 0.15)
    assert (found["verdict"] == "agree") == (order == 2)
