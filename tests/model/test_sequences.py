import numpy as np
import pytest
from reference import close

import septa
from septa import (
    PGSE,
    FunctionWaveform,
    InputError,
    LinearWaveform,
    NarrowPulse,
    SeptaWarning,
    Waveform,
)


@pytest.mark.parametrize(
    ("sequence", "b"),
    [
        (NarrowPulse(7), 7),
        (PGSE(3, 10), 9 * 9),
        (PGSE(3, 10, echo_time=50), 9 * 9),
        (septa.DoublePGSE(3, 10, 2), 2 * 9 * 9),
        (septa.TrapezoidalPGSE(3, 10, 0.5), 9 * 9 + 0.5**3 / 30 - 3 * 0.5**2 / 6),
        (septa.CosOGSE(3, 10, 2), 27 / (4 * np.pi**2 * 4)),
        (septa.SinOGSE(3, 10, 2), 3 * 27 / (4 * np.pi**2 * 4)),
        (Waveform([3, 7, 3], [1, 0, -1]), 9 * 9),
        (Waveform([3, 7, 3], [[1, 2, 2], [0, 0, 0], [-1, -2, -2]]), 9 * 9 * 9),
        (LinearWaveform([0, 3, 3, 10, 10, 13], [1, 1, 0, 0, -1, -1]), 9 * 9),
        (FunctionWaveform(lambda t: 1 if t < 3 else -1 if t > 10 else 0, 13), 9 * 9),
        (FunctionWaveform(np.cos, 2 * np.pi), np.pi),
    ],
    ids=repr,
)
def test_b_values_are_the_textbook_ones(sequence, b):
    close(sequence.b_value(2), 4 * b, rtol=1e-12)


def test_the_profile_is_centred_in_the_echo_time():
    sequence = PGSE(1, 3, echo_time=10)
    assert sequence.duration == 10
    assert sequence([2.9, 3.1, 4.1, 6.1, 7.1]).tolist() == [0, 1, 0, -1, 0]
    close(septa.SinOGSE(2, 5, 1)([0.3, 5.3]), np.sin(0.3 * np.pi) * np.array([1, -1]), 1e-13)


def test_a_gradient_as_played_is_flagged():
    with pytest.warns(SeptaWarning, match="does not refocus.*as played"):
        Waveform([1, 2, 1], [1, 0, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PGSE(5, 3), "delta must not exceed Delta = 3, got 5"),
        (lambda: PGSE(0, 3), "delta must be positive"),
        (lambda: PGSE(1, 3, echo_time=3.9), "echo_time must be at least the gradients' duration 4"),
        (lambda: septa.TrapezoidalPGSE(2, 3, 1.5), "rise must not exceed"),
        (lambda: Waveform([1, 1], [1]), "amplitudes must have one number or three"),
        (lambda: LinearWaveform([0, 2, 1], [0, 1, 0]), r"times\[2\] must not be before 2"),
        (lambda: FunctionWaveform(lambda t: np.nan * t, 1), "must be finite"),
    ],
)
def test_bad_timings_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_the_strength_is_given_exactly_once(method):
    solver = method(septa.Medium([1], 1))
    for strengths in ({}, {"b": 1, "q": 1}):
        with pytest.raises(InputError, match="exactly one of b, q and gradient"):
            solver.signal(PGSE(1, 2), **strengths)
    with pytest.raises(InputError, match="no finite gradient"):
        solver.signal(NarrowPulse(1), gradient=1)
