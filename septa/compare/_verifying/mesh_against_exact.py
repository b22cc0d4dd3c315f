"""A mesh as a third solver of a layered medium, judged by how it converges to the exact values."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from septa.compare._judging.assessment import CEILING, assess
from septa.compare._judging.error_table import Noise
from septa.compare._judging.levels import Level
from septa.compare._judging.verdict import Comparison
from septa.compare._references.answers import exact_solver
from septa.compare._references.mesh_answers import mesh_solver
from septa.compare._references.scales import signal_scale
from septa.compare._references.separated import Separated
from septa.compare._reports.findings import BY_CONVERGENCE, Findings
from septa.compare._verifying.mesh_levels import note_level, rows_on_mesh, series_for
from septa.fem._meshed.solver import MeshSolver, system_of
from septa.model._basics.checks import Array, Complexes, Floats, Indices, one_each
from septa.model._basics.progress import Progress
from septa.model._case import Case, MeshPlan
from septa.model._meshes.building import across_layers, layer_names, layered_mesh
from septa.model._meshes.data import OnMesh
from septa.model._meshes.field import MeshModes, at_spots, in_every_cell
from septa.model._meshes.fitting import on_true_radii
from septa.model._meshes.refining import refined
from septa.model._meshes.regions import layered_domain, mesh_of
from septa.model._sequences.sequence import effective_gradient
from septa.model._stacks.measure import is_round
from septa.model._stacks.medium import Medium

# Empirical: the coarsest mesh's cells across a radius or half a box; and a box's height.
_CELLS_ACROSS, _HEIGHT_SHARE = {2: 4, 3: 2.5}, 0.25
# The orders at which straight and quadratic cells approach a round barrier.
_STRAIGHT, _QUADRATIC = 2, 4


def add_mesh_studies(report: Findings, case: Case, progress: Progress) -> None:
    plan, medium = cast(MeshPlan, case.mesh), case.medium
    solvers = [_solver(case, plan, 1)]
    series, mesh = series_for(solvers[0]), mesh_of(solvers[0].domain)
    exact = Separated(medium, case.eigenmodes, np.diff(mesh.bounds, axis=0)[0, 1:])
    truth, where = exact.eigenvalues[: case.eigenmodes], {"index": np.arange(case.eigenmodes)}
    scale = np.where(
        truth == 0,
        np.abs(exact.eigenvalues[exact.eigenvalues != 0]).min(),
        np.maximum(np.abs(truth), -medium.decay.min()),
    )
    if case.requests:
        report.notes.append("The mesh is judged on the spectrum and signals only.")
    signals = _Signals(case, plan.dimension, report)
    found: dict[str, list[Level]] = {"mesh eigenvalues": [], "mesh modes": [], "mesh signal": []}
    for done, parts in enumerate(series):
        progress(f"the mesh, cut in {parts}", done, len(series))
        solver = solvers.pop() if solvers else _solver(case, plan, parts)
        modes = solver.eigenmodes(case.eigenmodes)
        view = note_level(report, solver, modes)
        found["mesh eigenvalues"].append(_level(modes.eigenvalues, truth, scale, where))
        found["mesh modes"].append(
            _level(_sines(solver, modes, exact), 0 * truth, 1 + 0 * truth, where)
        )
        if signals.rows:
            found["mesh signal"].append(
                _level(
                    signals.on(solver),
                    signals.exact,
                    signals.scale,
                    {"measurement": np.arange(len(signals.exact))},
                )
            )
    cap = (_QUADRATIC if mesh.is_curved else _STRAIGHT) if is_round(medium) else np.inf
    for name, levels in found.items():
        if levels:
            order = min(plan.order + 1 if name == "mesh modes" else 2 * plan.order, cap)
            _judge(report, name, np.array(view.sizes), levels, order, case.tolerance)


def _solver(case: Case, plan: MeshPlan, parts: int) -> MeshSolver:
    medium = case.medium
    if plan.mesh is not None:
        mesh = on_true_radii(refined(plan.mesh, parts), medium)
    else:
        size = (
            plan.size
            or (medium.edges[-1] if is_round(medium) else medium.length / 2)
            / _CELLS_ACROSS[plan.dimension]
        )
        mesh = layered_mesh(medium, size, plan.dimension, _HEIGHT_SHARE * medium.length, parts)
    return mesh_solver(layered_domain(medium, mesh), plan.order, case.tolerance / 10)


def _level(values: Array, exact: Array, scale: Floats, where: dict[str, Indices]) -> Level:
    return Level(values, exact, scale, np.zeros(len(exact)), where, np.zeros(len(exact), int))


def _sines(solver: MeshSolver, modes: MeshModes, exact: Separated) -> Floats:
    """Of the angle between each mode and the exact cluster that it belongs to."""
    system = system_of(solver)
    spots = in_every_cell(system.mesh, system.elements.rule_places)
    roots = np.sqrt(system.weights).ravel()
    theirs = at_spots(modes, spots) * roots
    truth = exact.at(system.points.reshape(len(roots), -1), system.mesh.region[spots.cell]) * roots
    sines = []
    for span in exact.clusters:
        basis = np.linalg.qr(truth[span].T).Q
        sines.append(np.linalg.norm(theirs[span] - theirs[span] @ basis @ basis.T, axis=1))
    return np.concatenate(sines)


class _Signals:
    """The measurements that a mesh can repeat. Along z a 2D mesh has no walls, but a 3D box has."""

    def __init__(self, case: Case, dimension: int, report: Findings) -> None:
        medium, self.rows, exact, scale = case.medium, [], [], []
        solver = exact_solver(case)
        for scan in case.scans:
            acquisition = scan.acquisition
            for row in rows_on_mesh(scan, dimension):
                sequence = acquisition.sequences[row]
                b = acquisition.b[row]
                angle = acquisition.angle[row] * (dimension == 2)
                is_vector = effective_gradient(sequence).is_vector
                if is_vector and not is_round(medium):
                    report.notes.append(
                        "A waveform with three components is not repeated on a box, which "
                        "has side walls."
                    )
                    continue
                # A waveform's first component is along a cylinder's axis, which is z.
                direction = (
                    np.roll(np.eye(3), 1, axis=1)
                    if is_vector
                    else [np.cos(angle), 0, np.sin(angle)]
                )
                self.rows.append((sequence, b, direction, _on_mesh(medium, scan.initial)))
                exact.append(solver.signal(sequence, b, angle=angle, initial=scan.initial))
                scale.append(signal_scale(solver, (sequence,), scan.initial).item())
        self.exact, self.scale = np.array(exact), np.array(scale)

    def on(self, solver: MeshSolver) -> Complexes:
        return np.array(
            [
                solver.signal(sequence, b, direction=way, initial=start)
                for sequence, b, way, start in self.rows
            ]
        )


def _on_mesh(medium: Medium, initial: Any) -> OnMesh:
    if callable(initial):
        return lambda points: initial(across_layers(medium)(points))
    return dict(
        zip(
            layer_names(medium),
            one_each("initial", initial, medium.layers, "layer").tolist(),
            strict=True,
        )
    )


def _judge(
    report: Findings, name: str, h: Floats, levels: list[Level], order: float, tolerance: float
) -> None:
    """As in `check`, the tolerance may raise the noise floor; and a mesh that is within it from the
    start has no order to show."""
    found = assess(name, h, levels, order, Noise(tolerance / 1e3, CEILING))
    if found.study.verdict == "unresolved":
        wider = Noise(tolerance, max(tolerance, CEILING), "the tolerance")
        for claimed in (order, None):
            second = assess(name, h, levels, claimed, wider)
            if second.study.passed and (claimed or not np.isnan(second.study.floor)):
                found = second
                break
    report.studies.append(replace(found.study, claimed_order=order))
    finest = levels[-1]
    columns = {**finest.where, "exact": finest.exact, "value": finest.values}
    errors = np.abs(finest.errors)
    report.comparisons.append(
        Comparison(
            name, found.study.verdict, float(errors.max()), np.nan, BY_CONVERGENCE, errors, columns
        )
    )
