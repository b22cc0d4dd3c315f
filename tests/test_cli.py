import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reference import close

from septa import Medium, Request, SpectralSolver, read_case
from septa.compare import verify

ROOT = Path(__file__).parents[1]
CELLS = """title = "<script>alert('$x^')</script>"
[units]
length = "um"
time = "ms"
[medium]
widths = [5, 6, 7.5]
diffusivity = "2e-9 m^2/s"
permeability = 0.02
[[signal]]
label = "=cmd"
sequence = "pgse"
delta = 5
Delta = 20
b = ["8000 s/mm^2", "1000 s/mm^2"]
[evolve]
x = [1, 8, 15]
t = [5, 50]
initial = [1, 0, 0]
"""
SIGNALS = [0.3850453027047411, 0.8543356924055581]
EXACT = SpectralSolver(Medium([5, 6, 7.5], 2, 0.02))


def columns(path):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    return {key: [row[key] for row in rows] for key in rows[0]}


def report():
    return json.loads(Path("out/report.json").read_text(), parse_constant=pytest.fail)


def test_the_built_in_case(septa):
    result = septa("verify", "--tables", "csv,md,tex", "--figures", "svg,pdf,png")
    assert result.exit_code == 0
    document, page = report(), Path("out/report.html").read_text()
    assert (document["passed"], document["format_version"]) == (True, 1)
    close(document["comparisons"][0]["rows"]["exact"][1], 0.0322020235350366, rtol=1e-13)
    assert page.count("<img") == 5
    assert not re.search(r'(src|href)="(?!data:)', page)
    for name in (
        "tables/eigenvalues.tex",
        "tables/summary.md",
        "tables/signal.csv",
        "figures/convergence.pdf",
        "figures/stack.png",
        "figures/signal.svg",
    ):
        assert Path("out", name).stat().st_size


def test_solve_writes_rows_in_input_order(septa, write):
    assert septa("solve", write("case.toml", CELLS)).exit_code == 0
    table = columns("out/signal.csv")
    assert list(table)[:3] == ["b", "signal", "signal_imag"]
    close(np.array([table["b"], table["signal"]], float), [[8, 1], SIGNALS], 2e-9)
    assert table["label"] == ["'=cmd"] * 2
    assert len(columns("out/eigenvalues.csv")["eigenvalue"]) == 20


def test_every_section_is_solved_verified_and_checked(septa):
    case = ROOT / "tests/io/format_1.toml"
    assert septa("solve", case, "--out", "exact").exit_code == 0
    written = {path.stem for path in Path("exact").iterdir()}
    assert len(written) == 18
    for name in written - {"content", "outflow", "moments", "layer_signal"}:
        result = septa("check", case, f"exact/{name}.csv", "--rtol", 1e-9, "--no-report")
        assert result.exit_code == 0, name
    result = septa("verify", case, "--no-studies")
    assert result.exit_code == 0, result.output
    assert {each["name"].split()[0] for each in report()["comparisons"]} >= written


@pytest.mark.parametrize(
    "case", sorted((ROOT / "reports/cases").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_worked_cases_agree(case):
    asked = read_case(case)
    if case.stem == "random_200":  # one of its many times, and the signal has tests of its own
        requests = [Request(k.quantity, **k.axes | {"t": 5}) for k in asked.requests]
        asked = replace(asked, scans=(), requests=requests)
    if case.stem == "monoblock":
        asked = replace(asked, order=1)
    assert verify(asked, studies=False).verdict == "agree"


@pytest.mark.parametrize(
    "name", ["mri", "heat", "check", "sphere", "column", "traps", "desorption"]
)
@pytest.mark.usefixtures("undrawn")
def test_the_starting_cases_agree(septa, name):
    assert septa("init", name).exit_code == 0
    assert septa("init", name).exit_code == 2
    result = septa("verify", f"{name}.toml", "--no-studies")
    assert result.exit_code == 0, result.output
    assert "Warning" not in result.output


@pytest.mark.parametrize(
    "data",
    [
        "left_flux = {t = [7000, 7000, 7000.01, 7000.01], value = [0, 100, 100, 0]}",
        "initial = {x = [0.4, 0.4, 0.40001, 0.40001], value = [0, 1e5, 1e5, 0]}",
        "initial = {centre = 0.3, width = 1e-6, height = 398942.2804014327}",
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_narrow_feature_in_a_case_file_is_never_missed(septa, write, data):
    case = write(
        "case.toml", "[medium]\nwidths = 1\ndiffusivity = 1\n[evolve]\nx = 0.5\nt = 1e4\n" + data
    )
    assert septa("solve", case).exit_code == septa("verify", case, "--no-studies").exit_code == 0
    close(float(columns("out/evolve.csv")["u"][0]), 1, 1e-8)


def table(header, *values):
    return (
        header
        + "\n"
        + "".join(
            ",".join(map(repr, row)) + "\n"
            for row in np.transpose(np.broadcast_arrays(*values)).tolist()
        )
    )


X = np.array([0, 2, 5, 9, 18.5])
U = EXACT.evolve(X, 7, [1, 0, 0], side="left")
H = np.repeat([0.4, 0.2, 0.1, 0.05], 2)


@pytest.mark.parametrize(
    ("content", "options", "status", "message"),
    [
        (table("b,signal", [8, 1], SIGNALS), [], 0, "agree"),
        (table("B (s/mm²),Signal", [1000], SIGNALS[1:]), [], 0, "agree"),
        (table("signal", SIGNALS), [], 0, "agree"),
        ("b,signal\n1,1\n8,0.3850453027\n", [], 1, "1 of 2 beyond"),
        (table("signal", np.add(SIGNALS, 1e-7)), ["--rtol", 1e-8], 1, "2 of 2 beyond"),
        (table("signal", np.add(SIGNALS, 1e-4)), [], 1, "2 of 2 beyond"),
        (table("signal", np.add(SIGNALS, 1e-4)), ["--atol", 1e-3], 0, "agree"),
        (table("signal,signal_imag", SIGNALS, 0.01), [], 1, "disagree"),
        (table("b,signal", [8, 1], [SIGNALS[0], np.nan]), [], 1, "NaN"),
        ("b,signal\n8,\n", [], 1, "NaN"),
        ("b,signal\n", [], 2, "no rows"),
        ("", [], 2, "is empty"),
        ("b,sgnal\n1,1\n", [], 2, "no column of results"),
        (table("signal", [1.0]), [], 2, "1 rows for the case's 2 measurements"),
        (table("eigenvalue", EXACT.eigenvalues(5)), [], 0, "agree"),
        (table("eigenvalue (1/s)", 1000 * EXACT.eigenvalues(5)), [], 0, "agree"),
        (table("eigenvalue", 1000 * EXACT.eigenvalues(5)), [], 1, "unit slip"),
        (
            table("index,eigenvalue", [1, 2, 3, 4], EXACT.eigenvalues(4)),
            [],
            1,
            "indices count from 0",
        ),
        (table("x,t,u", X, 7, U), [], 0, "agree"),
        (table("x,t,u", X, 7.1, U), [], 1, "at x = "),
        (table("x,t,u", X + 1, 7, U), [], 0, "from [1.0, 0.0, 0.0]"),
        (table("x,t,u", 1.5 * X + 1, 7, U), [], 2, "must lie in the stack"),
        (
            table("h,signal", H, np.tile(SIGNALS, 4) + H**2),
            ["--order", 2],
            0,
            "observed order 2.00",
        ),
        (table("h,signal", H, np.tile(SIGNALS, 4) + H**2 + 0.002), [], 1, "wrong limit"),
        (table("h,signal", H, np.tile(SIGNALS, 4) + H), ["--order", 2], 1, "lower than claimed"),
        (table("h,signal", H, np.where(H > 0.3, np.nan, np.tile(SIGNALS, 4))), [], 1, "NaN"),
        (
            table("h,x,t,u", H, 1 + H, 7, EXACT.evolve(1 + H, 7, [1, 0, 0]) + H**2),
            ["--order", 2],
            0,
            "observed order 2.00",
        ),
        (table("h,signal", H, (np.tile(SIGNALS, 4) + H**6 / 99).round(6)), [], 0, "agree"),
        (table("signal", SIGNALS), ["--order", 2], 2, "column h"),
    ],
)
def test_check(septa, write, request, content, options, status, message):
    if status == 0:  # odd values, which could trouble a figure, do not agree
        request.getfixturevalue("undrawn")
    result = septa("check", write("case.toml", CELLS), write("mine.csv", content), *options)
    assert (result.exit_code, message in result.output) == (status, True), result.output
    if status < 2:
        assert report()["passed"] == (status == 0)
        assert "<script>" not in Path("out/report.html").read_text()


@pytest.mark.parametrize("command", ["solve", "verify"])
def test_bad_input_exits_with_2_and_keeps_earlier_results(septa, write, command):
    Path("out").mkdir()
    earlier = write("out/report.json", "earlier")
    for case, message in (
        (
            write("a.toml", CELLS.replace("[5, 6,", "[5, -6,")),
            "medium.widths[1] must be positive and finite, got -6",
        ),
        (write("b.toml", CELLS + "[steady_state]\nsource = 1"), "net source"),
        ("absent.toml", "cannot read absent.toml"),
    ):
        result = septa(command, case)
        assert (result.exit_code, message in result.output) == (2, True), result.output
    assert list(Path("out").iterdir()) == [Path("out/report.json")]
    assert earlier.read_text() == "earlier"
    assert septa(command, write("c.toml", CELLS), "--out", earlier).exit_code == 2


@pytest.mark.parametrize("command", ["solve", "verify"])
def test_unresolved_exits_with_1_and_says_so(septa, write, command):
    result = septa(
        command,
        write("case.toml", CELLS.replace("t = [5, 50]", "t = 5").replace("b = [", "b = [1e17, ")),
        *["--no-studies"][: command == "verify"],
    )
    assert result.exit_code == 1
    assert "unresolved" in result.output
    assert "the gradient is too strong" in result.output
