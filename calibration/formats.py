"""Write a solver's output as other programs do. Each writer returns the file to give to `check`."""

from collections.abc import Callable
from pathlib import Path

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

from calibration.solvers import Output, Table

_PLACES = ("h", "t", "x", "y", "z")
# By dimension and number of nodes: the cell's name in meshio, XDMF and Exodus, and gmsh's type.
_CELLS = {
    (1, 2): ("line", "PolyLine", "EDGE2", 1),
    (1, 3): ("line3", "Edge_3", "EDGE3", 8),
    (2, 3): ("triangle", "Triangle", "TRI3", 2),
    (2, 4): ("quad", "Quadrilateral", "QUAD4", 3),
    (2, 6): ("triangle6", "Triangle_6", "TRI6", 9),
    (3, 4): ("tetra", "Tetrahedron", "TETRA4", 4),
}


def write_csv(stem: Path, table: Table) -> Path:
    rows = np.column_stack(np.broadcast_arrays(*table.values()))
    np.savetxt(
        path := stem.with_suffix(".csv"), rows, "%.17g", ",", header=",".join(table), comments=""
    )
    return path


def write_npz(stem: Path, table: Table) -> Path:
    np.savez(path := stem.with_suffix(".npz"), **table)
    return path


class _Series:
    """The fields of an output, as times × places, on a mesh of that `dimension`."""

    def __init__(self, output: Output, dimension: int) -> None:
        table, points, self.cells = output
        self.points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        self.kind = _CELLS[dimension, self.cells.shape[1]]
        self.times = np.unique(table["t"]).tolist()
        self.fields = {
            name: values.reshape(len(self.times), -1)
            for name, values in table.items()
            if name not in _PLACES
        }
        self.on_cells = len(table["t"]) != len(self.times) * len(points)


def write_pvd(stem: Path, output: Output, dimension: int) -> Path:
    series, entries = _Series(output, dimension), []
    for step, time in enumerate(series.times):
        fields = {name: values[step] for name, values in series.fields.items()}
        data = (None, {k: [v] for k, v in fields.items()}) if series.on_cells else (fields, None)
        piece = stem.with_name(f"{stem.name}_{step}.vtu")
        meshio.Mesh(series.points, [(series.kind[0], series.cells)], *data).write(piece)
        entries.append(f'<DataSet timestep="{time!r}" part="0" file="{piece.name}"/>')
    text = f'<VTKFile type="Collection"><Collection>{"".join(entries)}</Collection></VTKFile>'
    (path := stem.with_suffix(".pvd")).write_text(text)
    return path


def write_xdmf(stem: Path, output: Output, dimension: int) -> Path:
    """In FEniCSx's layout: the mesh, and then a time series for each function."""
    series, heavy = _Series(output, dimension), stem.with_suffix(".h5")
    shared = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or self::Geometry]"
    with h5py.File(heavy, "w") as file:

        def item(values: np.ndarray) -> str:
            file[name := str(len(file))] = values
            shape = " ".join(map(str, values.shape))
            return f'<DataItem Dimensions="{shape}" Format="HDF">{heavy.name}:/{name}</DataItem>'

        parts = [
            f'<Grid Name="mesh" GridType="Uniform"><Topology TopologyType="{series.kind[1]}">'
            f'{item(series.cells)}</Topology><Geometry GeometryType="XYZ">{item(series.points)}'
            "</Geometry></Grid>"
        ]
        for name, values in series.fields.items():
            parts.append(f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">')
            parts += [
                f'<Grid><xi:include xpointer="xpointer({shared})"/><Time Value="{time!r}"/>'
                f'<Attribute Name="{name}" Center="{"Cell" if series.on_cells else "Node"}">'
                f"{item(step[:, None])}</Attribute></Grid>"
                for time, step in zip(series.times, values, strict=True)
            ]
            parts.append("</Grid>")
    root = '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude">'
    (path := stem.with_suffix(".xdmf")).write_text(
        f"{root}<Domain>{''.join(parts)}</Domain></Xdmf>"
    )
    return path


def write_exodus(stem: Path, output: Output, dimension: int) -> Path:
    series = _Series(output, dimension)
    kind, places = ("elem", "num_el_in_blk1") if series.on_cells else ("nod", "num_nodes")
    sizes = {"time_step": None, "len_name": 33, "num_nodes": len(series.points), "num_el_blk": 1}
    sizes |= dict(zip(("num_el_in_blk1", "num_nod_per_el1"), series.cells.shape, strict=True))
    with netcdf_file(path := stem.with_suffix(".e"), "w", version=2) as file:
        for name, size in (sizes | {f"num_{kind}_var": len(series.fields)}).items():
            file.createDimension(name, size)

        def add(name: str, code: str, values: object, *axes: str) -> None:
            file.createVariable(name, code, axes)[:] = values

        add("time_whole", "d", series.times, "time_step")
        add("eb_prop1", "i", 1, "num_el_blk")
        add("connect1", "i", series.cells + 1, "num_el_in_blk1", "num_nod_per_el1")
        file.variables["connect1"].elem_type = series.kind[2]
        for axis, values in zip("xyz", series.points.T, strict=True):
            add(f"coord{axis}", "d", values, "num_nodes")
        names = np.array(list(series.fields), "S33").view("S1").reshape(-1, 33)
        add(f"name_{kind}_var", "c", names, f"num_{kind}_var", "len_name")
        for number, values in enumerate(series.fields.values(), 1):
            block = "eb1" if series.on_cells else ""
            add(f"vals_{kind}_var{number}{block}", "d", values, "time_step", places)
    return path


def write_gmsh(stem: Path, output: Output, dimension: int) -> Path:
    series = _Series(output, dimension)

    def section(name: str, head: list[object], rows: np.ndarray, between: str = "") -> str:
        lines = (
            f"{k} {between}{' '.join(map(repr, row))}" for k, row in enumerate(rows.tolist(), 1)
        )
        return "\n".join([f"${name}", *map(str, head), str(len(rows)), *lines, f"$End{name}\n"])

    parts = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n", section("Nodes", [], series.points)]
    parts.append(section("Elements", [], series.cells + 1, f"{series.kind[3]} 2 1 1 "))
    for name, values in series.fields.items():
        for step, time in enumerate(series.times):
            head = [1, f'"{name}"', 1, time, 3, step, 1]
            parts.append(
                section(
                    "ElementData" if series.on_cells else "NodeData", head, values[step, :, None]
                )
            )
    (path := stem.with_suffix(".msh")).write_text("".join(parts))
    return path


TABLES: dict[str, Callable[[Path, Table], Path]] = {"csv": write_csv, "npz": write_npz}
MESHES: dict[str, Callable[[Path, Output, int], Path]] = {
    "pvd": write_pvd,
    "xdmf": write_xdmf,
    "exodus": write_exodus,
    "gmsh": write_gmsh,
}
