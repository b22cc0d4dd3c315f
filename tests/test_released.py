"""What was released must keep working: its names, parameters and flags.

Each released_COMMIT.json holds what `surface()` added or changed at that commit. It is a promise,
so it is never rewritten.
"""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import septa
from septa.cli import app

MODULES = ["", ".spectral", ".spectral.estimates", ".fem", ".compare", ".testing", ".plot"]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """Each parameter's name, kind and default."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return re.sub(r" at 0x\w+", "", repr(value))

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind):
    """A class's public methods with their parameters, and its other public attributes."""
    names = {name for name in dir(kind) if name in ("__call__", "__len__", "__getitem__")}
    names |= {name for name in dir(kind) if name[0] != "_" and not hasattr(Exception, name)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {
        name: parameters(each) if inspect.isfunction(each) or inspect.ismethod(each) else None
        for name, each in found.items()
    }


def results():
    """Objects whose classes are not exported, but which programs hold."""
    solver = septa.SpectralSolver(septa.Medium([1], 1, left=1))
    return {
        "solver": solver,
        "finite elements": septa.FEMSolver(solver.medium),
        "modes": solver.eigenmodes(1),
        "transient": solver.transient(0, 1),
        "oscillation": solver.periodic_response(0, 1),
    }


def surface():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module("septa" + suffix)
        for name in module.__all__:
            value, path = getattr(module, name), f"septa{suffix}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            if inspect.isclass(value):
                found |= {f"{path}.{key}": each for key, each in members(value).items()}
    for name, value in results().items():
        attributes = {key: None for key in dir(value) if key[0] != "_"} | members(type(value))
        found |= {f"{name}.{key}": each for key, each in attributes.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"septa {name}"] = [
            [each.name, "POSITIONAL_ONLY", None if each.required else repr(each.default)]
            if each.param_type_name == "argument"
            else [flag, "KEYWORD_ONLY", str(each.default)]
            for each in command.params
            for flag in each.opts + each.secondary_opts
        ]
    return found


def broken_calls(old, new):
    """The parameters for which a call that fitted `old` no longer means the same."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield name
            continue
        new_place, new_kind, new_default = now.pop(name)
        moved = kind in POSITIONAL and (new_place, new_kind) != (place, kind)
        if moved or default not in (None, new_default):
            yield name
    yield from (n for n, (_, kind, default) in now.items() if not default and "VAR" not in kind)


@pytest.mark.parametrize("commit", ["0ba2924", "f12338e", "3e52d54"])
def test_nothing_released_is_gone_or_changed(commit):
    released = json.loads(Path(__file__).with_name(f"released_{commit}.json").read_text())
    today = surface()
    assert not released.keys() - today.keys()
    broken = {path: list(broken_calls(old, today[path])) for path, old in released.items() if old}
    assert not {path: names for path, names in broken.items() if names}


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda x, t=0, *, side="right", more=1: 0, []),
        (lambda x, t=0: 0, ["side"]),
        (lambda x, *, t=0, side="right": 0, ["t"]),
        (lambda x, t=1, *, side="right": 0, ["t"]),
        (lambda x, t=0, *, side="right", more: 0, ["more"]),
    ],
)
def test_a_break_is_noticed(changed, broken):
    old = parameters(lambda x, t=0, *, side="right": 0)
    assert list(broken_calls(old, parameters(changed))) == broken
