import re
from pathlib import Path

import numpy as np
import pytest
from reference import close

from septa import PGSE, InputError, Medium, SeptaWarning, read_case

UNITS = '[units]\nlength = "um"\ntime = "ms"\n'
MEDIUM = "[medium]\nwidths = [5, 6, 7.5]\ndiffusivity = 2\npermeability = 0.02\n"
SIGNAL = '[[signal]]\nsequence = "pgse"\ndelta = 5\nDelta = 20\nb = [0.5, 1]\n'
CASE = 'title = "Three µm cells"\n' + UNITS + MEDIUM + SIGNAL
TABLE = "width,diffusivity,permeability\n5,2,0.02\n6,2,inf\n7.5,1.5,\n"


def assert_same(medium, expected):
    for name in ("widths", "diffusivity", "permeability", "left", "right", "capacity", "decay"):
        close(getattr(medium, name), getattr(expected, name), rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        CASE,
        CASE.encode("utf-8-sig"),
        CASE.encode("utf-16"),
        CASE.encode("utf-16-be"),
        CASE.replace("\n", "\r\n").encode("cp1252"),
        CASE.replace("\n", "\r"),
        CASE.replace("= 2\n", '= "2e-9 m^2/s"\n').replace(
            "[0.5, 1]", '["500 s/mm^2", "1000 s/mm²"]'
        ),
        CASE.replace("= 2\n", '= "2.0D-9 m2 s-1"\n')
        .replace("0.02", '"20 μm/s"')
        .replace('"um"', '"µm"'),
        CASE.replace("0.02", "2.0D-2").replace("0.5,", ".5,").replace("= 5\n", "= 5.\n"),
        CASE.replace("[medium]", "[Medium]")
        .replace("widths", "Widths")
        .replace('"pgse"', "“PGSE”"),
    ],
)
def test_a_case_reads_the_same_however_it_was_saved(write, content):
    case = read_case(write("case.toml", content))
    assert case.title == "Three µm cells"
    assert_same(case.medium, Medium([5, 6, 7.5], 2, 0.02))
    assert case.scans[0].acquisition.sequences == (PGSE(5, 20),) * 2
    close(case.scans[0].acquisition.b, [0.5, 1], rtol=1e-14)


@pytest.mark.parametrize("word", ["inf", "Inf", "∞", '"Infinity"', '"∞ m/s"'])
def test_infinity(write, word):
    assert read_case(write("case.toml", UNITS + MEDIUM + f"left = {word}")).medium.left == np.inf


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-16"),
        "My layers, run 3\n\n" + TABLE.replace("\n", "\n,,\n"),
        "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace(".", ",").replace("inf", "∞"),
        TABLE.replace("7.5", '"7,5"').replace("0.02", '"0,02"').replace("1.5", '"1,5"'),
        "# Width (µm)   D [m^2/s]   Kappa (m/s)\n"
        "  5   2.0D-9  2e-5\n  6   2.0D-9  Inf\n  7.5 1.5D-09\n".encode("cp1252"),
        "Layer; WIDTH / mm ;Diffusivity (m²/s);permeability\n"
        "a;0,005;2E-9;\nb;0,006;2E-9;0,02\nc;0,0075;1,5E-9;Inf\n",
        "width_nm,D,kappa\n,um2/ms,um/ms\n5000,2,0.02\n6000,2,inf\n7500,1.5,NaN\n",
        TABLE.replace("\n5,", "\n0.005 mm,"),
        TABLE.replace("width", "Width (MM)")
        .replace("\n5,", "\n5e-3,")
        .replace("\n6,", "\n6e-3,")
        .replace("7.5", "7.5e-3"),
        TABLE.replace("width", '"width\n(µm)"').upper(),
    ],
)
def test_a_layer_table_reads_the_same_however_it_was_saved(write, content):
    write("layers.csv", content)
    case = read_case(write("case.toml", UNITS + '[medium]\nlayers = "layers.csv"'))
    assert_same(case.medium, Medium([5, 6, 7.5], [2, 2, 1.5], [0.02, np.inf]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("6,2", "-6,2"), "line 3: widths must be positive and finite, got -6"),
        (TABLE.replace("6,2", "6,two"), "line 3: diffusivity must be a number, got 'two'"),
        (TABLE.replace("6,2,inf", "6"), "line 3: diffusivity is missing"),
        (TABLE.replace("1.5,", "1.5,3"), "line 4: permeability is of the barrier after each layer"),
        (TABLE.replace("0.02", "0,02"), "line 2: there are 4 cells under 3 headers"),
        ("width\tD\n1,500\t2\n", "may mark decimals or thousands"),
        ("width;D\n1.500;0,5\n", "ambiguous among decimal commas"),
        (TABLE.replace("permeability", "permeabilty"), "did you mean 'permeability'"),
        (TABLE.replace("width", "width (ms)"), "the column widths in ms has the wrong dimension"),
        ("width,D\n", "header but no layers"),
        (TABLE.replace("\n6,", "\n#DIV/0!,"), "line 3: widths must be a number, got '#DIV/0!'"),
        (TABLE.replace("6,2", "6,2-"), "line 3: diffusivity must be a number"),
        ("name,width,D\na,1,2\n#2,1,2\n", "line 3: this is a comment, or a name"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_layer_table_names_the_cause(write, content, message):
    write("layers.csv", content)
    with pytest.raises(InputError, match=re.escape(message)):
        read_case(write("case.toml", UNITS + '[medium]\nlayers = "layers.csv"'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "diffusivity",
            "difusivity",
            "unknown key 'medium.difusivity': did you mean 'diffusivity'?",
        ),
        ("[[signal]]", "[[signals]]", "did you mean 'signal'?"),
        ("= 2\n", '= "2 um/ms"\n', "medium.diffusivity = '2 um/ms' has the wrong dimension"),
        ("= 2\n", '= "2 furlongz"\n', "'furlongz' is not a unit"),
        ("= 2\n", '= "2 m**9**9**9"\n', "is not a unit"),
        (
            "= 2\n",
            "= [1, 2]\n",
            "medium.diffusivity must be a single number or have one value per layer (3)",
        ),
        ("= 2\n", "= nan\n", "medium.diffusivity must be positive, got nan"),
        ("= 2\n", "= true\n", "medium.diffusivity must be a number"),
        ("= 2\n", "= 2,5\n", "decimals need a point"),
        ("= 2\n", "= 2 um^2/ms\n", "go in quotes"),
        ("[5, 6,", "[5, -6,", "medium.widths[1] must be positive and finite, got -6"),
        ("delta = 5", "delta = 25", "signal.delta must not exceed Delta = 20, got 25"),
        ("delta = 5", "", "add the key 'delta'"),
        ("delta = 5", "delta = 5\nrise = 1", "signal.rise is not used by pgse"),
        ("b = [0.5, 1]", 'gradient = "5 Hz/m"', "2π"),
        ("b = [0.5, 1]", "b = 1\nq = 1", "only one of b and q"),
        ('"pgse"', '"pgsee"', "did you mean 'pgse'?"),
        ('time = "ms"', 'time = "m"', "units.time must be a unit of time"),
        ("title", "format_version = 2\ntitle", "format_version must be 1"),
        (SIGNAL, "[evolve]\nx = 20\nt = 1", "evolve.x must lie in the stack"),
        (
            SIGNAL,
            "[eigenmodes]\ncount = 100000000",
            "eigenmodes.count must be a whole number from 1 to",
        ),
        (
            SIGNAL,
            "[evolve]\nx = {start=0, stop=1, count=1000000}\nt = {start=0, stop=1, count=1000}",
            "the limit is",
        ),
    ],
)
def test_mistakes_name_the_field_and_the_value(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_case(write("case.toml", CASE.replace(old, new)))


@pytest.mark.parametrize("unit", ["W/(m K)", "W/mK", "W/m·K", "W/m/K", "W m-1 K-1"])
def test_datasheet_units(write, unit):
    medium = f'[medium]\nwidths = "1 m"\nconductivity = "2 {unit}"\ncapacity = "4 kJ/m³K"'
    close(read_case(write("case.toml", medium)).medium.diffusivity, 5e-4, rtol=1e-14)


def test_a_value_at_a_closed_end_is_warned_of(write):
    with pytest.warns(SeptaWarning, match="evolve.left_value has no effect"):
        read_case(write("case.toml", MEDIUM + "[evolve]\nt = 1\nleft_value = 20"))


def test_units_are_never_guessed(write):
    explicit = (
        '[medium]\nwidths = ["5 um", "6 um"]\ndiffusivity = "2 um^2/ms"\npermeability = inf\n'
    )
    assert_same(read_case(write("case.toml", explicit)).medium, Medium([5e-6, 6e-6], 2e-9, np.inf))
    with pytest.raises(InputError, match=r"medium\.widths\[1\] = 6 has no unit"):
        read_case(write("case.toml", explicit.replace('"6 um"', "6")))
    with pytest.raises(InputError, match=r"needs \[units\]"):
        read_case(write("case.toml", MEDIUM.replace("0.02", '"1 m/s"')))


@pytest.mark.parametrize(
    ("old", "new"),
    [("[5, 6, 7.5]", "[5e-6, 6e-6, 7e-6]"), ("= 2\n", "= 2e-9\n"), ("[0.5, 1]", "1000")],
)
def test_a_unit_slip_is_warned_of(write, old, new):
    with pytest.warns(SeptaWarning, match="check the units"):
        read_case(write("case.toml", CASE.replace(old, new)))


def test_gradients_take_the_gyromagnetic_ratio(write):
    text = CASE.replace("b = [0.5, 1]", 'gradient = ["80 mT/m", "8 G/cm"]\nangle = "90 deg"')
    for extra, gamma in (("", 2.6751525e8), ('gamma = "40.08 MHz/T"', 2 * np.pi * 40.08e6)):
        acquisition = read_case(write("case.toml", text + extra)).scans[0].acquisition
        close(acquisition.b, (gamma * 0.08 * 5e-3) ** 2 * (0.02 - 0.005 / 3) * 1e-9, rtol=1e-13)
        close(acquisition.angle, np.pi / 2, 1e-15)


def test_every_key_of_format_1_still_opens():
    case = read_case(Path(__file__).with_name("format_1.toml"))
    assert_same(
        case.medium,
        Medium(
            [0.1, 0.2] * 2,
            [1.8e-3, 3.6e-3] * 2,
            [3.6e5, 3.6e4, 3.6e5],
            2.88e4,
            np.inf,
            [2e6, 1e6] * 2,
            [0.1, 0] * 2,
        ),
    )
    asked = {request.quantity: request for request in case.requests}
    assert len(asked) == 12
    options = asked["evolve"].options
    close(options["initial"](0.3), 15, 1e-12)
    close(options["left_value"](12.0), 20 - 5, 1e-12)
    close([options["left_flux"], options["right_value"](1.0)], [3.6e5, 0.5], rtol=1e-12)
    close(asked["periodic_response"].options["left_value"], 5, 1e-12)
    close(asked["wave"].options["initial"](0.35), np.exp(-0.5), 1e-12)
    close(asked["survival"].axes["t"], [1, 10, 100], rtol=1e-14)
