"""Results in the shapes and formats that solvers write. All hold the same Fourier series."""

import pickle
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
from reference import FIELD
from scipy.special import erfc

from septa import PGSE, Acquisition, Case, InputError, Medium, Request, Scan, read_case
from septa.compare import check

CASE = FIELD / "tables" / "column_per_probe" / "case.toml"
X, T = np.array([0.25, 0.5]), np.array([0.1, 0.2])


def series(x, t):
    n = np.pi * np.arange(1, 60)
    return (
        1
        - x
        - (2 / n * np.sin(np.multiply.outer(x, n)) * np.exp(-np.multiply.outer(t, n**2))).sum(
            axis=-1
        )
    )


(A, B), (C, D) = series(X, T[:, None]).tolist()


def passes(results, **flags):
    return check(read_case(CASE), results, **flags).passed


@pytest.mark.parametrize(
    "path", sorted((FIELD / "tables").glob("*/results.*")), ids=lambda path: path.parent.name
)
def test_tables_are_read_as_they_are(path):
    assert check(read_case(path.with_name("case.toml")), path).passed


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "xlsx"])
def test_binary_formats(suffix):
    folder = FIELD / "tables" / "binary_formats"
    report = check(read_case(folder / "case.toml"), folder / f"r.{suffix}", order=2)
    assert round(report.studies[0].observed_order) == 2


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (f"t,T,x\n0.1,{A},0.25\n", {}),
        (f",r,time,pressure\n0,0.25,0.1,{A}\n", {}),
        (f"x t c\n0 0.25 0.1 {A}\n1 0.5 0.1 {B}\n", {}),
        (f"x,0.1,0.2\n0.25,{A},{C}\n0.5,{B},{D}\n", {}),
        (f"time,u(x=0.25),u(x=500 mm)\n0.1,{A},{B}\n", {}),
        (f"% Length unit: mm\n% x    T (K) @ t=0.1    T (K) @ t=0.2\n250    {A}    {C}\n", {}),
        (f"% x,y,T (K) @ t=0.1, p=2,T (K) @ t=0.2, p=2\n0.25,3,{A},{C}\n", {}),
        (f"% Time (s)    Temperature (K), Point: (0.25)\n0.1    {A}\n", {}),
        (f"#  x  0.25 0.5\n#  y  0 0\n#  z  0 0\n#  Time\n0.1 {A} {B}\n", {}),
        (f"# Probe 0 (0.25 0 0)\n# Probe 1 (0.5 0 0)\n# Time 0 1\n0.1 {A} {B}\n0.2 {C} {D}\n", {}),
        (f"time,dt,x,u\n0.1,0.01,0.25,{A}\n0.2,0.03,0.25,{C}\n", {}),
        (f"{A} 0.1 0.25\n", {"column": ["1=u", "2=t", "3=x"]}),
        (f"time,b,a\n0.1,{B},{A}\n", {"column": {"a": "u @ x=250 mm", "b": "u @ x=0.5"}}),
        (f"x,phi\n0.25,{C}\n", {"at": "t=200 ms", "column": "phi=u"}),
        (f"x,y,z,u\n7,8,0.25,{A}\n9,1,0.5,{B}\n", {"at": {"t": 0.1}, "normal": "z"}),
        (
            f"x,y,u\n1.15,0.2,{A}\n2.1,-0.2,{B}\n",
            {"at": "t=0.1", "normal": "0.6,0.8,0", "centre": "1,0,0"},
        ),
    ],
)
def test_shapes_and_names(write, text, flags):
    assert passes(write("mine.csv", text), **flags)
    for value in (A, C):
        text = text.replace(str(value), str(value * 1.001))
    assert not passes(write("mine.csv", text), **flags)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (f"x,u\n0.25,{A}\n", "--at t=0.2"),
        (f"time,far,near\n0.1,{B},{A}\n", '--column "far=u @ x=0.25"'),
        (f"time,a,b1,c1,d1\n0.1,{A},1,2,3\n".replace("c1", "e"), '--column "a=u @ x=…"'),
        (f"0.25 0.1 {A + 0.1}\n", '--column "1=x" --column "2=t" --column "3=u"'),
        (f"x,z,t,u\n0.1,0.25,0.1,{A}\n0.1,0.5,0.1,{B}\n", "--normal z"),
    ],
)
def test_no_verdict_rests_on_a_guess(write, text, flag):
    with pytest.raises(InputError, match=re.escape(flag)):
        passes(write("mine.csv", text))


def test_a_snapshot_may_be_transient_or_steady(write):
    case = read_case(write("case.toml", CASE.read_text() + "[steady_state]\nleft_value = 1\n"))
    with pytest.raises(InputError, match="--at t=inf"):
        check(case, {"x": X, "u": [A, B]})
    assert check(case, {"x": X, "u": [A, B]}, at="t=0.1").passed
    assert check(case, {"x": X, "u": [A, B]}, at="t=inf")["steady_state"].verdict == "disagree"


def test_festims_table_holds_the_concentration_unless_the_case_is_of_heat(write):
    text = CASE.read_text().replace("[medium]", "[medium]\ncapacity = 3")
    heat, mass = (read_case(write("case.toml", text.replace("K", u))) for u in ("K", "Pa"))
    for factor, right, wrong in ((3, mass, heat), (1, heat, mass)):
        table = write("mine.txt", f"x,t=0.1s\n0.25,{factor * A}\n")
        assert check(right, table)
        assert check(wrong, table).verdict == "disagree"


def test_arrays_are_matched_to_their_axes():
    x = np.linspace(0.1, 0.9, 3)
    table = series(x, T[:, None])
    assert passes({"x": x, "t": T, "u": table})
    assert passes({"x": x, "t": T, "u": table.T})
    square = {"x": X, "t": T, "u": series(X, T[:, None]).T}
    with pytest.raises(InputError, match='--column "u=u @ t,x"'):
        passes(square)
    assert passes(square, column="u=u @ x,t")


@pytest.mark.parametrize("form", ["({}+{}j)", "{} + {}im", "({},{})", "{}+{}i"])
@pytest.mark.parametrize("gap", [",", " "])
def test_a_complex_number_may_fill_one_cell(write, form, gap):
    # With no time to move, the left half of the spins gives ∫ 1 = ½ at any b.
    case = Case(
        Medium([1, 1], 1, 0), scans=[Scan(Acquisition(PGSE(1, 1), [0.0]), initial=[0.5 + 0.25j, 0])]
    )
    for imaginary, right in ((0.125, True), (0.126, False)):
        table = write("mine.txt", f"b{gap}signal\n0{gap}{form.format(0.25, imaginary)}\n")
        assert check(case, table).passed == right


def strip(cells):
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2))
    first = np.flatnonzero((x < 1) & (y < 1))
    quads = first[:, None] + [0, 1, cells + 2, cells + 1]
    return (
        np.c_[x, y, 0 * x],
        [("quad", quads)],
        lambda t: series(y, t) + np.sin(np.pi * y) / (7 * cells) ** 2,
    )


def test_meshes_as_the_levels_of_a_study(tmp_path):
    paths = [tmp_path / f"{name}.vtu" for name in "abc"]
    for path, cells in zip(paths, (4, 16, 8), strict=True):
        points, quads, field = strip(cells)
        meshio.Mesh(points, quads, {"T": field(0.1)}).write(path)
    assert passes(paths, at="t=0.1", normal="y", order=2)
    assert not passes(paths, at="t=0.1", normal="y", order=3)


def test_an_xdmf_time_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, quads, field = strip(20)
    with meshio.xdmf.TimeSeriesWriter("run.xdmf") as writer:
        writer.write_points_cells(points, quads)
        for t in T:
            writer.write_data(t, point_data={"u": field(t)})
    assert passes("run.xdmf", normal="y", atol=1e-4)
    assert not passes("run.xdmf", normal="y", atol=1e-5)


def test_levels_at_the_same_probes_need_their_sizes():
    levels = [{"x": X, "t": 0.1, "u": series(X, 0.1) + h**2 / 7} for h in (0.1, 0.05, 0.025)]
    with pytest.raises(InputError, match="--at h="):
        passes(levels)
    assert passes(levels, at="h=0.1,0.05,0.025", order=2)
    assert passes(
        [level | {"N": n} for level, n in zip(levels, (10, 20, 40), strict=True)], order=2
    )


def test_matlab_structs_and_version_7_3(tmp_path):
    import h5py

    arrays = {"x": np.r_[X, 0.7], "t": T, "u": series(np.r_[X, 0.7], T[:, None])}
    scipy.io.savemat(tmp_path / "old.mat", {"run": arrays | {"name": "mine"}})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(each).T for name, each in arrays.items()})
    assert passes(tmp_path / "old.mat")
    assert passes(tmp_path / "new.mat")


def test_nothing_is_unpickled_or_unpacked_without_limit(tmp_path, write):
    np.savez(tmp_path / "objects.npz", u=np.array([{}], object))
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )
    for path, words in [
        (tmp_path / "objects.npz", "never loaded"),
        (write("plain.npy", pickle.dumps([1])), "not a NumPy file"),
        (tmp_path / "huge.npy", "the limit is 512"),
        (write("huge.vtu", '<Piece NumberOfPoints="9999999999">'), "the limit is 512"),
        *(
            (write(f"junk.{suffix}", "junk"), "that can be read")
            for suffix in ("vtu", "xdmf", "mat", "xlsx", "npz")
        ),
    ]:
        with pytest.raises(InputError, match=words):
            passes(path)


def test_every_table_of_solve_passes_check_and_stale_ones_are_named(septa, tmp_path):
    case = Path(__file__).with_name("format_1.toml")
    assert septa("solve", case).exit_code == 0
    tables = sorted((tmp_path / "out").glob("*.csv"))
    assert len(tables) > 15
    for table in tables:
        result = septa("check", case, table, "--no-report")
        assert result.exit_code == 0, (table.name, result.output)
    assert not (tmp_path / "out" / "report.html").exists()
    assert "survival.csv" in septa("solve", CASE).output.partition("Stale")[2]


def test_a_concentration_is_judged_against_the_largest_that_there_is():
    """The second layer would hold 1000 times more, but nothing has reached it yet."""
    medium = Medium([1, 1], 1, np.inf, left=np.inf, capacity=[1, 1000])
    case = Case(medium, requests=[Request("evolve", x=0.5, t=0.001, left_value=1)])
    found = check(case, {"x": [0, 1.5], "concentration": [1, 0.01]}, atol=1e-3)
    assert (found.verdict, found.comparisons[0].error) == ("disagree", pytest.approx(0.01))


HELD = Case(
    Medium([1], 1, left=np.inf, right=np.inf),
    requests=[Request("evolve", x=0.5, t=0.1, left_value=1)],
)


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1.01, "agree"), (2, "unresolved"), (0, "unresolved")]
)
def test_values_so_small_that_zeros_would_pass(factor, verdict):
    x = np.array([0.48, 0.5, 0.52])
    table = {"x": x, "t": np.full(3, 0.004), "u": factor * erfc(x / np.sqrt(0.016))}
    assert check(HELD, table).verdict == verdict


@pytest.mark.parametrize(
    ("name", "factor", "words"),
    [("t", 3600, "unit slip (hours)"), ("x", 1e-3, "every x were 1000 times")],
)
def test_a_coordinate_in_another_unit_is_named(name, factor, words):
    table = {"x": np.linspace(0.1, 0.9, 9), "t": np.full(9, 0.1)}
    table |= {"u": series(table["x"], table["t"]), name: factor * table[name]}
    assert words in check(HELD, table).comparisons[0].cause


def test_a_rate_given_for_the_outflow_is_named():
    t, n = np.linspace(0.05, 0.5, 8), np.arange(1, 40)
    rate = -4 * np.exp(-np.outer(t, (np.pi * (2 * n - 1)) ** 2)).sum(axis=1)
    assert "are rates" in check(HELD, {"t": t, "outflow": rate}).comparisons[0].cause
