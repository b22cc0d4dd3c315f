"""The formulas among a question's data, as the functions that the solvers take."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._conditions import ENDS, JUMP, RELEASE
from septa.model._equations.bodies import AnyBody, answers_by_field, conditions_by_field
from septa.model._equations.coupled import Coupled
from septa.model._equations.equation import Equation
from septa.model._equations.geometry import Geometry, Wall
from septa.model._equations.scope import Uses
from septa.model._functions.algebra import in_effect
from septa.model._functions.expression import ZERO, Expression, T, substituted
from septa.model._functions.formula_data import InSpaceFormula, at_an_end
from septa.model._functions.parameters import Formula, key_of
from septa.model._meshes.data import OnFacets
from septa.model._meshes.links import inner_facets, pair_of
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.medium import Medium
from septa.model._stated import each_of, entry_of, has_formula

_ON_BARRIERS, _AT_THE_START = (JUMP.name, RELEASE.name), ("initial", "velocity")


class Law(NamedTuple):
    """A datum that depends on that `field`, and so is a part of the equation. On a stack, a source
    has a formula for each layer; any other has one."""

    formulas: list[Expression]
    field: str


class OnTop(NamedTuple):
    """The sum of a datum with `laws`, and one that was `derived` from a manufactured solution."""

    laws: Any
    derived: Any


def leaves_of(given: Any) -> Iterator[object]:
    if type(given) in (dict, list, tuple, OnTop):
        for each in given.values() if isinstance(given, Mapping) else given:
            yield from leaves_of(each)
    else:
        yield given


def on_top(body: AnyBody, laws: Mapping[str, Any], derived: Mapping[str, Any]) -> dict[str, Any]:
    """Return the sum of the two, as one set of conditions."""
    found = dict(derived)
    for key, given in laws.items():
        pairs = zip(
            *(conditions_by_field(body, {key: k}) for k in (given, found.get(key, 0.0))),
            strict=True,
        )
        own = [OnTop(a[key], b.get(key, 0.0)) if has_laws(a) else b.get(key, 0.0) for a, b in pairs]
        found[key] = answers_by_field(body, own)
    return found


def has_laws(given: Any) -> bool:
    return any(isinstance(each, Law) for each in leaves_of(given))


def _has_sums(given: Any) -> bool:
    return any(isinstance(k, OnTop) for k in (given.values() if type(given) is dict else [given]))


def uses_of(key: str, timed: bool) -> Uses:
    """Return what the datum of that name may depend on."""
    uses = Uses.TIME if timed and key not in _AT_THE_START else Uses.SPACE
    if key in _ON_BARRIERS:
        return uses | Uses.SIDES
    return uses | Uses.FIELDS if key == "source" or key.endswith("_flux") else uses


def by_region(field: str, given: Any, geometry: Geometry) -> list[Any]:
    """There is one for all, or one for each: in a list, or by name. Layers may have any names, in
    their order."""
    names = geometry.regions
    if not isinstance(given, Mapping | list | tuple | np.ndarray):
        return [given] * len(names)
    if isinstance(given, Mapping):
        if isinstance(geometry.shape, Medium):
            given = {f"layer {k}" if str(k).isdigit() else k: each for k, each in given.items()}
        if isinstance(geometry.shape, Regions) or given.keys() & set(names):
            named = by_name(field, given, names, "region")
            given = {name: named[name] for name in names if name in named}
        given = given.values()
    if len(given) != len(names):
        raise InputError(f"{field} must have one formula, or one for each of {', '.join(names)}")
    return list(given)


def with_functions(
    equation: Equation, conditions: Mapping[str, Any], timed: bool = True, place: str = ""
) -> dict[str, Any]:
    """Each `Formula` becomes a function or a `Law`. Barrier data that are 0 are left out."""
    found = dict(conditions)
    for key, given in conditions.items():
        if not (has_formula(given) or key in _ON_BARRIERS) or _has_sums(given):
            continue
        datum, shares = (
            _Datum(equation, key, timed, place + key),
            conditions_by_field(equation.body, {key: given}),
        )
        own = [
            datum.of(name, each.get(key, 0.0))
            for name, each in zip(equation.parts, shares, strict=True)
        ]
        found[key] = answers_by_field(equation.body, own)
        if isinstance(equation.body, Coupled):
            found[key] = {
                k: each
                for (k, each), share in zip(found[key].items(), shares, strict=True)
                if share
            }
        if key in _ON_BARRIERS and not any(leaves_of(own)):
            del found[key]
    return found


class _Datum(NamedTuple):
    equation: Equation
    key: str
    timed: bool
    subject: str

    def of(self, field: str, given: Any) -> Any:
        shape = self.equation.geometry.shape
        is_bound = any(
            isinstance(each, Law | OnFacets) or callable(each) for each in leaves_of(given)
        )
        if self.key in _ON_BARRIERS and not is_bound:
            return self._on_barriers(field, given)
        if not has_formula(given):
            return given
        if isinstance(shape, Regions):
            if isinstance(given, Mapping):
                return {name: self.of(field, each) for name, each in given.items()}
            return self._bound([given], InSpaceFormula)
        if (end := self.key.partition("_")[0]) in ENDS:
            return self._at(given, shape.edges[-ENDS.index(end)])
        entries = by_region(self.subject, given, self.equation.geometry)
        return self._bound(entries, lambda formulas: InSpaceFormula(formulas, shape.edges[1:-1]))

    def _at(self, entry: Any, x: float) -> Any:
        return self._bound([entry], lambda formulas: at_an_end(formulas[0], x))

    def _on_barriers(self, field: str, given: Any) -> Any:
        shape = self.equation.geometry.shape
        if not is_mobile(self.equation.parts[field]) and any(leaves_of(given)):
            raise InputError(f"{self.subject} has no meaning for the immobile field {field!r}")
        if isinstance(shape, Medium):
            if shape.layers == 1 and any(leaves_of(given)):
                raise InputError(f"{self.subject} has no effect: a single layer has no barrier")
            entries = each_of(self.subject, given, shape.layers - 1, "barrier").tolist()
            return list(map(self._at, entries, shape.edges[1:-1]))
        if not isinstance(given, Mapping):
            return (
                self._bound([given], InSpaceFormula)
                if has_formula(given)
                else entry_of(self.subject, given)
            )
        mesh = mesh_of(shape)
        for pair in [each for each in given if isinstance(each, tuple)]:
            numbers = pair_of(self.subject, pair, mesh)
            sides = {
                k.regions for k in self.equation.walls(field) if sorted(k.regions) == [*numbers]
            }
            if not sides:
                raise InputError(f"{self.subject} names {pair}, which do not touch")
            if (left := mesh.names[min(sides)[0]]) != str(pair[0]):
                raise InputError(
                    f"{self.subject} must name the left region first. That is {left!r}, which the "
                    "case's regions list first"
                )
        named = {name: each for name, each in given.items() if not isinstance(name, tuple)}
        for name in by_name(self.subject, named, mesh.boundaries, "boundary"):
            inner_facets(mesh, name)
        return {name: self._on_barriers(field, each) for name, each in given.items()}

    def _bound(self, entries: list[Any], function: Any) -> Any:
        scope, uses = self.equation.scope, uses_of(self.key, self.timed)
        stated = {
            each: scope.expression(self.subject, each, uses, is_datum=True)
            for each in dict.fromkeys(entry_of(self.subject, k) for k in entries)
        }
        plain = {entry: self._in_time(entry, in_effect(each)) for entry, each in stated.items()}
        if fields := [name for each in plain.values() for name in scope.fields_in(each)]:
            return Law([stated[each] for each in entries], fields[0])
        return function([plain[each] for each in entries])

    def _in_time(self, entry: float | Formula, formula: Expression) -> Expression:
        if self.key in _AT_THE_START:
            return substituted(formula, {T: ZERO})
        if formula.has(T) and not self.timed:
            assert isinstance(entry, Formula)
            raise InputError(
                f"{key_of(entry) or self.subject} must be constant here, but uses a parameter "
                "that depends on t"
            )
        return formula


def given_on(given: Any, place: int | Wall, geometry: Geometry) -> Any:
    """Return the part of a datum from `with_functions` that holds in a region, or on a wall."""
    if isinstance(given, Mapping):
        if isinstance(place, Wall):
            pair = tuple(geometry.regions[each] for each in place.regions)
            keys: list[Any] = [*(k for k in [*given][::-1] if k in place.names), pair, pair[::-1]]
        else:
            keys = [geometry.regions[place]]
        given = next((given[key] for key in keys if key in given), 0.0)
    is_listed = type(given) in (list, tuple) or getattr(given, "ndim", 0) > 0
    return given[number_of(place)] if is_listed else given


def number_of(place: int | Wall) -> int:
    """A stack's barrier has that of the layer before it."""
    return place.regions[0] if isinstance(place, Wall) else place


def formula_on(given: Any, place: int | Wall, geometry: Geometry) -> Expression:
    """Return that part as a formula."""
    given = given_on(given, place, geometry)
    if isinstance(given, Law | InSpaceFormula):
        return given.formulas[number_of(place) % len(given.formulas)]
    return getattr(given, "formula", None) or ZERO + given
