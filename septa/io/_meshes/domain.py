"""The public domain: regions on a mesh, and their files."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from septa.io._meshes.packed import mesh_of_packing
from septa.io._meshes.tags import read_mesh
from septa.io._tables.writers import as_csv
from septa.io._values.files import write_files
from septa.model._basics.checks import POSITIVE, Floats, number
from septa.model._basics.errors import InputError
from septa.model._equations.properties import require_plain
from septa.model._meshes.building import layered_mesh, mesh_dimension
from septa.model._meshes.field import MeshField, at_spots, in_every_cell
from septa.model._meshes.packing import packed
from septa.model._meshes.regions import Regions, layered_coefficients, mesh_of
from septa.model._meshes.simplex import subdivision
from septa.model._stacks.measure import dimension_of
from septa.model._stacks.medium import Medium


class Domain(Regions):
    """Regions of a 2D or 3D mesh, separated by semi-permeable barriers, in any consistent units.

    ::

        in a region    w ∂u/∂t = −∇·J − w ρ u,   flux J = q u − w D ∇u
        at a barrier   J·n is continuous,  J·n = κ (u_behind − u_ahead)
        on the outside J·n = K u,  and any flow carries the upstream value across both

    `Domain.read` makes one from a file, `Domain.of` from a medium, and `Domain.packing` from the
    radii of cells. The attributes `diffusivity`, `capacity` and `decay` have the shape (regions,).

    Any coefficient, or component of one, may be a `Formula`. An attribute is NaN where its
    coefficient is no single number.

    Parameters
    ----------
    mesh : skfem.Mesh
        Triangles or tetrahedra. Its subdomains are the regions, and its boundaries name facets.
    diffusivity : float, tensor or mapping by region
        D [length²/time]. A tensor is a symmetric d × d nested list.
    permeability : float or mapping, optional
        κ, from 0 (sealed) to inf (perfect contact) [w·length/time]. A mapping has a key for each
        pair of regions that touch, such as `("cell", "bath")`. A key may also be the name of any
        interior facets, even within a region. A single region needs none.
    boundary : float or mapping by boundary
        K, from 0 (reflecting) to inf (absorbing) [w·length/time]. One number is for all of the
        outside. What a mapping leaves out reflects.
    capacity : float or mapping by region
        w; 1 where a mapping leaves it out [w].
    decay : float or mapping by region
        ρ; 0 where a mapping leaves it out [1/time].
    conductivity : float, tensor or mapping by region, optional
        k = w D, in place of `diffusivity` [w·length²/time]. Of two regions that touch, the one
        that these mappings list first is on the left of their barrier.
    flow : vector or mapping by region, optional
        q, as a list of d components [w·length/time].
    axisymmetric : bool
        Whether a 2D mesh is half a section, with the radius x and the axis y. It is an attribute.

    Examples
    --------
    >>> from septa import Medium
    >>> Domain.of(Medium([1, 1], 1, 0.5), size=0.5).regions
    ('layer 0', 'layer 1')
    """

    @classmethod
    def of(
        cls,
        medium: Medium,
        size: float,
        dimension: int | None = None,
        *,
        height: float | None = None,
    ) -> Self:
        """A mesh of a medium: a layered box, concentric discs or concentric balls.

        The regions are "layer 0", "layer 1", …, and the ends are "left" and "right". A box has its
        layers along x.

        Parameters
        ----------
        medium : Medium
            With no flow, and no well-mixed or unbounded layer.
        size : float
            About how large a cell is [length].
        dimension : {2, 3}, optional
            A box may have either, and by default has 2. A cylinder has 2, and a sphere 3.
        height : float, optional
            The extent of a box along its layers; by default one cell [length].

        Returns
        -------
        Domain
            With the medium's coefficients.
        """
        medium, size = require_plain(medium, "a mesh"), number("size", size, POSITIVE)
        if height is not None and dimension_of(medium) > 1:
            raise InputError(f"height has a meaning only for a box, not for a {medium.geometry}")
        one_cell = min(size, medium.length)
        height = one_cell if height is None else number("height", height, POSITIVE)
        mesh = layered_mesh(medium, size, mesh_dimension(medium, dimension), height)
        return cls(mesh, **layered_coefficients(medium, mesh))

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
        diffusivity: Any = None,
        *others: Any,
        scale: float = 1.0,
        tag: str | None = None,
        periodic: bool | None = None,
        facets: str | PathLike[str] | None = None,
        **coefficients: Any,
    ) -> Self:
        """A domain from a file of gmsh, VTK, XDMF, Exodus, Abaqus, Medit or TetGen.

        Parameters
        ----------
        path : path
            The mesh file.
        diffusivity : float or mapping by region
            D [length²/time].
        *others, **coefficients
            The further arguments of `Domain`, such as `permeability`, `boundary` and `capacity`.
        scale : float
            It multiplies the coordinates, to bring them to the unit of length.
        tag : str, optional
            The cell field that holds the regions. By default, one with a usual name.
        periodic : bool, optional
            Whether the file's periodic pairs are joined. If it has any, leaving this out warns.
        facets : path, optional
            A second file that tags facets, as FESTIM's users have.

        Returns
        -------
        Domain
            With the file's names. A group that has only a number is named by it.
        """
        if not isinstance(periodic, bool | None):
            raise InputError(f"periodic must be True or False, got {periodic!r}")
        scale, facet_file = number("scale", scale, POSITIVE), Path(facets) if facets else None
        mesh = read_mesh(Path(path), scale, tag, periodic, facet_file)
        return cls(mesh, diffusivity, *others, **coefficients)

    @classmethod
    def packing(
        cls,
        radii: ArrayLike,
        fraction: float,
        diffusivity: Any = None,
        permeability: Any = None,
        dimension: int = 2,
        seed: int = 0,
        *,
        size: float | None = None,
        **coefficients: Any,
    ) -> Self:
        """A periodic box of discs or balls, placed at random. It needs the extra `gmsh`.

        The regions are "cells" and "bath". The same radii, fraction and seed give the same centres
        on any machine. `centres`, `radii` and `box` describe the packing, and `write` saves them.

        Parameters
        ----------
        radii : array_like
            One for each cell [length].
        fraction : float
            The share of the box that the cells fill, which sets its size. Twenty or more discs
            reach 0.75, and as many balls 0.55.
        diffusivity : float or mapping by region
            D [length²/time].
        permeability : float
            κ of every cell's membrane [w·length/time].
        dimension : {2, 3}
            2 for discs, which stand for parallel cylinders, and 3 for balls.
        seed : int
            It picks the packing.
        size : float, optional
            About the longest edge of the mesh [length]. On a cell, edges are at most a third of
            its radius in any case, and shorter where two cells are close.
        **coefficients
            The further arguments of `Domain`, such as `capacity` and `decay`.

        Returns
        -------
        Domain
            With curved triangles or tetrahedra.
        """
        mesh = mesh_of_packing(packed(radii, fraction, dimension, seed), size)
        return cls(mesh, diffusivity, permeability, **coefficients)

    @property
    def centres(self) -> Floats | None:
        """Those of a packing's cells, as cells × coordinates; None for any other domain."""
        return own.centres if (own := self._mesh.packing) else None

    @property
    def radii(self) -> Floats | None:
        """Those of a packing's cells; None for any other domain."""
        return own.radii if (own := self._mesh.packing) else None

    @property
    def box(self) -> float | None:
        """A packing's period along every axis. Its mesh and centres lie between 0 and this."""
        return own.box if (own := self._mesh.packing) else None

    def write(self, path: str | PathLike[str], **fields: MeshField) -> None:
        """Save the mesh as .vtu, with modes or fields. Cells share no nodes, so jumps stay.

        Parameters
        ----------
        path : path
            It must end in .vtu. For a packing it may end in .csv, which saves each cell's centre
            and radius, and the width of the box.
        **fields : MeshField or MeshModes
            Of this domain, by the name to save each under. Several times or modes are numbered, as
            `u_0`, `u_1`, ….
        """
        path, packing = Path(path), None if fields else self._mesh.packing
        if packing and path.suffix.lower() == ".csv":
            write_files(path.parent, {path.name: as_csv(packing.table())})
        elif path.suffix.lower() == ".vtu":
            write_files(path.parent, {path.name: as_vtu(self, fields)})
        else:
            raise InputError(
                f"path must end in .vtu{' or .csv' * bool(packing)}, got {path.name!r}"
            )


def as_vtu(domain: Regions, fields: Mapping[str, MeshField]) -> bytes:
    import meshio

    mesh, values = mesh_of(domain), dict[str, Any]()
    for name, each in fields.items():
        if not isinstance(each, MeshField) or mesh_of(each.domain) is not mesh:
            raise InputError(f"{name} must be modes or a field on this domain")
    dimension = mesh.dimension
    parts = max([2 if mesh.is_curved else 1, *(each.order for each in fields.values())])
    lattice, corners = np.unique(
        subdivision(dimension, parts).reshape(-1, dimension + 1), axis=0, return_inverse=True
    )
    spots = in_every_cell(mesh, lattice / parts)
    for name, each in fields.items():
        rows = at_spots(each, spots)
        values |= {
            name if len(rows) == 1 else f"{name}_{index}": row for index, row in enumerate(rows)
        }
    points = np.pad(
        mesh.positions(lattice / parts).reshape(-1, dimension), [(0, 0), (0, 3 - dimension)]
    )
    cells = (len(lattice) * np.arange(len(mesh.region))[:, None] + corners.ravel()).reshape(
        -1, dimension + 1
    )
    is_reversed = np.linalg.det((points[cells[:, 1:]] - points[cells[:, :1]])[..., :dimension]) < 0
    cells[is_reversed, :2] = cells[is_reversed, 1::-1]
    regions = {"region": [np.repeat(mesh.region, parts**dimension)]}
    with TemporaryDirectory() as folder:
        meshio.Mesh(
            points, [("triangle" if dimension == 2 else "tetra", cells)], values, regions
        ).write(Path(folder, "mesh.vtu"))
        return Path(folder, "mesh.vtu").read_bytes()
