"""Initial states, sources and boundary data on a mesh, in whichever form the caller gave them."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, number, numbers
from septa.model._basics.errors import InputError
from septa.model._functions.curves import Polyline
from septa.model._meshes.links import by_name

OnMesh = float | Callable[..., Any] | Mapping[str, float | Callable[..., Any]]
_TIME = ("t", "time")


class _Term(NamedTuple):
    """The data of the group `name`, or of all if that is None."""

    name: str | None
    at: Callable[[Floats, float], Array]
    varies: bool


class MeshData:
    """A number or a function, or those by the name of a region or boundary; the others have 0.

    A function takes points as n × d; if `timed`, it may take points and t, or t alone by that name.
    """

    def __init__(
        self, field: str, given: OnMesh, names: Collection[str], kind: str, timed: bool = False
    ) -> None:
        self.field = field
        parts: dict[Any, Any] = (
            by_name(field, given, names, kind) if isinstance(given, Mapping) else {None: given}
        )
        self.terms = [
            _term(field, name, each, timed)
            for name, each in parts.items()
            if callable(each) or number(field, each)
        ]
        self.varies = any(term.varies for term in self.terms)

    def at(self, points: Floats, members: Callable[[str], Array], t: float = 0.0) -> Floats:
        """At points as rows × … × d, where `members(name)` says which rows are in that group."""
        values = np.zeros(points.shape[:-1])
        for name, function, _ in self.terms:
            rows = slice(None) if name is None else members(name)
            values[rows] = function(points[rows].reshape(-1, points.shape[-1]), t).reshape(
                values[rows].shape
            )
        return values


def _arguments(field: str, function: Callable[..., Any]) -> list[str]:
    """ "points" or "t" for each argument that is to be given. One named t is, even if optional."""
    if isinstance(function, np.ufunc) or getattr(function, "__module__", "") == Polyline.__module__:
        return ["t"]
    try:
        inner = function.pyfunc if isinstance(function, np.vectorize) else function
        parameters = list(inspect.signature(inner).parameters.values())
    except (TypeError, ValueError):  # a built-in, such as math.sin
        return ["t"]
    names = [
        each.name
        for position, each in enumerate(parameters)
        if each.kind <= each.POSITIONAL_OR_KEYWORD
        and (position == 0 or each.default is each.empty or (position == 1 and each.name in _TIME))
    ]
    unreached = [
        each.name
        for each in parameters[len(names) :]
        if each.name in _TIME or each.kind == each.VAR_POSITIONAL
    ]
    if unreached or len(names) not in (1, 2) or names[1:] in (["y"], ["z"]):
        raise InputError(
            f"{field} must be a function of points (n × d), of points and t, or of t; it takes "
            f"{inspect.signature(inner)}"
        )
    return (["t", "points"] if names[0] in _TIME else ["points", "t"])[: len(names)]


def _term(field: str, name: str | None, given: Any, timed: bool) -> _Term:
    if not callable(given):
        return _Term(name, lambda points, t: np.full(len(points), float(given)), False)
    arguments = _arguments(field, given)
    if "t" in arguments and not timed:
        raise InputError(f"{field} must be a function of the points alone here")

    def at(points: Floats, t: float) -> Array:
        found = given(*(t if each == "t" else points for each in arguments))
        values = numbers(field, np.asarray(found) * 1.0)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"{field} must return one number for each of the n × d points, got shape "
                f"{values.shape}"
            )
        return np.broadcast_to(values, len(points))

    return _Term(name, at, "t" in arguments)
