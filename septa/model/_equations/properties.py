"""The properties of an equation, from which follows what each solver and question can take.

Finite elements follow any equation in time and to its steady state. With constant coefficients, a
stack can also be solved exactly. If it is self-adjoint too, it has modes and signals. A mesh has
those even with tensors, and with coefficients that vary in space.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import Enum, auto
from types import MappingProxyType
from typing import Any

import numpy as np

from septa.model._basics.errors import InputError
from septa.model._coefficients import FLOW
from septa.model._conditions import EMISSION, ON_BARRIERS
from septa.model._equations.bodies import AnyBody, require_layered
from septa.model._equations.coupled import Coupled, is_meshed
from septa.model._equations.data import Law, leaves_of, with_functions
from septa.model._equations.equation import Equation, Term
from septa.model._functions.algebra import in_effect
from septa.model._functions.expression import T
from septa.model._functions.parameters import Formula
from septa.model._stacks.medium import Medium, is_unbounded
from septa.model._stated import stated_of, value_of


class Property(Enum):
    LINEAR = auto()
    CONSTANT_IN_TIME = auto()
    UNIFORM = auto()
    PLANE = auto()
    ISOTROPIC = auto()
    NO_BARRIER_DATA = auto()
    ONE_FIELD = auto()
    NO_FLOW = auto()
    BOUNDED = auto()


SELF_ADJOINT = (Property.ONE_FIELD, Property.NO_FLOW, Property.BOUNDED)
# What the modes of a mesh can do without, and what its signals can.
_FOR_SIGNALS = (Property.UNIFORM, Property.ISOTROPIC)
_FOR_MODES = (*_FOR_SIGNALS, Property.PLANE)
_NO_DATA: Mapping[str, Any] = MappingProxyType({})


def obstacles(body: AnyBody, conditions: Mapping[str, Any] = _NO_DATA) -> dict[Property, str]:
    """Return the properties that it lacks, each with the first thing that stands in its way."""
    found: dict[Property, str] = {}
    for lacking, cause in _obstacles(Equation(body), conditions):
        found.setdefault(lacking, cause)
    return {each: found[each] for each in Property if each in found}


def _obstacles(equation: Equation, conditions: Mapping[str, Any]) -> Iterator[tuple[Property, str]]:
    for term in equation.terms:
        yield from _of_term(equation, term)
    for part in equation.parts.values():
        if not isinstance(part, Medium):
            yield from [(Property.PLANE, "the mesh is axisymmetric")] * part.axisymmetric
            continue
        if part.flow:
            yield Property.NO_FLOW, "flow"
            if equation.geometry.power:
                yield Property.UNIFORM, f"the flow is radial, in a {part.geometry}"
            elif np.isnan(part.flow):
                yield Property.UNIFORM, "the flow differs between layers"
        yield from [(Property.BOUNDED, "an unbounded layer")] * is_unbounded(part)
    yield from [(Property.ONE_FIELD, "coupled fields")] * isinstance(equation.body, Coupled)
    for name, given in conditions.items():
        for leaf in leaves_of(given):
            if isinstance(leaf, Law):
                yield Property.LINEAR, f"{name} depends on {leaf.field}"
        if name in (each.name for each in EMISSION.keywords) and any(leaves_of(given)):
            yield Property.LINEAR, f"{name} makes it nonlinear"
        if name in (each.name for each in ON_BARRIERS):
            yield (
                Property.NO_BARRIER_DATA,
                f"{name} is not 0, as stated or as barrier_data derives it",
            )


def _of_term(equation: Equation, term: Term) -> Iterator[tuple[Property, str]]:
    for each in map(in_effect, term.components):
        for name in equation.scope.fields_in(each):
            yield Property.LINEAR, f"{term.subject} depends on {name}"
        for axis in (T, *equation.geometry.axes):
            lacking = Property.CONSTANT_IN_TIME if axis == T else Property.UNIFORM
            yield from [(lacking, f"{term.subject} depends on {axis.name}")] * each.has(axis)
    if isinstance(term.entry, tuple):
        if term.coefficient is FLOW:
            yield from [(Property.NO_FLOW, "flow")] * any(map(value_of, term.entry))
        elif np.isnan(value_of(term.entry)):
            yield Property.ISOTROPIC, f"{term.subject} is a tensor"


def is_plain(body: AnyBody) -> bool:
    """Return whether it has every property."""
    return not obstacles(body)


def has_modes(body: AnyBody) -> bool:
    return obstacles(body).keys() <= {*(_FOR_MODES if is_meshed(body) else ())}


def require_modes(body: AnyBody, what: str) -> None:
    require(body, what, _FOR_MODES if is_meshed(body) else ())


def require_signals(body: AnyBody, what: str) -> None:
    require(body, what, _FOR_SIGNALS if is_meshed(body) else ())


def is_general(body: AnyBody, conditions: Mapping[str, Any] = _NO_DATA) -> bool:
    """Return whether only the general solver can follow it. The conditions have functions."""
    # A stack of plain numbers needs no search, which would take a third of a small job's time.
    if isinstance(body, Medium) and not (stated_of(body) or body.flow or conditions):
        return False
    return not obstacles(body, conditions).keys() <= {*(() if is_meshed(body) else SELF_ADJOINT)}


def with_any_functions(body: AnyBody, conditions: Mapping[str, Any]) -> dict[str, Any]:
    """As `with_functions`, but quick where there is nothing to turn into one."""
    has_formula = any(isinstance(each, Formula) for each in leaves_of(conditions))
    if has_formula or any(each.name in conditions for each in ON_BARRIERS):
        return with_functions(Equation(body), conditions)
    return dict(conditions)


def require(
    body: AnyBody,
    what: str,
    spared: Collection[Property] = (),
    conditions: Mapping[str, Any] = _NO_DATA,
) -> None:
    """Refuse `what` unless the equation has all properties but those `spared`."""
    if not (
        found := {k: each for k, each in obstacles(body, conditions).items() if k not in spared}
    ):
        return
    general = [each for k, each in found.items() if k not in SELF_ADJOINT]
    why = f", since {general[0]}" if general else f" with {' and '.join(found.values())}"
    advice = (
        "Every stack with constant coefficients answers evolve, transient, steady_state, "
        "critical_time, periodic_response, poisson and helmholtz"
    )
    if is_meshed(body):
        advice = "Every mesh answers evolve and steady_state"
    elif general:
        advice = (
            "FEMSolver's finite elements answer evolve, transient, steady_state and critical_time"
        )
    raise InputError(f"{what} is not available{why}. {advice}")


def require_plain(body: object, what: str, spared: Collection[Property] = ()) -> Medium:
    """It must be a stack of one field that only diffuses, between two ends."""
    require(require_layered(body), what, spared)
    assert isinstance(body, Medium)
    return body


def require_plain_slab(medium: Medium, what: str) -> Medium:
    if require_plain(medium, what).geometry != "slab":
        raise InputError(f"{what} has a meaning only for slabs, not for a {medium.geometry}")
    if np.isinf(medium.diffusivity).any():
        raise InputError(f"{what} has no meaning with a well-mixed layer, whose diffusivity is inf")
    return medium
