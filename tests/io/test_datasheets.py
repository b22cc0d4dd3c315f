"""Layer tables, units and data as datasheets and spreadsheets give them."""

import numpy as np
import pytest
from reference import FIELD, close

from septa import InputError, SeptaWarning, SpectralSolver, read_case, read_protocol

SI = '[units]\nlength = "m"\ntime = "s"\n'


def layers(write, table):
    write("layers.csv", table)
    return read_case(
        write("case.toml", SI + '[medium]\nlayers = "layers.csv"\npermeability = inf')
    ).medium


@pytest.mark.parametrize("name", ["layers_density_specific_heat", "unit_hyphen"])
def test_a_board(name):
    medium = read_case(FIELD / "inputs" / name / "case.toml").medium
    close(SpectralSolver(medium).eigenvalues(1), 1.233700550e-05, rtol=1e-9)


def test_sieverts_law():
    case = read_case(FIELD / "inputs" / "unit_sqrt_pascal" / "case.toml")
    close(
        SpectralSolver(case.medium).transient(1e-3, np.inf, **case.requests[0].options).flux,
        1e-6,
        rtol=1e-9,
    )


@pytest.mark.parametrize(
    "table",
    [
        "thickness (mm),k (W/m-K),heat capacity (J/m³K)\n25.4,2.6,1 300 000\n",
        "thickness (mil),lambda (W/m°C),density (g/cm3),cp (kJ/kgK)\n1000,2.6,1.3,1\n",
        "width (m),D (10^-3 cm^2/s)\n1 in,20\n",
        "width (m),D (×10⁻⁶ m²/s)\n0.0254,2\n",
        "Unnamed: 0,width,D\n0,0.0254,2 × 10^-6\n",
        "material       width (mm)   D (mm2/s)\nmineral wool   25.4         2\n",
        "material width D\nmineral wool 0.0254 2e-6\n",
        "width (mm)  k (W/mK)  capacity (J/m3K)\n25.4        2.6       1 300 000\n",
    ],
)
def test_one_inch_in_many_spellings(write, table):
    medium = layers(write, table)
    close([*medium.widths, *medium.diffusivity], [0.0254, 2e-6], rtol=1e-12)


def test_a_workbook_of_layers():
    medium = read_case(FIELD / "tables" / "binary_formats" / "layers_xlsx.toml").medium
    assert medium.widths.tolist() == [1.5, 0.25, 1200.5, 10]


def test_a_total_is_no_layer(write):
    with pytest.warns(SeptaWarning, match="'Total' is a sum"):
        assert read_case(FIELD / "inputs" / "total_row" / "case.toml").medium.layers == 3
    for last in ("Sum,7,1", ",3,1"):
        with pytest.raises(InputError, match="line 4"):
            layers(write, f"name,width,D\na,1,1\nb,2,1\n{last}\n")


def test_mega_is_not_milli(write):
    with pytest.raises(InputError, match="Mm is mega-"):
        layers(write, "width (Mm),D\n1,1\n")
    with pytest.warns(SeptaWarning, match="Mm is mega-"):
        case = read_case(write("case.toml", SI + '[medium]\nwidths = ["2 Mm"]\ndiffusivity = 1'))
    assert case.medium.length == 2e6


@pytest.mark.parametrize(
    ("given", "table"),
    [
        ('"air.csv"', "hour,T (K)\n0,273.15\n2,283.15\n"),
        ('"air.csv"', "0 0\n7200 10\n"),
        (
            '{ file = "air.csv", column = "dry" }',
            "date,wet,dry\n2026-01-01 00:00,1,0\n2026-01-01 02:00,1,10\n",
        ),
    ],
)
def test_end_values_from_a_file(write, given, table):
    write("air.csv", table)
    text = SI + (
        'u = "degC"\n[medium]\nwidths = [1]\ndiffusivity = 1\nleft = inf\n[evolve]\nt = '
        f"1\nleft_value = {given}"
    )
    (request,) = read_case(write("case.toml", text)).requests
    close(request.options["left_value"](np.array([1800.0, 9000])), [2.5, 10], 1e-12)


def test_rows_with_no_direction_are_unweighted():
    folder = FIELD / "inputs" / "zero_rows"
    assert read_protocol(folder / "b.scheme").b[0] == 0
    with pytest.warns(SeptaWarning, match="taken as b = 0"):
        assert read_protocol(folder / "c.scheme").b[0] == 0
    with pytest.warns(SeptaWarning, match="taken as b = 0"):
        close(read_protocol(folder / "m2.b", delta=0.01, Delta=0.03).b, [0, 1.5e9, 3e9], rtol=1e-4)


def test_a_square_bvec_is_read_the_one_valid_way():
    case = read_case(FIELD / "inputs" / "bvec_3x3_rows" / "case.toml")
    close(
        SpectralSolver(case.medium).measure(case.scans[0].acquisition),
        [1, 0.89697303, 0.13533528],
        1e-8,
    )


@pytest.mark.parametrize("first", [2, -2])
def test_fsl_vectors_are_in_radiological_image_axes(write, first):
    write("a.bvec", "0.6\n0.8\n0\n")
    rows = read_protocol(
        write("a.bval", "1000"),
        delta=0.01,
        Delta=0.03,
        affine=np.diag([first, 2, 2, 1]),
        axis=[-0.6, 0.8, 0],
    )
    close(rows.angle, 0, 1e-12)


def test_a_vector_waveform_is_listed_with_its_own_angle(septa, write, tmp_path):
    signal = '[[signal]]\nsequence = "waveform"\nb = 1\ndurations = [1, 1, 1, 1]\namplitudes = '
    line, plane = "[[1,1,0],[-1,-1,0],[1,1,0],[-1,-1,0]]\n", "[[1,0,0],[-1,0,0],[0,1,0],[0,-1,0]]\n"
    write("case.toml", "[medium]\nwidths = [1]\ndiffusivity = 1\n" + signal + line + signal + plane)
    septa("solve", "case.toml")
    first, second = np.genfromtxt(tmp_path / "out" / "signal.csv", delimiter=",", names=True)[
        "angle"
    ]
    assert np.isclose(first, np.pi / 4)
    assert np.isnan(second)
    assert septa("check", "case.toml", "out/signal.csv").exit_code == 0


WEATHER = """
[units]
length = "m"
time = "h"
[medium]
widths = [1]
diffusivity = 1
left = inf
[evolve]
t = 1
left_value = "air.csv"
"""


@pytest.mark.parametrize(
    "rows",
    [
        "date,air\n2024-01-31T18:00,2\n2024-02-01T00:00,8",
        "date,air\n2024/01/31 18:00,2\n2024/02/01,8",
        "time （min）,air\n０,2\n３６０,8",
    ],
)
def test_dates_count_from_the_first(write, rows):
    write("air.csv", rows)
    air = read_case(write("case.toml", WEATHER)).requests[0].options["left_value"]
    assert air(np.array([0.0, 1, 6])).tolist() == [2, 3, 8]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("45322.75,2\n45323,8", "line 2: '45322.75' could count days or seconds"),
        ("01/02/2024,2\n02/02/2024,8", "the day or the month first"),
        ("2024-01-31,2\n2024-02-31,8", "line 3: t must be a date"),
    ],
)
def test_unclear_dates_are_refused(write, rows, cause):
    write("air.csv", "date,air\n" + rows)
    with pytest.raises(InputError, match=cause):
        read_case(write("case.toml", WEATHER))
