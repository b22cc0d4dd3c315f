"""The weak form of the whole equation. For each field and each test function v:

    ∫ (w (∂u/∂t + ρ u − source) + transfers) v − J · ∇v  +  ∫ on walls, the flux through them × [v]

Where κ or K is inf, the wall's flux is whatever keeps its condition on u: that is a tie.

Regions and walls whose formulas differ only in their numbers are of one kind, and share a `Form`.
So a stack of a thousand layers is differentiated once, and evaluated in one piece.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from septa.fem._general.forms import RATE, Breach, Channel, Form, Guard
from septa.model._basics.checks import Floats, Indices
from septa.model._conditions import JUMP, RELEASE
from septa.model._equations.geometry import Wall
from septa.model._equations.problem import Datum, Problem, known_parts
from septa.model._functions.algebra import collected, in_effect
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import (
    NORMALS,
    ZERO,
    Expression,
    X,
    apply,
    constant,
    substituted,
)
from septa.model._functions.program import lifted
from septa.model._stated import stated_of, value_of


class Slot(NamedTuple):
    """A coefficient or a datum of a `field`. A transfer goes to the `other` field; a flow on a wall
    is that on the `other` side."""

    field: str
    name: str
    other: str | int = 0


# The components of each. A slot that is left out is 0.
Stated = dict[Slot, list[Expression]]


class Kind(NamedTuple):
    """The regions, or the walls of a `field`, that share a `form`: its `owners`, by their numbers.

    Each has its own value of the `numbers`. With those, the form has the `formulas`.
    """

    form: Form
    owners: Indices
    numbers: dict[Expression, Floats]
    data: tuple[Datum, ...]
    formulas: dict[int, Stated]
    field: str = ""
    is_tie: bool = False

    def known_parts(self, owner: int) -> list[tuple[str, Expression]]:
        """Return the parts of its formulas that vary but have no unknowns, each with its name."""
        formulas = ((k.name, each) for k, own in self.formulas[owner].items() for each in own)
        varying = ((name, in_effect(each)) for name, each in formulas if each.symbols)
        return [(name, part) for name, each in varying for part in known_parts([each])]


class _Frame(NamedTuple):
    """What a form depends on beside its coefficients."""

    values: tuple[tuple[Channel, Expression], ...]
    sides: tuple[tuple[Channel, Expression], ...]
    dimension: int
    # A manufactured solution may overfill a trap, and still solves its equation.
    has_signs: bool
    is_folded: bool


def kinds_of(problem: Problem, is_steady: bool, is_folded: bool = False) -> list[Kind]:
    """If it `is_folded`, a decay that follows the fields is taken by its size, and must not really
    turn negative. Otherwise any undershoot would run away under a fast loss k u²."""
    scope, geometry = problem.equation.scope, problem.geometry
    frame = _Frame(
        tuple((Channel(name), each) for name, each in scope.fields.items()),
        tuple((Channel(*key), each) for key, each in scope.sides.items()),
        len(geometry.axes),
        not problem.is_manufactured,
        is_folded,
    )
    regions = (_of_region(problem, k) for k in range(len(geometry.regions)))
    found = list(_sorted_into_kinds(_in_regions, frame, enumerate(regions)))
    for field, walls in problem.walls.items():
        stated = [_of_wall(problem, field, each, is_steady) for each in walls]
        ties = [pair for pair in enumerate(stated) if value_of(walls[pair[0]].link) == np.inf]
        for build, own in ((_through_walls, enumerate(stated)), (_tied, ties)):
            kinds = _sorted_into_kinds(build, frame, own)
            found += [k._replace(field=field, is_tie=build is _tied) for k in kinds]
    return [each for each in found if each.form.integrands]


def _sorted_into_kinds(
    build: Callable[..., Form],
    frame: _Frame,
    places: Iterable[tuple[int, tuple[Stated, list[Datum]]]],
) -> Iterator[Kind]:
    groups: dict[Hashable, list[tuple[int, dict[Expression, float], Stated]]] = defaultdict(list)
    known: dict[Hashable, tuple[tuple[Hashable, ...], list[Datum]]] = {}
    for owner, (stated, data) in places:
        shapes, numbers = [], dict[Expression, float]()
        for slot, components in stated.items():
            pairs = [lifted(each, f"{slot} {k}") for k, each in enumerate(components)]
            shapes.append((slot, tuple(shape for shape, _ in pairs)))
            for _, own in pairs:
                numbers |= own
        key: Hashable = (*shapes, *((each.key, id(each.given)) for each in data))
        known[key] = tuple(shapes), data
        groups[key].append((owner, numbers, stated))
    for key, members in groups.items():
        (shapes_of_kind, data), (owners, values, formulas) = known[key], zip(*members, strict=True)
        yield Kind(
            build(frame, shapes_of_kind, frozenset(each.symbol.name for each in data)),
            np.array(owners),
            {symbol: np.array([each[symbol] for each in values]) for symbol in values[0]},
            tuple(data),
            dict(zip(owners, formulas, strict=True)),
        )


def _given(
    problem: Problem, field: str, key: str, place: int | Wall, data: list[Datum]
) -> list[Expression]:
    """Return the datum as a formula, and add to the `data` any function that this stands for."""
    formula, function = problem.given(field, key, place)
    data += [function] if function else []
    return [_sum([formula, function.symbol if function else ZERO])]


def _of_region(problem: Problem, region: int) -> tuple[Stated, list[Datum]]:
    equation, data, stated = problem.equation, list[Datum](), Stated()
    for field in problem.fields:
        stated[Slot(field, "capacity")] = [equation.capacity(field, region, {})]
        stated[Slot(field, "decay")] = [equation.decay(field, region, {})]
        stated[Slot(field, "source")] = _given(problem, field, "source", region, data)
        if not problem.is_mobile(field):
            continue
        stated[Slot(field, "flow")] = equation.flow(field, region, {})
        if not problem.well_mixed[field][region]:
            entries = stated_of(equation.parts[field]).get("conductivity", [None])
            name = "diffusivity" if entries[region % len(entries)] is None else "conductivity"
            stated[Slot(field, name)] = equation.conductivity(field, region, {})
    for source, target in equation.transfer:
        stated[Slot(source, "rate", target)] = [equation.rate((source, target), region, {})]
    return stated, data


def _of_wall(
    problem: Problem, field: str, wall: Wall, is_steady: bool
) -> tuple[Stated, list[Datum]]:
    equation, data, stated = problem.equation, list[Datum](), Stated()
    keys = {"jump": JUMP.name, "release": RELEASE.name}
    if wall.is_outer:
        end = wall.names[0] if wall.points.shape[1] == 1 else "boundary"
        keys = {name: f"{end}_{name}" for name in ("value", "flux", "radiation")}
    for name, key in keys.items():
        stated[Slot(field, name)] = _given(problem, field, key, wall, data)
    if value_of(wall.link) == np.inf:
        return stated, data
    stated[Slot(field, "K" if wall.is_outer else "permeability")] = [equation.link(wall)]
    for side, region in enumerate(wall.regions):
        beside = {k: equation.scope.sides[k, side] for k in problem.fields if not wall.is_outer}
        shifts = zip(problem.geometry.axes, wall.period if side else (), strict=False)
        moved = {axis: axis + shift for axis, shift in shifts}
        flow = equation.flow(field, region, beside)
        stated[Slot(field, "flow", side)] = [substituted(k, moved) if moved else k for k in flow]
    if np.isinf(wall.points).any():
        # An unbounded layer is cut off far away. In time, u is uniform there. At rest it keeps its
        # first value, behind as much resistance again.
        stated[Slot(field, "value")] = [equation.scope.fields[field]]
        if is_steady:
            stated[Slot(field, "value")] = _given(problem, field, "initial", wall, data)
            stated[Slot(field, "K")] = [equation.conductivity(field, wall.regions[0], {})[0] / X]
    return stated, data


def _sum(terms: Iterable[Expression]) -> Expression:
    own = [each for each in terms if each != ZERO]
    return reduce(Expression.__add__, own) if own else ZERO


def _product(*factors: Expression) -> Expression:
    return ZERO if ZERO in factors else reduce(Expression.__mul__, factors)


def _minus(term: Expression) -> Expression:
    return term if term == ZERO else -term


class _Coefficients(NamedTuple):
    frame: _Frame
    stated: Mapping[Slot, tuple[Expression, ...]]

    def __call__(self, field: str, name: str, other: str | int = 0) -> Expression:
        return self.stated.get(Slot(field, name, other), [ZERO])[0]

    def subject(self, slot: Slot) -> str:
        if slot.name == "rate":
            return f"the rate from {slot.field!r} to {slot.other!r}"
        name = {"jump": JUMP.name, "release": RELEASE.name}.get(slot.name, slot.name)
        return f"the {name}" + (f" of {slot.field!r}" if self.frame.values[1:] else "")

    def varies(self, formula: Expression) -> bool:
        return bool(formula.operands) or "#" not in formula.name

    def positive(self, formula: Expression) -> Expression:
        """Where an undershoot makes it negative, its size keeps the equation parabolic."""
        return apply("abs", formula) if self.is_nonlinear(formula) else formula

    def is_nonlinear(self, formula: Expression) -> bool:
        return any(formula.has(each) for _, each in (*self.frame.values, *self.frame.sides))

    def guards(self) -> Iterator[Guard]:
        for slot, (first, *others) in self.stated.items():
            if others and slot.name != "flow":
                minors = _leading_minors([first, *others], self.frame.dimension)
                yield from (
                    Guard(self.subject(slot), each, Breach.NOT_DEFINITE, True) for each in minors
                )
            elif first != ZERO and self.varies(first):
                is_signed = self.frame.has_signs or not self.is_nonlinear(first)
                if slot.name in ("capacity", "diffusivity", "conductivity"):
                    yield Guard(self.subject(slot), first, is_vital=True)
                elif (slot.name in ("rate", "K", "permeability") and is_signed) or (
                    slot.name == "decay" and self.frame.is_folded and self.is_nonlinear(first)
                ):
                    yield Guard(self.subject(slot), first)

    def form(
        self,
        integrands: Mapping[Channel, Expression],
        channels: Mapping[Expression, Channel],
        timed: frozenset[str],
        guards: Iterable[Guard],
        named: Mapping[tuple[str, str], Expression],
    ) -> Form:
        varying = {
            self.subject(k): list(filter(self.varies, each)) for k, each in self.stated.items()
        }
        return Form(integrands, channels, timed, varying, list(guards), named)


def _leading_minors(k: list[Expression], size: int) -> list[Expression]:
    found = [k[0], k[0] * k[size + 1] - k[1] * k[size]]
    if size == 3:
        cofactors = k[4] * k[8] - k[5] * k[7], k[5] * k[6] - k[3] * k[8], k[3] * k[7] - k[4] * k[6]
        found.append(_sum(map(Expression.__mul__, k[:3], cofactors)))
    return found


_Shapes = tuple[tuple[Slot, tuple[Expression, ...]], ...]


@lru_cache(256)
def _in_regions(frame: _Frame, shapes: _Shapes, timed: frozenset[str]) -> Form:
    of, size = _Coefficients(frame, dict(shapes)), frame.dimension
    u = {channel.field: symbol for channel, symbol in frame.values}
    channels = {symbol: channel for channel, symbol in frame.values}
    w = {field: of.positive(of(field, "capacity")) for field in u}
    passed, integrands, named = defaultdict(list), {}, {}
    for one, other in combinations(u, 2):
        # One number for both fields, so that the rounding of a fast exchange is conserved too.
        there, back = (
            _product(of(a, "rate", b), w[a], u[a]) for a, b in ((one, other), (other, one))
        )
        passed[one].append(net := _sum([there, _minus(back)]))
        passed[other].append(_minus(net))
    for field in u:
        rate, *slopes = (Expression(f"{field} by {axis}") for axis in "txyz"[: size + 1])
        channels |= {rate: Channel(field, 0, RATE)}
        channels |= {each: Channel(field, 0, axis) for axis, each in enumerate(slopes)}
        decay = of.positive(of(field, "decay")) if frame.is_folded else of(field, "decay")
        own = _sum([_product(decay, u[field]), _minus(of(field, "source"))])
        consumed = _sum([_product(w[field], own), *passed[field]])
        integrands[Channel(field)] = _sum([w[field] * rate, consumed])
        k = of.stated.get(Slot(field, "diffusivity")) or of.stated.get(Slot(field, "conductivity"))
        flow = of.stated.get(Slot(field, "flow"), [ZERO] * size)
        for axis in range(size):
            conducted = _conducted(of, k, slopes, axis)
            flux = _sum([_product(flow[axis], u[field]), _minus(conducted)])
            integrands[Channel(field, 0, axis)], named[f"flux {axis}", field] = _minus(flux), flux
            named[f"flow {axis}", field] = flow[axis]
        named |= {("capacity", field): w[field], ("consumed", field): consumed}
        named |= {("stored", field): w[field] * rate, ("u", field): u[field]}
        named["conductivity", field] = of.positive(k[0]) if k else ZERO
        named["uptake", field] = derivative(consumed, u[field])
        named["gross", field] = _sum(
            apply("abs", _product(of(a, "rate", b), w[a], u[a]))
            for a in u
            for b in u
            if field in (a, b)
        )
    return of.form(integrands, channels, timed, of.guards(), named)


def _conducted(
    of: _Coefficients, k: tuple[Expression, ...] | None, slopes: list[Expression], axis: int
) -> Expression:
    if not k or not k[1:]:
        return _product(of.positive(k[0]), slopes[axis]) if k else ZERO
    return _sum(map(_product, k[axis * len(slopes) : (axis + 1) * len(slopes)], slopes))


def _beside(frame: _Frame, shapes: _Shapes) -> tuple[str, bool, dict[Expression, Channel]]:
    """Return a wall's field, whether it is on the outside, and the channels of its symbols."""
    field = shapes[0][0].field
    is_outer = Slot(field, "value") in dict(shapes)
    return (
        field,
        is_outer,
        {k: channel for channel, k in (frame.values if is_outer else frame.sides)},
    )


@lru_cache(256)
def _through_walls(frame: _Frame, shapes: _Shapes, timed: frozenset[str]) -> Form:
    """Outside the body lies an account of what has left, which stands for the second side."""
    of, (field, is_outer, channels) = _Coefficients(frame, dict(shapes)), _beside(frame, shapes)
    u, *other = (symbol for symbol, each in channels.items() if each.field == field)
    outside, guards = of(field, "value") if is_outer else other[0], list(of.guards())
    terms = [_minus(of(field, "flux"))]
    for side, (way, upstream) in enumerate([("max", u), ("min", outside)]):
        flow = of.stated.get(Slot(field, "flow", 0 if is_outer else side), ())
        if (normal := _sum(map(_product, flow, NORMALS))) != ZERO:
            terms.append(_product(apply(way, normal, 0), upstream))
    link = of(field, "K" if is_outer else "permeability")
    link = of.positive(link) if frame.has_signs else link
    terms.append(_product(link, _excess(u, outside, of(field, "jump"))))
    if (emission := of(field, "radiation")) != ZERO:
        terms.append(emission * (_fourth(u) - _fourth(outside)))
        guards.append(Guard("radiation", u, Breach.BELOW_ABSOLUTE_ZERO))
    flux, release = _sum(terms), of(field, "release")
    integrands = {Channel(field, 0): flux, Channel(field, 1): _minus(_sum([flux, release]))}
    named = {
        ("consumed", field): _minus(release),
        ("outside", field): outside if is_outer else ZERO,
    }
    return of.form(integrands, channels, timed, guards, named)


@lru_cache(256)
def _tied(frame: _Frame, shapes: _Shapes, timed: frozenset[str]) -> Form:
    """Its condition takes the place of the equation of a node on either side."""
    of, (field, is_outer, channels) = _Coefficients(frame, dict(shapes)), _beside(frame, shapes)
    u, *other = (symbol for symbol, each in channels.items() if each.field == field)
    excess = _excess(u, of(field, "value") if is_outer else other[0], of(field, "jump"))
    integrands = {Channel(field, side, RATE): excess for side in range(2 - is_outer)}
    return of.form(integrands, channels, timed, [], {("outside", field): of(field, "value")})


def _excess(left: Expression, right: Expression, jump: Expression) -> Expression:
    """A jump such as u_left − K √u_left cancels here, and not in floating point."""
    return _sum([left, _minus(right)]) if jump == ZERO else collected(left - jump - right)


def _fourth(u: Expression) -> Expression:
    """Return u⁴, continued through 0 so that an undershoot comes back."""
    return apply("abs", u) ** constant(3) * u
