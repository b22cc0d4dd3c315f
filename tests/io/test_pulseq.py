import re

import numpy as np
import pytest
from reference import FIELD, close

from septa import InputError, read_protocol

pp = pytest.importorskip("pypulseq")
SYSTEM = pp.Opts(max_grad=200, grad_unit="mT/m", max_slew=400, slew_unit="T/m/s")


@pytest.mark.parametrize(
    ("name", "b", "echo"),
    [
        ("se1000", 1000, 50),
        ("nav1000", 1000, 50),
        ("uni", 1000, 50),
        ("bipolar200_nouse", 200, 81),
        ("flip100_v14", 1000, 50),
    ],
)
def test_b_and_echo_time(name, b, echo):
    rows = read_protocol(FIELD / "pulseq" / f"{name}.seq", length="mm")
    close(rows.b, [b], rtol=2e-5)
    close(rows.sequences[0].duration, echo / 1000, 1e-4)


def test_a_low_refocusing_angle_must_be_named():
    path = FIELD / "pulseq" / "refocusing60_v14.seq"
    with pytest.raises(InputError, match=re.escape('pulses = ["excitation", "refocusing"]')):
        read_protocol(path)
    close(
        read_protocol(path, length="mm", pulses=["excitation", "refocusing"]).b,
        [322.016],
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("steam1000", ("", ""), "stimulated echo"),
        ("steam1000", ("1.00036e+06", "0"), "stimulated echo"),
        (
            "se1000",
            ("[SHAPES]", "extension ROTATIONS 1\n1 1 0 0 0\n\n[SHAPES]"),
            "rotation extension",
        ),
        (
            "se1000",
            ("[SHAPES]", "[GRADIENTS]\n99 1 0 0 1 -1 0\n\n[SHAPES]"),
            "oversampled gradients",
        ),
    ],
)
def test_what_is_not_supported_is_named(write, name, change, words):
    text = (FIELD / "pulseq" / f"{name}.seq").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=words):
        read_protocol(write("a.seq", text.replace(*change)))


def played(tmp_path, shots, **options):
    sequence = pp.Sequence(SYSTEM)
    for block in (block for shot in shots for block in shot):
        sequence.add_block(*block)
    sequence.write(str(tmp_path / "a.seq"))
    return read_protocol(tmp_path / "a.seq", **options)


def pulse(degrees, **options):
    return [pp.make_block_pulse(np.radians(degrees), duration=1e-3, system=SYSTEM, **options)]


def lobe(amplitude):
    gradient = [
        pp.make_trapezoid("z", amplitude=amplitude, rise_time=5e-4, flat_time=9.5e-3, system=SYSTEM)
    ]
    return [pp.make_delay(0.02), *gradient * bool(amplitude)]


def b_of(amplitude):
    return (2 * np.pi * amplitude) ** 2 * (
        0.01**2 * (0.021 - 0.01 / 3) + 5e-4**3 / 30 - 0.01 * 5e-4**2 / 6
    )


def spin_echo(amplitude):
    return [pulse(90), lobe(amplitude), pulse(180), lobe(amplitude)]


READ = [pp.make_adc(10, duration=1e-3)]


def test_each_echo_has_a_row_in_weighted_and_unweighted_shots(tmp_path):
    fat = pulse(110, freq_offset=-420)
    shots = [
        [fat, *spin_echo(each), READ, lobe(0), pulse(180), lobe(0), READ] for each in (0, 1e6, 1e6)
    ]
    rows = played(tmp_path, [[*spin_echo(0), [pp.make_delay(1)]], *shots])
    close(rows.b, np.repeat([0, b_of(1e6), b_of(1e6)], 2), rtol=1e-9)
    close([each.duration for each in rows.sequences], [0.042, 0.084] * 3, 1e-9)
    assert rows.sequences[2] is rows.sequences[4]


def test_a_navigator_is_no_echo_even_without_refocusing_pulses(tmp_path):
    rows = played(
        tmp_path,
        [
            [pulse(90), READ, lobe(each), [pp.make_delay(1e-3)], lobe(-each), READ]
            for each in (0, 1e6)
        ],
    )
    close(rows.b, [0, b_of(1e6)], rtol=1e-9)
    close([each.duration for each in rows.sequences], 0.043, 1e-9)


def test_a_shot_that_does_not_refocus_is_never_solved(tmp_path):
    with pytest.raises(InputError, match="does not refocus"):
        played(tmp_path, [[pulse(90), lobe(1e6), pulse(180), lobe(0.9e6), READ]])


def test_a_multiband_pulse_must_be_named(tmp_path):
    t = np.linspace(-2, 2, 1000)
    bands = pp.make_arbitrary_rf(
        5000 * np.sinc(t) * np.cos(40 * t) + 0j,
        np.pi,
        no_signal_scaling=True,
        center=5e-4,
        system=SYSTEM,
    )
    shots = [[pulse(90), lobe(1e6), [bands], lobe(1e6), READ]]
    with pytest.raises(InputError, match="no single flip angle"):
        played(tmp_path, shots)
    close(played(tmp_path, shots, pulses=["excitation", "refocusing"]).b, [b_of(1e6)], rtol=1e-9)
