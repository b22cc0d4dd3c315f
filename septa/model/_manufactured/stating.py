"""From what a user states as `exact` to a manufactured solution that has been checked."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._conditions import JUMP
from septa.model._equations.bodies import conditions_by_field
from septa.model._equations.data import Law, by_region, formula_on, leaves_of
from septa.model._equations.equation import Equation
from septa.model._equations.properties import Property, obstacles
from septa.model._equations.scope import Uses
from septa.model._equations.typical import typical_part
from septa.model._equations.validity import require_valid_terms
from septa.model._functions.algebra import in_effect
from septa.model._functions.expression import ZERO, Expression, T, X, inlined
from septa.model._functions.parameters import Formula
from septa.model._functions.printing import Language, text_of
from septa.model._manufactured.barriers import BrokenBarrierError, corrected, require_conditions
from septa.model._manufactured.smoothness import require_differentiable, require_smooth
from septa.model._manufactured.solution import Manufactured
from septa.model._stacks.medium import Medium
from septa.model._stated import entry_of, value_of

# Corrections are spelt out for so many layers, and a solution may have so many parts.
_MOST_SHOWN, _MOST_PARTS = 8, 200
_BARRIER_DATA = "barrier_data = true beside exact, and septa derives the data that make up for it"


def manufactured(
    equation: Equation, data: Mapping[str, Any], times: Floats | None, place: str
) -> Manufactured:
    """`data` has exact, its switches and any laws. `times` are those asked; None if steady."""
    laws, field = dict(data), f"{place}exact"
    exact, switches = (
        laws.pop("exact"),
        {k: laws.pop(k, False) for k in ("corrected", "barrier_data")},
    )
    for key, given in switches.items():
        if not isinstance(given, bool):
            raise InputError(f"{place}{key} must be true or false, got {given!r}")
    for key, given in laws.items():
        if key.endswith("_radiation"):
            raise InputError(
                f"beside exact, state {place}{key} as a law, as in "
                f'{key.replace("radiation", "flux")} = {{ formula = "-5.67e-8*u^4" }}'
            )
        if not any(isinstance(each, Law) for each in leaves_of(given)):
            raise InputError(
                f"{place}{key} has no use beside exact, which gives all data. Only a source, a "
                "flux or barrier data that depend on a field may stay, as a part of the equation"
            )
    lacking, formulas = (
        obstacles(equation.body),
        _formulas(equation, exact, field, times is not None),
    )
    by_field = dict(zip(equation.parts, conditions_by_field(equation.body, laws), strict=True))
    try:
        _require_scope(equation, lacking, formulas, times)
        return _checked(equation, formulas, times, by_field, *switches.values())
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _formulas(
    equation: Equation, exact: Any, field: str, timed: bool
) -> dict[str, list[Expression]]:
    names, geometry, found = list(equation.parts), equation.geometry, {}
    if isinstance(exact, Mapping) and list(exact) == ["u"] == names and "u" not in geometry.regions:
        exact = exact["u"]
    for name, own in zip(names, conditions_by_field(equation.body, {field: exact}), strict=True):
        if not own:
            raise InputError(f"{field} must have a formula for each field, and lacks {name!r}")
        subject = f"{field} of {name!r}" if names[1:] else field
        entries = by_region(subject, own[field], geometry)
        entries = [Formula(k) if isinstance(k, str) else entry_of(subject, k) for k in entries]
        uses = Uses.TIME if timed else Uses.SPACE
        bound = {
            k: equation.scope.expression(subject, k, uses, is_datum=True)
            for k in dict.fromkeys(entries)
        }
        found[name] = [bound[each] for each in entries]
    return found


def _checked(
    equation: Equation,
    formulas: dict[str, list[Expression]],
    times: Floats | None,
    laws: Mapping[str, Mapping[str, Any]],
    is_corrected: bool,
    has_barrier_data: bool,
) -> Manufactured:
    body, first = equation.body, next(iter(formulas.values()))
    if len(first) > _MOST_PARTS:
        raise InputError(f"it takes up to {_MOST_PARTS} layers or regions")
    hindrance = _against_correcting(equation, first, laws)
    if is_corrected and hindrance:
        raise InputError(f"corrected is not available: {hindrance}. Add {_BARRIER_DATA}")
    for each in dict.fromkeys(k for own in formulas.values() for k in own):
        require_differentiable(inlined(each))
    asked = np.zeros(1) if times is None else np.unique(times)
    solution = Manufactured(equation, formulas, asked, laws, has_barrier_data)
    _require_use_of_laws(solution)
    require_smooth(solution, asked.max(initial=0))
    if is_corrected and isinstance(body, Medium):
        solution = Manufactured(
            equation, {"u": corrected(first[0], body)}, asked, laws, has_barrier_data
        )
    moments, (part, axes) = np.r_[solution.times, [[0]]], equation.geometry.places
    fields = {name: solution.u(name, part, axes, moments) for name in formulas}
    for name, u in fields.items():
        for time, place in np.argwhere(~np.isfinite(u))[:1]:
            where = ", ".join(f"{axis[place]:g}" for axis in axes)
            subject = repr(name) if len(fields) > 1 else "it"
            raise InputError(
                f"{subject} has no finite value at {where} and t = {moments[time, 0]:g}"
            )
    require_valid_terms(equation, solution.times, {name: u[:-1] for name, u in fields.items()})
    try:
        require_conditions(solution)
    except BrokenBarrierError as error:
        offer = ""
        if not (hindrance or is_corrected) and isinstance(body, Medium):
            offer = f". {_offer(first[0], body)}"
        raise InputError(f"{error}. Add {_BARRIER_DATA}{offer}") from None
    values = partial(solution.u, t=solution.times)
    solution.typical = {k: typical_part(equation, k, values, solution.times) for k in formulas}
    return solution


def _against_correcting(
    equation: Equation, formulas: list[Expression], laws: Mapping[str, Mapping[str, Any]]
) -> str:
    """Return what stands in the way, if anything does."""
    if causes := [each for k, each in obstacles(equation.body).items() if k != Property.NO_FLOW]:
        return f"it needs one field with constant coefficients, and not {causes[0]!r}"
    if not isinstance(equation.body, Medium) or np.isinf(equation.body.diffusivity).any():
        return "it needs a stack with no well-mixed layer"
    return "it needs one formula, and no laws" if len(set(formulas)) > 1 or laws["u"] else ""


def _require_use_of_laws(solution: Manufactured) -> None:
    """Whoever states a law believes that it is tested."""
    for field, laws in solution.laws.items():
        walls = [each for each in solution.walls[field] if not each.period]
        for key in sorted(laws.keys() - {"source"}):
            if key.endswith("_flux"):
                end, need = key.removesuffix("_flux"), "an end or a boundary whose K is finite"
                own = [k for k in walls if k.is_outer and end in ("boundary", *k.names)]
                own = [k for k in own if value_of(k.link) != np.inf]
            else:
                own = [
                    k for k in walls if not k.is_outer and (value_of(k.link) or key != JUMP.name)
                ]
                need = "a barrier" + " that is not sealed" * (key == JUMP.name)
            given = laws[key]
            for part in [{k: given[k]} for k in given] if isinstance(given, Mapping) else [given]:
                acts = any(formula_on(part, k, solution.geometry) != ZERO for k in own)
                if any(leaves_of(part)) and not acts:
                    raise InputError(f"the law {key} has no effect: it needs {need}")


def _require_scope(
    equation: Equation,
    lacking: Mapping[Property, str],
    formulas: Mapping[str, list[Expression]],
    times: Floats | None,
) -> None:
    if Property.BOUNDED in lacking:
        raise InputError("it is not available with an unbounded layer: give the layer a width")
    if times is not None and np.isinf(times).any():
        raise InputError("t must be finite; for a steady state, use [steady_state]")
    if times is None and Property.CONSTANT_IN_TIME in lacking:
        raise InputError(f"there is no steady state, since {lacking[Property.CONSTANT_IN_TIME]}")
    for name, part in equation.parts.items():
        own = list(map(in_effect, formulas[name]))
        if times is None and any(each.has(T) for each in own):
            raise InputError("it must be steady, but uses a parameter that depends on t")
        for layer in np.flatnonzero(part.diffusivity == np.inf):
            if own[layer].has(X):
                raise InputError(f"it must not depend on x in the well-mixed layer {layer}")


def _offer(formula: Expression, medium: Medium) -> str:
    offer = (
        "Or add corrected = true beside the formula, and each layer gets a correction that "
        "meets them"
    )
    if medium.layers > _MOST_SHOWN:
        return offer
    texts = (text_of(each, Language()) for each in corrected(formula, medium))
    lines = "".join(f"  {{ formula = {json.dumps(each)} }},\n" for each in texts)
    return f"{offer}. That is:\nexact = [\n{lines}]"
