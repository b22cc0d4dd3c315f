"""Initial states, sources and boundary data on a mesh, in whichever form the caller gave them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices, number, numbers
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._functions.arguments import arguments_of_function
from septa.model._functions.curves import Survey, searchable
from septa.model._functions.history import schedule
from septa.model._functions.in_time import smooth_in_time
from septa.model._meshes.mesh import Mesh


@dataclass(frozen=True)
class OnFacets:
    """Data that need to know more than the point. `function` takes a mesh, some of its facets,
    their points and normals as facets × nodes × coordinates, and t."""

    function: Callable[[Mesh, Indices, Floats, Floats, float], Floats]
    varies: bool


OnMesh = float | OnFacets | Callable[..., object] | Mapping[str, float | Callable[..., object]]
# Which rows of some points are in the region or boundary of that name.
Members = Callable[[str], Array]

# Empirical: the data are surveyed for jumps in time at this many of their points.
_SURVEYED = 8


class MeshData:
    """A number or a function, or those by the name of a region or boundary; the others have 0.

    `terms` holds those that are not 0, under None if they are of all.
    """

    def __init__(
        self, field: str, given: OnMesh, names: Collection[str], kind: str, timed: bool = False
    ) -> None:
        self.field, self.on_facets = field, given if isinstance(given, OnFacets) else None
        parts: Iterable[tuple[str | None, float | Callable[..., object]]]
        parts = (
            by_name(field, given, names, kind).items()
            if isinstance(given, Mapping)
            else [(None, 0.0 if isinstance(given, OnFacets) else given)]
        )
        self.terms = {name: each for name, each in parts if callable(each) or number(field, each)}
        self._arguments = {
            name: arguments_of_function(field, each, timed, on_mesh=True) if callable(each) else ()
            for name, each in self.terms.items()
        }
        self.varies = any("t" in each for each in self._arguments.values())
        self.varies |= bool(self.on_facets and self.on_facets.varies)
        self.is_given = bool(self.terms or self.on_facets)

    def at(self, points: Floats, members: Members, t: float = 0.0) -> Floats:
        """At points as rows × … × d."""
        values = np.zeros(points.shape[:-1])
        for name in self.terms:
            rows = slice(None) if name is None else members(name)
            flat = self._term(name, points[rows].reshape(-1, points.shape[-1]), t)
            values[rows] = flat.reshape(values[rows].shape)
        return values

    def bounds(self, low: Floats, high: Floats, members: Members, t: float) -> Floats:
        """The least and the largest value within boxes. Only a formula has any but NaN."""
        found = np.full((2, len(low)), np.nan)
        for name, given in self.terms.items():
            if hasattr(given, "bounds_within"):
                rows = slice(None) if name is None else members(name)
                found[:, rows] = given.bounds_within(low[rows], high[rows], t)
        return found

    def _term(self, name: str | None, points: Floats, t: float) -> Floats:
        found: object = (given := self.terms[name])
        if callable(given):
            found = given(*(t if each == "t" else points for each in self._arguments[name]))
        values = numbers(self.field, np.asarray(found) * 1.0)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"{self.field} must return one number for each of the n × d points, got shape "
                f"{values.shape}"
            )
        return np.broadcast_to(values, len(points))

    def breaks_until(self, times: Floats, points: Floats, members: Members) -> Floats:
        """Between which it is smooth in time, at some of the `points`."""

        def sample(name: str | None, places: Floats, moments: Floats) -> Floats:
            given = self.terms[name]
            # A user's own function is given one time at once.
            if callable(given) and searchable(given):
                return numbers(self.field, np.asarray(given(places, moments[:, None])))
            rows = [self._term(name, places, t) for t in moments.tolist()]
            return np.reshape(rows, (len(moments), len(places)))

        found = [np.array([0.0, times[-1]])]
        for name, given in self.terms.items():
            if self._arguments[name] == ("t",):
                found.append(schedule(self.field, given).breaks_until(times))
            elif "t" in self._arguments[name]:
                own = points if name is None else points[members(name)]
                if not len(own):
                    continue
                some = partial(sample, name, own[:: len(own) // _SURVEYED + 1])
                formula = searchable(given)
                known = formula.in_time(self.field, times[-1], own) if formula else Survey()
                found.append(smooth_in_time(self.field, some, times, known))
                if known.places.size:
                    # A pulse may act on a spot that has none of those points.
                    known = known._replace(cuts=found[-1])
                    bounds = partial(_bounds_around, formula, own)
                    found.append(smooth_in_time(self.field, bounds, times, known))
        return np.unique(np.concatenate(found))


def _bounds_around(formula: Any, points: Floats, t: Floats) -> Floats:
    low, high = (np.tile(each, (len(t), 1)) for each in (points.min(axis=0), points.max(axis=0)))
    return np.nan_to_num(formula.bounds_within(low, high, t).T, posinf=0, neginf=0)
