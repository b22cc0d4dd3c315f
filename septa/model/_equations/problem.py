"""An equation with its data, as the general solver takes it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._coefficients import FLOW, ON_BOUNDARIES, ON_INTERFACES
from septa.model._conditions import JUMP, ON_BARRIERS
from septa.model._equations.bodies import AnyBody, conditions_by_field
from septa.model._equations.data import Law, OnTop, formula_on, given_on, has_laws, leaves_of
from septa.model._equations.equation import Equation
from septa.model._equations.geometry import Wall
from septa.model._functions.expression import SYMBOLS, ZERO, Expression, T, constant, parts_of
from septa.model._functions.values import values_of
from septa.model._meshes.data import OnFacets
from septa.model._meshes.simplex import components
from septa.model._stacks.fields import is_mobile
from septa.model._stated import value_of

# Empirical: capacities in this ratio belong to values in different units.
_OTHER_UNIT = 1e6
_KNOWN = frozenset(each.name for each in SYMBOLS)


class Datum(NamedTuple):
    """Data that are known by their values alone: the function `given` for that `key` of a field."""

    field: str
    key: str
    given: Any

    @property
    def symbol(self) -> Expression:
        return Expression(f"{self.key} of {self.field}")


class Problem:
    """The `conditions` are those of `with_functions`. They were `stated` as other objects, by which
    the same problem can be known again."""

    def __init__(
        self, body: AnyBody, conditions: Mapping[str, Any], stated: Mapping[str, Any]
    ) -> None:
        self.equation, self.conditions, self._stated = Equation(body), conditions, dict(stated)
        self.geometry, self.fields = self.equation.geometry, tuple(self.equation.parts)
        self.data = dict(zip(self.fields, conditions_by_field(body, conditions), strict=True))

    @property
    def identity(self) -> frozenset[tuple[str, float]]:
        """It is valid as long as this object lives, and none of the data are changed in place."""
        pairs = ((k, v if isinstance(v, int | float) else id(v)) for k, v in self._stated.items())
        return frozenset((name, each) for name, each in pairs if each)

    @cached_property
    def walls(self) -> dict[str, list[Wall]]:
        found = {field: self.equation.walls(field) for field in self.fields}
        for field, walls in found.items():
            _require_barriers(self.data[field], walls)
            for wall in (k for k in walls if not k.is_outer and len(set(k.regions)) == 1):
                self._require_no_sides(field, wall)
        return found

    def _require_no_sides(self, field: str, wall: Wall) -> None:
        """A barrier within one region has no left and no right."""
        is_finite = value_of(wall.link) != np.inf
        faults = [
            each.name
            for each in (ON_BARRIERS if is_finite else [JUMP])
            if (own := self.given(field, each.name, wall))[0] != ZERO
            or (own[1] and not isinstance(own[1].given, OnFacets))
        ]
        if (link := self.equation.link(wall)).symbols:
            sides, random = self.equation.scope.sides, np.random.default_rng(0)
            at = dict(zip(self.geometry.axes, wall.points[0], strict=True)) | {T: 1.0}
            at |= {each: random.uniform(0.5, 1) for each in sides.values()}
            turned = at | {each: at[sides[name, 1 - side]] for (name, side), each in sides.items()}
            first, second = (values_of(link, each) for each in (at, turned))
            if not np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True):
                faults.append("the permeability")
        if faults:
            raise InputError(
                f"{faults[0]} tells left from right, but {wall.subject} has the same region on "
                "both sides: give each side a region of its own"
            )

    @property
    def is_manufactured(self) -> bool:
        return any(getattr(each, "solutions", ()) for each in leaves_of(self.data))

    @cached_property
    def has_contents(self) -> Array:
        """For each field, whether its capacity depends nowhere on t or on a field."""
        regions = range(len(self.geometry.regions))
        return np.array(
            [all(self.equation.has_content(f, k) for k in regions) for f in self.fields]
        )

    @property
    def has_feedback(self) -> bool:
        """Whether anything but transport and exchange depends on a field, or makes one grow. Only
        then can it have several steady states, or one that is unstable."""
        scope, parts = self.equation.scope, self.equation.parts.values()
        acting = (
            k for k in self.equation.terms if k.coefficient in (ON_BOUNDARIES, ON_INTERFACES, FLOW)
        )
        return (
            has_laws(self.data)
            or any(scope.fields_in(each) for term in acting for each in term.components)
            or not all((each.decay >= 0).all() for each in parts)
        )

    def groups(self, capacity: Floats) -> Indices:
        """Return for each region its group, within which values have one unit. A jump may join any
        two, as Sieverts' law joins a pressure to a concentration; and so may a barrier between
        `capacity`, as fields × regions, of utterly different sizes."""
        joined, parted = set[tuple[int, ...]](), set[tuple[int, ...]]()
        for own, (field, walls) in zip(capacity, self.walls.items(), strict=True):
            for wall in (each for each in walls if not each.is_outer):
                low, high = np.sort(own[list(wall.regions)])
                is_apart = value_of(wall.link) != np.inf and high > _OTHER_UNIT * low
                has_jump = self.given(field, JUMP.name, wall) != (ZERO, None)
                (parted if has_jump or is_apart else joined).add(wall.regions)
        pairs = np.reshape([*(joined - parted)], (-1, 2)).astype(int)
        return components(len(self.geometry.regions), *pairs.T)

    def is_mobile(self, field: str) -> bool:
        return is_mobile(self.equation.parts[field])

    @cached_property
    def well_mixed(self) -> dict[str, Array]:
        """Whether each field is so in each region."""
        regions = range(len(self.geometry.regions))
        found = {
            k: np.array([self._is_well_mixed(k, each) for each in regions]) for k in self.fields
        }
        for field, own in found.items():
            if own.all() and [value_of(k.link) for k in self.walls[field]] == [np.inf] * (
                own.size + 1
            ):
                raise InputError("a well-mixed body cannot be held at both ends")
        return found

    def _is_well_mixed(self, field: str, region: int) -> bool:
        if not np.isnan(diffusivity := self.equation.parts[field].diffusivity[region]):
            return bool(diffusivity == np.inf)
        return self.equation.conductivity(field, region, {}) == [constant(np.inf)]

    def given(self, field: str, key: str, place: int | Wall) -> tuple[Expression, Datum | None]:
        """Return the datum in a region or on a wall, as a formula plus a function."""
        given = self.data[field].get(key, 0.0)
        if isinstance(place, Wall) and not _takes(place, key):
            return ZERO, None
        formula, function = ZERO, None
        for each in given if isinstance(given, OnTop) else [given]:
            own = given_on(each, place, self.geometry)
            if callable(own) or isinstance(own, OnFacets):
                function = Datum(field, key, own)
            else:
                is_law = isinstance(own, Law)
                own = formula_on(own, place, self.geometry) if is_law else constant(own)
                formula = own if formula == ZERO else formula + own
        return formula, function


def _takes(wall: Wall, key: str) -> bool:
    """A periodic side within a region is a barrier only if it resists."""
    is_plain = len(set(wall.regions)) == 1 and value_of(wall.link) == np.inf
    return wall.is_outer or not (is_plain and key in (each.name for each in ON_BARRIERS))


def _require_barriers(data: Mapping[str, Any], walls: list[Wall]) -> None:
    barriers = [each for each in walls if not each.is_outer and _takes(each, JUMP.name)]
    for key in (each.name for each in ON_BARRIERS if each.name in data):
        named = data[key] if isinstance(data[key], Mapping) else {}
        for name in (each for each in named if isinstance(each, str)):
            if not any(name in each.names for each in barriers):
                raise InputError(
                    f"{key} names the facets {name!r}, which are no barrier: they lie within a "
                    "region, and have no finite permeability"
                )
        if not barriers and any(leaves_of(data[key])):
            raise InputError(f"{key} has no effect: the body has no barrier")


def known_parts(expressions: list[Expression]) -> Iterator[Expression]:
    """Yield their largest parts that vary, but only with t and the coordinates."""
    others = (each for each in parts_of(expressions) if not each.symbols <= _KNOWN)
    for part in dict.fromkeys([*expressions, *(k for each in others for k in each.operands)]):
        if part.symbols and part.symbols <= _KNOWN:
            yield part
