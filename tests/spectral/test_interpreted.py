"""Kernels that are interpreted, and the change from that to compiling."""

import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import jn_zeros

from septa import PGSE, Medium, SpectralSolver
from septa.compare import sweep
from septa.spectral._compile import BUDGET, Kernel, compiled
from septa.spectral._fields.interpolation import _clenshaw
from septa.spectral._signals.gradients import _largest
from septa.testing import HARD_MEDIA, HARD_SHELLS

SMALL = [
    hard
    for hard in (*HARD_MEDIA, *HARD_SHELLS)
    if hard.medium.layers <= 3 and hard.name != "pinhole"  # which takes seconds to interpret
]


@pytest.fixture
def fresh(monkeypatch):
    """Act as a process with an empty cache and this many steps to interpret."""
    monkeypatch.setattr(Kernel, "_may_be_cached", property(lambda _: False))
    return lambda steps: monkeypatch.setattr(BUDGET, "left", steps)


def both_ways(fresh, ask):
    """With endless steps, a kernel that Python refuses raises, and is not handed to numba."""
    for steps in math.inf, 0:
        fresh(steps)
        yield ask()


@pytest.mark.parametrize("hard", SMALL, ids=str)
def test_interpreted_and_compiled_kernels_agree(hard, fresh):
    medium = hard.medium
    x, initial = np.linspace(*medium.edges[[0, -1]], 3), np.arange(1.0, medium.layers + 1)

    def ask():
        solver = SpectralSolver(medium)
        rates = solver.eigenvalues(3)
        return rates, solver.evolve(x=x, t=1 / np.abs(rates).max(), initial=initial)

    (rates, u), (compiled_rates, compiled_u) = both_ways(fresh, ask)
    assert rates == pytest.approx(compiled_rates, rel=1e-13, abs=0)
    assert u == pytest.approx(compiled_u, rel=0, abs=1e-12)


@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_so_do_their_modes_and_signals(geometry, fresh):
    medium = Medium([1, 0.5], [1, 0.2], permeability=2, geometry=geometry)

    def ask():
        solver = SpectralSolver(medium)
        modes = solver.eigenmodes(4)([0, 0.7, 1.3])
        return np.r_[modes.ravel(), solver.signal(PGSE(1, 2), b=0.1)]

    interpreted, machine = both_ways(fresh, ask)
    assert interpreted == pytest.approx(machine, rel=0, abs=1e-12)


def test_a_harmonic_so_high_that_the_state_is_rescaled(fresh):
    disc = Medium([0.01, 0.99], 1, permeability=np.inf, right=np.inf, geometry="cylinder")
    for found in both_ways(fresh, lambda: SpectralSolver(disc).eigenvalues(1, harmonic=40)):
        assert found == pytest.approx(jn_zeros(40, 1) ** 2, rel=1e-13)


def test_close_modes_of_shells_are_orthonormal(fresh):
    twins = Medium([1, 1], 1, permeability=1e-5, geometry="sphere", inner_radius=1000)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    r = 1000 + np.r_[nodes + 1, nodes + 3] / 2
    for modes in both_ways(fresh, lambda: SpectralSolver(twins).eigenmodes(4)(r)):
        overlaps = modes * (2 * np.pi * r**2 * np.tile(weights, 2)) @ modes.T
        assert overlaps == pytest.approx(np.eye(4), rel=0, abs=1e-10)


def test_the_kernels_that_only_long_jobs_reach(fresh):
    series, x = np.random.default_rng(0).normal(size=(2, 6)), np.linspace(-1, 1, 300)
    new = np.outer([1, -3j], np.arange(5.0))

    def ask():
        _clenshaw(series, x, np.arange(300), tables := np.empty((2, 300)))
        return tables, _largest(new, new / 2)

    for tables, (sizes, changes) in both_ways(fresh, ask):
        assert tables == pytest.approx(np.polynomial.chebyshev.chebval(x, series.T), abs=1e-13)
        assert sizes.tolist() == (2 * changes).tolist() == [0, 3, 6, 9, 12]


@compiled
def _extremes(x):
    return 1 / (x - x), math.exp(1000 * x), (1e200 * x) ** 2, math.log(x - 1), math.sqrt(-x)


def test_an_interpreted_kernel_gives_inf_and_nan_where_python_raises(fresh):
    fresh(math.inf)
    np.testing.assert_equal(_extremes(1.0), (np.inf, np.inf, np.inf, -np.inf, np.nan))


@compiled
def _twos(count):
    found = np.zeros(count)
    for i in range(count):
        for _ in range(2):
            found[i] += 1
    return found


@pytest.mark.parametrize(("steps", "left"), [(100, 70), (15, 0)])
def test_a_call_that_outruns_the_budget_starts_again(steps, left, fresh):
    fresh(steps)
    assert (_twos(10).tolist(), BUDGET.left) == ([2] * 10, left)


@compiled
def _remainder(whole, divisor):
    return whole % divisor


def test_what_python_still_refuses_is_left_to_the_compiled_kernel(fresh):
    fresh(100)
    assert (_remainder(1, 0), BUDGET.left) == (0, 0)


def test_a_sweep_interprets_nothing(fresh, monkeypatch, tmp_path):
    fresh(1e9)
    monkeypatch.setattr(Kernel, "interpreted", property(lambda _: None))  # cannot be called
    with ThreadPoolExecutor(1) as executor:
        assert sweep(tmp_path, count=1, max_layers=1, executor=executor).passed


def python(code, cwd, **variables):
    environment = os.environ | {"SEPTA_COMPILE": ""} | variables
    return subprocess.check_output([sys.executable, "-c", code], cwd=cwd, env=environment).split()


def test_a_small_job_on_an_empty_cache_does_not_even_import_numba(tmp_path):
    code = (
        "import sys; from septa.cli import app\n"
        "for words in 'init mri', 'solve mri.toml':\n"
        "    assert not app(words.split(), standalone_mode=False)\n"
        "print('numba' in sys.modules)"
    )
    assert python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))[-1] == b"False"


def test_a_cached_signature_is_used_and_another_is_not_compiled(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "from septa.spectral._compile import compiled\n@compiled\ndef twice(x): return 2 * x"
    )
    code = "from kernel import twice as f; print(f(1), {}, *f.dispatcher.signatures)"
    cache = str(tmp_path / "cache")
    python(code.format(0), tmp_path, NUMBA_CACHE_DIR=cache, SEPTA_COMPILE="1")
    found = python(code.format("f(1.5)"), tmp_path, NUMBA_CACHE_DIR=cache)
    assert found == [b"2", b"3.0", b"(int64,)"]
