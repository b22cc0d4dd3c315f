"""A mesh, its regions and barriers, and some of its modes. In 3D, a section through its middle."""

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
from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.field import at_spots
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import mesh_of
from septa.model._meshes.simplex import subdivision

# Each edge is drawn in this many parts, and so many modes are shown.
_PARTS, _MODES = 3, 5
# Just off the middle, so that the section passes through no vertex of a symmetric mesh.
_SECTION = 0.5037
_MOST_NAMES = 10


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


def mesh_figure(report: Findings, view: MeshView) -> Figure:
    modes, mesh = view.modes, mesh_of(view.modes.domain)
    cells, corners = _section(mesh)
    inside = subdivision(2, _PARTS).reshape(-1, 3) / _PARTS
    places = np.concatenate(
        [inside @ corners[:, half] for half in ([0, 1, 2], [0, 2, 3])[: mesh.dimension - 1]], axis=1
    )
    x, y = mesh.positions(places, cells).reshape(-1, mesh.dimension).T[:2]
    spots = Spots(np.repeat(cells, places.shape[1]), places.reshape(len(x), -1))
    triangles = np.arange(len(x)).reshape(-1, 3)
    section = Triangulation(x, y, triangles)
    shown = np.unique(np.linspace(min(1, len(modes) - 1), len(modes) - 1, _MODES).astype(int))
    figure, (first, *others) = panels(
        3, 2, height=float(np.clip(3.2 * np.ptp(y) / np.ptp(x) + 0.6, 1.7, 3.3))
    )
    regions = mesh.region[spots.cell[::3]] % _MOST_NAMES
    first.tripcolor(section, regions, cmap="Set3", vmin=0, vmax=12, rasterized=True)
    _outline(first, mesh, cells, corners, with_cells=True)
    first.set_title(
        "regions and barriers" + (", in section" if mesh.dimension == 3 else ""), size=10
    )
    if len(mesh.names) <= _MOST_NAMES:
        colours = colormaps["Set3"]
        patches = [
            Patch(color=colours(index), label=plots.literal(name))
            for index, name in enumerate(mesh.names)
        ]
        figure.legend(handles=patches, loc="outside lower center", ncols=5, frameon=False)
    for ax, index, values in zip(others, shown, at_spots(modes, spots)[shown], strict=False):
        limit = np.abs(values).max() or 1.0
        ax.tripcolor(
            section, values / limit, shading="gouraud", cmap="RdBu_r", clim=(-1, 1), rasterized=True
        )
        _outline(ax, mesh, cells, corners, with_cells=False)
        ax.set_title(f"mode {index}, λ = {modes.eigenvalues[index]:.5g}", size=10)
    for ax in (first, *others):
        ax.set(xlabel=label(report.case, "x", radial=False), ylabel=label(report.case, "y"))
        ax.set(aspect=1, visible=bool(ax.collections))
    return figure


def _outline(ax: Axes, mesh: Mesh, cells: Indices, corners: Floats, with_cells: bool) -> None:
    (sides, opposite), is_wall = mesh.facets, np.zeros(mesh.corners.shape, bool)
    chosen = mesh.facets.is_outer | (mesh.region[sides[:, 0]] != mesh.region[sides[:, 1]])
    for side, has_it in enumerate((chosen, chosen & ~mesh.facets.is_outer)):
        is_wall[sides[has_it, side], opposite[has_it, side]] = True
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
