"""A mesh as a third solver of a layered medium, judged by how it converges to the exact values."""

from collections import defaultdict
from dataclasses import replace
from typing import cast

import numpy as np

from septa.compare._judging.levels import Level, plain_level
from septa.compare._judging.uncertainty import Cause
from septa.compare._references.answers import rows_on_mesh
from septa.compare._references.mesh_levels import mesh_solver, series_for, typical_sizes
from septa.compare._references.query import signal_query
from septa.compare._references.reference import Reference
from septa.compare._references.scales import yardstick_of
from septa.compare._references.separated import Separated
from septa.compare._reports.findings import Findings, MeshView, add_study
from septa.compare._verifying.judge import Terms, judge_study
from septa.fem._meshed.solver import MeshSolver, method_of
from septa.model._basics.checks import Array, Complexes, Floats, one_each
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked
from septa.model._case import Case, MeshPlan
from septa.model._equations.coupled import stack_in
from septa.model._meshes.building import across_layers, layered_mesh
from septa.model._meshes.data import OnMesh
from septa.model._meshes.field import MeshModes, at_spots, in_every_cell
from septa.model._meshes.fitting import on_true_radii
from septa.model._meshes.refining import refined
from septa.model._meshes.regions import Regions, layered_coefficients, mesh_of
from septa.model._sequences.acquisition import Acquisition, frame_of
from septa.model._sequences.sequence import effective_gradient
from septa.model._stacks.data import InSpace
from septa.model._stacks.geometry import layer_names
from septa.model._stacks.measure import is_round, radius_of
from septa.model._stacks.medium import Medium

# Empirical: the coarsest mesh's cells across a radius or half a box; and a box's height.
_CELLS_ACROSS, _HEIGHT_SHARE = {2: 4, 3: 2.5}, 0.25
# The orders at which straight and quadratic cells approach a round barrier.
_STRAIGHT, _QUADRATIC = 2, 4


def add_mesh_studies(report: Findings, plan: MeshPlan, reference: Reference) -> None:
    case, medium, count = report.case, stack_in(reference.case.medium), report.case.eigenmodes or 1
    coarsest = _solver(case, plan, 1)
    if len(series := series_for(coarsest, bool(case.scans))) < 2:
        raise UnresolvedError(
            "no finer level fits in memory: verify a coarser mesh, or a lower order"
        )
    solvers = [coarsest, *(_solver(case, plan, parts) for parts in series[1:])]
    report.notes += plan.mesh.notes if plan.mesh else []
    mesh, signals = mesh_of(coarsest.domain), _Signals(report, plan.dimension, reference)
    exact = Separated(medium, count, np.diff(mesh.bounds, axis=0)[0, 1:])
    truth, least = (
        exact.eigenvalues[:count],
        np.abs(exact.eigenvalues[exact.eigenvalues != 0]).min(),
    )
    scale = np.where(truth == 0, least, np.maximum(np.abs(truth), -medium.decay.min()))
    if case.requests:
        report.notes.append("The mesh is judged on the spectrum and signals only.")
    found: dict[str, list[Level]] = defaultdict(list)

    def add(
        name: str, values: Array, exact: Array, scale: Floats | float, along: str = "index"
    ) -> None:
        level = plain_level(values, exact, scale, case.tolerance / 1e3, along)
        stated = {Cause.TOLERANCE: case.tolerance * level.scale}
        found[name].append(replace(level, uncertainty=level.uncertainty | stated))

    for solver in tracked(solvers, "levels of the mesh"):
        modes = solver.eigenmodes(count)
        report.mesh = report.mesh or MeshView(modes, [each.unknowns for each in solvers])
        add("mesh eigenvalues", modes.eigenvalues, truth, scale)
        add("mesh modes", _sines(solver, modes, exact), 0 * truth, 1.0)
        if signals.rows:
            add("mesh signal", signals.on(solver), signals.exact, signals.scale, "measurement")
    cap = (_QUADRATIC if mesh.is_curved else _STRAIGHT) if is_round(medium) else np.inf
    for name, levels in found.items():
        order = min(case.order + 1 if name == "mesh modes" else 2 * case.order, cap)
        terms = Terms(claimed=order, may_be_trivial=True)
        study, finest = judge_study(name, typical_sizes(solvers), levels, terms), levels[-1]
        columns = {**finest.where, "exact": finest.exact, "value": finest.values}
        add_study(report, study, np.abs(finest.errors), columns)


def _solver(case: Case[Medium], plan: MeshPlan, parts: int) -> MeshSolver:
    medium = case.medium
    if plan.mesh is not None:
        mesh = on_true_radii(refined(plan.mesh, parts), medium)
    else:
        size = plan.size or radius_of(medium) / _CELLS_ACROSS[plan.dimension]
        mesh = layered_mesh(medium, size, plan.dimension, _HEIGHT_SHARE * medium.length, parts)
    return mesh_solver(
        Regions(mesh, **layered_coefficients(medium, mesh)), case.order, case.tolerance / 10
    )


def _sines(solver: MeshSolver, modes: MeshModes, exact: Separated) -> Floats:
    """Of the angle between each mode and the exact cluster that it belongs to."""
    system = method_of(solver).system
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

    def __init__(self, report: Findings, dimension: int, reference: Reference) -> None:
        medium, self.rows, exact, scale = stack_in(reference.case.medium), [], [], []
        for scan in report.case.scans:
            acquisition, initial = scan.acquisition, cast(InSpace, scan.initial)
            for row in rows_on_mesh(scan, dimension):
                sequence, b = acquisition.sequences[row], acquisition.b[row]
                angle = acquisition.angle[row] if dimension == 2 else 0.0
                if not effective_gradient(sequence).is_vector:
                    direction = np.array([np.cos(angle), 0, np.sin(angle)])
                elif is_round(medium):
                    direction = frame_of(
                        "" if effective_gradient(sequence).are_xyz else medium.geometry
                    )
                else:
                    report.notes.append(
                        "A waveform with three components is not repeated on a box, which has side "
                        "walls."
                    )
                    continue
                self.rows.append((sequence, b, direction, _on_mesh(medium, initial)))
                own = (replace(scan, normalised=False, powder=False),), np.zeros(1, int)
                query = signal_query(medium, *own, Acquisition(sequence, b, angle), "signal")
                exact.append(reference.values(query).item())
                scale.append(yardstick_of(reference, query, np.zeros(1), False).scale.item())
        self.exact, self.scale = np.array(exact), np.array(scale)

    def on(self, solver: MeshSolver) -> Complexes:
        return np.array([solver.signal(f, b, direction=d, initial=m) for f, b, d, m in self.rows])


def _on_mesh(medium: Medium, initial: InSpace) -> OnMesh:
    if callable(initial):
        return lambda points: initial(across_layers(medium)(points))
    values = one_each("initial", initial, medium.layers, "layer").tolist()
    return dict(zip(layer_names(medium), values, strict=True))
