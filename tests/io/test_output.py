import os

import numpy as np
import pytest

from septa import InputError, read_case
from septa.compare import save_table
from septa.io._values.files import write_files

TABLE = {"name": ["=1+1", r"a_b & \input{x} | <b>"], "value": np.array([-1.5e-9, np.inf])}


@pytest.mark.parametrize(
    ("suffix", "lines"),
    [
        ("csv", ["'=1+1,-1.5e-09"]),
        ("md", [r"| a\_b \& \\input{x} \| \<b\> | inf |"]),
        (
            "tex",
            [
                r"{}=1+1 & $-1.5 \times 10^{-9}$ \\",
                r"{}a\_b \& \textbackslash{}input\{x\} \textbar{} "
                r"\textless{}b\textgreater{} & $\infty$ \\",
            ],
        ),
    ],
)
def test_text_stays_text(tmp_path, suffix, lines):
    save_table(TABLE, tmp_path / f"table.{suffix}")
    assert set(lines) <= set((tmp_path / f"table.{suffix}").read_text().splitlines())


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_results_whole(tmp_path, monkeypatch, failure):
    write_files(tmp_path, {"a": "old", "b": "old"})
    calls = []

    def fail_second(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_second)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(tmp_path, {"a": "new", "b": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "case.toml").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        read_case(tmp_path / "case.toml")
