"""The equation of a body, as expressions. For each field u, in each region:

    w ∂u/∂t = −div J + w (reaction + source),      J = flow · u − k ∇u,      k = w D

The reaction is its decay and its transfers. Expressions are made only when they are asked for, so
a stack of a million plain layers costs nothing here.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from septa.model._coefficients import (
    CONDUCTIVITY,
    FLOW,
    IN_REGIONS,
    ON_BOUNDARIES,
    ON_INTERFACES,
    TRANSFER,
    Coefficient,
)
from septa.model._conditions import ENDS
from septa.model._equations.bodies import AnyBody
from septa.model._equations.coupled import Coupled, parts_by_field, shape_of
from septa.model._equations.geometry import Geometry, Wall
from septa.model._equations.scope import Scope, Uses
from septa.model._functions.algebra import collected, in_effect
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import ZERO, Expression, substituted
from septa.model._meshes.regions import Regions, laws_of
from septa.model._stacks.fields import is_mobile
from septa.model._stated import Entry, has_formula, stated_of

# A formula for each field, by its name.
State = Mapping[str, Expression]
_WITHIN, _ACROSS = Uses.TIME | Uses.FIELDS, Uses.TIME | Uses.SIDES


class Term(NamedTuple):
    """An `entry` that is no plain number. Unless it is a link, it holds in some `regions`."""

    subject: str
    coefficient: Coefficient
    entry: Entry
    components: list[Expression]
    regions: Sequence[int] = ()


class Equation:
    def __init__(self, body: AnyBody) -> None:
        self.body, self.parts, self.geometry = body, parts_by_field(body), Geometry(shape_of(body))
        self.transfer = dict(body.transfer) if isinstance(body, Coupled) else {}
        self._parsed: dict[tuple[Entry, Uses], list[Expression]] = {}

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.geometry.coordinates, self.parts)

    @cached_property
    def terms(self) -> list[Term]:
        """To list them is to check their names."""
        found = [term for name in self.parts for term in self._terms_of(name)]
        for pair, entries in stated_of(self.body).items() if self.transfer else ():
            found += self._in_regions(
                "the rate from {!r} to {!r}".format(*pair), TRANSFER, entries, "in"
            )
        return found

    def _terms_of(self, field: str) -> Iterator[Term]:
        part, of = self.parts[field], f"field {field}'s" if self.parts.keys() != {"u"} else "the"
        stated = stated_of(part)
        for each in (*IN_REGIONS, CONDUCTIVITY, FLOW) if stated else ():
            yield from self._in_regions(f"{of} {each.name}", each, stated.get(each.name, ()))
        if isinstance(part, Regions):
            links = laws_of(part).entries
        else:
            links = [(k, f"K of the {end} end", True) for end in ENDS for k in stated.get(end, ())]
            barriers = {
                each: k for k, each in reversed([*enumerate(stated.get("permeability", ()))])
            }
            links += [(each, f"permeability of barrier {k}", False) for each, k in barriers.items()]
        for entry, name, is_outer in links:
            if has_formula(entry):
                coefficient, uses = (
                    (ON_BOUNDARIES, _WITHIN) if is_outer else (ON_INTERFACES, _ACROSS)
                )
                yield Term(
                    f"{of} {name}",
                    coefficient,
                    entry,
                    self._components(f"{of} {name}", entry, uses),
                )

    def _in_regions(
        self, name: str, coefficient: Coefficient, entries: Sequence[Entry | None], word: str = "of"
    ) -> Iterator[Term]:
        places, count = defaultdict(list), len(self.geometry.shape.decay)
        for region, entry in enumerate(entries):
            if not isinstance(entry, float | None):
                places[entry].append(region)
        for entry, regions in places.items():
            is_everywhere = len(regions) == len(entries)
            subject = (
                name if is_everywhere else f"{name} {word} {self.geometry.describe(regions[0])}"
            )
            components = self._components(subject, entry, _WITHIN)
            yield Term(
                subject, coefficient, entry, components, range(count) if is_everywhere else regions
            )

    def _components(self, subject: str, entry: Entry, uses: Uses) -> list[Expression]:
        if (entry, uses) not in self._parsed:
            entries = entry if isinstance(entry, tuple) else [entry]
            self._parsed[entry, uses] = [self.scope.expression(subject, k, uses) for k in entries]
        return self._parsed[entry, uses]

    def _stated(self, field: str, name: str, region: int, state: State) -> list[Expression]:
        """Return a coefficient's components, or none if it was not given."""
        part = self.parts[field]
        # A flow may have one value for the whole stack.
        entries = stated_of(part).get(name) or np.atleast_1d(getattr(part, name, np.array(None)))
        entry = entries[region % len(entries)]
        return (
            []
            if entry is None
            else [self.given(k, state) for k in self._components(name, entry, _WITHIN)]
        )

    def given(self, expression: Expression, state: State) -> Expression:
        """Put the fields' formulas in the place of their symbols."""
        new = {self.scope.fields[name]: each for name, each in state.items()}
        return substituted(expression, new) if new else expression

    def across(self, expression: Expression, states: Sequence[State]) -> Expression:
        """As `given`, on a wall with these states beside it."""
        if not states[1:]:
            return self.given(expression, states[0])
        return substituted(
            expression, {k: states[side][name] for (name, side), k in self.scope.sides.items()}
        )

    def capacity(self, field: str, region: int, state: State) -> Expression:
        return self._stated(field, "capacity", region, state)[0]

    def conductivity(self, field: str, region: int, state: State) -> list[Expression]:
        """Return one component, or a tensor's row after row."""
        return self._stated(field, "conductivity", region, state) or [
            self.capacity(field, region, state) * each
            for each in self._stated(field, "diffusivity", region, state)
        ]

    def flow(self, field: str, region: int, state: State) -> list[Expression]:
        return self._stated(field, "flow", region, state) or [ZERO] * len(self.geometry.axes)

    def flux(self, field: str, region: int, state: State) -> list[Expression]:
        u, size = state[field], len(self.geometry.axes)
        if not is_mobile(self.parts[field]):
            return [ZERO] * size
        k, slopes = (
            self.conductivity(field, region, state),
            [derivative(u, a) for a in self.geometry.axes],
        )
        rows = [
            dot(k[i * size : (i + 1) * size], slopes) if k[1:] else k[0] * slopes[i]
            for i in range(size)
        ]
        return [
            collected(q * u - row)
            for q, row in zip(self.flow(field, region, state), rows, strict=True)
        ]

    def decay(self, field: str, region: int, state: State) -> Expression:
        return self._stated(field, "decay", region, state)[0]

    def rate(self, pair: tuple[str, str], region: int, state: State) -> Expression:
        """Return that of the transfer from the first field to the second."""
        entry = stated_of(self.body).get(pair, self.transfer[pair])[region]
        return self.given(self._components("rate", entry, _WITHIN)[0], state)

    def gains(self, field: str, region: int, state: State) -> tuple[Expression, Expression]:
        """Return the rate at which it loses its own u, and the amount that others pass to it."""
        loss, gain = self.decay(field, region, state), ZERO
        for source, target in self.transfer:
            rate = self.rate((source, target), region, state)
            if source == field:
                loss += rate
            elif target == field:
                gain += rate * self.capacity(source, region, state) * state[source]
        return collected(loss), gain

    def walls(self, field: str) -> list[Wall]:
        return self.geometry.walls(self.parts[field]) if is_mobile(self.parts[field]) else []

    def link(self, wall: Wall, states: Sequence[State] = ({},)) -> Expression:
        (found,) = self._components(wall.subject, wall.link, _WITHIN if wall.is_outer else _ACROSS)
        return self.across(found, states)

    def has_content(self, field: str, region: int) -> bool:
        """Return whether the capacity depends on neither t nor a field."""
        symbols = in_effect(self.capacity(field, region, {})).symbols
        return symbols <= {each.name for each in self.geometry.axes}


def dot(first: Sequence[Expression], second: Sequence[Expression]) -> Expression:
    return collected(sum((a * b for a, b in zip(first, second, strict=True)), ZERO))
