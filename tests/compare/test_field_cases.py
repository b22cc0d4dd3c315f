"""Output of right and faulty solvers, as real codes write it. Each folder says what it is."""

import json
import re
import shlex
import tomllib

import pytest
from reference import FIELD

from septa import InputError, read_case
from septa.compare import check

CASES = sorted([*FIELD.glob("verdicts/*/expected.toml"), *FIELD.glob("results/*/expected.toml")])
FENICSX = FIELD.parent / "fenicsx"


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.parent.name)
@pytest.mark.usefixtures("undrawn")
def test_the_verdict_is_a_right_one(path, septa, monkeypatch, tmp_path):
    expected = tomllib.loads(path.read_text())
    monkeypatch.chdir(path.parent)
    written = ["-o", tmp_path] if "covers" in expected else ["--no-report"]
    ran = septa(*shlex.split(expected["args"]), *written)
    verdict, said = (
        re.search("(?m)^(Agree|Disagree|Unresolved)", ran.output),
        " ".join(ran.output.split()),
    )
    assert ("refused" if ran.exit_code == 2 else verdict[1].lower()) in expected["right"]
    assert re.search(
        expected["says"] if ran.exit_code == 2 else expected.get("names", ""), said, re.I
    )
    assert "never" not in expected or not re.search(expected["never"], said, re.I)
    for bar in expected.get("covers", []):
        stored = json.loads((tmp_path / "report.json").read_text())["comparisons"]
        rows = next(each["rows"] for each in stored if each["name"] == bar["study"])
        value, band = (rows[key][bar["row"]] for key in ("value", "gci"))
        assert abs(value - bar["truth"]) <= band * max(map(abs, rows["value"]))


@pytest.mark.parametrize(
    ("name", "verdict", "words"),
    [("right", "agree", "judged T as u"), ("slip", "disagree", "of barrier 0 were 9.1% lower")],
)
def test_a_fenicsx_model_with_a_barrier(name, verdict, words):
    case = read_case(FIELD.parents[1] / "reports/other_solvers/wall.toml")
    report = check(case, sorted(FENICSX.glob(f"{name}_*.pvd")), order=2)
    assert report.verdict == verdict
    assert words in repr(report)


def test_a_field_that_may_be_either_of_two_is_refused_with_the_flags_that_settle_it():
    folder = FIELD / "verdicts/pressure_beside_solute"
    case = read_case(folder / "case.toml")
    with pytest.raises(InputError, match="--column") as refusal:
        check(case, folder / "results.csv", atol=1e-3)
    flags = re.findall(r'--column "?([^" ,]+)', str(refusal.value))
    verdicts = [
        check(case, folder / "results.csv", atol=1e-3, column=each).verdict
        for each in (flags[:2], flags[2:])
    ]
    assert sorted(verdicts) == ["agree", "disagree"]
