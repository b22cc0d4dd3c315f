"""Damaged files may be read or refused, but only with the package's own error."""

import os
import random
import warnings
from pathlib import Path

import pytest

from septa import Case, InputError, Medium, read_case, read_protocol
from septa.io._results.reading import read_results

ROUNDS = int(os.environ.get("SEPTA_FUZZ_ROUNDS", "300"))
JUNK = [
    *",;\t \"'\n#[]{}()=-.e^/*µ∞²0",
    "nan",
    "inf",
    "1e999",
    "-1",
    "1e-320",
    "1e300",
    "9" * 30,
    "[]",
    "{}",
    "true",
    "\x00",
    '""',
    "m",
    "K",
]
UNITS = '[units]\nlength = "um"\ntime = "ms"\n'


def layers(path):
    path.with_name("case.toml").write_text(UNITS + f'[medium]\nlayers = "{path.name}"')
    return read_case(path.with_name("case.toml"))


SAMPLES = {
    "case.toml": (Path(__file__).with_name("format_1.toml").read_text(), read_case),
    "short.toml": (
        UNITS
        + "[medium]\nlayers = 4\nseed = 1\nwidths = [1, 2]\n[[signal]]\n"
        + 'sequence = "cos_ogse"\ndelta = 1\nDelta = "2 ms"\nperiods = 1\n'
        + 'gradient = ["1 T/m"]\ngamma = "4 MHz/T"\nangle = 1\n',
        read_case,
    ),
    "layers.csv": ("name;width (µm);D [m^2/s];kappa\na;5,5;2e-9;0,1\nb;6;1e-9;\n", layers),
    "results.csv": (
        "h,x (mm),t,u\n0.1,1,2,3\n0.1,2,2,4\n",
        lambda path: read_results(path, Case(Medium([1], 1), length_unit="m", time_unit="s")),
    ),
    "a.scheme": ("VERSION: 1\n0 0 0 0 0 0 0.06\n1 0 0 0.05 0.03 0.01 0.06\n", read_protocol),
    "b.scheme": ("VERSION: GRADIENT_WAVEFORM\n2 0.01 1 0 0 -1 0 0\n", read_protocol),
    "a.b": ("0 0 0 0\n1 0 0 1000\n", lambda path: read_protocol(path, delta=0.01, Delta=0.03)),
    "a.bvec": ("0 1\n0 0\n0 0\n", lambda path: read_protocol(path, delta=0.01, Delta=0.03)),
    "now.txt": ("3\n1 0 0\n0 0 0\n-1 0 0\n", lambda path: read_protocol(path, step=0.01, b=1)),
    "wave.csv": (
        "t (ms),g (mT/m)\n0,0\n1,5\n2,5\n3,0\n",
        lambda path: read_protocol(path, refocusing=1.5e-3),
    ),
}


def damaged(text, generator):
    for _ in range(generator.randint(1, 3)):
        start = generator.randrange(len(text) + 1)
        stop = start + generator.choice([0, 1, 1, 3, 12])
        text = text[:start] + generator.choice(["", *JUNK]) + text[stop:]
    return text


@pytest.mark.parametrize("name", SAMPLES)
def test_only_input_errors_come_out(write, name):
    (text, read), generator, refused = SAMPLES[name], random.Random(name), 0
    write("a.bval", "0 1000")
    read(write(name, text))
    for _ in range(ROUNDS):
        content = damaged(text, generator)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read(write(name, content))
        except InputError:
            refused += 1
        except Exception as error:
            pytest.fail(f"{error!r} from {content!r}")
    assert 0 < refused < ROUNDS
