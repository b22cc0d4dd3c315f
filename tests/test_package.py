"""The layout's rules, and the examples in the docs."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import septa
from reports.follow_manual import follow
from septa.spectral._compile import compiled

ROOT = Path(__file__).parents[1]

HEAVY = {"matplotlib", "pint", "skfem", "numba", "scipy"}
PAGES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if re.search("```(python|toml|console)", path.read_text("utf-8"))
]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import septa.cli\ntry: septa.cli.app(['--help'])\nexcept SystemExit: pass",
            HEAVY | {"numpy"},
        ),
        ("import septa; septa.Medium([1], 1); septa.PGSE(1, 2)", HEAVY),
        (
            "from septa.cli import app\n"
            "for words in 'init check', 'solve check.toml', "
            "'check check.toml out/evolve.csv --no-report':\n"
            "    assert not app(words.split(), standalone_mode=False)",
            {"matplotlib", "pint", "skfem", "jinja2", "scipy.optimize"},
        ),
        ("import septa; septa.FEMSolver", {"numba", "matplotlib", "pint"}),
        ("import septa; septa.SpectralSolver", {"numba", "skfem", "matplotlib", "pint"}),
    ],
)
def test_heavy_libraries_wait_until_needed(code, absent, tmp_path):
    loaded = subprocess.check_output(
        [sys.executable, "-c", code + "\nimport sys; print(*sys.modules)"], text=True, cwd=tmp_path
    )
    assert not absent & set(loaded.split())


def test_a_second_process_compiles_nothing():
    code = (
        "import septa; from septa.spectral._spectrum.roots import find_roots as f\n"
        "septa.SpectralSolver(septa.Medium([1], 1)).eigenvalues(3)\n"
        "print(len(f.dispatcher.stats.cache_misses))"
    )
    misses = [
        subprocess.check_output([sys.executable, "-c", code], env=os.environ) for _ in range(2)
    ]
    assert int(misses[1]) == 0


def test_kernels_run_where_nothing_can_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # with no file, numba finds no cache folder
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(namespace["double"])
    assert compiled(namespace["double"])(21) == 42


def test_every_public_name_loads():
    assert all(getattr(septa, name) for name in septa.__all__)
    assert septa.plot.medium


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/meshes/three_discs.msh", "discs.msh")
    shutil.copy(ROOT / "tests/meshes/cable.msh", "cable_8.msh")
    for name, test in follow(page).items():
        if name.startswith("test_"):
            test(*(mark.args[1][0] for mark in getattr(test, "pytestmark", [])))


def test_a_page_that_shows_other_output_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text("```console\n$ septa init heat\nWrote mri.toml...\n```")
    with pytest.raises(AssertionError, match="Wrote heat"):
        follow(Path("page.md"))


def test_the_worked_study_passes_one_solver_and_catches_the_other():
    right, wrong = runpy.run_path(ROOT / "reports/finite_volume.py")["studies"]()
    assert (right.verdict, wrong.verdict) == ("agree", "disagree")
    assert abs(right.observed_order - 2) < 0.1
    assert abs(wrong.observed_order - 1) < 0.1


def test_a_changed_kernel_never_runs_from_a_stale_cache(tmp_path):
    """The callee changes, in another file and with its size and date kept, as an upgrade may."""
    ignored = shutil.ignore_patterns("__pycache__")
    kernels = shutil.copytree(ROOT / "septa", tmp_path / "septa", ignore=ignored) / "spectral"
    head = "from septa.spectral._compile import compiled\n"
    (kernels / "outer.py").write_text(
        head + "from septa.spectral.inner import inner\n@compiled\ndef f(): return inner()"
    )
    code = "from septa.spectral.outer import f; print(f(), len(f.dispatcher.stats.cache_hits))"

    def run(value):
        (kernels / "inner.py").write_text(head + f"@compiled\ndef inner(): return {value}")
        os.utime(kernels / "inner.py", (1e9, 1e9))
        done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True)
        return [*done.stdout.split(), done.stderr.count(b"septa is compiling")]

    assert [run(1), run(1), run(2)] == [[b"1", b"0", 1], [b"1", b"1", 0], [b"2", b"0", 1]]
    assert len(list(tmp_path.rglob("outer*.nbi"))) == ("NUMBA_CACHE_DIR" not in os.environ)
