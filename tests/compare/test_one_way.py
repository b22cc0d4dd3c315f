"""One case, one reference and one index, whatever the body."""

import itertools
import shutil
import time
from pathlib import Path

import numpy as np
from reference import close

from septa import PGSE, Acquisition, Case, Domain, Medium, Request, Scan, SpectralSolver, read_case
from septa.compare import analyse, check, verify
from septa.compare._faults import candidates

WALL = Medium([1, 2], [1, 0.5], 0.7, left=np.inf)
X, T = np.linspace(0.1, 2.9, 12), np.array([[0.5], [2]])
HEATED = Case(WALL, requests=[Request("evolve", x=X, t=T, left_value=1)])


def results(medium):
    return {"x": X, "t": T, "u": SpectralSolver(medium).evolve(X, T, left_value=1)}


def test_a_strict_check_demands_the_spectrum_only_if_it_was_asked(write):
    text = (
        "[medium]\nwidths = [1, 2]\ndiffusivity = inf\npermeability = 1\n[evolve]\nx = 0\nt = "
        "1\ninitial = 1\n"
    )
    table = {"x": [0], "t": [1], "u": [1]}
    assert (case := read_case(write("baths.toml", text))).eigenmodes == 2
    assert check(case, table, strict=True).passed
    stated = read_case(write("stated.toml", text + "[eigenmodes]"))
    assert check(stated, table, strict=True).not_compared == ["eigenvalues"]
    twenty = Case(WALL, eigenmodes=20, requests=HEATED.requests)
    assert check(twenty, results(WALL), strict=True).not_compared == ["eigenvalues"]


def test_the_spectrum_may_be_absent():
    held = Case(
        Medium([1], np.inf, left=np.inf), requests=[Request("evolve", x=0.5, t=1, left_value=2)]
    )
    for case in held, Case(WALL, eigenmodes=None, requests=HEATED.requests):
        report = verify(case, studies=False)
        assert report.passed
        assert report.comparisons[0].name == "evolve"


def test_a_fault_is_named_by_counted_work_and_not_by_the_clock(monkeypatch):
    wrong, ticks = results(WALL.replace(permeability=0.77)), itertools.count(step=1e4)
    for clock in "perf_counter", "monotonic", "process_time":
        monkeypatch.setattr(time, clock, lambda: next(ticks))
    assert "permeability of barrier 0 were 10% higher" in check(HEATED, wrong)["evolve"].cause
    monkeypatch.setattr(candidates, "_BUDGET", 100)
    assert not check(HEATED, wrong)["evolve"].cause


def test_no_verdict_is_finer_than_the_references_band():
    pulses = PGSE(1, 2)
    case, exact = (
        Case(WALL, scans=[Scan(Acquisition(pulses, [1, 2]))]),
        SpectralSolver(WALL, 1e-13).signal(pulses, [1, 2]),
    )
    verdicts = [
        check(case, {"signal": exact + error}, rtol=1e-13).verdict for error in (1e-11, 1e-8)
    ]
    assert verdicts == ["unresolved", "disagree"]


def test_a_mesh_has_one_convergence_index():
    report = verify(Case(Domain.of(WALL, 0.5), eigenmodes=3))
    (study,), rows = report.studies, report.comparisons[0].columns
    assert study.gci[-1] == rows["gci"].max()
    h = np.array([1, 0.5, 0.25])
    close(analyse(h, 1 + h**4).gci[-1] * 5, analyse(h, 1 + h**4, order=2).gci[-1], rtol=1e-9)


def test_regions_take_what_a_medium_takes(write, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "meshes" / "three_discs.msh", tmp_path)
    text = """
    [units]
    length = "m"
    time = "s"
    [mesh]
    file = "three_discs.msh"
    resistance = "0.5 m^2 K/W"
    [regions]
    inner = { k = "2 W/(m K)", density = "1 g/cm^3", specific_heat = 500, T2 = 4 }
    middle = { lambda = 3, capacity = "1 MJ/(m^3 K)" }
    outer = { diffusivity = "1 mm^2/s", density = 2, specific_heat = 3 }
    """
    domain = read_case(write("case.toml", text)).domain
    order = [domain.regions.index(name) for name in ("inner", "middle", "outer")]
    close(domain.capacity[order] / domain.capacity[order[1]], [0.5, 1, 6e-6], rtol=1e-12)
    close(domain.diffusivity[order[::2]], [4e-6, 1e-6], rtol=1e-12)
    close(domain.decay[order], [0.25, 0, 0])


def test_a_direction_in_a_case_file_has_the_axes_of_the_mesh(write):
    body = "[medium]\ngeometry = 'cylinder'\nwidths = 1\ndiffusivity = 1"
    scan = (
        "\n[[signal]]\nsequence = 'pgse'\ndelta = 1\nDelta = 2\nb = 1\nper_region = "
        "true\ndirection = [[1, 0, 0], [0, 0, 1]]"
    )
    (found,) = read_case(write("case.toml", body + scan)).scans
    close(found.acquisition.angle, [0, np.pi / 2], 1e-15)
    assert found.per_layer
