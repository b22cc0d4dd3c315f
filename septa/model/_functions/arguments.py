"""What the arguments of a user's function mean: one rule for stacks and meshes.

An argument named `t` or `time` is the time. Otherwise the first is the place, and a second the
time.
"""

import inspect
from collections.abc import Callable
from typing import Literal

import numpy as np

from septa.model._basics.errors import InputError
from septa.model._functions.curves import Landmarked

Argument = Literal["place", "t"]

_TIME = ("t", "time")


def arguments_of_function(
    field: str, function: Callable[..., object], timed: bool, on_mesh: bool = False
) -> tuple[Argument, ...]:
    """In the order of the call. Only if `timed` may the data vary in time."""
    parameters = _parameters(function)
    if parameters is None:  # a function of one number, such as np.sin, cannot take a mesh's points
        found: tuple[Argument, ...] = ("t",) if on_mesh else ("place",)
    else:
        first = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
        needed = max(sum(each.default is each.empty for each in first), 1)
        names = [each.name for each in first[:needed]]
        names += [each.name for each in first[needed:2] if timed and each.name in _TIME]
        rest = parameters[len(names) :]
        is_unreached = timed and any(
            each.name in _TIME or each.kind == each.VAR_POSITIONAL for each in rest
        )
        if (
            is_unreached
            or not (names or rest)
            or len(names) > 2
            or (on_mesh and names[1:] in (["y"], ["z"]))
        ):
            place = "points (n × d)" if on_mesh else "x"
            raise InputError(
                f"{field} must be a function of {place}, of {place} and t, or of t; it takes "
                f"({', '.join(map(str, parameters))}), so say which it is, as in lambda x, t: …"
            )
        found = ("t", "place") if names and names[0] in _TIME else ("place", "t")
        found = found[: len(names) or 1]
    if "t" in found and not timed:
        place = "the points" if on_mesh else "x"
        raise InputError(
            f"{field} must be a function of {place} alone here, and an argument named t, or a "
            "second one, is time"
        )
    return found


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter] | None:
    """None for a function of one number, whose argument has no name that the user chose."""
    if isinstance(function, np.ufunc) and function.nin > 1:
        return [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in "xt"]
    if isinstance(function, np.ufunc | Landmarked) or inspect.isbuiltin(function):
        return None
    try:
        inner = function.pyfunc if isinstance(function, np.vectorize) else function
        return list(inspect.signature(inner).parameters.values())
    except (TypeError, ValueError):
        return None
