import re

import numpy as np
import pytest
from reference import close

from septa import PGSE, InputError, Medium, SeptaWarning, SpectralSolver, read_protocol

GAMMA = 2.6751525e8
B = (GAMMA * 0.05 * 0.01) ** 2 * (0.03 - 0.01 / 3) * 1e-6  # s/mm², at 50 mT/m
TIMINGS = {"delta": "10 ms", "Delta": 0.03}
ROWS = "0 0 0 0 0 0 0.06\n1 0 0 0.05 0.03 0.01 0.06\n0 -0.6 0.801 0.05 0.03 0.01 0.06\n"
VECTORS = "0 0 0 0\n1 0 0 1000\n0 -0.6 0.8 2000\n"
SLAB = SpectralSolver(Medium([5e-3, 3e-3], [2e-3, 1e-3], 0.01))


def read(path, **options):
    return read_protocol(path, length="mm", **options)


@pytest.mark.parametrize(
    "content",
    [
        "VERSION: STEJSKALTANNER\n" + ROWS,
        ("# x y z\nVERSION: 1   \n\n" + ROWS).replace("\n", "\r\n"),
        "%--dir-x--|G|--\n" + ROWS.replace(" ", "\t"),
        ("VERSION: STEJSKALTANNER;;;\n" + ROWS.replace(" ", ";").replace(".", ",")).encode(
            "utf-16"
        ),
        "version: stejskaltanner\n" + ROWS.replace(".", ","),
        "Scan 3\nx, y, z, G, Delta, delta, TE\n"
        + ROWS.replace(" ", ", ").replace("0.05", "5.0D-2"),
    ],
)
def test_stejskal_tanner(write, content):
    rows = read(write("scan.scheme", content))
    close(rows.b, [0, B, B], rtol=1e-13)
    close(rows.angle[1:], [0, np.pi / 2], 1e-15)
    close([sequence.duration for sequence in rows.sequences], 0.06, 1e-15)
    close([rows.sequences[1](t) for t in (0.009, 0.011, 0.049)], [0, 1, -1])


def test_axis_and_gamma(write):
    rows = read(write("scan.scheme", ROWS), axis=[0, 0, 2], gamma=GAMMA / 2)
    close(rows.b[1], B / 4, rtol=1e-13)
    close(rows.angle[1:], [np.pi / 2, np.arctan(0.6 / 0.801)], 1e-15)


def test_b_vectors_in_either_unit(write):
    path = write("scan.scheme", "VERSION: BVECTOR\n" + VECTORS)
    close(read(path, b_unit="s/mm^2", **TIMINGS).b, [0, 1000, 2000], rtol=1e-14)
    close(read(path, b_unit="s/m^2", **TIMINGS).b, [0, 1e-3, 2e-3], rtol=1e-14)


@pytest.mark.parametrize(
    ("bval", "bvec"),
    [
        ("0 1000 2000 5e2", "0 1 0 -1\n0 0 0.6 0\n0 0 0.8 0\n"),
        ("0\n1000\n2000\n500\n", "nan nan nan\n1 0 0\n0 0.6 0.8\n-1 0 0\n"),
        ("0,1000,2000", "0 1 0\n0 0 0.6\n0 0 0.8\n"),
    ],
)
def test_fsl(write, bval, bvec):
    for path in (write("dwi.bval", bval), write("dwi.bvec", bvec)):
        rows = read(path, **TIMINGS)
        close(rows.b, [0, 1000, 2000, 500][: len(rows)], rtol=1e-14)
        close(rows.angle[1:], [0, np.pi / 2, np.pi][: len(rows) - 1], 1e-15)
        assert rows.sequences[0] == PGSE(0.01, 0.03)


def test_mrtrix_scales_b_by_the_squared_length(write):
    close(read(write("dwi.b", VECTORS), **TIMINGS).b, [0, 1000, 2000], rtol=1e-14)
    close(
        read(write("dwi.b", VECTORS.replace("1 0 0", "0.5 0 0")), **TIMINGS).b,
        [0, 250, 2000],
        rtol=1e-14,
    )


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("w.scheme", "VERSION: GRADIENT_WAVEFORM\n4 0.01 .03 .04 0 0 0 0 0 0 0 -.03 -.04 0\n", {}),
        (
            "NOW_AB.txt",
            "   4\n0.6 0.8 0\n0 0 0\n0 0 0\n-0.6 -0.8 0\n",
            {"step": "10 ms", "gradient": "50 mT/m"},
        ),
        (
            "w.txt",
            "30 0 40\n0 0 0\n0 0 0\n30 0 40\n",
            {"step": 0.01, "gradient_unit": "mT/m", "refocusing": 0.02},
        ),
        (
            "w.csv",
            "t (ms),g (mT/m)\n0,50\n10,50\n10,0\n30,0\n30,-50\n40,-50\n",
            {"axis": [0.6, 0, 0.8]},
        ),
        (
            "w.csv",
            "0,3,4,0\n10,0,0,0\n30,-3,-4,0\n40,0,0,0\n",
            {"time_unit": "ms", "b": B, "interpolation": "constant"},
        ),
    ],
)
def test_waveforms_give_the_signal_of_their_pgse(write, name, content, options):
    rows = read(write(name, content), **options)
    close(rows.b, B, rtol=1e-12)
    close(SLAB.measure(rows), SLAB.signal(PGSE(0.01, 0.03), B, angle=np.arccos(0.6)), 1e-9)


def test_pulseq(tmp_path):
    pp = pytest.importorskip("pypulseq")
    system = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s")
    sequence = pp.Sequence()
    for amplitude in (1e6, 2e6):
        lobe = pp.make_trapezoid(
            "x", amplitude=amplitude, rise_time=5e-4, flat_time=9.5e-3, system=system
        )
        sequence.add_block(pp.make_block_pulse(np.pi / 2, duration=1e-3, use="excitation"))
        sequence.add_block(lobe, pp.make_delay(0.02))
        sequence.add_block(pp.make_block_pulse(np.pi, duration=1e-3, use="refocusing"))
        sequence.add_block(lobe, pp.make_delay(0.02))
        sequence.add_block(pp.make_adc(10, duration=1e-3))
    sequence.write(str(tmp_path / "dw.seq"))
    rows = read_protocol(tmp_path / "dw.seq")
    timing = 0.01**2 * (0.021 - 0.01 / 3) + 5e-4**3 / 30 - 0.01 * 5e-4**2 / 6
    close(rows.b, (2 * np.pi * np.array([1e6, 2e6])) ** 2 * timing, rtol=1e-9)
    close(rows.sequences[0].duration, 0.042, 1e-9)


def test_a_waveform_as_played_is_flagged_with_its_file(write):
    with pytest.warns(SeptaWarning, match=r"NOW_B\.txt.*does not refocus"):
        read(write("NOW_B.txt", "1 0 0\n0 0 0\n1 0 0\n"), step=0.01, b=100)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        (
            "a.scheme",
            ROWS.replace(" 0.01 0.06\n0", " 0.01\n0"),
            {},
            "a.scheme, line 2: expected 7 numbers",
        ),
        (
            "a.scheme",
            "VERSION: 1\n" + ROWS.replace("0.801", "abc"),
            {},
            "line 4: column 3 must be a number, got 'abc'",
        ),
        (
            "a.scheme",
            ROWS.replace("0.03 0.01", "0.01 0.03"),
            {},
            "line 2: delta must not exceed Delta",
        ),
        (
            "a.scheme",
            ROWS.replace("1 0 0 ", "nan 0 0 "),
            {},
            "line 2: a weighted row needs a direction",
        ),
        ("a.scheme", ROWS, TIMINGS, "delta has no use with"),
        ("a.scheme", "VERSION: 7\n" + ROWS, {}, "line 1: VERSION '7' is not"),
        ("a.scheme", "VERSION: BVECTOR\n" + VECTORS, TIMINGS, "add the key b_unit"),
        ("a.scheme", "VERSION: GRADIENT_WAVEFORM\n0.08\n100\n1\n0 0 0\n", {}, "MC/DC"),
        (
            "a.scheme",
            "VERSION: GRADIENT_WAVEFORM\n2 0.01 1 0 0\n",
            {},
            "line 2: expected K, dt and K triples",
        ),
        ("a.b", VECTORS, {"delta": 0.01}, "add the key 'Delta'"),
        ("a.txt", VECTORS, {}, "add the key format"),
        ("a.bval", "0 1000", TIMINGS, "needs its bvec file"),
        ("a.txt", "1 0 0\n-1 0 0\n", {"b": 1}, "add the key 'step'"),
        ("a.txt", "1 0 0\n-1 0 0\n", {"step": 1}, "add the key 'gradient'"),
        ("a.txt", "3\n1 0 0\n-1 0 0\n", {}, "announces 3 samples, but 2 follow"),
        (
            "a.csv",
            "NA,1\n1,1\n2,-1\n",
            {"time_unit": "s", "b": 1},
            "line 1: column 1 must be a number",
        ),
        ("a.txt", "0 1\n1 -1\n", {"b": 1}, "add the key time_unit"),
        ("a.seq", "nonsense", {}, "not a Pulseq file"),
    ],
)
def test_a_bad_protocol_names_the_line_or_the_key(write, name, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(write(name, content), **options)
