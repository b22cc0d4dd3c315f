"""Strict JSON, and the versions that produced it."""

import json
import math
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from septa._version import __version__
from septa.model._functions.parameters import Formula


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-fem", "numba")}
    return {"septa": __version__, "python": platform.python_version(), **libraries}


def as_json(document: Any, indent: int | None = 1) -> str:
    """Strict JSON: NaN is null, and the infinities are the strings "inf" and "-inf"."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind in "iuf" and np.isfinite(value).all():
                return value.tolist()
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, Formula):
            return {"formula": value.text}
        if isinstance(value, complex):
            return {"real": plain(value.real), "imag": plain(value.imag)}
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(plain(document), indent=indent, allow_nan=False) + "\n"
