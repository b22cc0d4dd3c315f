"""Results as programs export them: their units, their other fields, and their several files."""

import meshio
import numpy as np
import openpyxl
import pytest
from reference import close

from septa import Case, Coupled, Immobile, InputError, Medium, Request
from septa.compare import check
from septa.io._results.caseless import read_quantities
from septa.io._results.reading import read_results

BAR = Medium([10], 1, left=np.inf, right=np.inf)
IN_MM = Case(
    BAR, requests=[Request("steady_state", x=5, left_value=1)], length_unit="mm", time_unit="s"
)
SPECIES = Case(
    Coupled({"mobile": BAR, "trapped": Immobile()}), requests=[Request("evolve", x=1, t=1)]
)


@pytest.mark.parametrize(
    "text",
    [
        "% Dimension,1\n% Length unit,m\n% X,u\n0,1\n0.005,0.5\n",
        '% Dimension,1\n% Length unit,"µm"\n% cln1x,u\n0,1\n5000,0.5\n',
        '"% Length unit","m"\n"% X","u"\n"0","1"\n"0.005","0.5"\n',
        "% Length unit;cm\n% X;u\n0;1\n0,5;0,5\n",
        "% Length unit:   m\n% x (mm)   u\n0   1\n5   0.5\n",
    ],
)
def test_comsols_unit_of_length(write, text):
    close(read_results(write("u.csv", text), IN_MM, column="1=x")[0]["x"], [0, 5], 1e-12)


def test_a_case_with_no_units_takes_comsols_numbers_as_they_are(write):
    path = write("u.csv", "% Length unit,mm\n% X,u\n0,1\n5,0.5\n")
    close(read_results(path, Case(BAR))[0]["x"], [0, 5], 0)


def test_x_in_another_unit_is_refused_with_the_flag_that_mends_it(write):
    path = write("u.csv", "x,u\n0,1\n1000,0.9\n5000,0.5\n10000,0\n")
    with pytest.raises(InputError, match=r'to 10 mm, got 1000.*--column "x=x \(um\)"'):
        check(IN_MM, path)
    assert check(IN_MM, path, column="x=x (um)")


def cell_values(path, cells, **constants):
    x = np.linspace(0, 10, cells + 1)
    data = {"T": [(x[1:] + x[:-1]) / 2]} | {k: [np.full(cells, v)] for k, v in constants.items()}
    lines = [("line", np.arange(cells)[:, None] + [0, 1])]
    meshio.Mesh(np.outer(x, [1, 0, 0]), lines, {"T": x}, data).write(path)
    return path


def test_a_field_named_like_a_step_is_none(tmp_path):
    paths = [cell_values(tmp_path / f"{n}.vtu", n, DT=1.0) for n in (2, 4)]
    (table,) = read_results(paths, IN_MM, column=["T on cells=u", "T=skip"])
    assert "dt" not in table
    close([table["u"], table["h"]], [table["x"], [5] * 2 + [2.5] * 4], 1e-12)
    with pytest.raises(InputError, match="DT cannot place T"):
        read_results(paths, IN_MM, column=["DT=dt", "T=u"])


def test_a_step_that_all_files_share_does_not_hide_their_levels():
    levels = [{"x": np.linspace(0, 10, n + 1), "u": 0, "dt": 0.1} for n in (2, 4)]
    close(np.unique(read_results(levels, IN_MM)[0]["h"]), [2.5, 5], 1e-12)


@pytest.mark.parametrize(
    ("headers", "flags"),
    [(("mobile", "trapped"), []), (("H1", "H2"), ["H1=mobile", "H2=trapped"]), (("f", "f"), [])],
)
def test_a_file_for_each_field_on_each_level(write, headers, flags):
    paths = [
        write(f"{name}_{level}.csv", f"x,{header}\n0,{value}.5\n10,{level}.5\n")
        for value, (name, header) in enumerate(zip(("mobile", "trapped"), headers, strict=True))
        for level in (1, 2)
    ]
    mobile, trapped = read_results(paths, SPECIES, column=flags, at="h=2,1,4,3")
    assert (mobile.field, trapped.field) == ("mobile", "trapped")
    close([mobile["u"], mobile["h"]], [[0.5, 1.5, 0.5, 2.5], [2, 2, 1, 1]], 0)
    close([trapped["u"], trapped["h"]], [[1.5, 1.5, 1.5, 2.5], [4, 4, 3, 3]], 0)


def test_a_level_that_lacks_a_quantity_or_a_flagged_column_is_refused():
    first, second = {"x": [0, 10], "u": [1, 0]}, {"x": [0, 5, 10], "c": [1, 0.5, 0]}
    with pytest.raises(InputError, match="same quantities, or share none"):
        read_results([first, first | {"flux": 0.1}], IN_MM)
    with pytest.raises(InputError, match="only some have the column 'c'"):
        read_results([first, second], IN_MM, column="c=u")


@pytest.mark.parametrize("name", ["u.npz", "u.xlsx", "u.csv", "u.e"])
def test_tables_and_arrays_under_each_others_names(tmp_path, name):
    np.savez(tmp_path / "a.npz", x=[0, 5], u=[1, 0.5])
    book = openpyxl.Workbook()
    for row in (["x", "u"], [0, 1], [5, 0.5]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_text("x,u\n0,1\n5,0.5\n")
    for path in sorted(tmp_path.iterdir()):
        close(read_results(path.replace(tmp_path / name), IN_MM)[0]["u"], [1, 0.5], 0)


@pytest.mark.parametrize("missing", ["n/a", "N/A", "n/d", "-", "?"])
def test_a_row_whose_size_is_missing_is_no_header(write, missing):
    path = write("s.csv", f"h,drag,mesh\n{missing},1.53,coarse\n0.1,1.51,fine\n0.05,1.5,finest\n")
    with pytest.raises(InputError, match="line 2: h"):
        read_quantities([path], None)
