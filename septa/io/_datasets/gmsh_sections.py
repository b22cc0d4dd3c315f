"""The sections of an MSH file, as gmsh's reference manual lays them out."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._values.files import as_text, read_bytes
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

# For each shape, gmsh's element types up to order 6, each with its number of nodes.
_NODES = {
    dataset.VERTEX: "15:1",
    dataset.LINE: "1:2 8:3 26:4 27:5 28:6 62:7",
    dataset.TRIANGLE: "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 52:18",
    dataset.QUADRILATERAL: "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 57:24",
    dataset.TETRAHEDRON: "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 79:34 137:16",
    dataset.HEXAHEDRON: "5:8 12:27 17:20 92:64 93:125 94:216 95:343 99:32 100:44 101:56 102:68",
    dataset.WEDGE: "6:6 13:18 18:15 90:40 91:75 106:126 107:196 111:24 112:33 113:42 114:51",
    dataset.PYRAMID: "7:5 14:14 19:13 118:30 119:55 120:91 121:140 125:21 126:29 127:37 128:45",
}
_TYPES = {
    int(kind): (shape, int(nodes))
    for shape, listed in _NODES.items()
    for kind, nodes in re.findall(r"(\d+):(\d+)", listed)
}
# A corner of each family's reference cell. Pyramids, the family 6, have no polynomial basis.
_FIRST_CORNERS = {2: [-1], 3: [0, 0], 4: [-1, -1], 5: [0, 0, 0], 7: [0, 0, -1], 8: [-1, -1, -1]}
# How many rows are looked at in one go, in search of the first of another length.
_AHEAD = 4096


class Entity(NamedTuple):
    """Its physical `groups`. A partition's entity is part of a `parent`; any other is its own."""

    groups: tuple[int, ...]
    parent: int


# By dimension and tag.
Entities = dict[tuple[int, int], Entity]


class ElementBlock(NamedTuple):
    """Of one shape, in one entity and the same physical groups. The nodes are in gmsh's order."""

    shape: dataset.Shape
    tags: Indices
    nodes: Indices
    entity: int
    groups: tuple[int, ...]


def sections_of(path: Path) -> list["MshSection"]:
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    binary = re.match(rb"\$MeshFormat\s+\S+\s+1\s+(\d)\r?\n(.{4})", data, re.DOTALL)
    if not binary:
        data = as_text(path, data).encode()
    if not (header := re.search(rb"\$MeshFormat\s+([24](?:\.\d)?)\s", data[:100_000])):
        raise ValueError("gmsh's start with $MeshFormat, of version 2 or 4")
    order = "<" if binary and binary[2][0] else ">"
    types = {"i": "i4", "d": "f8", "n": f"u{binary[1].decode()}"} if binary else {}
    layout = {key: np.dtype(order + each) for key, each in types.items()}
    sections, position = [], 0
    while start := re.compile(rb"\$(\w+)[ \t]*\r?\n").search(data, position):
        if (position := data.find(end := b"$End" + start[1], start.end())) < 0:
            raise ValueError(f"it ends within ${start[1].decode()}, and may be cut short")
        body = data[start.end() : position]
        sections.append(MshSection(start[1].decode(), body, float(header[1]), layout))
        position += len(end)
    return sections


class MshSection:
    """Read from front to back. `layout` has the binary type of an int (i), a double (d) and a
    size (n); with none, the section is text."""

    def __init__(self, name: str, body: bytes, version: float, layout: dict[str, np.dtype]) -> None:
        self.name, self.body, self._version, self._layout = name, body, version, layout
        self._position, self._start = 0, 0
        # Version 4.1 numbers nodes and elements by sizes.
        self._tag = "n" if version > 4 else "i"

    @cached_property
    def _numbers(self) -> Floats:
        try:
            return np.array(self.body[self._start :].split(), float)
        except ValueError as error:
            raise ValueError(f"in ${self.name}, {error}") from None

    def _line(self) -> bytes:
        """Counts and headers are text, even in a binary file."""
        line, _, _ = self.body[self._start : self._start + 10_000].partition(b"\n")
        self._start += len(line) + 1
        return line.strip()

    def _rows(self, count: int, *columns: tuple[str, int], ahead: bool = False) -> list[Array]:
        """Rows made of these columns, each a type and a width. Looking `ahead` gives as many of
        them as there are, and does not move on."""
        if self._layout:
            row = np.dtype([("", self._layout[kind], (width,)) for kind, width in columns])
            size, left = row.itemsize, len(self.body) - self._start - self._position
        else:
            size, left = sum(width for _, width in columns), len(self._numbers) - self._position
        count = min(count, max(left // size, 1)) if ahead else count
        if not 0 <= count * size <= left:
            raise ValueError(f"${self.name} holds less than it says")
        if self._layout:
            table = np.frombuffer(self.body, row, count, self._start + self._position)
            parts = [table[name] for name in row.names or ()]
        else:
            table = self._numbers[self._position : self._position + count * size]
            parts = np.hsplit(table.reshape(count, size), np.cumsum([w for _, w in columns])[:-1])
        self._position += 0 if ahead else count * size
        kinds = (float if kind == "d" else int for kind, _ in columns)
        return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def _next(self, kinds: str) -> list[int]:
        return [each.item() for each in self._rows(1, *((kind, 1) for kind in kinds))]

    def _size(self) -> int:
        return self._next("n")[0]

    def _list(self, kind: str) -> list[int]:
        """A count, and as many values."""
        return self._rows(self._size(), (kind, 1))[0].ravel().tolist()

    def _require_end(self) -> None:
        rest = self.body[self._start + self._position :].strip() if self._layout else None
        if rest or (not self._layout and self._position < len(self._numbers)):
            raise ValueError(f"${self.name} holds more than it says")

    def entities(self) -> Entities:
        is_partitioned, found = self.name != "Entities", {}
        if is_partitioned:
            self._next("n")
            self._rows(self._size(), ("i", 2))
        for dimension, count in enumerate(self._next("nnnn")):
            for _ in range(count):
                (tag,) = self._next("i")
                of_dimension, parent = self._next("ii") if is_partitioned else (dimension, tag)
                if is_partitioned:
                    self._list("i")
                self._next("ddd" if dimension == 0 and self._version > 4 else "dddddd")
                groups = tuple(abs(each) for each in self._list("i"))
                if dimension:
                    self._list("i")
                # The seam between two partitions is in no group of its own dimension.
                if of_dimension == dimension:
                    found[dimension, tag] = Entity(groups, parent)
        return found

    def nodes(self) -> tuple[Indices, Floats]:
        if self.name != "Nodes":
            raise InputError("version 2 is not read with Mesh.SaveParametric: save it without")
        blocks = [] if self._version >= 4 else [self._rows(int(self._line()), ("i", 1), ("d", 3))]
        for dimension, _, is_parametric, count in self._blocks():
            place = ("d", 3 + dimension if is_parametric else 3)
            if self._version > 4:
                blocks.append(self._rows(count, ("n", 1)) + self._rows(count, place))
            else:
                blocks.append(self._rows(count, ("i", 1), place))
        self._require_end()
        tags = np.concatenate([np.empty(0, int), *(tags.ravel() for tags, _ in blocks)])
        return tags, np.vstack([np.empty((0, 3)), *(places[:, :3] for _, places in blocks)])

    def _blocks(self) -> Iterator[list[int]]:
        """In version 4, each entity's dimension and tag, a kind, and how many rows follow."""
        count = self._next("nnnn" if self._version > 4 else "nn")[0] if self._version >= 4 else 0
        for _ in range(count):
            first, second, *rest = self._next("iiin")
            yield [first, second, *rest] if self._version > 4 else [second, first, *rest]

    def elements(self, entities: Entities) -> Iterator[ElementBlock]:
        if self._version < 4:
            yield from self._elements_with_tags()
        for dimension, tag, kind, count in self._blocks():
            tags, nodes = self._rows(count, (self._tag, 1), (self._tag, _type(kind)[1]))
            groups, parent = entities.get((dimension, tag), Entity((), tag))
            yield _elements(kind, tags, nodes, parent, groups)
        self._require_end()

    def _elements_with_tags(self) -> Iterator[ElementBlock]:
        """In version 2 each element lists its group and its entity, and maybe its partitions."""
        left = int(self._line())
        while left > 0:
            (head,) = self._rows(1, ("i", 3), ahead=True)[0].tolist()
            kind, count, extras = head if self._layout else (head[1], 1, head[2])
            columns = [("i", 1), ("i", extras), ("i", _type(kind)[1])]
            if count > 1:  # one header for many
                self._next("iii")
                tags, extra, nodes = self._rows(count, *columns)
            elif self._layout:
                _, tags, extra, nodes = self._run(left, 0, ("i", 3), *columns)
            else:
                tags, _, extra, nodes = self._run(left, 1, columns[0], ("i", 2), *columns[1:])
            left -= len(tags)
            owners = np.pad(extra, [(0, 0), (0, 2)])[:, :2]
            for group, entity in np.unique(owners, axis=0).tolist():
                own = (owners == (group, entity)).all(axis=1)
                yield _elements(kind, tags[own], nodes[own], entity, (abs(group),) if group else ())

    def _run(self, most: int, key: int, *columns: tuple[str, int]) -> list[Array]:
        """The next rows that have the same column `key`, which says how long a row is."""
        keys = self._rows(min(most, _AHEAD), *columns, ahead=True)[key]
        return self._rows(int(np.argmin([*(keys == keys[0]).all(axis=1), False])), *columns)

    def periodic_pairs(self) -> Iterator[Indices]:
        """For each pair of entities, their nodes side by side."""
        if self._version < 4:  # it is text in either kind of file
            self._layout, self.body = {}, re.sub(rb"Affine.*", b"", self.body)
        elif self._version == 4:
            raise InputError("version 4.0 is not read with periodic pairs: save it as 4.1")
        for _ in range(self._size()):
            self._next("iii")
            if self._version > 4:
                self._list("d")
            yield self._rows(self._size(), ("n", 2))[0]

    def scheme(self) -> tuple[str, bool]:
        """Returns an interpolation scheme's name, and whether its coefficients are nodal values:
        its functions then sum to 1, and only the first is not 0 at the first corner."""
        name, is_nodal, self._layout = self._line(), True, {}
        for _ in range(self._size()):
            family, count = self._next("ii")
            matrices = []
            for _ in range(count):
                rows, columns = self._next("ii")
                matrices.append(self._rows(rows, ("d", columns))[0])
            if (corner := _FIRST_CORNERS.get(family)) and len(matrices[0]) > 1:
                factors, powers = matrices[0], matrices[1][:, : len(corner)]
                first, inside = (factors @ (at**powers).prod(axis=1) for at in (corner, 0.3))
                misses = first - np.eye(len(first))[0], inside.sum() - 1
                is_nodal &= bool(np.allclose(np.hstack(misses), 0, atol=1e-4))
        return name.decode(errors="replace").strip('"'), is_nodal

    def data_header(self) -> tuple[str, str, float | None, int, int]:
        """A field's name, its interpolation scheme, its time and its step, and how many components
        it has."""
        words, reals, wholes = ([self._line() for _ in self._counted()] for _ in range(3))
        step, components, self._count = map(int, wholes[:3])
        name, scheme, *_ = (each.decode(errors="replace").strip('"') for each in (*words, b"", b""))
        return name or "field", scheme, float(reals[0]) if reals else None, step, components

    def _counted(self) -> range:
        return range(min(int(self._line()), len(self.body)))

    def data(self, components: int) -> tuple[Indices, Floats]:
        tags, values = self._rows(self._count, ("i", 1), ("d", components))
        self._require_end()
        return tags.ravel(), values

    def data_by_node(self, components: int) -> Iterator[tuple[Indices, Floats]]:
        left = self._count
        while left > 0:
            nodes = self._rows(1, ("i", 2), ahead=True)[0][0, 1]
            tags, _, values = self._run(left, 1, ("i", 1), ("i", 1), ("d", nodes * components))
            left -= len(tags)
            yield tags.ravel(), values
        self._require_end()


def _type(kind: int) -> tuple[dataset.Shape, int]:
    if kind not in _TYPES:
        raise InputError(f"gmsh's element type {kind} is unsupported")
    return _TYPES[kind]


def _elements(
    kind: int, tags: Indices, nodes: Indices, entity: int, groups: tuple[int, ...]
) -> ElementBlock:
    return ElementBlock(_type(kind)[0], tags.ravel(), nodes, entity, groups)
