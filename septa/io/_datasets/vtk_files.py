"""VTK's formats, through Kitware's library."""

import atexit
import os
import pickle
import re
import subprocess
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from septa.io._datasets.dataset import Dataset
from septa.io._values.files import parse_xml, read_bytes, require_unpacked_size
from septa.io._values.signatures import format_of
from septa.io._values.workers import worker_command
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

_XML = tuple(f".{parallel}vt{kind}" for parallel in ("", "p") for kind in "upirs")
VTK_SUFFIXES = (*_XML, ".vtm", ".vtk", ".vtkhdf")
# What a point or a cell takes in memory, about.
_BYTES_EACH = 64
_TURN = threading.Lock()


def read_collection(path: Path) -> list[Dataset]:
    """ParaView's .pvd, which lists files by time."""
    datasets = []
    for entry in parse_xml(path).iter("DataSet"):
        member, time = path.parent / entry.get("file", ""), entry.get("timestep")
        if format_of(member) not in VTK_SUFFIXES:
            raise InputError(f"it lists {member.name!r}, which is none of VTK's files")
        datasets += [replace(each, time=float(time)) if time else each for each in read_vtk(member)]
        require_unpacked_size(path, _BYTES_EACH * sum(len(each.points) for each in datasets))
    return datasets


def read_vtk(path: Path) -> list[Dataset]:
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    counts = re.findall(rb'(?:NumberOf(?:Points|Cells)="\s*|\n(?:POINTS|CELLS) )(\d{1,18})', data)
    require_unpacked_size(path, _BYTES_EACH * sum(map(int, counts)))
    if isinstance(datasets := _asked(path, kind := format_of(path)), str):
        raise InputError(
            f"{path} is not a mesh that can be read: {' '.join(datasets.split())[:200]}"
        )
    is_split = kind.startswith(".p") or len(re.findall(rb"<Piece\s", data)) > 1
    return [replace(each, is_split=True) for each in datasets] if is_split else datasets


def _asked(path: Path, kind: str) -> list[Dataset] | str:
    with _TURN:
        worker = _worker(os.getpid())
        assert worker.stdin
        assert worker.stdout
        try:
            pickle.dump((path.absolute(), kind), worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except BaseException as error:  # after an interruption too, its next answer would be stale
            _dismiss(worker)
            _worker.cache_clear()
            if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise
    if find_spec("vtkmodules") is None:
        return "it needs the package vtk"
    return "VTK's reader crashed on it, so it is likely damaged"


@cache
def _worker(owner: int) -> subprocess.Popen[bytes]:
    """One for each process that `owner` numbers, since loading the library takes a second."""
    worker = subprocess.Popen(
        **worker_command(f"{__package__}.vtk_worker"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    atexit.register(lambda: _dismiss(worker) if os.getpid() == owner else None)
    return worker


def _dismiss(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:
        worker.kill()
