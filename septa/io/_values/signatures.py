"""A file's format, by its first bytes before its name. Each format goes by its usual suffix."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from septa.io._values.files import open_hdf5, read_as

TEXT = ".csv"
_HEAD = 4096
_PROLOGUE = rb"(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>]*>\s*)*+"
_BINARY = {
    rb"CDF[\1\2\5]": ".e",
    rb"\x93NUMPY": ".npy",
    rb"MATLAB \d\.\d MAT-file": ".mat",
    rb"\x01\0\0\0[\1-\4]\0\0\0\x03\0\0\0": ".meshb",
}
_TEXTUAL = {
    rb"\$MeshFormat\s": ".msh",
    rb"# vtk DataFile": ".vtk",
    _PROLOGUE + rb"<VTKFile[^>]*\stype=.Collection": ".pvd",
    _PROLOGUE + rb"<VTKFile[^>]*\stype=.P(?!oly)": ".pvtu",
    _PROLOGUE + rb"<VTKFile": ".vtu",
    _PROLOGUE + rb"<Xdmf": ".xdmf",
    rb"(?:#[^\n]*\n\s*)*+MeshVersionFormatted": ".mesh",
    rb"(?:\*\*[^\n]*\n\s*)*+(?i:\*(?:heading|preprint|part|node|include)\s*[,\r\n])": ".inp",
}
# By a member that only that format has.
_IN_HDF5 = {"VTKHDF": ".vtkhdf", "eb_prop1": ".e", "coordx": ".e"}
# A text that has such a name, but no signature, is a table.
_NEVER_TEXT = re.compile(r"\.(e|exo|ex2|exii|g|gen|h5|hdf5|vtkhdf|np[yz]|mat|xls[xm])")


def format_of(path: Path) -> str:
    """The suffix that the file's content calls for, or else its own."""
    suffix, head = path.suffix.lower(), b""
    with suppress(OSError, ValueError):  # its reader will name the cause
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                head = file.read(_HEAD)
    if head.startswith(b"\x89HDF"):
        return _of_hdf5(path)
    if head.startswith(b"PK\3\4"):
        return _of_archive(path)
    text = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    for signatures, start in ((_BINARY, head), (_TEXTUAL, text)):
        for pattern, found in signatures.items():
            if re.match(pattern, start, re.DOTALL):
                return found
    # Octave's text lists its variables one below the other, and is no table.
    is_table = re.search(rb"\d\s*\n", text) and not re.search(rb"[\0-\10]|# Created by Oct", text)
    return TEXT if is_table and _NEVER_TEXT.fullmatch(suffix) else suffix


def _of_hdf5(path: Path) -> str:
    with open_hdf5(path) as file, read_as(path, "an HDF5 file"):
        if any("field_attributes" in k.attrs or "grid" in k.attrs for k in (file, *file.values())):
            return ".h5"
        found = [suffix for member, suffix in _IN_HDF5.items() if member in file]
    return found[0] if found else path.suffix.lower()


def _of_archive(path: Path) -> str:
    with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in (members := archive.namelist()):
            return ".xlsx"
        if all(each.endswith(".npy") for each in members):
            return ".npz"
    return path.suffix.lower()
