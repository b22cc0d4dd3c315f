"""Runs as real codes save them: every step, some fields, a few samples. What CI makes of them."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import skfem
from reference import close

from septa import (
    PGSE,
    Acquisition,
    Case,
    Coupled,
    Domain,
    Immobile,
    InputError,
    Medium,
    NarrowPulse,
    Request,
    Scan,
    SpectralSolver,
)
from septa.compare import analyse, check, verify

WALL = Medium([1, 0.5], [1, 0.2], 2, left=np.inf, right=0.5)
X, STEPS = np.linspace(0.05, 1.45, 12), 0.05 * np.arange(1, 21)
CASE = Case(
    WALL,
    requests=[Request("evolve", x=X, t=[0.25, 1], left_value=1)],
    length_unit="m",
    time_unit="s",
)
CASE_FILE = (
    "[medium]\nwidths = 1\ndiffusivity = 1\nleft = inf\nright = inf\n"
    "[steady_state]\nleft_value = 1\n"
)


def stepped(times=STEPS, h=None, fading=0.1, x=X):
    """Its first steps err by a tenth, and from the fourth on by less than a thousandth."""
    error = fading * np.exp(-40 * (times[:, None] - 0.05)) + (h or 0) ** 2
    u = SpectralSolver(WALL).evolve(x, times[:, None], left_value=1) + error * np.cos(x**2)
    return {"x": x, "t": times[:, None], "u": u} | ({"h": h} if h else {})


def test_early_times_that_fail_are_told_apart_and_can_be_left_out():
    failed = check(CASE, stepped(), atol=1e-3)["evolve"]
    assert failed.verdict == "disagree"
    assert "add --after 0.2" in failed.message
    for flags, times in (({"after": 0.2}, 17), ({"after": "200 ms"}, 17), ({"at": "t=0.2001"}, 1)):
        passed = check(CASE, stepped(), atol=1e-3, **flags)["evolve"]
        assert (passed.verdict, len(np.unique(passed.columns["t"]))) == ("agree", times)
    assert not check(CASE, stepped(), atol=1e-3, after=0.15)
    assert "--after" not in check(CASE, stepped(), atol=1e-20)["evolve"].message


def test_an_early_fault_shows_in_a_study_and_can_be_left_out():
    levels = [stepped(h=h) for h in (0.1, 0.05, 0.025)]
    (study,) = check(CASE, levels, order=2).studies
    assert study.verdict == "disagree"
    after = float(study.message.rpartition("--after ")[2].split()[0].rstrip("."))
    assert 0.1 < after < 0.5
    assert check(CASE, levels, order=2, after=after)
    assert check(CASE, levels, order=2, at="t=1")


def test_a_fault_cannot_hide_in_times_that_only_the_finest_level_has():
    levels = [stepped(STEPS[: 20 if h < 0.03 else 10], h, 0) for h in (0.1, 0.05, 0.025)]
    assert check(CASE, levels, order=2)
    levels[-1]["u"][10:] = 0
    assert "120 values that only some levels have" in repr(check(CASE, levels, order=2))


@pytest.mark.parametrize("level", [1, 2])
def test_nor_among_the_steps_of_any_finer_level(level):
    """The first steps err by more than these do, so the bound must be that of their own time."""
    sizes = (0.1, 0.05, 0.025)
    levels = [
        stepped(STEPS if k == level else STEPS[::2], h, 20 * h**2) for k, h in enumerate(sizes)
    ]
    assert check(CASE, levels, order=2)
    levels[level]["u"][11::2] += 0.08
    assert "values that only some levels have" in repr(check(CASE, levels, order=2))


def test_an_agreement_rules_out_no_more_than_its_late_rows_allow():
    levels = [stepped(STEPS[: 20 if h < 0.03 else 10], h, 0) for h in (0.1, 0.05, 0.025)]
    levels[-1]["u"][10:] += 0.005
    assert check(CASE, levels, order=2).studies[0].rules_out > 0.005


def test_nor_at_a_probe_that_only_the_finest_level_has():
    both = np.array([0.5, 1])
    levels = [stepped(both, h, 0, X[: 5 if h < 0.03 else 4]) for h in (0.1, 0.05, 0.025)]
    assert check(CASE, levels, order=2)
    levels[-1]["u"][0, -1] *= 1.2
    assert not check(CASE, levels, order=2)


def centres(cells):
    return (np.arange(cells) + 0.5) * 1.5 / cells


def unevenly():
    """These levels share no points, and their steps meet only at t = 1."""
    return [stepped(np.arange(1, n + 1) / n, 1 / n, 0, centres(n + 1)) for n in (11, 23, 47)]


def test_a_fault_cannot_hide_before_the_first_shared_time():
    assert check(CASE, unevenly(), order=2)
    for share, verdict in ((0, "unresolved"), (1.08, "unresolved"), (1e6, "disagree")):
        levels = unevenly()
        for each in levels:
            each["u"][each["t"][:, 0] < 0.3] *= share
        assert check(CASE, levels, order=2).verdict == verdict
    levels = unevenly()
    levels[-1]["u"][20:] = 1e200
    assert check(CASE, levels, order=2).verdict == "disagree"


def test_nor_after_the_coarsest_level_has_stopped():
    levels = [stepped(STEPS[: 6 if n == 9 else 20], 1 / n, 0, centres(n)) for n in (9, 18, 36)]
    assert check(CASE, levels, order=2)
    for each in levels:
        each["u"][12:] *= 1.02
    assert "hardly falls" in repr(check(CASE, levels, order=2))


def test_the_foot_of_a_pulse_convicts_nobody():
    """Where the exact values are below 1e-9, the solver has none of them right."""
    drive = {"left_value": lambda t: np.exp(-(((t - 0.7) / 0.1) ** 2))}
    case = Case(WALL, requests=[Request("evolve", x=X, t=[1], **drive)])
    u = SpectralSolver(WALL).evolve(X, STEPS[:, None], **drive)
    u[u.max(axis=1) < 1e-9] *= 1.3
    levels = [{"x": X, "t": STEPS[:, None], "u": u * (1 + h**2), "h": h} for h in (0.2, 0.1, 0.05)]
    assert check(case, levels, order=2)


def test_a_very_late_time_in_the_case_hides_no_early_fault():
    heated = Medium(1, 1)
    case = Case(heated, requests=[Request("evolve", x=0.5, t=[1, 1e14], source=1)])
    levels = [
        {"x": X[:6], "t": 1, "u": np.full(6, 1.02 + h**2), "h": h} for h in (0.1, 0.05, 0.025)
    ]
    assert check(case, levels).verdict == "disagree"


def test_a_study_with_no_case_allows_for_standard_errors(septa, write):
    random = np.random.default_rng(0)
    rows = [
        f"{dt},{b},{np.exp(-b / 20) + 1e-3 * random.normal()},1e-3"
        for dt in (0.04, 0.02, 0.01)
        for b in range(30)
    ]
    ran = septa("study", write("walk.csv", "\n".join(["dt,b,signal,stderr", *rows])), "--no-report")
    assert "disagree" not in ran.output.lower()
    assert "standard errors" in ran.output


def test_standard_errors_as_large_as_the_values_let_no_study_agree(septa, write):
    rows = [f"{dt},{b},{1 + (dt < 0.02)},5" for dt in (0.04, 0.02, 0.01) for b in range(9)]
    ran = septa("study", write("walk.csv", "\n".join(["dt,b,signal,stderr", *rows])), "--no-report")
    assert ran.exit_code == 1
    assert "even zeros would pass" in " ".join(ran.output.split())


def studied(septa, write, spoil):
    """Cell centres, which no two levels share."""
    rows = []
    for cells in (8, 16, 32):
        t, x = (k.ravel() for k in np.meshgrid([0.5, 1], (np.arange(cells) + 0.5) / cells))
        table = np.c_[0 * t + 1 / cells, t, x, t * np.sin(x) + cells**-2.0]
        rows += [",".join(map(str, k)) for k in (spoil(table) if cells == 32 else table)]
    return septa("study", write("runs.csv", "\n".join(["h,t,x,u", *rows])), "--no-report")


def test_a_finest_run_that_blew_up_or_was_cut_short_does_not_agree(septa, write):
    assert studied(septa, write, lambda table: table).exit_code == 0
    for spoil, words in (
        (lambda k: np.c_[k[:, :3], np.where(k[:, 1] == 1, np.nan, k[:, 3])], "NaN or infinite"),
        (lambda k: k[k[:, 1] < 1], "stops at t = 0.5"),
    ):
        ran = studied(septa, write, spoil)
        assert (ran.exit_code, words in " ".join(ran.output.split())) == (1, True)
    levels = [stepped(STEPS[: 10 if h < 0.03 else 20], h, 0) for h in (0.1, 0.05, 0.025)]
    assert "stops at t = 0.5, while another goes on to 1" in repr(check(CASE, levels, order=2))
    assert check(CASE, levels, order=2, at="t=0.5")


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_between_the_points_convicts_no_right_study(septa, write, seed):
    random, rows = np.random.default_rng(seed), []
    for cells in (8, 16, 32):
        x, y = (np.mgrid[:cells, :cells].reshape(2, -1) + random.random((2, cells**2))) / cells
        u = (1 + x * y + cells**-2.0) * np.where(np.hypot(x, y) < 0.7, 1, 3)
        rows += [",".join(map(str, k)) for k in np.c_[0 * x + 1 / cells, x, y, u]]
    ran = septa("study", write("runs.csv", "\n".join(["h,x,y,u", *rows])), "--no-report")
    assert "disagree" not in ran.output.lower()
    assert "interpolation between the levels" in " ".join(ran.output.split())


def test_a_time_is_picked_among_files_and_must_be_on_every_level():
    files = [stepped(STEPS[[k]]) for k in (0, 9, 19)]
    assert set(check(CASE, files, atol=1e-3, at="t=0.5")["evolve"].columns["t"]) == {0.5}
    with pytest.raises(InputError, match=r"t=0\.52 is not among the times.*0\.5 and 0\.55"):
        check(CASE, stepped(), at="t=0.52")
    with pytest.raises(InputError, match=r"t=0\.05 is not among the times"):
        check(CASE, [stepped(STEPS[1::2], 0.1), stepped(h=0.05)], at="t=0.05")
    with pytest.raises(InputError, match="leaves nothing: the last time is 1"):
        check(CASE, stepped(), after=2)
    with pytest.raises(InputError, match="--after needs a column of times"):
        check(CASE, {"eigenvalue": [1.0]}, after=2)


def test_a_study_with_no_case_picks_its_times_too(septa, write):
    rows = [
        f"{h},{t},{x},{np.sin(x + t) + (h if t < 0.5 else h**2)}"
        for h in (0.1, 0.05, 0.025, 0.0125)
        for t in (0.1, 1, 2)
        for x in (0, 1)
    ]
    table = write("u.csv", "\n".join(["h,t,x,u", *rows]))
    flags = ([], ["--after", 1], ["--at", "t=2"])
    assert [septa("study", table, "--order", 2, "--no-report", *k).exit_code for k in flags] == [
        1,
        0,
        0,
    ]


def test_strict_needs_every_time_that_is_not_left_out():
    late = stepped(STEPS[9:], fading=0)
    assert check(CASE, late)
    assert check(CASE, late, strict=True).not_compared == ["evolve at t = 0.25"]
    assert not check(CASE, late, strict=True)
    assert check(CASE, late, strict=True, after=0.5)
    assert check(CASE, stepped(fading=0), strict=True, at="t=1")
    levels = [stepped(STEPS[9 * (h > 0.05) :], h, 0) for h in (0.1, 0.05, 0.025)]
    assert check(CASE, levels, strict=True).not_compared == ["evolve at t = 0.25"]


def test_strict_needs_every_field():
    body = Coupled({"free": WALL, "trap": Immobile()}, {("free", "trap"): 1})
    case = Case(body, requests=[Request("evolve", x=X, t=1, left_value={"free": 1})])
    fields = SpectralSolver(body).evolve(X, 1, left_value={"free": 1})
    assert check(case, {"x": X, **fields}, strict=True)
    lax, strict = (check(case, {"x": X, "free": fields["free"]}, strict=k) for k in (False, True))
    assert (lax.verdict, strict.verdict) == ("agree", "disagree")
    assert lax.not_compared == strict.not_compared == ["evolve (trap)"]


@pytest.mark.parametrize("correlation", [0, 0.6, 0.999])
@pytest.mark.parametrize("samples", [None, 4])
def test_the_rates_of_monte_carlo_hold_for_any_correlation(correlation, samples, monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    random, exact = np.random.default_rng(0), stepped(STEPS[[4, 19]], fading=0)
    verdicts = []
    for _ in range(150):
        shared, own = (random.normal(size=(samples or 1, *k)) for k in ((1, 1), exact["u"].shape))
        runs = 1e-3 * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
        stderr = runs.std(axis=0, ddof=1) / np.sqrt(samples) if samples else 1e-3 + 0 * runs[0]
        table = exact | {"u": exact["u"] + runs.mean(axis=0), "stderr": stderr}
        verdicts.append(check(CASE, table, samples=samples).verdict)
    assert verdicts.count("disagree") <= 3
    assert verdicts.count("agree") >= 144


def test_samples_need_standard_errors():
    with pytest.raises(InputError, match="--samples needs a column stderr"):
        check(CASE, stepped(), samples=5)
    with pytest.raises(InputError, match="samples must be"):
        check(CASE, stepped(), samples=1)


def test_signals_may_be_asked_for_as_shares_of_s0():
    relaxing, rows = (
        WALL.replace(decay=[0.3, 1]),
        Acquisition([PGSE(0.2, 0.5), PGSE(0.2, 1)] * 2, [1, 1, 3, 3]),
    )
    exact = SpectralSolver(relaxing)
    shares = [
        exact.signal(k, b) / exact.signal(k, 0) for k, b in zip(rows.sequences, rows.b, strict=True)
    ]
    plain, normalised = (
        Case(relaxing, eigenmodes=None, scans=[Scan(rows, normalised=k)]) for k in (False, True)
    )
    close(verify(normalised, studies=False)["signal"].columns["value"], shares, 1e-7)
    assert check(normalised, {"signal": shares})
    assert "set normalised = true" in check(plain, {"signal": shares})["signal"].cause


@pytest.mark.parametrize(
    ("offset", "verdict"), [(0, "agree"), (3e-4, "unresolved"), (0.02, "disagree")]
)
def test_check_and_analyse_give_the_same_levels_the_same_verdict(offset, verdict):
    h, exact = 0.04 / 2 ** np.arange(4), SpectralSolver(WALL).evolve(X, 1, left_value=1)
    values = exact + h[:, None] ** 2 * np.cos(X) + offset * np.sin(23 * X**2)
    report = check(
        CASE, [{"h": k, "t": 1, "x": X, "u": u} for k, u in zip(h, values, strict=True)], order=2
    )
    study = analyse(h, values, exact, order=2)
    assert report.verdict == study.verdict == verdict
    assert bool(report) == bool(study) == bool(report.comparisons[0]) == (verdict == "agree")


@pytest.mark.parametrize(
    "words",
    [
        ["check", "case.toml", "absent.csv"],
        ["check", "absent.toml", "u.csv"],
        ["check", "case.toml", "u.csv", "--atol", "loose"],
        ["check", "case.toml", "u.csv", "--no-such-flag"],
        ["study", "u.csv"],
        ["verify", "absent.toml"],
    ],
)
def test_a_refusal_leaves_no_passing_junit_file(septa, write, tmp_path, words):
    write("case.toml", CASE_FILE), write("u.csv", "x,u\n0.25,0.75\n")
    assert septa("check", "case.toml", "u.csv", "--no-report", "--junit", "j.xml").exit_code == 0
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure") is None
    assert septa(*words, "--junit=j.xml").exit_code == 2
    assert (
        ElementTree.parse(tmp_path / "j.xml").find(".//failure").get("message").startswith("error")
    )
    assert septa(*words, "--junit", "case.toml").exit_code == 2
    assert (tmp_path / "case.toml").read_text() == CASE_FILE


def test_a_coarse_level_that_has_blown_up_does_not_make_up_for_a_slow_one():
    errors = np.outer([3e3, 1e-2, 4e-3], np.linspace(1, 2, 20)) * np.e
    assert not analyse([0.4, 0.2, 0.1], errors, 0, order=2)


def test_scores_are_in_the_users_own_standard_errors():
    exact = stepped(STEPS[4:5], fading=0)
    off = exact | {"u": exact["u"] + 0.05, "stderr": np.full(exact["u"].shape, 1e-3)}
    assert "50.0 standard errors at worst" in check(CASE, off, samples=5)["evolve"].message


def test_walkers_that_all_start_in_the_middle_are_named():
    """Their signal in a box is a cosine series."""
    q, k = np.arange(1.0, 9), np.pi * np.arange(2, 41, 2)[:, None]
    overlaps = np.sinc((q - k) / (2 * np.pi)) + np.sinc((q + k) / (2 * np.pi))
    signal = np.sinc(q / (2 * np.pi)) + (np.exp(-0.03 * k**2) * overlaps).sum(axis=0)
    case = Case(Medium([1], 1), scans=[Scan(Acquisition(NarrowPulse(0.03), 0.03 * q**2))])
    table = {"b": 0.03 * q**2, "signal": signal, "stderr": np.full(len(q), 1e-3)}
    assert "all started in the middle" in check(case, table)["signal"].cause


def _pipe(across, around):
    """A quarter of one, with the radii 1 and 2, in straight cells."""
    grid = skfem.MeshTri.init_tensor(np.linspace(1, 2, across + 1), np.linspace(0, 1, around + 1))
    r, turn = grid.p
    grid = grid.with_boundaries({"inner": lambda x: x[0] == 1, "outer": lambda x: x[0] == 2})
    points = r * np.array([np.cos(turn * np.pi / 2), np.sin(turn * np.pi / 2)])
    return replace(grid, doflocs=points)


@pytest.mark.parametrize("across", [2, 16], ids=["thick cells", "thinner than their sag"])
def test_points_on_a_curve_are_judged_against_straight_cells(across):
    asked = Request("steady_state", points=[1.2, 0.1], boundary_value={"inner": 0, "outer": 1})
    domain = Domain(_pipe(across, 4), 1, boundary={"inner": np.inf, "outer": np.inf})
    x, y = _pipe(4, 16).p
    table = {"x": x, "y": y, "u": np.log2(np.hypot(x, y))}
    (found,) = check(Case(domain, requests=[asked]), table, atol=0.05).comparisons
    assert found.verdict == "agree"
    assert found.rules_out > 0.05 + found.error
    with pytest.raises(InputError, match="must lie in the mesh"):
        check(Case(domain, requests=[asked]), table | {"x": 1.2 * x})


def test_a_wrong_contact_is_not_blamed_on_every_capacity():
    """With held or sealed ends, the two have the same effect on u."""
    wall = WALL.replace(right=0)
    u = SpectralSolver(wall.replace(permeability=1.8)).evolve(X, 0.5, left_value=1)
    case = Case(wall, requests=[Request("evolve", x=X, t=0.5, left_value=1)])
    cause = check(case, {"x": X, "u": u})["evolve"].cause
    assert cause == "behaves as if the permeability of barrier 0 were 10% lower"
