"""The keywords of an Abaqus input file and of those that it includes, each in its scope."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from septa.io._values.files import as_text, read_bytes, require_unpacked_size
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

# These move, make or join nodes and elements.
_UNSUPPORTED = re.compile(r"N(GEN|FILL|COPY|MAP)|EL(GEN|COPY)|TIE|EQUATION|MPC|IMPORT")
# The data of these may stand in the file that their option INPUT names.
_WITH_INPUT = ("INCLUDE", "NODE", "ELEMENT")
# What opening one more file counts as, in bytes.
_OPENING = MAX_UNPACKED_BYTES // 10_000


class Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    lines: list[str]

    @property
    def words(self) -> list[str]:
        return [word.strip('" ') for line in self.lines for word in line.split(",") if word.strip()]

    @property
    def rows(self) -> list[list[float]]:
        """The numbers of each line, where a blank stands for 0."""
        lines = (line.rstrip(", \t").upper().replace("D", "E") for line in self.lines)
        return [[float(word.strip() or 0) for word in line.split(",")] for line in lines]


class Model(NamedTuple):
    """The keywords of the one `part` that is used, its `instance` among them, and the others, which
    belong to the `assembly`. A flat file is all part."""

    part: list[Keyword]
    assembly: list[Keyword]
    instance: Keyword


def read_model(path: Path) -> Model:
    keywords = list[Keyword]()
    for each in _Reader(path).keywords(path, ()):
        if each.name:
            keywords.append(each)
        elif keywords:  # an included file may go on with the data of the keyword before it
            keywords[-1].lines.extend(each.lines)
    scopes, outside = dict[str, list[Keyword]](), list[Keyword]()
    instances, within_instance, current = list[Keyword](), list[Keyword](), outside
    for each in keywords:
        if each.name == "PART":
            current = scopes.setdefault(each.options.get("NAME", "").upper(), [])
        elif each.name == "INSTANCE":
            instances.append(each)
            current = within_instance
        elif each.name in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(each)
    if len(instances or scopes) > 1:
        raise InputError(
            "there are several parts or instances, which share no nodes: merge them into one part"
        )
    instance = instances[0] if instances else Keyword("INSTANCE", {}, [])
    used = instance.options.get("PART", next(iter(scopes), "")).upper()
    if scopes and used not in scopes:
        raise InputError(f"there is no part {instance.options['PART']}")
    part = [*scopes.get(used, []), *within_instance]
    for each in (*part, *outside):
        if _UNSUPPORTED.fullmatch(each.name) or (
            each.name == "NODE" and each.options.get("SYSTEM", "R").upper() != "R"
        ):
            raise InputError(f"*{each.name} changes the mesh in a way that is not read")
    return Model(part, outside, instance) if part else Model(outside, [], instance)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0

    def keywords(self, path: Path, parents: tuple[Path, ...]) -> Iterator[Keyword]:
        """Data lines that follow no keyword of their own file come as one with no name."""
        if path.resolve() in parents:
            raise InputError(f"{path} includes itself")
        data = read_bytes(path, MAX_UNPACKED_BYTES)
        self._size += max(len(data), _OPENING)
        require_unpacked_size(self._path, self._size)
        text = re.sub(r"(?m)^[ \t]*\*\*.*", "", as_text(path, data))
        for part in re.split(r"(?m)^[ \t]*\*", f"\n{text}"):
            head, *lines = re.sub(r",\s*\n(?=.*=)", ",", part).split("\n")
            name, *options = head.split(",")
            pairs = (each.partition("=") for each in options)
            found = Keyword(
                "".join(name.split()).upper(),
                {key.strip().upper(): value.strip('" \t') for key, _, value in pairs},
                [line for line in lines if line.strip()],
            )
            if found.name not in _WITH_INPUT or "INPUT" not in found.options:
                yield found
                continue
            if found.name != "INCLUDE":
                yield found._replace(lines=[])
            other = self._find(found.options["INPUT"].replace("\\", "/"), path)
            yield from self.keywords(other, (*parents, path.resolve()))
            yield Keyword("", {}, found.lines)

    def _find(self, name: str, within: Path) -> Path:
        """Abaqus looks in the job's folder; other programs, beside the file that names it."""
        places = [self._path.parent / name, within.parent / name]
        return next((each for each in places if each.exists()), places[0])
