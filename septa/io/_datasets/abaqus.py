"""Abaqus's input files. meshio's reader drops instances' moves and surfaces, so it is not used."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.abaqus_keywords import Keyword, Model, read_model
from septa.io._datasets.dataset import CellBlock, Dataset, Shape, append_block, rows_of, sides_of
from septa.io._values.files import require_unpacked_size
from septa.io._values.numerals import to_float
from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError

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
# Abaqus numbers the ends of a solid before its other sides, and Exodus after them.
_ENDS = {dataset.TETRAHEDRON: 1, dataset.PYRAMID: 1, dataset.WEDGE: 2, dataset.HEXAHEDRON: 2}
_OF_GMSH = re.compile(r"(Line|Surface|Volume)\d+")
_NOT_READ = {
    "GAPCONDUCTANCE": "*Gap Conductance is not read, so nothing crosses the gaps of the mesh",
    "MODELCHANGE": "*Model Change is not read, so every element is solved on",
}
_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION")


class _Name(NamedTuple):
    """A part and the assembly may each have a set of one name, and they are different sets."""

    text: str
    of_assembly: bool


def read_abaqus(path: Path) -> list[Dataset]:
    """Its groups are the element sets and the surfaces."""
    model = read_model(path)
    if any(each.name == "ELEMENT" for each in model.assembly):
        raise InputError("the assembly has elements of its own, which are not read")
    node_tags, points = _nodes(model)
    blocks, tags, sets = list[CellBlock](), list[Indices](), _Sets(path, model.instance)
    for each in [each for each in model.part if each.name == "ELEMENT"]:
        shape, count = _shape(each.options.get("TYPE", "").upper())
        rows = np.array(each.words, int).reshape(-1, 1 + count)
        # A line's middle node stands between its ends.
        listed = rows[:, [1, -1]] if shape == dataset.LINE else rows[:, 1:]
        blocks.append(CellBlock(shape, rows_of(node_tags, listed, "node")))
        tags.append(rows[:, 0])
        sets.add(each.options.get("ELSET"), False, rows[:, 0])
    scoped = [(each, False) for each in model.part] + [(each, True) for each in model.assembly]
    for each, of_assembly in scoped:
        if each.name == "ELSET":
            sets.add(each.options["ELSET"], of_assembly, sets.listed(each, of_assembly))
    numbers, whole = np.concatenate([np.empty(0, int), *tags]), Dataset(points, blocks[:])
    solid = np.concatenate([[], *(cells for _, cells in whole.numbered(whole.dimension))])
    groups = {name: rows_of(numbers, own, "element") for name, own in sets.members.items()}
    regions = {name: own for name, own in groups.items() if np.isin(own, solid).any()}
    sections = [(sets.find(k.options["ELSET"], a), k) for k, a in scoped if k.name in _SECTIONS]
    sections = [(name, each) for name, each in sections if name in regions]
    facets = {name: own for name, own in groups.items() if name not in regions}
    for each, of_assembly in scoped:
        if each.name == "SURFACE" and each.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = _faces(each, partial(sets.of, of_assembly=of_assembly), numbers, whole)
            cells = [np.empty(0, int), *(append_block(blocks, face) for face in faces)]
            facets[_Name(each.options["NAME"], of_assembly)] = np.concatenate(cells)
    kept = _regions(regions, solid, sections)
    named = defaultdict[str, list[Indices]](list)
    for kind in ({name: own for name, own in regions.items() if name in kept}, facets):
        for name, own in kind.items():
            is_hidden = not name.of_assembly and name._replace(of_assembly=True) in kind
            named[sets.prefix * is_hidden + name.text].append(own)
    joined = {name: np.concatenate(parts) for name, parts in named.items()}
    doubts = _thicknesses([each for _, each in sections]) if whole.dimension == 2 else []
    doubts += [words for name, words in _NOT_READ.items() if name in {k.name for k, _ in scoped}]
    return [Dataset(points, blocks, groups=joined, doubts=doubts)]


def _nodes(model: Model) -> tuple[Floats, Floats]:
    """Returns their numbers, and their places in the assembly."""
    tables, origin, axes = [np.empty((0, 4))], np.zeros(3), np.eye(3)
    for each in model.part:
        if each.name == "SYSTEM":
            origin, axes = _system(each)
        elif each.name == "NODE":
            table = _padded(each, 4)
            tables.append(np.c_[table[:, 0], origin + table[:, 1:] @ axes])
    table = np.vstack(tables)
    return table[:, 0], _as_instance(table[:, 1:], _padded(model.instance, 7))


def _padded(keyword: Keyword, width: int) -> Floats:
    return np.array([(row + [0] * width)[:width] for row in keyword.rows]).reshape(-1, width)


def _system(keyword: Keyword) -> tuple[Floats, Floats]:
    """Returns the origin and the axes, from the origin, a point on the first axis, and one in the
    plane of the first two. With no third point z stays, and with no second so do x and y."""
    rows = _padded(keyword, 6)
    origin = rows[0, :3] if len(rows) else np.zeros(3)
    if not len(rows) or len(keyword.rows[0]) <= 3:
        return origin, np.eye(3)
    first = rows[0, 3:] - origin
    normal = np.cross(first, rows[1, :3] - origin) if len(rows) > 1 else np.eye(3)[2]
    second = np.cross(normal, first)
    if not second.any():
        raise InputError("the points of *SYSTEM span no plane")
    axes = np.array([np.cross(second, normal), second, normal])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _as_instance(points: Floats, moves: Floats) -> Floats:
    """An instance is first moved, and then turned by degrees about the line through two points."""
    from scipy.spatial.transform import Rotation

    points = points + moves[0, :3] if len(moves) else points
    if len(moves) < 2 or not moves[1, 6]:
        return points
    start, axis = moves[1, :3], moves[1, 3:6] - moves[1, :3]
    if not axis.any():
        raise InputError("*INSTANCE turns its part about an axis of no length")
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * moves[1, 6], degrees=True)
    return start + turn.apply(points - start)


def _thicknesses(sections: list[Keyword]) -> list[str]:
    given = (each.lines[0].partition(",")[0] if each.lines else "" for each in sections)
    if len({to_float(each) or 1.0 for each in given}) < 2:
        return []
    return [
        "its sections differ in thickness, which is not read: make sure that the capacities "
        "include it"
    ]


def _shape(kind: str) -> tuple[Shape, int]:
    for family, shapes in _TYPES.items():
        if (found := re.fullmatch(rf"(?:{family})(\d+)[A-Z]*", kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    why = "; an axisymmetric mesh is no plane one" if "AX" in kind else ""
    raise InputError(f"the element type {kind} is unsupported{why}")


class _Sets:
    """Element numbers by the name of their set, in any letter case. The assembly reaches those of
    the part by the `prefix` of its instance."""

    def __init__(self, path: Path, instance: Keyword) -> None:
        self._path, self.prefix = path, instance.options.get("NAME", "part") + "."
        self.members, self._spellings = dict[_Name, Indices](), dict[_Name, _Name]()

    def find(self, word: str, of_assembly: bool) -> _Name:
        key = word.upper().replace('"', "")
        tried = [(key, of_assembly), (key, False), (key.removeprefix(self.prefix.upper()), False)]
        for each in (*tried, (key.partition(".")[2], False)):
            if name := self._spellings.get(_Name(*each)):
                return name
        raise InputError(f"there is no element set {word}")

    def add(self, word: str | None, of_assembly: bool, numbers: Indices) -> None:
        if word:
            key = _Name(word.upper(), of_assembly)
            name = self._spellings.setdefault(key, _Name(word, of_assembly))
            self.members[name] = np.union1d(self.members.get(name, numbers), numbers)

    def of(self, word: str, of_assembly: bool) -> Indices:
        if (number := word.rpartition(".")[2]).isdigit():
            return np.array([int(number)])
        return self.members[self.find(word, of_assembly)]

    def listed(self, keyword: Keyword, of_assembly: bool) -> Indices:
        if "GENERATE" not in keyword.options:
            of_assembly &= "INSTANCE" not in keyword.options
            members = (self.of(word, of_assembly) for word in keyword.words)
            return np.concatenate([np.empty(0, int), *members])
        bounds = [[*map(int, row), 1] for row in keyword.rows]
        spans = [range(first, last + 1, step) for first, last, step, *_ in bounds]
        require_unpacked_size(self._path, 64 * sum(map(len, spans)))
        return np.concatenate([np.arange(each.start, each.stop, each.step) for each in spans])


def _regions(
    sets: dict[_Name, Indices], solid: Indices, sections: list[tuple[_Name, Keyword]]
) -> list[_Name]:
    """They are the sets that have a material. Shells' sections count if other sets overlap."""
    telling = _telling(sets, solid)
    is_partition = sum(len(sets[name]) for name in telling) == len(solid)
    with_material = [k for k, each in sections if each.name == "SOLIDSECTION" or not is_partition]
    return with_material or telling


def _telling(regions: dict[_Name, Indices], solid: Indices) -> list[_Name]:
    """gmsh's own sets and a set of all cells give way to others, and the assembly's to the
    part's."""
    named = [k for k in regions if not (_OF_GMSH.fullmatch(k.text) or k.text.startswith("_"))]
    parts = [name for name in named if len(regions[name]) < len(solid)]
    for names in ([name for name in parts if not name.of_assembly], parts):
        if np.isin(solid, np.concatenate([[], *(regions[name] for name in names)])).all():
            return names
    return named or list(regions)


def _faces(
    surface: Keyword, members: Callable[[str], Indices], numbers: Indices, whole: Dataset
) -> Iterator[CellBlock]:
    name = surface.options["NAME"]
    for line in surface.lines:
        word, _, label = (each.strip('", ') for each in line.partition(","))
        if not re.fullmatch(r"[SE][1-6]|SPOS|SNEG", label := label.upper()):
            raise InputError(f"the surface {name} must name its faces, as S1")
        chosen, is_side = rows_of(numbers, members(word), "element"), label[1].isdigit()
        # A shell's face is a facet only in a mesh of solids.
        for block, cells in whole.numbered(whole.dimension - (not is_side)):
            if not (rows := np.isin(cells, chosen)).any():
                continue
            if is_side and int(label[1]) > len(sides := sides_of(block)):
                raise InputError(f"the surface {name} names {label} of a {block.shape.name}")
            face = sides[int(label[1]) - 1 - _ENDS.get(block.shape, 0)] if is_side else block
            yield CellBlock(face.shape, face.nodes[rows])
