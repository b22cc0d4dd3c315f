"""Packings of discs and balls, against their geometry and Rayleigh's conductivity of a lattice."""

import csv
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from typer.testing import CliRunner

import septa.io._meshes.packed
from septa import PGSE, Domain, InputError, Medium, MeshSolver, NarrowPulse, SpectralSolver
from septa.cli import app
from septa.model._meshes.packing import packed
from septa.model._meshes.regions import mesh_of

SPREAD = np.random.default_rng(5).gamma(6, 0.5, 30)
CASE = """
[units]
length = "um"
time = "ms"
[mesh]
packing = { radii = ["2000 nm", 3, 2.5], fraction = 0.4, seed = 7 }
permeability = 0.05
order = 1
[regions.cells]
diffusivity = 1
[regions.bath]
diffusivity = 2
[[signal]]
sequence = "pgse"
delta = 5
Delta = 10
b = 0.5
"""


@pytest.fixture(scope="module")
def gmsh():
    # Its wheel needs libraries of the system, and is not made for Arm.
    if subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True).returncode:
        pytest.skip("gmsh cannot be loaded")


def narrowest_gap(centres, radii, box):
    steps = box * np.array(list(product((-1, 0, 1), repeat=centres.shape[1])))
    distances = np.linalg.norm(centres[:, None] - centres + steps[:, None, None], axis=-1)
    return (distances / np.add.outer(radii, radii))[distances > 0].min() - 1


def long_time_diffusivity(domain, time, **aim):
    """The mean squared displacement ends as a straight line."""
    solver = MeshSolver(domain, tol=1e-6)
    early, late = (solver.adc(NarrowPulse(each * time), **aim) for each in (1, 2))
    return 2 * late - early


@pytest.mark.parametrize(("dimension", "fraction"), [(2, 0.01), (2, 0.75), (3, 0.55)])
@pytest.mark.parametrize("radii", [np.ones(20), SPREAD, np.r_[10, np.ones(150)]])
def test_cells_fill_their_share_and_do_not_touch(radii, dimension, fraction):
    radii = radii if dimension == 2 else radii ** (2 / 3)
    centres, kept, box = packed(radii, fraction, dimension, 3)
    volume = np.pi * (radii**2 if dimension == 2 else 4 / 3 * radii**3).sum()
    assert volume / box**dimension == pytest.approx(fraction, rel=1e-13)
    assert narrowest_gap(centres, radii, box) > 0.0099
    assert (kept == radii).all()
    assert 0 <= centres.min() < centres.max() <= box


def test_the_seed_alone_picks_the_packing_in_any_units():
    one, in_metres, other = (
        packed(SPREAD * k, 0.7, 2, seed) for k, seed in [(1, 1), (1e-6, 1), (1, 2)]
    )
    assert in_metres.centres * 1e6 == pytest.approx(one.centres, rel=1e-12)
    assert np.abs(other.centres - one.centres).mean() > 0.1 * one.box


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((SPREAD, 0.95), "below 0.907"),
        ((SPREAD, 60), "share of the box"),
        ((SPREAD, 0.75, 1, 1, 3), "below 0.740"),
        ((SPREAD, 0.89), "jam"),
        (([1, 1, 1], 0.7), "3 discs jam"),
        (([1], 0.53, 1, 1, 3), "its own copy"),
        ((SPREAD, 0), "fraction must be positive"),
        (([], 0.5), "one radius for each"),
        (([[1, 2]], 0.5), "one radius for each"),
        (([1, -1], 0.5), r"radii\[1\]"),
        (([1, 1e3], 0.5), "100 times"),
        ((SPREAD, 0.5, 1, 1, 1), "dimension"),
        ((SPREAD, 0.5, 1, 1, 2, 0.5), "seed"),
    ],
)
def test_what_cannot_be_packed_is_refused_before_it_is_meshed(arguments, words, monkeypatch):
    monkeypatch.delattr(septa.io._meshes.packed, "_by_gmsh")
    with pytest.raises(InputError, match=words):
        Domain.packing(*arguments)


def test_a_lack_of_gmsh_names_the_extra(monkeypatch):
    monkeypatch.setattr(septa.io._meshes.packed, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="extra 'gmsh'"):
        Domain.packing([1], 0.3, 1, 0)


@pytest.mark.parametrize(
    ("radii", "fraction", "dimension"), [(SPREAD * 1e-6, 0.75, 2), (np.ones(4), 0.55, 3)]
)
def test_the_mesh_is_that_of_the_centres_and_has_no_outside(gmsh, radii, fraction, dimension):
    domain = Domain.packing(radii, fraction, 1, 1, dimension, seed=1)
    mesh = mesh_of(domain)
    assert domain.regions == ("cells", "bath")
    assert not mesh.facets.is_outer.any()
    apart = mesh.centres[:, None] - domain.centres
    apart -= domain.box * np.rint(apart / domain.box)
    is_inside = (np.linalg.norm(apart, axis=2) < domain.radii).any(axis=1)
    assert (is_inside == (mesh.region == 0)).all()
    solver = MeshSolver(domain, 1)
    shares = solver.signal(NarrowPulse(radii[0] ** 2), b=0, per_region=True)
    # Straight cells would miss by 2%.
    assert shares.real == pytest.approx([fraction, 1 - fraction], abs=5e-4)


@pytest.mark.parametrize(("fraction", "permeability"), [(0.3, 0), (0.5, 0.7), (0.4, np.inf)])
def test_one_disc_has_rayleighs_diffusivity(gmsh, fraction, permeability):
    radius, inside, outside = 2.0, 0.5, 2.0
    rates = {"cells": inside, "bath": outside}
    domain = Domain.packing([radius], fraction, rates, permeability, size=0.5)

    def polarisability(n):
        own = inside / (1 + n * inside / (permeability * radius)) if permeability else 0
        return (own - outside) / (own + outside)

    images = 0.305827 * polarisability(3) * fraction**4 + 0.013362 * polarisability(7) * fraction**8
    expected = outside * (1 + 2 * fraction / (1 / polarisability(1) - fraction - images))
    found = long_time_diffusivity(domain, 100, angle=[0, 1])
    assert found == pytest.approx([expected] * 2, rel=1e-4)


def test_one_ball_has_rayleighs_diffusivity(gmsh):
    fraction, own = 0.15, 1 / (1 + 1 / 0.25)
    domain = Domain.packing([1], fraction, 1, 0.25, 3, size=0.25)
    # The next term, in the fraction to the power 10/3, is 4e-5 of this.
    expected = 1 + 3 * fraction / ((own + 2) / (own - 1) - fraction)
    assert long_time_diffusivity(domain, 20, direction=[1, 2, 3]) == pytest.approx(expected, 2e-4)


def test_sealed_discs_have_the_signals_of_their_cylinders(gmsh):
    radii, sequence = np.array([2, 3, 3.5, 4]), PGSE(5, 15)
    domain = Domain.packing(radii, 0.6, {"cells": 1, "bath": 2}, 0)
    found = MeshSolver(domain, 3, 1e-7).signal(sequence, 2, angle=0.3, per_region=True)[0]
    each = [SpectralSolver(Medium([r], 1, geometry="cylinder")).signal(sequence, 2) for r in radii]
    assert found == pytest.approx(0.6 * np.average(each, weights=radii**2), abs=3e-5)


def test_a_case_file_gives_the_same_packing_and_writes_it(gmsh, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    result = CliRunner().invoke(app, ["solve", str(tmp_path / "case.toml"), "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    domain = Domain.packing([2, 3, 2.5], 0.4, {"cells": 1, "bath": 2}, 0.05, seed=7)
    domain.refined().write(tmp_path / "own.csv")
    for name in ("packing.csv", "own.csv"):
        header, *rows = csv.reader((tmp_path / name).read_text().splitlines())
        assert header == ["x", "y", "radius", "box"]
        expected = np.c_[domain.centres, [2, 3, 2.5], [(np.pi * 19.25 / 0.4) ** 0.5] * 3]
        assert np.array(rows, float) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("key", ["unit = 'nm'", "periodic = false", "boundary = 1", "file = 'a'"])
def test_a_key_of_a_mesh_file_is_refused_beside_a_packing(key, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("order = 1", key))
    with pytest.raises(InputError, match=key.split()[0]):
        septa.read_case(tmp_path / "case.toml")
