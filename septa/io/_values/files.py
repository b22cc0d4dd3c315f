"""Text in, however it was saved; files out, whole or not at all."""

import codecs
import io
import os
import re
import secrets
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from septa.model._basics.errors import InputError, warn
from septa.model._basics.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY = re.compile("[\udc80-\udcff]+")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5", b"MATLAB 7", b"\x1f\x8b")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB")
    return data


def require_unpacked_size(path: Path, size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size / 2**20:.0f} MiB; the limit is {MAX_UNPACKED_BYTES // 2**20}"
        )


def open_archive(path: Path) -> zipfile.ZipFile:
    """zipfile never gives more of a member than the size that it declares."""
    archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
    require_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
    return archive


def open_hdf5(path: Path) -> Any:
    import h5py

    if not path.is_file():
        raise InputError(f"cannot read {path}: No such file")
    with read_as(path, "an HDF5 file"):
        return h5py.File(path, "r", locking=False)


def parse_xml(path: Path) -> Any:
    """The root, with no entity expanded and nothing fetched."""
    from lxml import etree

    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, huge_tree=True)
    return etree.fromstring(read_bytes(path, MAX_UNPACKED_BYTES).lstrip(), parser)


@contextmanager
def read_as(path: Path, kind: str) -> Iterator[None]:
    """Around another library's reader: whatever it raises means that the file is bad."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} is not {kind} that can be read: {cause}") from None


def read_text(path: Path) -> str:
    return as_text(path, read_bytes(path))


def as_text(path: Path, data: bytes) -> str:
    """The file's text with Unix line ends. What is not Unicode is taken as Windows-1252, which
    spells µ, ² and ° as the other Windows code pages do."""
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text: save it as CSV or .xlsx")
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file of a kind that is not read here, and not text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} starts as {encoding.upper()} text, but is damaged") from None
        text = _LEGACY.sub(partial(_from_windows, path), data.decode(errors="surrogateescape"))
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\u200b", "")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file: it holds NUL bytes")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _from_windows(path: Path, match: re.Match[str]) -> str:
    if len(match[0]) > 3:  # Western text has no such runs
        warn(
            f"{path} is not Unicode, and its text may be misread (its numbers are not): "
            "save it as UTF-8"
        )
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all files beside their places, and only then move them in. So a failed or interrupted
    run leaves the earlier results whole."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():
                raise IsADirectoryError(0, f"{target.name} is a folder")
            staged[target] = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
            with staged[target].open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for target, part in staged.items():
            part.replace(target)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        for part in staged.values():
            part.unlink(missing_ok=True)


def require_writable(folder: Path) -> None:
    """Fail before the work, not after it."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write to {folder}: {existing} is not a writable folder")
