"""Public names that load on first use, so that each command imports only what it needs."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def loader(package: str, homes: Mapping[str, list[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the names in each of its modules. A module that lists none
    is itself the name."""

    def load(name: str) -> Any:
        if homes.get(name) == []:
            return import_module(f"{package}.{name}")
        for home, names in homes.items():
            if name in names:
                found = getattr(import_module(f"{package}.{home}"), name)
                setattr(sys.modules[package], name, found)
                return found
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load
