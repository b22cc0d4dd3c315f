"""Imports run one way: between packages, between the rooms of each, and between modules."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "model": set(),
    "questions": {"model"},
    "spectral": {"model", "questions"},
    "fem": {"model", "questions"},
    "io": {"model"},
    "compare": {"model", "questions", "spectral", "fem", "io", "_version"},
}
# From the ground up. "" stands for the modules that lie in the package itself.
ROOMS = {
    "model": [
        "_basics",
        "_functions",
        "_sequences",
        "_coefficients",
        "_conditions",
        "_stated",
        "_stacks",
        "_meshes",
        "_equations",
        "_manufactured",
        "",
    ],
    "questions": ["", "_layered", "_meshed"],
    "spectral": [
        "_interpret",
        "_compile",
        "_memory",
        "_layer",
        "_spectrum",
        "_fields",
        "_signals",
        "_transport",
        "",
        "_closed",
        "estimates",
    ],
    "fem": ["_stepping", "_general", "_layered", "_meshed"],
    "io": ["_values", "_tables", "_datasets", "_meshes", "_results", "_protocols", "_cases"],
    "compare": [
        "_judging",
        "_references",
        "_faults",
        "_matching",
        "_reports",
        "_verifying",
        "_sweeps",
    ],
}
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "septa").rglob("*.py")
    if path.stem != "__init__"
}


def imported_by(path):
    """Also from inside functions, and for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in PATHS else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {
    module: {name for name in imported_by(path) if name.split(".")[0] == "septa"}
    for module, path in PATHS.items()
}


def package(module):
    return (module + ".").split(".")[1]


def floor(module):
    _, name, room, *deeper = module.split(".")
    return ROOMS[name].index(room if deeper or room in ROOMS[name] else "")


@pytest.mark.parametrize("name", MAY_IMPORT)
def test_imports_run_one_way(name):
    found = {package(each) for m in IMPORTS if package(m) == name for each in IMPORTS[m]}
    assert found - {name} == MAY_IMPORT[name]


@pytest.mark.parametrize("name", ROOMS)
def test_a_room_imports_only_those_below_it(name):
    pairs = [
        (m, each) for m in IMPORTS for each in IMPORTS[m] if package(m) == package(each) == name
    ]
    assert pairs
    assert not [(module, each) for module, each in pairs if floor(each) > floor(module)]


def test_there_is_no_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == PATHS.keys()


def test_the_general_questions_and_the_stepper_know_no_stack():
    general = [
        m for m in IMPORTS if m.startswith(("septa.questions", "septa.fem")) and "_layered" not in m
    ]
    assert "septa.questions._signals" in general
    stack = {f"septa.model._stacks.{name}" for name in ("medium", "geometry", "modes")}
    assert not [module for module in general if IMPORTS[module] & stack]


def test_no_room_has_more_than_it_can_show():
    rooms = Counter(module.rpartition(".")[0] for module in PATHS)
    assert max(count for room, count in rooms.items() if package(room) == "model") <= 16


def test_no_two_classes_have_one_name_but_the_solvers_siblings():
    homes = defaultdict(list)
    for module, path in PATHS.items():
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(package(module))
    assert {
        name for name, each in homes.items() if each[1:] and sorted(each) != ["fem", "spectral"]
    } == set()


@pytest.mark.parametrize(("words", "most"), [(r"\bis_mixed\b", 14), (r"\bis_(round|solid)\b", 23)])
def test_few_modules_know_of_mixing_and_of_roundness(words, most):
    knowing = [
        module for module, path in PATHS.items() if re.search(words, path.read_text("utf-8"))
    ]
    assert 0 < len(knowing) <= most
