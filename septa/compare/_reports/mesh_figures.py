"""A mesh, its regions and barriers, and some of its modes. In 3D, a section through its middle;
but a branching body, which a section would miss, is seen from outside."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from septa.compare._reports import plots
from septa.compare._reports.findings import Findings, MeshView
from septa.compare._reports.panels import label, panels
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._meshes.field import at_spots
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import mesh_of, walls_of
from septa.model._meshes.simplex import subdivision

# Each edge is drawn in this many parts, and so many modes are shown.
_PARTS, _MODES = 3, 5
# Just off the middle, so that the section passes through no vertex of a symmetric mesh.
_SECTION = 0.5037
_MOST_NAMES = 10
# So many cells are too small to draw. A body that fills less than this share of its box branches.
_MANY, _BRANCHING = 10_000, 0.1


def _section(mesh: Mesh) -> tuple[Indices, Floats]:
    """The cells that it cuts, and four places around each cut; a triangle repeats one."""
    if mesh.dimension == 2:
        return np.arange(len(mesh.region)), np.tile(
            np.eye(3)[[0, 1, 2, 2]], (len(mesh.region), 1, 1)
        )
    height = mesh.nodes[:, :4, 2] - mesh.bounds[:, 2] @ [1 - _SECTION, _SECTION]
    below = (height < 0).sum(axis=1)
    cells = np.flatnonzero(below % 4)
    # By the number of corners below the plane: the edges that it cuts, in order around.
    cut = np.array(
        [
            [(0, 1), (0, 2), (0, 3), (0, 3)],
            [(0, 2), (0, 3), (1, 3), (1, 2)],
            [(0, 3), (1, 3), (2, 3), (2, 3)],
        ]
    )
    ends = np.argsort(height[cells], axis=1)[
        np.arange(len(cells))[:, None, None], cut[below[cells] - 1]
    ]
    low, high = np.moveaxis(height[cells[:, None, None], ends], 2, 0)
    share = (low / (low - high))[..., None]
    return cells, (1 - share) * np.eye(4)[ends[..., 0]] + share * np.eye(4)[ends[..., 1]]


def _is_branching(mesh: Mesh) -> bool:
    volumes = np.abs(np.linalg.det(mesh.jacobians(np.eye(1, mesh.dimension + 1)))) / 6
    return mesh.dimension == 3 and volumes.sum() < _BRANCHING * np.diff(mesh.bounds, axis=0).prod()


def _surface(mesh: Mesh, depth: int) -> tuple[Indices, Floats]:
    """As `_section`, for the outer facets, from the back to the front along that axis."""
    cells, opposite = (each[mesh.facets.is_outer, 0] for each in mesh.facets)
    order = np.argsort(mesh.middles_of(cells, opposite)[:, depth])
    return cells[order], np.eye(4)[(opposite[order, None] + [1, 2, 3, 3]) % 4]


def mesh_figure(report: Findings, view: MeshView) -> Figure:
    modes, mesh = view.modes, mesh_of(view.modes.domain)
    is_whole = _is_branching(mesh)
    depth = int(np.argmin(np.diff(mesh.bounds, axis=0))) if is_whole else 2
    cells, corners = _surface(mesh, depth) if is_whole else _section(mesh)
    parts, axes = _PARTS if len(cells) < _MANY else 1, np.delete(range(3), depth)
    inside = subdivision(2, parts).reshape(-1, 3) / parts
    halves = [[0, 1, 2]] if is_whole or mesh.dimension == 2 else [[0, 1, 2], [0, 2, 3]]
    places = np.concatenate([inside @ corners[:, half] for half in halves], axis=1)
    x, y = mesh.positions(places, cells).reshape(-1, mesh.dimension).T[axes]
    spots = Spots(np.repeat(cells, places.shape[1]), places.reshape(len(x), -1))
    triangles = np.arange(len(x)).reshape(-1, 3)
    section = Triangulation(x, y, triangles)
    shown = np.unique(np.linspace(min(1, len(modes) - 1), len(modes) - 1, _MODES).astype(int))
    figure, (first, *others) = panels(
        3, 2, height=float(np.clip(3.2 * np.ptp(y) / np.ptp(x) + 0.9, 1.7, 3.3))
    )
    regions = mesh.region[spots.cell[::3]] % _MOST_NAMES
    colours = colormaps["Dark2" if is_whole else "Set3"]
    first.tripcolor(
        section, regions % colours.N, cmap=colours, clim=(0, colours.N), rasterized=True
    )
    is_wall = walls_of(modes.domain)[mesh.facet_opposite]
    outline = partial(_outline, mesh=mesh, is_wall=is_wall, cells=cells, corners=corners)
    if not is_whole:
        outline(first, with_cells=len(cells) < _MANY)
    title = "regions and barriers" + (", in section" if mesh.dimension == 3 else "")
    first.set_title("regions, from outside" if is_whole else title, size=10)
    if len(mesh.names) <= _MOST_NAMES:
        patches = [
            Patch(color=colours(index % colours.N), label=plots.literal(name))
            for index, name in enumerate(mesh.names)
        ]
        figure.legend(handles=patches, loc="outside lower center", ncols=5, frameon=False)
    for ax, index, values in zip(others, shown, at_spots(modes, spots)[shown], strict=False):
        limit = np.abs(values).max() or 1.0
        shades = "coolwarm" if is_whole else "RdBu_r"  # with no outline, 0 must not be white
        ax.tripcolor(
            section, values / limit, shading="gouraud", cmap=shades, clim=(-1, 1), rasterized=True
        )
        if not is_whole:
            outline(ax, with_cells=False)
        ax.set_title(f"mode {index}, λ = {modes.eigenvalues[index]:.5g}", size=10)
    for ax in (first, *others):
        ax.set_xlabel(label(report.case, "xyz"[axes[0]], radial=False))
        ax.set_ylabel(label(report.case, "xyz"[axes[1]]))
        ax.set(aspect=1, visible=bool(ax.collections))
    return figure


def _outline(
    ax: Axes, mesh: Mesh, is_wall: Array, cells: Indices, corners: Floats, with_cells: bool
) -> None:
    """`is_wall` is of the facet opposite each corner."""
    share = np.linspace(0, 1, _PARTS + 1)[:, None]
    for start, stop in zip(
        corners.swapaxes(0, 1), np.roll(corners, 1, axis=1).swapaxes(0, 1), strict=True
    ):
        lines = mesh.positions((1 - share) * start[:, None] + share * stop[:, None], cells)[..., :2]
        walls = ((start + stop == 0) & is_wall[cells]).any(axis=1)
        ax.add_collection(
            LineCollection(
                list(lines[walls]), colors="black", linewidths=0.9, zorder=3, rasterized=True
            )
        )
        if with_cells:
            ax.add_collection(
                LineCollection(list(lines), colors="0.45", linewidths=0.2, rasterized=True)
            )
