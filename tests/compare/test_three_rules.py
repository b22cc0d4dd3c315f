"""The three rules of every verdict, on random stacks and meshes, for one run and for studies.

A right solver is the exact one, with an error of second order in its h.
"""

import re
import shlex
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

from septa import (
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
from septa.compare import check

FIELDS, H = ("mobile", "trap"), np.array([0.04, 0.02, 0.01])
SEEDS = range(2)
every_seed = pytest.mark.parametrize("seed", SEEDS)
run_and_study = pytest.mark.parametrize("sizes", [H[-1:], H], ids=["one run", "study"])


@dataclass(frozen=True)
class Wall:
    """Two layers that are heated from the left, in some units. With a `solubility` they have a
    trap, and that is the unit of the mobile field's capacity."""

    seed: int
    length: float = 1.0
    time: float = 1.0
    unit: float = 1.0
    zero: float = 0.0
    solubility: float | None = None
    is_meshed: bool = False

    @property
    def medium(self):
        widths, diffusivity, capacity, links = np.random.default_rng(self.seed).uniform(
            0.5, 2, (4, 2)
        )
        kappa, right = links * self.length / self.time * (self.solubility or 1)
        layers = widths * self.length, diffusivity * self.length**2 / self.time
        return Medium(*layers, kappa, np.inf, right, capacity * (self.solubility or 1))

    @property
    def body(self):
        if not self.solubility:
            return self.medium
        rates = {FIELDS: 3 / self.time, FIELDS[::-1]: 2 / self.time}
        return Coupled({"mobile": self.medium, "trap": Immobile()}, rates)

    @property
    def data(self):
        given = {
            "initial": self.zero,
            "left_value": self.zero + self.unit,
            "right_value": self.zero,
        }
        return (
            {k: {"mobile": x / self.solubility} for k, x in given.items()}
            if self.solubility
            else given
        )

    @property
    def times(self):
        return self.time * np.array([0.03, 0.3, 3])

    @property
    @cache  # noqa: B019
    def case(self):
        if not self.is_meshed:
            return Case(self.body, requests=[Request("evolve", x=0, t=self.times, **self.data)])
        ends = {end: self.data[f"{end}_value"] for end in ("left", "right")}
        asked = {
            "points": [0, 0],
            "t": self.times[1:],
            "initial": self.zero,
            "boundary_value": ends,
        }
        domain = Domain.of(self.medium, self.length, height=0.5 * self.length)
        return Case(domain, requests=[Request("evolve", **asked)])

    def table(self, quantity, field, sizes, shares=(0.11, 0.27, 0.7, 0.83, 0.97), slip=1.0):
        """With its `rest`, which a solver that computes nothing would give."""
        x, t = np.array(shares) * self.medium.length, self.case.requests[0].axes["t"]
        if quantity == "flux" and self.is_meshed:
            x = self.medium.edges[-1:]
        found = SpectralSolver(self.body).transient(x, t[:, None], **self.data)
        found, capacity = (
            found[field] if field else found,
            self.medium.capacity * (field != "trap") + (field == "trap"),
        )
        weights = {"u": 1.0, "concentration": capacity[1 * (x > self.medium.edges[1])]}
        where = {"t": t[:, None], "x": x} | ({"y": 0.2 * self.length} if self.is_meshed else {})
        if quantity in weights:
            exact, rest = (weights[quantity] * each for each in (found.u, self.zero))
        elif quantity == "flux":
            exact, rest = found.flux, 0.0
        else:
            where, exact = {"t": t}, getattr(found, quantity).sum(axis=-1).ravel()
            rest = self.zero * (capacity @ self.medium.widths) * (quantity == "content")
        h = sizes.reshape(-1, *[1] * exact.ndim)
        columns = {
            "h": h,
            **where,
            "value": rest + (exact - rest) * slip * (1 + h**2),
            "rest": rest,
        }
        flat = dict(
            zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)
        )
        name = f"{quantity}_{field}".removeprefix("u_") if field else quantity
        return (
            {name if k == "value" else k: each for k, each in flat.items() if k != "rest"},
            name,
            flat["rest"],
        )


def verdict_of(wall, table, **options):
    try:
        return check(wall.case, table, **options).verdict
    except InputError:
        return "refused"


QUANTITIES = [
    *((quantity, "") for quantity in ("u", "concentration", "flux", "content", "outflow")),
    *(("u", "mobile"), ("flux", "mobile"), ("u", "trap"), ("content", "trap")),
]


@every_seed
@run_and_study
@pytest.mark.parametrize(("quantity", "field"), QUANTITIES)
def test_zeros_and_doubled_values_never_agree_on_a_stack(seed, sizes, quantity, field, monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    random = np.random.default_rng([seed, len(quantity)])
    wall = (
        Wall(seed, solubility=10 ** random.uniform(-20, 20))
        if field
        else Wall(seed, zero=300.0 * seed)
    )
    table, name, rest = wall.table(quantity, field, sizes, shares=[0.9, 0.97])
    # Early on and far from the heated end, the values are far below any of these tolerances.
    early = table["t"] < 0.1
    for rows, atol in ((slice(None), 1e-3), (slice(None), 3.0), (early, 1e-3), (early, 0.3)):
        own = {key: each[rows] for key, each in table.items()}
        assert verdict_of(wall, own, atol=atol) == "agree"
        if np.abs(own[name] - rest[rows]).max() > 1e-6 * np.abs(table[name] - rest).max():
            for wrong in (0 * own[name], 2 * own[name], rest[rows], 2 * own[name] - rest[rows]):
                assert verdict_of(wall, own | {name: wrong}, atol=atol) != "agree"


@run_and_study
@pytest.mark.parametrize("quantity", ["u", "flux"])
def test_zeros_and_doubled_values_never_agree_on_a_mesh(sizes, quantity, monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    wall = Wall(0, zero=300.0, is_meshed=True)
    table, name, rest = wall.table(quantity, "", sizes, shares=[0.9, 0.97])
    assert verdict_of(wall, table, atol=3.0) == "agree"
    for wrong in (rest, 2 * table[name] - rest):
        assert verdict_of(wall, table | {name: wrong}, atol=3.0) != "agree"


@every_seed
def test_zeros_and_doubled_values_never_agree_within_wide_standard_errors(seed):
    table, *_ = (wall := Wall(seed)).table("u", "", H[-1:])
    noisy = table | {"stderr": np.full(len(table["u"]), 2.0)}
    assert "rules out a bias of" in check(wall.case, noisy)["evolve"].message
    for factor in (0, 2):
        assert verdict_of(wall, noisy | {"u": factor * table["u"]}) == "unresolved"


@every_seed
@run_and_study
@pytest.mark.parametrize(("slip", "verdict"), [(1.0, "agree"), (1.05, "disagree")])
@pytest.mark.parametrize(("quantity", "field"), QUANTITIES)
def test_a_verdict_is_the_same_in_any_units(
    seed, sizes, slip, verdict, quantity, field, monkeypatch
):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    random, plain = (
        np.random.default_rng([seed, len(quantity)]),
        Wall(seed, solubility=1.0 if field else None),
    )
    length, time, unit, solubility = 10 ** random.uniform(-9, 9, 4)
    other = replace(plain, length=length, time=time, unit=unit)
    other = replace(other, solubility=solubility**2) if field else replace(other, zero=-40 * unit)
    options = {"order": 2} if len(sizes) > 1 else {"atol": 1e-3}
    first, second = (
        check(k.case, k.table(quantity, field, sizes, slip=slip)[0], **options)
        for k in (plain, other)
    )
    assert first.verdict == second.verdict == verdict
    assert second.comparisons[0].errors == pytest.approx(
        first.comparisons[0].errors, rel=1e-3, abs=1e-9
    )


@run_and_study
@pytest.mark.parametrize(("slip", "verdict"), [(1.0, "agree"), (1.05, "disagree")])
def test_a_verdict_on_a_mesh_is_the_same_in_any_units(sizes, slip, verdict, monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    plain = Wall(1, is_meshed=True)
    other = replace(plain, length=3e-6, time=2e4, unit=1e19, zero=3e20)
    first, second = (
        check(k.case, k.table("u", "", 3 * sizes, slip=slip)[0], atol=2e-3) for k in (plain, other)
    )
    assert first.verdict == second.verdict == verdict
    assert second.comparisons[0].error == pytest.approx(first.comparisons[0].error, rel=0.05)


@every_seed
@run_and_study
def test_a_row_is_judged_alike_whatever_else_the_table_holds(seed, sizes):
    random, wall = np.random.default_rng(seed), Wall(seed, solubility=1e15)
    parts = [
        wall.table(*each, sizes)[0] for each in (("u", "mobile"), ("flux", "mobile"), ("u", "trap"))
    ]
    whole = parts[0] | parts[1] | parts[2]
    shuffled = {str(name): whole[name] for name in random.permutation(list(whole))}
    together = check(wall.case, shuffled, atol=1e-3)
    for part, t in zip(parts, random.permutation(wall.times), strict=True):
        (alone,) = check(
            wall.case, {k: each[part["t"] == t] for k, each in part.items()}, atol=1e-3
        ).comparisons
        (among,) = (each for each in together.comparisons if each.name == alone.name)
        assert alone.errors == pytest.approx(among.errors[among.columns["t"] == t], rel=1e-4)


def _with_flags(septa, write, wall, table, atol):
    """The first outcome; and the exit status with the flags that it gives."""
    medium = wall.medium
    case = "[medium]\n" + "".join(
        f"{key} = {np.asarray(getattr(medium, key)).tolist()}\n"
        for key in ("widths", "diffusivity", "permeability", "capacity", "left", "right")
    )
    x = np.unique(table.get("x", medium.edges[[0, -1]])).tolist()
    case = write(
        "case.toml", f"{case}[evolve]\nx = {x}\nt = {wall.times.tolist()}\nleft_value = 1\n"
    )
    rows = (",".join(map(repr, row)) for row in np.transpose(list(table.values())).tolist())
    words = [
        "check",
        case,
        write("r.csv", "\n".join([",".join(table), *rows])),
        "--no-report",
        *atol,
    ]
    first = septa(*words)
    advice = re.search(r"(?:if that is meant, add|stated by) (--[^\n;]*)", first.output)
    return first, advice and septa(*words, *shlex.split(advice[1])).exit_code


@every_seed
@pytest.mark.parametrize("atol", [["--atol", "1e-3"], ["--order", "2"]], ids=["one run", "study"])
@pytest.mark.parametrize(
    ("quantity", "header", "has_a_flag"),
    [
        ("concentration", "u", True),
        ("concentration", "mine", True),
        ("concentration", "T_wall", False),
        ("concentration", "pressure", False),
        ("u", "concentration", True),
        ("u", "c_tracer", True),
    ],
)
def test_values_never_decide_between_u_and_the_concentration(
    septa, write, seed, atol, quantity, header, has_a_flag
):
    table, *_ = (wall := Wall(seed)).table(quantity, "", H if "--order" in atol else H[-1:])
    table[header] = table.pop(quantity)
    first, then = _with_flags(septa, write, wall, table, atol)
    assert first.exit_code in (1, 2)
    assert then == (0 if has_a_flag else None)


@every_seed
@pytest.mark.parametrize("fault", ["mirror", "sign"])
def test_values_never_decide_on_a_direction(septa, write, seed, fault):
    table, *_ = (wall := Wall(seed)).table("u" if fault == "mirror" else "flux", "", H[-1:])
    table |= (
        {"x": wall.medium.length - table["x"]} if fault == "mirror" else {"flux": -table["flux"]}
    )
    first, then = _with_flags(septa, write, wall, table, ["--atol", "1e-3"])
    assert (first.exit_code, then) == (1, 0)


@every_seed
@pytest.mark.parametrize(
    ("headers", "are_named"),
    [
        (("T_left", "T_right"), True),
        (("u_inlet", "u_outlet"), True),
        (("T1", "T2"), True),
        (("near", "far"), False),
    ],
)
def test_values_never_decide_which_probe_is_which(septa, write, seed, headers, are_named):
    table, *_ = (wall := Wall(seed)).table("u", "", H[-1:], shares=[0, 1])
    left, right = table["u"].reshape(-1, 2).T

    def outcome(*columns):
        first, then = _with_flags(
            septa, write, wall, {"t": wall.times, **dict(columns)}, ["--atol", "1e-3"]
        )
        return first.exit_code, then

    assert outcome((headers[0], left), (headers[1], right)) == (0, None)
    assert outcome((headers[0], right), (headers[1], left)) == (2, None if are_named else 0)
    assert outcome((headers[1], right), (headers[0], left)) == ((0, None) if are_named else (2, 0))


@pytest.mark.parametrize(
    "headers",
    [
        ("TC3_5mm", "TC2_25mm", "TC1_4.5cm"),
        ("T2", "T9", "T10"),
        ("u_0p1", "u_0p5", "u_0p9"),
        ("T_0_1", "T_0_5", "T_0_9"),
        ("T_1e-3", "T_5e-3", "T_9e-3"),
    ],
)
def test_numbers_in_their_names_place_probes_in_any_order(headers):
    wall, x = Wall(0), np.array([0.1, 0.5, 0.9])
    case = Case(wall.medium, requests=[Request("evolve", x=x, t=wall.times, **wall.data)])
    u = SpectralSolver(wall.medium).evolve(x[:, None], wall.times, **wall.data)
    assert check(case, {"t": wall.times, **dict(zip(headers[::-1], u[::-1], strict=True))})
    with pytest.raises(InputError, match="leaves its meaning open"):
        check(case, {"t": wall.times, **dict(zip(headers[::-1], u, strict=True))})


def test_pairs_of_counts_in_the_names_of_probes_are_no_decimals():
    wall, x = Wall(0), np.array([0.1, 0.5, 0.9])
    case = Case(wall.medium, requests=[Request("evolve", x=x, t=wall.times, **wall.data)])
    u = SpectralSolver(wall.medium).evolve(x[:, None], wall.times, **wall.data)
    assert check(case, {"t": wall.times, "T_0_1": u[0], "T_0_2": u[1], "T_0_3": u[2]})
    with pytest.raises(InputError, match=r'add --column "T_0.1=u @ x=0.1"'):
        check(case, {"t": wall.times, "T_0.1": u[0], "T_0.2": u[1], "T_0.3": u[2]})


@pytest.mark.parametrize(
    ("headers", "places"),
    [
        (("T_20cm", "T_70cm", "T_right"), (0.2, 0.7, 1)),
        (("T_0.15", "T_0.75", "T_0.9"), (0.15, 0.75, 0.9)),
        (("T_0.2", "T_0.6", "T_1.0"), (0.2, 0.6, 1)),
        (("T_2e-1", "T_6e-1", "T_9e-1"), (0.2, 0.6, 0.9)),
    ],
)
def test_no_named_place_is_moved_to_the_cases_points(headers, places):
    asked, t, data = np.array([0.1, 0.3, 0.5]), np.array([0.05, 0.2]), {"left_value": 1}
    medium = Medium([1], 1, left=np.inf)
    case = Case(
        medium, requests=[Request("evolve", x=asked, t=t, **data)], length_unit="m", time_unit="s"
    )
    right, wrong = (
        dict(zip(headers, SpectralSolver(medium).evolve(np.c_[[*x]], t, **data), strict=True))
        for x in (places, asked)
    )
    assert check(case, {"t": t, **right})
    with pytest.raises(InputError, match="leaves its meaning open"):
        check(case, {"t": t, **wrong})


def test_a_probe_is_judged_beside_an_outflow_and_casts_no_doubt_on_it():
    medium, t = Medium([1], 1, left=np.inf, right=np.inf), np.array([0.05, 0.2, 1])
    case = Case(medium, requests=[Request("evolve", x=[0.2, 0.4], t=t, left_value=1)])
    found = SpectralSolver(medium).transient(1, t, left_value=1)
    table = {"t": t, "flux_right": found.flux, "outflow_right": found.outflow[:, 1]}
    assert [each.verdict for each in check(case, table).comparisons] == ["agree"] * 2
    with pytest.raises(InputError, match="flux_right=flux @ x=1"):
        check(case, table | {"flux_right": 0 * t})
    report = check(case, table | {"outflow_right": 2 * found.outflow[:, 1]})
    assert "end = 'right'" in report.comparisons[1].message


def test_extremes_of_a_field_are_no_probes():
    medium, t, x = Medium([1], 1, left=np.inf), np.array([0.05, 0.2]), np.array([0.1, 0.5])
    case = Case(medium, requests=[Request("evolve", x=x, t=t, left_value=1)])
    near, far = SpectralSolver(medium).evolve(x[:, None], t, left_value=1)
    with pytest.raises(InputError, match="no column of results"):
        check(case, {"t": t, "T_min": near, "T_max": far})


@pytest.mark.parametrize(
    ("header", "cells", "status"),
    [
        ("rmse", "0.05 0.02 0.0125 0.010625", 1),
        ("lift", "nan nan nan nan", 1),
        ("reaction_rate", "1 2 4 8", 1),
        ("flow_rate", "nan nan nan nan", 1),
        ("velocity_rate", "nan 2 2 2", 0),
        ("drag_rate", "1 2 4 8", 0),
        ("conv_rate", "1 2 4 8", 0),
        ("velocity rate", "- 2 4 8", 0),
        ("lift", "- - - -", 0),
        ("lift", "2 1.25 1.0625 -nan(ind)", 1),
        ("lift", "2 1.25 1.0625 diverged", 2),
        ("||u - uh||", "0.05 0.02 0.0125 0.010625", 1),
    ],
)
def test_study_leaves_only_what_is_no_result_unread(septa, write, header, cells, status):
    rows = [f"{0.5**k},{1 + 0.25**k},{cell}" for k, cell in enumerate(cells.split())]
    table = write("study.csv", "\n".join([f"h,drag,{header}", *rows]))
    assert septa("study", table, "--order", 2, "--no-report").exit_code == status


def test_a_probe_is_where_its_name_says_and_not_where_the_case_asks():
    wall, named = Wall(0), np.array([0.2, 0.7])
    asked = [Request("evolve", x=[0.1, 0.5], t=wall.times, **wall.data)]
    with_units = Case(wall.medium, requests=asked, length_unit="m", time_unit="s")
    right, wrong = (
        {"t": wall.times, "T_20cm": u[0], "T_700mm": u[1]}
        for x in (named, np.array([0.1, 0.5]))
        for u in [SpectralSolver(wall.medium).evolve(x[:, None], wall.times, **wall.data)]
    )
    assert check(with_units, right)
    with pytest.raises(InputError, match="leaves its meaning open"):
        check(with_units, wrong)
    with pytest.raises(InputError, match="meaning of 2 columns is open"):
        check(Case(wall.medium, requests=asked), wrong)


@pytest.mark.parametrize(
    ("quantity", "header", "outcome"),
    [
        ("u", "pore water concentration", (0, None)),
        ("u", "bulk_concentration", (1, None)),
        ("concentration", "head", (1, None)),
    ],
)
def test_no_flag_contradicts_a_name(septa, write, quantity, header, outcome):
    table, *_ = (wall := Wall(1)).table(quantity, "", H[-1:])
    table[header] = table.pop(quantity)
    first, then = _with_flags(septa, write, wall, table, ["--atol", "1e-3"])
    assert (min(first.exit_code, 1), then) == outcome


def test_what_a_solver_is_given_does_not_excuse_zeros_for_the_rest():
    b = np.array([0, 3, 5.0])
    medium, rows = Medium([50], 1), Acquisition(NarrowPulse(1), b)
    signal = SpectralSolver(medium).measure(rows).real
    case = Case(medium, scans=[Scan(rows)])
    assert check(case, {"b": b, "signal": signal}, atol=0.3)
    assert not check(case, {"b": b, "signal": signal * (b == 0)}, atol=0.3)


def test_a_result_of_zeros_does_not_pass_a_study_with_no_case(septa, write):
    rows = "".join(f"{h},{300 + h * h},0,0\n" for h in (0.4, 0.2, 0.1))
    ran = septa("study", write("r.csv", "h,peak,flux,theta\n" + rows), "--no-report")
    assert ran.exit_code == 1
    assert "flux: every value of the finest level is 0" in ran.output
    assert "theta is 0 on every level" in ran.output


@pytest.mark.parametrize(
    ("header", "value", "flags"),
    [("H1", 0.3, []), ("flux", "nan", []), ("lift", 2, ["--column", "lift=value"])],
)
def test_no_column_escapes_a_study_by_standing_still(septa, write, header, value, flags):
    rows = "".join(f"{h},{h * h},{value}\n" for h in (0.4, 0.2, 0.1))
    flags = flags and [*flags, "--column", "L2=error"]
    table = write("r.csv", f"h,L2,{header}\n{rows}")
    assert septa("study", table, "--order", 2, "--no-report", *flags).exit_code == 1
