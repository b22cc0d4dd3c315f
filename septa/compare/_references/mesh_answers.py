"""What a mesh-only case asks, by finite elements: there is no exact answer."""

import numpy as np

from septa.compare._judging.verdict import real_columns
from septa.compare._references.answers import Answer, flattened, numbered_scans
from septa.fem._meshed.solver import MeshSolver
from septa.io._meshes.domain import as_vtu
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.progress import Progress
from septa.model._case import FieldRequest, MeshCase, Scan
from septa.model._meshes.field import MeshField
from septa.model._meshes.regions import Regions
from septa.model._sequences.acquisition import Acquisition, select
from septa.model._sequences.sequence import effective_gradient

# Time steps are converged this far below the case's tolerance.
_MARGIN = 100


def mesh_solver(domain: Regions, order: int, tolerance: float) -> MeshSolver:
    return MeshSolver(domain, order, max(tolerance / _MARGIN, 1e-10))


def directions_of(acquisition: Acquisition) -> Floats:
    """NaN for a waveform with three components."""
    found = acquisition.directions
    found = (
        np.c_[np.cos(acquisition.angle), np.sin(acquisition.angle), 0 * acquisition.b]
        if found is None
        else found
    )
    return np.where(
        [[effective_gradient(each).is_vector] for each in acquisition.sequences], np.nan, found
    )


def signal_answers(solver: MeshSolver, scan: Scan, rows: Indices, first: int) -> list[Answer]:
    chosen = select(scan.acquisition, rows)
    shares = solver.measure(chosen, per_layer=True)
    where = {
        "b": chosen.b,
        **dict(zip(("gx", "gy", "gz"), directions_of(chosen).T, strict=True)),
        "measurement": first + rows,
    }
    places = flattened(
        {"measurement": first + rows[:, None], "region": np.array(solver.domain.regions)}
    )
    return [
        Answer("signal", "signal", where, shares.sum(axis=1)),
        *[Answer("region_signal", "signal", places, shares.ravel())] * scan.per_layer,
    ]


def field_answer(field: MeshField, request: FieldRequest) -> Answer:
    axes = dict(zip("xyz", request.points.T, strict=False))
    where = flattened(
        {"t": request.times[:, None], **axes} if request.name.startswith("evolve") else axes
    )
    return Answer(request.name, "u", where, field(request.points).ravel())


def solve_on_mesh(
    case: MeshCase, progress: Progress
) -> tuple[dict[str, dict[str, Array]], dict[str, bytes]]:
    """The tables, and the modes and fields as files."""
    solver = mesh_solver(case.domain, case.order, case.tolerance)
    total = 1 + len(case.scans) + len(case.fields)
    progress("eigenvalues", 0, total)
    modes = solver.eigenmodes(case.eigenmodes)
    answers = [
        Answer("eigenvalues", "eigenvalue", {"index": np.arange(len(modes))}, modes.eigenvalues)
    ]
    files = {"modes.vtu": as_vtu(case.domain, {"mode": modes})}
    for done, (first, scan) in enumerate(numbered_scans(case), 1):
        progress(f"signal {scan.label}", done, total)
        answers += signal_answers(solver, scan, np.arange(len(scan.acquisition)), first)
    for done, request in enumerate(case.fields, 1 + len(case.scans)):
        progress(request.name, done, total)
        field = solver.field(request.times, **request.conditions)
        answers.append(field_answer(field, request))
        files[f"{request.name}.vtu"] = as_vtu(case.domain, {"u": field})
    tables: dict[str, dict[str, Array]] = {}
    for answer in answers:
        table = {**answer.coordinates, **real_columns({answer.column: answer.values})}
        earlier = tables.get(answer.table)
        tables[answer.table] = (
            {key: np.r_[earlier[key], table[key]] for key in table} if earlier else table
        )
    return tables, files
