import numpy as np
import pytest
from reference import close

from septa import InputError, read_case, read_protocol

TIMINGS = {"delta": "10 ms", "Delta": "30 ms"}
B = (2.6751525e8 * 0.05 * 0.01) ** 2 * (0.03 - 0.01 / 3)
LOBES = "0,0\n1,40\n2,0\n3,-40\n4,0\n"


@pytest.mark.parametrize(
    "content",
    [
        "x,y,z,G (mT/m),Delta (ms),delta (ms),TE (ms)\n0,1,0,50,30,10,60\n",
        "x,y,z,G [G/cm],DELTA,delta,TE\n0,1,0,5,0.03,0.01,0.06\n",
        "TE,δ,Δ,|G|,gy,gx,gz\n0.06,0.01,0.03,0.05,1,0,0\n",
        "X,Y,Z,G,DELTA,DELTA,TE\n0,1,0,0.05,0.03,0.01,0.06\n",
        "x,y,z,G,small_delta_ms,big_delta_ms,TE_ms\n0,1,0,0.05,10,30,60\n",
    ],
)
def test_a_scheme_follows_its_header(write, content):
    rows = read_protocol(write("scan.csv", content))
    close(rows.b, [B], rtol=1e-12)
    close(rows.angle, [np.pi / 2], 1e-15)
    close(rows.sequences[0].duration, 0.06, 1e-15)


@pytest.mark.parametrize("kind", ["mrtrix", "bvector"])
def test_a_b_table_follows_its_header(write, kind):
    path = write("table.csv", "b (ms/µm²),x,y,z\n1,1,0,0\n2,0,1,0\n")
    rows = read_protocol(path, format=kind, **TIMINGS)
    close(rows.b, [1e9, 2e9], rtol=1e-13)
    close(rows.angle, [0, np.pi / 2], 1e-15)
    with pytest.raises(InputError, match=r"b_unit.*header"):
        read_protocol(path, format=kind, b_unit="s/mm^2", **TIMINGS)


def test_a_key_must_not_contradict_a_waveform_header(write):
    with pytest.raises(InputError, match=r"time_unit.*header"):
        read_protocol(write("wave.csv", "t (ms),g (mT/m)\n" + LOBES), time_unit="s")


def test_column_numbers_are_not_data(write):
    with pytest.raises(InputError, match=r"line 1.*pandas"):
        read_protocol(write("table.csv", "0,1,2,3\n1,0,0,1000\n"), format="mrtrix", **TIMINGS)


def test_a_single_gradient_lies_along_the_axis_it_names(write):
    along_z = read_protocol(write("z.csv", "t (ms),Gz (mT/m)\n" + LOBES), axis=[0, 0, 1])
    along_x = read_protocol(write("x.csv", "t (ms),g (mT/m)\n" + LOBES))
    assert along_z.sequences[0](1e-3) == pytest.approx(along_x.sequences[0](1e-3))


FORMS = [
    "{} ({})",
    "{} [{}]",
    "{} / {}",
    "{} in {}",
    '"{}, {}"',
    "{}_{}",
    "{} {}",
    "{} ({}) as set",
    "",
]


def header(form, *columns):
    """With no form, the units fill a row of their own."""
    if not form:
        return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return ",".join(form.format(*each) if each[1] else each[0] for each in columns) + "\n"


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_file_takes_every_form_of_header(write, form):
    timings = [(name, "ms") for name in ("Delta", "delta", "TE")]
    scheme = header(form, *[(axis, "") for axis in "xyz"], ("G", "mT/m"), *timings)
    close(read_protocol(write("a.csv", scheme + "0,1,0,50,30,10,60\n")).b, [B], rtol=1e-12)

    wave = read_protocol(write("b.csv", header(form, ("t", "ms"), ("Gy", "mT/m")) + LOBES))
    normal, *along = wave.sequences[0](1e-3)
    close([normal, np.hypot(*along)], [0, 0.04 * 2.6751525e8], 1e-6)

    write("layers.csv", header(form, ("width", "mm"), ("D", "cm^2/s")) + "3,2\n")
    units = '[units]\nlength = "m"\ntime = "s"\n'
    medium = read_case(write("c.toml", units + '[medium]\nlayers = "layers.csv"')).medium
    close([medium.length, *medium.diffusivity], [3e-3, 2e-4], rtol=1e-14)
