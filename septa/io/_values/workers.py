"""Start a module of septa as a process of its own."""

import os
import sys
from typing import Any


def worker_command(module: str, *arguments: object) -> dict[str, Any]:
    """Return keywords for `subprocess`. The process imports what this one would, and nothing from
    the working folder."""
    return {
        "args": [sys.executable, "-P", "-m", module, *arguments],
        "env": os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    }
