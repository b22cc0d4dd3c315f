"""The layout's rules, and the examples in the docs."""

import ast
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import septa
from septa.spectral._compile import compiled

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "model": set(),
    "spectral": {"model"},
    "fem": {"model"},
    "io": {"model"},
    "compare": {"model", "spectral", "fem", "io", "_version"},
}
HEAVY = {"matplotlib", "pint", "skfem", "numba", "scipy"}
PAGES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("```(python|toml)", path.read_text())
]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    imported = set()
    for path in (ROOT / "septa" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    layers = {(name + ".").split(".")[1] for name in imported if name.split(".")[0] == "septa"}
    assert layers - {layer} == MAY_IMPORT[layer]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import septa.cli\ntry: septa.cli.app(['--help'])\nexcept SystemExit: pass",
            HEAVY | {"numpy"},
        ),
        ("import septa; septa.Medium([1], 1); septa.PGSE(1, 2)", HEAVY),
        ("import septa; septa.FEMSolver", {"numba", "matplotlib", "pint"}),
        ("import septa; septa.SpectralSolver", {"skfem", "matplotlib", "pint"}),
    ],
)
def test_heavy_libraries_wait_until_needed(code, absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", code + "\nimport sys; print(*sys.modules)"], text=True
    )
    assert not absent & set(loaded.split())


def test_a_second_process_compiles_nothing():
    code = (
        "import septa; from septa.spectral._roots import find_roots as f\n"
        "septa.SpectralSolver(septa.Medium([1], 1)).eigenvalues(3)\n"
        "print(len(f.stats.cache_misses))"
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
    """A page's blocks share one namespace. A block that starts `# name.ext` is that file."""
    monkeypatch.chdir(tmp_path)
    namespace, blocks = (
        {"__name__": "docs"},
        re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL),
    )
    for language, code in blocks:
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            assert septa.read_case(named[1]).medium.layers
    for name, test in namespace.items():
        if name.startswith("test_"):
            (mark,) = test.pytestmark
            test(mark.args[1][0])


def test_the_worked_study_passes_one_solver_and_catches_the_other():
    right, wrong = runpy.run_path(ROOT / "reports/finite_volume.py")["studies"]()
    assert (right.verdict, wrong.verdict) == ("agree", "disagree")
    assert abs(right.observed_order - 2) < 0.1
    assert abs(wrong.observed_order - 1) < 0.1
