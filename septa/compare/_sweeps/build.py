"""Which septa this is. Two commits may share a version number, so the source is hashed too."""

import hashlib
from pathlib import Path

from septa._version import __version__


def _digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    text = b"".join(each.read_bytes().replace(b"\r\n", b"\n") for each in sources)
    return hashlib.sha256(text).hexdigest()[:10]


BUILD = f"{__version__}+{_digest()}"
