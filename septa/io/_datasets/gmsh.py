"""gmsh's MSH format, versions 2 and 4, as text or binary.

gmsh's own library is not used, since it runs a file that is no mesh as a script.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from septa.io._datasets.dataset import TETRAHEDRON, CellBlock, Dataset, Field, rows_of
from septa.io._datasets.gmsh_sections import ElementBlock, Entities, MshSection, sections_of
from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import InputError

_ENTITIES = ("point", "curve", "surface", "volume")
# By dimension and tag.
Names = dict[tuple[int, int], str]
_DATA = ("NodeData", "ElementData", "ElementNodeData")


def read_gmsh(path: Path) -> list[Dataset]:
    """The mesh, and then a dataset for each step of each field."""
    sections = sections_of(path)
    by_name = defaultdict(list)
    for section in sections:
        by_name[section.name].append(section)
    by_name["Nodes"] += by_name["ParametricNodes"]
    for name in ("Nodes", "Elements"):
        if not by_name[name]:
            raise InputError(f"there is no section ${name}")
    entities: Entities = {}
    for section in by_name["Entities"] + by_name["PartitionedEntities"]:
        entities |= section.entities()
    # A field that gmsh appends to a file comes with the mesh again.
    for name in ("Nodes", "Elements"):
        if len({section.body for section in by_name[name]}) > 1:
            raise InputError(f"there are several different sections ${name}: save one mesh")
    node_tags, points = by_name["Nodes"][0].nodes()
    elements = list(by_name["Elements"][0].elements(entities))
    names = {key: name for each in by_name["PhysicalNames"] for key, name in _names(each)}
    listed = rows_of(node_tags, np.concatenate([[], *(e.nodes.ravel() for e in elements)]), "node")
    parts = np.split(listed, np.cumsum([each.nodes.size for each in elements]))
    pairs = [each for section in by_name["Periodic"] for each in section.periodic_pairs()]
    owners = np.repeat([each.entity for each in elements], [len(each.tags) for each in elements])
    blocks = [
        CellBlock(e.shape, p.reshape(e.nodes.shape)) for e, p in zip(elements, parts, strict=False)
    ]
    mesh = Dataset(
        points,
        list(map(_in_vtk_order, blocks)),
        [Field("gmsh:geometrical", True, np.arange(len(owners)), owners)],
        groups=_groups(elements, names),
        periodic=[rows_of(node_tags, p[np.isin(p, node_tags).all(axis=1)], "node") for p in pairs],
        faults=list(_lost_groups(elements, names)),
        doubts=list(_left_out(elements, entities)),
    )
    element_tags = np.concatenate([[], *(each.tags for each in elements)])
    return [mesh, *_with_fields(mesh, blocks, sections, node_tags, element_tags)]


def _in_vtk_order(block: CellBlock) -> CellBlock:
    """Of the curved cells that can be solved on, only a tetrahedron's last two edges differ."""
    is_other = block.shape == TETRAHEDRON and block.nodes.shape[1] == 10
    return block._replace(nodes=block.nodes[:, [*range(8), 9, 8]]) if is_other else block


def _names(section: MshSection) -> Iterator[tuple[tuple[int, int], str]]:
    for dimension, tag, name in re.findall(rb'(\d+)\s+(-?\d+)\s+"(.*)"', section.body):
        yield (int(dimension), int(tag)), name.decode(errors="replace")


def _groups(elements: list[ElementBlock], names: Names) -> dict[str, Indices]:
    """The physical groups by name, or else by number."""
    members, start = defaultdict[tuple[int, int], list[Indices]](list), 0
    for block in elements:
        for tag in block.groups:
            members[block.shape.dimension, tag].append(start + np.arange(len(block.tags)))
        start += len(block.tags)
    groups = defaultdict[str, list[Indices]](list)
    for key in sorted(members):
        groups[names.get(key) or str(key[1])] += members[key]
    return {name: np.concatenate(parts) for name, parts in groups.items()}


def _lost_groups(elements: list[ElementBlock], names: Names) -> Iterator[str]:
    top = max((block.shape.dimension for block in elements), default=0)
    cells = [block for block in elements if block.shape.dimension == top]
    bare = sorted({block.entity for block in cells if not block.groups})
    if names and not any(block.groups for block in elements):
        yield (
            f"the physical groups {', '.join(names.values())} have no cells, as when version 2 is "
            "saved with Mesh.SaveAll: save it without that, or as version 4.1"
        )
    elif bare and any(block.groups for block in cells):
        yield (
            f"the cells of {_ENTITIES[top]} {', '.join(map(str, bare))} are in no region: add "
            "them to a physical group"
        )


def _left_out(elements: list[ElementBlock], entities: Entities) -> Iterator[str]:
    """gmsh saves no cells of an entity that is in no physical group, which makes a hole."""
    top = max((dimension for dimension, _ in entities), default=0)
    saved = {block.entity for block in elements if block.shape.dimension == top}
    listed = {each.parent for (dimension, _), each in entities.items() if dimension == top}
    if missing := ", ".join(map(str, sorted(listed - saved))):
        yield (
            f"the file has no cells of {_ENTITIES[top]} {missing}, as when that is in no physical "
            "group: the mesh is solved without it"
        )


def _with_fields(
    mesh: Dataset,
    blocks: list[CellBlock],
    sections: list[MshSection],
    node_tags: Array,
    element_tags: Array,
) -> Iterator[Dataset]:
    """Values at an element's nodes follow the file's own order of those, which `blocks` have."""
    is_nodal = dict(each.scheme() for each in sections if each.name == "InterpolationScheme")
    steps: dict[tuple[str, float | None], int] = {}
    for section in [each for each in sections if each.name in _DATA]:
        name, scheme, time, step, components = section.data_header()
        if steps.setdefault((name, time), step) != step:
            raise InputError(f"two steps of {name} have the same time: give each its own")
        if section.name != "ElementNodeData":
            on_cells = section.name == "ElementData"
            tags, values = section.data(components)
            known = (element_tags, "element") if on_cells else (node_tags, "node")
            field = Field(name, on_cells, rows_of(known[0], tags, known[1]), values)
            yield replace(mesh, fields=[field], time=time)
            continue
        if not is_nodal.get(scheme, True):
            raise InputError(f"{name} holds the coefficients of a basis, and not values at nodes")
        starts = np.cumsum([0, *(len(block.nodes) for block in mesh.blocks)])
        for tags, values in section.data_by_node(components):
            cells = rows_of(element_tags, tags, "element")
            owner = np.searchsorted(starts, cells, "right") - 1
            for k in np.unique(owner):
                is_linear = values.shape[1] == components * blocks[k].shape.corners
                nodes = blocks[k].corners if is_linear else blocks[k].nodes
                nodes = nodes[cells[owner == k] - starts[k]]
                own = values[owner == k].reshape(-1, components)
                field = Field(name, False, nodes.ravel(), own)
                yield replace(mesh, fields=[field], time=time)
