"""Abaqus's input files. meshio's reader drops instances' moves and surfaces, so it is not used."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Shape, append_block, rows_of, sides_of
from septa.io._values.files import as_text, read_bytes, require_unpacked_size
from septa.model._basics.checks import Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

# By family, and then by the number of nodes.
_TYPES: dict[str, dict[int, Shape]] = {
    "T[23]D|DC1D": {2: dataset.LINE, 3: dataset.LINE},
    "CP[SE]|DC2D|D?S|M3D|R3D|STRI": {
        **dict.fromkeys((3, 6), dataset.TRIANGLE),
        **dict.fromkeys((4, 8, 9), dataset.QUADRILATERAL),
    },
    "D?C3D": {
        **dict.fromkeys((4, 10), dataset.TETRAHEDRON),
        **dict.fromkeys((6, 15), dataset.WEDGE),
        **dict.fromkeys((8, 20, 27), dataset.HEXAHEDRON),
        5: dataset.PYRAMID,
    },
}
# These move, make or join nodes and elements.
_UNSUPPORTED = re.compile(r"INCLUDE|SYSTEM|N(GEN|FILL|COPY|MAP)|EL(GEN|COPY)|TIE|EQUATION|MPC")
# Abaqus numbers the ends of a solid before its other sides, and Exodus after them.
_ENDS = {dataset.TETRAHEDRON: 1, dataset.PYRAMID: 1, dataset.WEDGE: 2, dataset.HEXAHEDRON: 2}
_OF_GMSH = re.compile(r"(Line|Surface|Volume)\d+")


class _Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    lines: list[str]

    @property
    def words(self) -> list[str]:
        return [word.strip('" ') for line in self.lines for word in line.split(",") if word.strip()]


def read_abaqus(path: Path) -> list[Dataset]:
    """Its groups are the element sets and the surfaces."""
    keywords = defaultdict[str, list[_Keyword]](list)
    for each in _keywords(as_text(path, read_bytes(path, MAX_UNPACKED_BYTES))):
        keywords[each.name].append(each)
    _require_one_part(keywords)
    nodes = [line.rstrip(", ").split(",") for each in keywords["NODE"] for line in each.lines]
    table = np.array([[*row, 0, 0][:4] for row in nodes], float).reshape(-1, 4)
    blocks, tags, sets = list[CellBlock](), list[Indices](), _Sets(path)
    for each in keywords["ELEMENT"]:
        shape, count = _shape(each.options.get("TYPE", "").upper())
        rows = np.array(each.words, int).reshape(-1, 1 + count)
        # A line's middle node stands between its ends.
        listed = rows[:, [1, -1]] if shape == dataset.LINE else rows[:, 1:]
        blocks.append(CellBlock(shape, rows_of(table[:, 0], listed, "node")))
        tags.append(rows[:, 0])
        sets.add(each.options.get("ELSET"), rows[:, 0])
    for each in keywords["ELSET"]:
        sets.add(each.options["ELSET"], sets.listed(each))
    numbers, whole = np.concatenate([np.empty(0, int), *tags]), Dataset(table[:, 1:], blocks[:])
    groups = {name: rows_of(numbers, own, "element") for name, own in sets.members.items()}
    with_material = [sets.name(each.options["ELSET"]) for each in keywords["SOLIDSECTION"]]
    groups = _telling(groups, whole, with_material)
    for each in keywords["SURFACE"]:
        if each.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = [append_block(blocks, face) for face in _faces(each, sets, numbers, whole)]
            groups[each.options["NAME"]] = np.concatenate([np.empty(0, int), *faces])
    return [Dataset(whole.points, blocks, groups=groups)]


def _keywords(text: str) -> Iterator[_Keyword]:
    for part in re.split(r"(?m)^\s*\*", re.sub(r"(?m)^\s*\*\*.*", "", text))[1:]:
        head, *lines = re.sub(r",\s*\n(?=.*=)", ",", part).split("\n")
        name, *options = head.split(",")
        pairs = (each.partition("=") for each in options)
        yield _Keyword(
            name.replace(" ", "").upper(),
            {key.strip().upper(): value.strip('" ') for key, _, value in pairs},
            [line for line in lines if line.strip()],
        )


def _require_one_part(keywords: dict[str, list[_Keyword]]) -> None:
    advice = "write the model as a flat file, with no parts or assemblies"
    for name, own in keywords.items():
        options = {key: value for each in own for key, value in each.options.items()}
        is_elsewhere = name in ("NODE", "ELEMENT") and "INPUT" in options
        if _UNSUPPORTED.fullmatch(name) or is_elsewhere or options.get("SYSTEM", "R") != "R":
            raise InputError(f"*{name} changes the mesh in a way that is not read")
    if len(keywords["PART"]) > 1 or len(keywords["INSTANCE"]) > 1:
        raise InputError(f"there are several parts or instances: {advice}")
    if any(float(word) for each in keywords["INSTANCE"] for word in each.words):
        raise InputError(f"*INSTANCE moves its part: {advice}")


def _shape(kind: str) -> tuple[Shape, int]:
    for family, shapes in _TYPES.items():
        if (found := re.fullmatch(rf"(?:{family})(\d+)[A-Z]*", kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    why = "; an axisymmetric mesh is no plane one" if "AX" in kind else ""
    raise InputError(f"the element type {kind} is unsupported{why}")


class _Sets:
    """Element numbers by the name of their set, in any letter case and with or without its
    instance."""

    def __init__(self, path: Path) -> None:
        self._path, self.members = path, dict[str, Indices]()

    def name(self, word: str) -> str:
        spellings = {name.upper(): name for name in self.members}
        return spellings.get(word.upper()) or spellings.get(word.upper().partition(".")[2], word)

    def add(self, word: str | None, numbers: Indices) -> None:
        if word:
            name = self.name(word)
            self.members[name] = np.union1d(self.members.get(name, numbers), numbers)

    def of(self, word: str) -> Indices:
        if (number := word.rpartition(".")[2]).isdigit():
            return np.array([int(number)])
        if self.name(word) not in self.members:
            raise InputError(f"there is no element set {word}")
        return self.members[self.name(word)]

    def listed(self, keyword: _Keyword) -> Indices:
        if "GENERATE" not in keyword.options:
            return np.concatenate([np.empty(0, int), *map(self.of, keyword.words)])
        bounds = [[*map(int, line.rstrip(", ").split(",")), 1] for line in keyword.lines]
        spans = [range(first, last + 1, step) for first, last, step, *_ in bounds]
        require_unpacked_size(self._path, 64 * sum(map(len, spans)))
        return np.concatenate([np.arange(each.start, each.stop, each.step) for each in spans])


def _telling(
    groups: dict[str, Indices], whole: Dataset, materials: list[str]
) -> dict[str, Indices]:
    """The regions are the sets that have a material. With none, gmsh's own sets and a set of all
    cells give way to others."""
    solid = np.concatenate([[], *(cells for _, cells in whole.numbered(whole.dimension))])
    regions = [name for name, cells in groups.items() if np.isin(cells, solid).any()]
    own = [name for name in groups if not (_OF_GMSH.fullmatch(name) or name.startswith("_"))]
    named = [name for name in regions if name in own]
    parts = [name for name in named if len(groups[name]) < len(solid)]
    is_covered = np.isin(solid, np.concatenate([[], *(groups[name] for name in parts)])).all()
    kept = materials or (parts if is_covered else named) or regions
    return {name: groups[name] for name in groups if name in kept or name not in regions}


def _faces(surface: _Keyword, sets: _Sets, numbers: Indices, whole: Dataset) -> Iterator[CellBlock]:
    for line in surface.lines:
        word, _, label = (each.strip('", ') for each in line.partition(","))
        if not re.fullmatch(r"[SE][1-6]", label.upper()):
            raise InputError(f"the surface {surface.options['NAME']} must name its faces, as S1")
        chosen = rows_of(numbers, sets.of(word), "element")
        for block, cells in whole.numbered(whole.dimension):
            if (rows := np.isin(cells, chosen)).any():
                shape, nodes = sides_of(block)[int(label[1]) - 1 - _ENDS.get(block.shape, 0)]
                yield CellBlock(shape, nodes[rows])
