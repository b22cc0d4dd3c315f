"""Domains and the mesh solver, against separated variables and published values."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from reference import close, slope
from scipy.special import jn_zeros

from septa import (
    PGSE,
    Acquisition,
    CosOGSE,
    Domain,
    InputError,
    Medium,
    MeshSolver,
    NarrowPulse,
    NoSolutionError,
    SpectralSolver,
    TrapezoidalPGSE,
    Waveform,
)
from septa.fem._meshed import solving, system
from septa.fem._stepping import factorising

MESHES = Path(__file__).parents[1] / "meshes"
DISCS = Medium([5, 2.5, 2.5], 2, 0.05, geometry="cylinder")
SLAB = Medium([1, 0.5], [1, 0.3], 2, 3, np.inf, [1, 2], [0.1, 0])


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)])
def test_eigenvalues_converge_at_twice_the_order(dimension, order):
    exact, coarse = SpectralSolver(SLAB).eigenvalues(2)[1], Domain.of(SLAB, 0.25, dimension)
    parts = np.array([2, 3]) * (dimension - 1)
    errors = [MeshSolver(coarse.refined(each), order).eigenvalues(2)[1] - exact for each in parts]
    close(slope(1 / parts, errors), 2 * order, 0.15)


@pytest.mark.parametrize(
    ("name", "medium", "count", "error"),
    [
        ("three_discs", DISCS, 20, 1.6e-4),
        ("two_balls", Medium([3, 2], 2, 0.05, geometry="sphere"), 8, 2.9e-3),
    ],
)
def test_gmsh_files(name, medium, count, error):
    solver = MeshSolver(Domain.read(MESHES / f"{name}.msh", 2, 0.05))
    close(solver.eigenvalues(count), SpectralSolver(medium).eigenvalues(count, "all"), rtol=error)


def test_high_orders_on_an_imported_curved_mesh():
    solver = MeshSolver(Domain.read(MESHES / "three_discs.msh", 2, 0.05), order=3)
    close(solver.signal(PGSE(10, 10), b=[1, 4], direction=[3, 4]), [0.51208452, 0.15199173], 2e-6)


def test_a_mesh_may_be_anywhere_in_any_unit(tmp_path):
    mesh = meshio.read(MESHES / "two_balls.msh")
    cells = mesh.cells_dict["tetra10"]
    moved = meshio.Mesh(
        1e-6 * mesh.points + 0.5,
        [("tetra10", cells)],
        cell_data={"material": [mesh.cell_data_dict["gmsh:physical"]["tetra10"]]},
    )
    expected = MeshSolver(
        Domain.read(MESHES / "two_balls.msh", {"core": 1, "shell": 2}, 0.05)
    ).eigenvalues(5)
    for suffix in ("vtu", "xdmf"):
        moved.write(tmp_path / f"a.{suffix}")
        close(
            MeshSolver(
                Domain.read(tmp_path / f"a.{suffix}", {1: 1e-12, 2: 2e-12}, 5e-8)
            ).eigenvalues(5),
            expected,
            rtol=1e-8,
        )


@pytest.mark.parametrize("permeability", [0, 1e-12, 1, 1e12, np.inf])
def test_every_permeability_keeps_its_digits(permeability):
    medium = Medium([1, 0.7, 1], 1, permeability, right=1)
    solver, exact = MeshSolver(Domain.of(medium, 0.2), 4), SpectralSolver(medium)
    close(solver.eigenvalues(4), exact.eigenvalues(4), rtol=1e-8)
    data = {"initial": {"layer 0": 1}, "boundary_value": {"right": 2}}
    times = np.array([1e12 if permeability == 1e-12 else 1, np.inf])
    close(
        solver.evolve([[0.3, 0.1], [2, 0]], times, **data),
        exact.evolve([0.3, 2], times[:, None], [1, 0, 0], right_value=2),
        1e-7,
    )


def test_no_member_of_a_cluster_is_lost():
    solver = MeshSolver(Domain.of(Medium.periodic(24, 1, 1, 0, left=0), 0.125, height=0.25), 2)
    close(solver.eigenvalues(50), np.repeat([0, 1, 4], 24)[:50] * np.pi**2, rtol=1e-3)


def test_three_regions_meet_and_corners_do_not_conduct():
    square = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 9)] * 2)
    parts = {
        "a": lambda x: x[0] < 0.5,
        "b": lambda x: (x[0] > 0.5) & (x[1] < 0.5),
        "c": lambda x: (x[0] > 0.5) & (x[1] > 0.5),
    }
    domain = Domain(
        square.with_subdomains(parts), 1, {("a", "b"): 2, ("c", "a"): 2, ("b", "c"): np.inf}
    )
    close(
        MeshSolver(domain, 3).eigenvalues(2),
        SpectralSolver(Medium([0.5, 0.5], 1, 2)).eigenvalues(2),
        rtol=1e-8,
    )
    board = {
        "even": lambda x: (x[0] < 0.5) == (x[1] < 0.5),
        "odd": lambda x: (x[0] < 0.5) != (x[1] < 0.5),
    }
    assert (
        np.count_nonzero(MeshSolver(Domain(square.with_subdomains(board), 1, 0)).eigenvalues(6))
        == 2
    )


def test_modes_on_a_curved_mesh():
    modes = MeshSolver(
        Domain.of(Medium([1], 1, right=np.inf, geometry="cylinder"), 0.15), 3
    ).eigenmodes(1)
    radii, root = np.linspace(0, 1, 6), jn_zeros(0, 1)[0]
    close(
        modes(np.outer(radii, [0.6, 0.8])),
        SpectralSolver(Medium([1], 1, right=np.inf, geometry="cylinder")).eigenmodes(1)(radii),
        1e-4,
    )
    close(modes.eigenvalues, root**2, rtol=1e-5)
    with pytest.raises(InputError, match="must lie in the mesh"):
        modes([[1.2, 0]])


@pytest.mark.parametrize(
    "sequence", [NarrowPulse(1), TrapezoidalPGSE(0.3, 0.6, 0.1), CosOGSE(0.5, 0.6, 1)], ids=repr
)
def test_signals_per_region_and_out_of_the_plane(sequence):
    found = MeshSolver(Domain.of(SLAB, 0.125), 4).signal(
        sequence, q=2, direction=[0.8, 0, 0.6], per_region=True
    )
    close(
        found,
        SpectralSolver(SLAB).signal(sequence, q=2, angle=np.arccos(0.8), per_layer=True),
        1e-7,
    )


def test_a_protocol_and_a_turning_gradient_in_a_ball():
    ball = Medium([1], 1, geometry="sphere")
    turning = Waveform([1, 1, 1], [[1, 0, 0], [-1, 1, 0], [0, -1, 0]])
    scan = Acquisition([PGSE(1, 1), turning], [0.5, 2], directions=[[0, 1, 1], [0, 0, 0]])
    solver, exact = MeshSolver(Domain.of(ball, 0.25), tol=1e-6), SpectralSolver(ball)
    close(solver.measure(scan), exact.measure(scan), 1e-4)
    close(solver.adc(PGSE(1, 1)), exact.adc(PGSE(1, 1)), rtol=2e-3)


def test_each_distinct_step_is_factorised_once_or_not_at_all(monkeypatch):
    calls, factorise = [], factorising.splu
    monkeypatch.setattr(
        factorising, "splu", lambda *given, **named: calls.append(1) or factorise(*given, **named)
    )
    domain = Domain.of(DISCS, 2.5)
    direct = MeshSolver(domain, tol=1e-6, stepped=True).signal(PGSE(10, 10), b=1)
    assert len(calls) == 10  # five stages, at two step sizes
    monkeypatch.setattr(solving, "_DIRECT_UP_TO", 0)
    close(MeshSolver(domain, tol=1e-6, stepped=True).signal(PGSE(10, 10), b=1), direct, 1e-8)
    assert len(calls) == 11


def test_a_manufactured_solution():
    """u = (x² + y) cos t, held on the left, fed on the right, and exchanging on the other walls."""
    walls = {
        "left": lambda x: x[0] == 0,
        "right": lambda x: x[0] == 1,
        "bottom": lambda x: x[1] == 0,
        "top": lambda x: x[1] == 1,
    }
    domain = Domain(
        skfem.MeshTri().refined(1).with_boundaries(walls),
        2,
        boundary={"left": np.inf, "bottom": 3, "top": 3},
        capacity=1.5,
    )

    def u(points, t):
        return (points[:, 0] ** 2 + points[:, 1]) * np.cos(t)

    points = np.random.default_rng(0).random((5, 2))
    found = MeshSolver(domain).evolve(
        points,
        [0, 0.5, 2],
        initial=lambda points: u(points, 0),
        boundary_value={
            "left": u,
            "bottom": lambda p, t: u(p, t) - np.cos(t),
            "top": lambda p, t: u(p, t) + np.cos(t),
        },
        boundary_flux={"right": lambda t: 6 * np.cos(t)},
        source=lambda p, t: -u(p, 0) * np.sin(t) - 4 * np.cos(t),
    )
    close(found, [u(points, t) for t in (0, 0.5, 2)], 1e-8)


def test_a_closed_domain_has_no_steady_state_under_a_source():
    with pytest.raises(NoSolutionError, match="net source"):
        MeshSolver(Domain(skfem.MeshTri(), 1)).steady_state([0.5, 0.5], source=1)


def test_a_written_field_keeps_its_jump(tmp_path):
    domain = Domain.of(Medium([1, 1], 1, 1, np.inf, np.inf), 0.5)
    solver = MeshSolver(domain)
    domain.write(
        tmp_path / "a.vtu",
        u=solver.field(np.inf, boundary_value={"left": 3}),
        mode=solver.eigenmodes(2),
    )
    saved = meshio.read(tmp_path / "a.vtu")
    assert set(saved.point_data["u"][saved.points[:, 0] == 1].round(9)) == {1, 2}
    assert list(saved.point_data) == ["u", "mode_0", "mode_1"]
    close(
        [solver.steady_state([1, 0.2], 0, {"left": 3}, region=each) for each in domain.regions],
        [2, 1],
        1e-12,
    )


SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [1, 1.0]])


@pytest.mark.parametrize(
    ("points", "cells", "tags", "words"),
    [
        (SQUARE, ("triangle", [[0, 1, 2], [4, 5, 3]]), [1, 2], "nodes are not shared"),
        (
            [*SQUARE, [0.5, 0.5]],
            ("triangle", [[0, 1, 2], [0, 6, 3], [6, 2, 3]]),
            [1, 2, 2],
            "nodes are not shared",
        ),
        ([*SQUARE[:3], [0.9, 0.2]], ("triangle", [[0, 1, 2], [0, 2, 3]]), [1, 2], "inverted"),
        (
            [*SQUARE[:3], [0.5, 0.6], [1, 0.5], [0.5, 0.5]],
            ("triangle6", [[0, 1, 2, 3, 4, 5]]),
            [1],
            "inverted",
        ),
        (SQUARE, ("triangle", [[0, 1, 2], [2, 1, 0]]), [1, 2], "in two regions"),
        (SQUARE, ("triangle", [[0, 1, 2], [0, 2, 3]]), [1, 0], "in no region"),
        (SQUARE, ("line", [[0, 1]]), [1], "cell type line with 2 nodes is unsupported"),
        (np.eye(3), ("triangle", [[0, 1, 2]]), [1], "plane of constant z"),
    ],
)
def test_faulty_meshes_are_refused_by_name(tmp_path, points, cells, tags, words):
    mesh = meshio.Mesh(
        np.array(points), [cells], cell_data={"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    )
    mesh.write(tmp_path / "a.msh", "gmsh22", binary=False)
    with pytest.raises(InputError, match=words):
        Domain.read(tmp_path / "a.msh", 1, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"diffusivity": {"inner": 1, "middle": 1}}, "'outer' has no diffusivity"),
        ({"capacity": {"iner": 1}}, "did you mean 'inner'"),
        ({"boundary": {"wal": 1}}, "did you mean 'wall'"),
        ({"permeability": {("inner", "middle"): 1}}, "missing between 'middle' and 'outer'"),
        ({"permeability": None}, "permeability is needed"),
    ],
)
def test_faulty_coefficients_are_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        Domain.read(MESHES / "three_discs.msh", **{"diffusivity": 1, "permeability": 1, **options})


def test_sizes_are_refused_before_their_memory_is_taken(monkeypatch):
    ball = Medium([1], 1, geometry="sphere")
    with pytest.raises(InputError, match="cells; the limit"):
        Domain.of(ball, 1e-3)
    monkeypatch.setattr(system, "MAX_MESH_UNKNOWNS", 1000)
    monkeypatch.setattr(system, "Elements", None)
    with pytest.raises(InputError, match="unknowns at order 2; the limit"):
        MeshSolver(Domain.of(ball, 0.2))


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")]
)
def test_gmsh_text_however_it_was_saved(write, encoding, end):
    text = (Path(__file__).parents[1] / "meshes/three_discs.msh").read_text()
    domain = Domain.read(write("saved.msh", text.replace("\n", end).encode(encoding)), 2, 0.05)
    assert (domain.regions, domain.boundaries) == (("inner", "middle", "outer"), ("wall",))


@pytest.mark.parametrize(
    "source",
    [
        lambda p, t: 2 * t,
        lambda p, t=0: 2 * t,
        lambda t, p: 2 * t + 0 * p[:, 0],
        lambda t=0: 2 * t,
        lambda t, a=2: a * t,
    ],
)
def test_an_argument_named_t_is_the_time(source):
    solver = MeshSolver(Domain.of(Medium([1], 1), 1), 1)
    close(solver.evolve([[0.5, 0.5]], 3, source=source), [9], 1e-8)


@pytest.mark.parametrize(
    "source", [lambda x, y: x, lambda p, a=1, t=0: t, lambda p, *, t: t, lambda *given: 1]
)
def test_a_function_whose_arguments_are_unclear_is_refused(source):
    with pytest.raises(InputError, match="source must be a function of points"):
        MeshSolver(Domain.of(Medium([1], 1), 1), 1).evolve([[0.5, 0.5]], 3, source=source)
