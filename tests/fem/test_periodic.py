"""Periodic domains and named membranes, against the paper's periodic stack."""

import json

import numpy as np
import pytest
import skfem
from reference import close
from scipy.optimize import brentq

from septa import (
    PGSE,
    CosOGSE,
    Domain,
    InputError,
    Medium,
    MeshSolver,
    NarrowPulse,
    SeptaWarning,
    SpectralSolver,
)
from septa.fem._meshed import solving
from septa.model._meshes.corners import least_exponent
from septa.spectral import PeriodicStack

KAPPA = 0.7


def msh(write, counts, sizes, periodic=(0,), region=lambda centre: 1, membranes=(0.5,), turn=1):
    """A box in gmsh's version 2. The facets at these x are the group `membrane`."""
    kind = skfem.MeshTri if len(counts) == 2 else skfem.MeshTet
    mesh = kind.init_tensor(*(np.linspace(0, s, n + 1) for s, n in zip(sizes, counts, strict=True)))
    points, is_flat = np.pad(mesh.p.T, [(0, 0), (0, 3 - len(counts))]), len(counts) == 2
    walls = mesh.facets_satisfying(lambda x: np.isclose(x[0][:, None], membranes).any(axis=1))
    cells = [(1 if is_flat else 2, 9, each) for each in mesh.facets.T[walls]]
    cells += [(2 if is_flat else 4, region(points[each].mean(axis=0)), each) for each in mesh.t.T]
    links = []
    for axis in periodic:
        low, high = (np.flatnonzero(points[:, axis] == end) + 1 for end in (0, sizes[axis]))
        links += ["1 1 2", len(low), *(f"{a} {b}" for a, b in zip(high, low[::turn], strict=True))]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": [1, f'{len(counts) - 1} 9 "membrane"'],
        "Nodes": [len(points), *(f"{k} {x} {y} {z}" for k, (x, y, z) in enumerate(points, 1))],
        "Elements": [len(cells)]
        + [
            f"{k} {t} 2 {g} {g} {' '.join(map(str, n + 1))}" for k, (t, g, n) in enumerate(cells, 1)
        ],
        "Periodic": [len(periodic), *links],
    }
    lines = [each for name, body in sections.items() for each in (f"${name}", *body, f"$End{name}")]
    return write("box.msh", "\n".join(map(str, lines)) + "\n")


@pytest.fixture(params=[0.5, 1.0], ids=["membrane inside", "membrane on the seam"])
def cell(request, write):
    path = msh(write, (8, 1), (1, 0.1), (0, 1), membranes=[request.param])
    return Domain.read(path, 1, {"membrane": KAPPA}, periodic=True)


@pytest.mark.parametrize(("counts", "order", "error"), [((12, 1), 4, 1e-8), ((12, 1, 1), 2, 1e-4)])
def test_a_ring_of_three_cells_has_the_bloch_waves_of_the_infinite_stack(
    write, counts, order, error
):
    sizes, axes = (3, 0.2, 0.2)[: len(counts)], range(len(counts))
    path = msh(write, counts, sizes, axes, membranes=(0, 1, 2))
    ring = Domain.read(path, 1, {"membrane": KAPPA}, periodic=True).refined(2)
    alpha = brentq(lambda a: np.cos(a) - a * np.sin(a) / (2 * KAPPA) + 0.5, 0.1, 2)
    found = MeshSolver(ring, order).eigenvalues(3)
    close(found, [0, alpha**2, alpha**2], rtol=error)


@pytest.mark.parametrize("stepped", [False, True])
def test_narrow_pulses_give_the_signal_of_the_infinite_stack(cell, stepped):
    q = np.array([1, 5, 2 * np.pi])
    found = MeshSolver(cell, 4, stepped=stepped).signal(NarrowPulse(0.3), q=q)
    # The share of the two ends falls as 1/cells.
    short, long = (PeriodicStack(cells, 1, 1, KAPPA).signal(q, 0.3) for cells in (50, 100))
    close(found, 2 * long - short, 1e-7)


@pytest.mark.parametrize("sequence", [PGSE(0.1, 0.2), CosOGSE(0.1, 0.15, 1)], ids=repr)
@pytest.mark.parametrize("stepped", [False, True])
def test_finite_pulses_give_the_signal_of_the_middle_of_a_long_stack(cell, sequence, stepped):
    exact = SpectralSolver(Medium.periodic(9, 1, 1, KAPPA))
    middle = 9 * exact.signal(sequence, 1.5, angle=0.6, per_layer=True)[4]
    close(MeshSolver(cell, 4, stepped=stepped).signal(sequence, 1.5, angle=0.6), middle, 1e-7)


def test_magnetisation_moments_and_fields_of_two_regions_that_meet_across_the_seam(
    write, monkeypatch
):
    path = msh(write, (16, 1), (1, 0.1), region=lambda centre: 1 if centre[0] < 0.5 else 2)
    solver = MeshSolver(Domain.read(path, {"1": 1, "2": 0.3}, KAPPA, periodic=True), 4)
    exact, pgse = SpectralSolver(Medium([0.5] * 18, [1, 0.3] * 9, KAPPA)), PGSE(0.1, 0.2)
    x, start = np.array([0.1, 0.8]), {"1": 1, "2": 0}
    points = np.c_[x, 0 * x + 0.05]
    close(solver.evolve(points, 0.2, start), exact.evolve(4 + x, 0.2, initial=[1, 0] * 9), 1e-7)
    monkeypatch.setattr(solving, "_DIRECT_UP_TO", 0)
    during = exact.magnetisation(pgse, 4 + x, 0.15, q=3) * np.exp(12j)
    close(solver.magnetisation(pgse, points, 0.15, q=3), during, 1e-6)
    weak = 9 * exact.signal(pgse, 1e-4, per_layer=True)[8:10].sum()
    close(solver.adc(pgse), -np.log(abs(weak)) / 1e-4, rtol=1e-4)


def test_a_checkerboard_has_kelloggs_exponent(write):
    def region(centre):
        return 1 if (centre[0] < 0.5) == (centre[1] < 0.5) else 2

    path = msh(write, (4, 4), (1, 1), (0, 1), region)
    board = Domain.read(path, {"1": 1, "2": 100}, np.inf, periodic=True)
    close(least_exponent(board), 4 / np.pi * np.arctan(0.1), rtol=0.03)


def test_what_the_case_leaves_unsaid_gets_a_warning(write):
    path = msh(write, (4, 2), (1, 1))
    with pytest.warns(SeptaWarning, match="periodic pairs"):
        Domain.read(path, 1, {"membrane": 1})
    with pytest.warns(SeptaWarning, match="'membrane' lie within a region"):
        Domain.read(path, 1, 0.5, periodic=False)
    walled = Domain.read(path, 1, {"membrane": np.inf}, periodic=False)
    close(MeshSolver(walled, 4).eigenvalues(2)[1], np.pi**2, rtol=1e-6)


@pytest.mark.parametrize(
    ("box", "coefficients", "words"),
    [
        ({"turn": -1}, {}, "turned or mirrored"),
        ({"periodic": ()}, {}, "the file has none"),
        ({"membranes": [0]}, {"boundary": {"membrane": 1}}, "on a periodic side"),
        ({"membranes": [0], "periodic": [1]}, {"permeability": {"membrane": 1}}, "on the outside"),
        ({}, {"permeability": {"membrain": 1}}, "did you mean 'membrane'"),
    ],
)
def test_refusals(write, box, coefficients, words):
    with pytest.raises(InputError, match=words):
        Domain.read(msh(write, (4, 2), (1, 1), **box), 1, periodic=True, **coefficients)


def test_a_case_with_no_outside_at_all_is_solved_and_verified(septa, write):
    msh(write, (4, 4), (1, 1), (0, 1))
    write(
        "case.toml",
        '[mesh]\nfile = "box.msh"\nperiodic = true\npermeability = { membrane = inf }\n'
        "[regions.1]\ndiffusivity = 1\n[eigenmodes]\ncount = 2\n"
        '[[signal]]\nsequence = "pgse"\ndelta = 0.1\nDelta = 0.2\nb = 1\n'
        '[steady_state]\npoints = [[0.2, 0.3]]\ninitial = { formula = "x" }\n'
        '[evolve]\nt = 0.01\nexact = "exp(-t) * sin(2*pi*x) * cos(2*pi*y)"\n',
    )
    ran = septa("verify", "case.toml", "--json")
    assert ran.exit_code == 0, ran.output
    values = {
        each["name"]: each["rows"].get("value") for each in json.loads(ran.stdout)["comparisons"]
    }
    close([values["signal"][0], values["steady_state"][0]], [np.exp(-1), 0.5], 1e-7)


def test_a_tensor_and_a_flow_go_through_the_seams(write):
    path, way = msh(write, (6, 6), (1, 1), (0, 1), membranes=()), np.array([0.6, 0.8])
    tensor = np.array([[0.05, 0.02], [0.02, 0.03]])
    medium = Domain.read(path, tensor.tolist(), periodic=True)
    free = np.exp(-20 * way @ tensor @ way)
    close(MeshSolver(medium).signal(PGSE(0.05, 0.1), 20, direction=way), free, 1e-7)
    moving = MeshSolver(Domain.read(path, tensor.tolist(), flow=[1, 0.5], periodic=True), 4, 1e-5)
    found = moving.evolve([0.3, 0.2], 0.2, lambda p: np.sin(2 * np.pi * p.sum(axis=1)))
    close(found, np.sin(0.4 * np.pi) * np.exp(-0.8 * np.pi**2 * tensor.sum()), 1e-3)
