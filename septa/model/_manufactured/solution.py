"""A solution given by formulas, and the data with which it solves its equation."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._conditions import JUMP, RELEASE
from septa.model._equations.coupled import Part
from septa.model._equations.data import formula_on
from septa.model._equations.equation import Equation, State, dot
from septa.model._equations.geometry import Wall
from septa.model._functions.algebra import collected, fixed_at, summands
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import ZERO, Expression, T, X, apply, constant, substituted
from septa.model._functions.formula_data import in_parts
from septa.model._functions.values import values_of
from septa.model._stacks.medium import Medium
from septa.model._stated import value_of

# The shares of each time asked at which it is tried, and how many of those times.
_SHARES, _MOST_TIMES = np.array([1, 0.61, 0.23]), 10


class Crossing(NamedTuple):
    """On a barrier: u's `jump` from the left to the right, and the flux `before` and `after` it,
    each less what the barrier's own laws give. The flow has `carried` a part of the first."""

    jump: Expression
    before: Expression
    after: Expression
    carried: Expression
    permeability: Expression


class Manufactured:
    """Each field has a formula for each region. `laws` has, for each field, those of its data that
    are parts of the equation, and the derived data come on top of them.

    It `breaks_barriers` only if it `has_barrier_data`. Otherwise it may miss their conditions by
    the share `mismatch`, as where facets stand for a curve. It is tried at some `times`: those
    `asked`, and some before.
    """

    mismatch, breaks_barriers = 0.0, False
    # See `typical_part`.
    typical: Mapping[str, Part]

    def __init__(
        self,
        equation: Equation,
        formulas: Mapping[str, Sequence[Expression]],
        asked: Floats,
        laws: Mapping[str, Mapping[str, Any]],
        has_barrier_data: bool = False,
    ) -> None:
        self.equation, self.geometry, self.formulas = equation, equation.geometry, formulas
        self.laws, self.has_barrier_data = laws, has_barrier_data
        self.times = np.outer(asked[:: -(len(asked) // _MOST_TIMES + 1)], _SHARES).reshape(-1, 1)
        self.states: list[State] = [
            dict(zip(formulas, each, strict=True)) for each in zip(*formulas.values(), strict=True)
        ]

    def _each(self, derive: Any) -> dict[str, list[Any]]:
        regions = list(enumerate(self.states))
        return {field: [derive(field, *each) for each in regions] for field in self.formulas}

    @cached_property
    def capacities(self) -> dict[str, list[Expression]]:
        return self._each(self.equation.capacity)

    def has_content(self, field: str) -> Array:
        return np.array([self.equation.has_content(field, k) for k in range(len(self.states))])

    @cached_property
    def fluxes(self) -> dict[str, list[list[Expression]]]:
        """By field, as regions × axes."""
        return self._each(self._flux)

    def _flux(self, field: str, region: int, state: State) -> list[Expression]:
        if self.equation.parts[field].diffusivity[region] != np.inf:
            return self.equation.flux(field, region, state)
        # A well-mixed layer spreads evenly what its faces take in.
        medium, power = self.equation.parts[field], self.geometry.power
        assert isinstance(medium, Medium)
        start, stop = medium.edges[region : region + 2].tolist()
        first, last = (self._into_mixed(medium, field, region, k) for k in (region, region + 1))
        rate = (last * stop**power - first * start**power) / (
            stop ** (power + 1) - start ** (power + 1)
        )
        return [collected(rate * X + collected(first - rate * start) * start**power * X**-power)]

    def _into_mixed(self, medium: Medium, field: str, layer: int, edge: int) -> Expression:
        """Return the flux on a face of that layer. The neighbour sets it, if it diffuses."""
        state, other = self.states[layer], 2 * edge - 1 - layer
        found = self.equation.flow(field, layer, state)[0] * state[field]
        if 0 < edge < medium.layers:
            wall = next(k for k in self.walls[field] if k.regions == (edge - 1, edge))
            if medium.diffusivity[other] != np.inf:
                found = self.equation.flux(field, other, self.states[other])[0]
            else:
                sides = self.states[edge - 1 : edge + 1]
                found = self._carried(field, wall, sides)
                if value_of(wall.link) != np.inf:
                    found += self.equation.link(wall, sides) * (sides[0][field] - sides[1][field])
        return fixed_at(found, X, medium.edges[edge])

    @cached_property
    def sources(self) -> dict[str, list[Expression]]:
        """They are per capacity, as the case's own source is."""
        return self._each(self._source)

    def _source(self, field: str, region: int, state: State) -> Expression:
        loss, gain = self.equation.gains(field, region, state)
        net = self.geometry.divergence(self.fluxes[field][region]) - gain
        shares = (each / self.capacities[field][region] for each in summands(net))
        own = (
            derivative(state[field], T)
            + loss * state[field]
            - self._law(field, "source", region, [state])
        )
        return collected(sum(shares, own))

    @cached_property
    def volumetric_sources(self) -> dict[str, list[Expression]]:
        def times_capacity(field: str, region: int, _: State) -> Expression:
            capacity, terms = self.capacities[field][region], summands(self.sources[field][region])
            return collected(sum((each * capacity for each in terms), ZERO))

        return self._each(times_capacity)

    def _law(self, field: str, key: str, place: int | Wall, states: Sequence[State]) -> Expression:
        given = self.laws[field].get(key, 0.0)
        return self.equation.across(formula_on(given, place, self.geometry), states)

    @cached_property
    def starts(self) -> dict[str, list[Expression]]:
        return self._each(lambda field, _, state: fixed_at(state[field], T, 0))

    @cached_property
    def walls(self) -> dict[str, list[Wall]]:
        return {field: self.equation.walls(field) for field in self.formulas}

    def beside(self, wall: Wall) -> list[State]:
        """Return the state on each side, in the coordinates of the first."""
        return [
            {name: self._moved(wall, side, each) for name, each in self.states[region].items()}
            for side, region in enumerate(wall.regions)
        ]

    def _moved(self, wall: Wall, side: int, formula: Expression) -> Expression:
        shifts = zip(self.geometry.axes, wall.period if side else (), strict=False)
        return substituted(formula, {axis: axis + shift for axis, shift in shifts if shift})

    def _through(self, field: str, wall: Wall, side: int) -> Expression:
        return self._moved(wall, side, dot(self.fluxes[field][wall.regions[side]], wall.normal))

    def _carried(self, field: str, wall: Wall, states: Sequence[State]) -> Expression:
        """Return what the flow takes out of the first side, less what it takes out of any other."""
        found = ZERO
        for side, region in enumerate(wall.regions):
            flow = dot(self.equation.flow(field, region, self.states[region]), wall.normal)
            leaving = apply("min" if side else "max", self._moved(wall, side, flow), 0)
            found += (
                constant(float(values_of(leaving, {}))) if flow.is_number else leaving
            ) * states[side][field]
        return found

    def crossing(self, field: str, wall: Wall) -> Crossing:
        left, right = states = self.beside(wall)
        return Crossing(
            left[field] - right[field] - self._law(field, JUMP.name, wall, states),
            self._through(field, wall, 0),
            self._through(field, wall, 1) - self._law(field, RELEASE.name, wall, states),
            self._carried(field, wall, states),
            self.equation.link(wall, states),
        )

    def on_wall(self, field: str, wall: Wall) -> dict[str, Expression]:
        """Return its data by their keywords. A boundary gets a value where a constant K acts
        through that; or else a flux, and the value 0."""
        link = value_of(wall.link)
        if not wall.is_outer:
            if wall.period or not self.has_barrier_data:
                return {}
            jump, before, after, carried, permeability = self.crossing(field, wall)
            jump -= ZERO if link in (0, np.inf) else (before - carried) / permeability
            return {JUMP.name: collected(jump), RELEASE.name: collected(after - before)}
        (state,) = states = self.beside(wall)
        end = wall.names[0] if isinstance(self.geometry.shape, Medium) else "boundary"
        if link == np.inf:
            return {f"{end}_value": state[field]}
        contact, law = (
            self.equation.link(wall, states),
            self._law(field, f"{end}_flux", wall, states),
        )
        inflow = self._carried(field, wall, states) - self._through(field, wall, 0) - law
        if not link > 0:
            return {f"{end}_flux": collected(inflow + contact * state[field])}
        # The flow brings in the value too.
        flow = dot(self.equation.flow(field, wall.regions[0], state), wall.normal)
        entering = ZERO if flow == ZERO else apply("max", -flow, 0)
        rise = (inflow - entering * state[field]) / (contact + entering)
        return {f"{end}_value": collected(state[field] + rise)}

    def u(self, field: str, part: Indices, axes: Sequence[Floats], t: Any) -> Floats:
        return in_parts(self.formulas[field], part, axes, t)

    def flux(self, field: str, part: Indices, axes: Sequence[Floats], t: Any) -> Floats:
        """With a last axis for its components."""
        components = zip(*self.fluxes[field], strict=True)
        return np.stack([in_parts(each, part, axes, t) for each in components], axis=-1)

    def along(self, wall: Wall, formula: Expression) -> Floats:
        """Return its values as the times × the wall's points."""
        return in_parts(
            [formula], np.zeros((), int), list(wall.points.T), self.times, list(wall.normals.T)
        )
