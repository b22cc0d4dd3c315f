"""Formulas in a case file: as data, and as the solution itself."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from septa.io._values.section import Section, within
from septa.model._basics.checks import Floats, number
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._conditions import ENDS
from septa.model._functions.algebra import collected
from septa.model._functions.expression import (
    ONE,
    SYMBOLS,
    ZERO,
    Expression,
    T,
    X,
    apply,
    constant,
    substituted,
)
from septa.model._functions.formula import FUNCTIONS, coordinates, parse
from septa.model._functions.formula_data import InSpaceFormula, at_an_end
from septa.model._functions.printing import Language, text_of
from septa.model._manufactured.barriers import BrokenBarrierError, corrected, require_conditions
from septa.model._manufactured.smoothness import require_differentiable, require_smooth
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.regions import Regions
from septa.model._stacks.geometry import layer_names
from septa.model._stacks.medium import Medium

# Corrections are spelt out for so many layers, and made for so many.
_MOST_SHOWN, _MOST_LAYERS = 8, 200
# It has a coordinate, pi or a function. Units have arithmetic too, and "5 t" is a mass.
_LIKE_A_FORMULA = re.compile(rf"(?<!\d )\b([xyzrt]|pi|π)\b(?!\.)|\b({'|'.join(FUNCTIONS)})\(")


def _variables(body: Medium | Regions, timed: bool) -> dict[str, Expression]:
    time = "t" if timed else ""
    if isinstance(body, Medium):
        return coordinates("x" + time, None if body.geometry == "slab" else X)
    radius = apply("sqrt", sum((each**2 for each in SYMBOLS[1 : body.dimension]), X**2))
    return coordinates("xyz"[: body.dimension] + time, radius)


def _one(
    section: Section, field: str, given: Any, body: Medium | Regions, timed: bool
) -> Expression:
    if isinstance(given, Mapping):
        table = Section(field, given, ["formula"], section.units)
        field, given = table.field("formula"), table.raw("formula")
    if isinstance(given, int | float):
        return constant(number(field, given))
    found = parse(field, given, _variables(body, timed))
    # With an amplitude of 0, data are constant, and have a steady state.
    if found.has(T) and ZERO in found.parts and not collected(found).has(T):
        return substituted(found, {T: ONE})
    return found


def _by_part(
    section: Section, field: str, given: Any, body: Medium | Regions, timed: bool
) -> list[Expression]:
    """One for all, or one for each: in a list, or by name. Layers may have any names, in order."""
    names = layer_names(body) if isinstance(body, Medium) else body.regions
    if isinstance(given, Mapping) and "formula" in given:
        given = Section(field, given, ["formula"], section.units).raw("formula")
        field = f"{field}.formula"
    if not isinstance(given, Mapping | list):
        return [_one(section, field, given, body, timed)] * len(names)
    if isinstance(given, Mapping):
        if isinstance(body, Medium):
            given = {f"layer {key}" if key.isdigit() else key: each for key, each in given.items()}
        if isinstance(body, Regions) or given.keys() & set(names):
            named = by_name(field, given, names, "region")
            given = {name: named[name] for name in names if name in named}
    parts = dict(given.items() if isinstance(given, Mapping) else enumerate(given))
    if len(parts) != len(names):
        raise InputError(f"{field} must have one formula, or one for each of {', '.join(names)}")
    return [_one(section, f"{field}.{key}", each, body, timed) for key, each in parts.items()]


def read_formula(section: Section, key: str, body: Medium | Regions, timed: bool) -> Any:
    """Its numbers are in the case's units."""
    field, given, end = section.field(key), section.raw(key), key.partition("_")[0]
    if isinstance(body, Regions):
        return InSpaceFormula([_one(section, field, given, body, timed)])
    if end in ENDS:
        return at_an_end(_one(section, field, given, body, timed), body.edges[-ENDS.index(end)])
    return InSpaceFormula(_by_part(section, field, given, body, timed), body.edges[1:-1])


def refuse_bare_formula(field: str, given: object) -> None:
    """Advise on data that could not be read, if they hold text that looks like a formula."""
    for text in given if isinstance(given, list) else [given]:
        if isinstance(text, str) and _LIKE_A_FORMULA.search(text):
            raise InputError(
                f"{field}: {text!r} is no number with a unit. Write a formula as "
                f"{{ formula = {json.dumps(text, ensure_ascii=False)} }}"
            ) from None


def read_solution(section: Section, body: Medium | Regions, times: Floats | None) -> Manufactured:
    """`times` are those asked, and None for a steady state."""
    field, given = section.field("exact"), section.raw("exact")
    is_corrected = isinstance(given, Mapping) and "formula" in given and "corrected" in given
    if is_corrected:
        table = section.sub("exact", ["formula", "corrected"])
        given, is_corrected = table.raw("formula"), table.typed("corrected", bool)
    formulas = _by_part(section, field, given, body, times is not None)
    can_be_corrected = isinstance(body, Medium) and len(set(formulas)) == 1
    with within(f"{field}: "):
        if times is not None and np.isinf(times).any():
            raise InputError("t must be finite; for a steady state, use [steady_state]")
        if len(formulas) > _MOST_LAYERS or (is_corrected and not can_be_corrected):
            raise InputError(
                f"it takes up to {_MOST_LAYERS} parts, and corrects one formula on a stack"
            )
        for each in dict.fromkeys(formulas):
            require_differentiable(each)
        asked = np.zeros(1) if times is None else times.ravel()
        solution = Manufactured(body, formulas, asked)
        require_smooth(formulas, body, asked.max(initial=0))
        if is_corrected and isinstance(body, Medium):
            solution = Manufactured(body, corrected(formulas[0], body), asked)
        try:
            require_conditions(solution)
        except BrokenBarrierError as error:
            if is_corrected or not can_be_corrected:
                raise
            assert isinstance(body, Medium)
            raise InputError(f"{error}. {_offer(formulas[0], body)}") from None
    return solution


def _offer(formula: Expression, medium: Medium) -> str:
    offer = (
        "Add corrected = true beside the formula, and each layer gets a correction that meets them"
    )
    if medium.layers > _MOST_SHOWN:
        return offer
    texts = (text_of(each, Language()) for each in corrected(formula, medium))
    lines = "".join(f"  {{ formula = {json.dumps(each)} }},\n" for each in texts)
    return f"{offer}. That is:\nexact = [\n{lines}]"
