"""A user's formula, with the parameters that it may name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.model._basics.checks import number, numbers
from septa.model._basics.errors import InputError
from septa.model._functions.algebra import in_effect
from septa.model._functions.curves import Polyline
from septa.model._functions.expression import (
    ONE,
    Expression,
    T,
    apply,
    constant,
    parameter,
    unit_step,
)
from septa.model._functions.formula import FUNCTIONS, parse
from septa.model._functions.values import values_of

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_MOST_PARAMETERS, _MOST_KNOTS = 200, 500
Table = tuple[tuple[float, ...], tuple[float, ...]]


class Parameters(Mapping[str, float | str | Table]):
    """By name, a number, the text of a formula, or times with their values."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        if not isinstance(given, Mapping) or len(given) > _MOST_PARAMETERS:
            raise InputError(f"parameters must be a mapping of up to {_MOST_PARAMETERS} names")
        self._stated = {name: _checked(name, each) for name, each in given.items()}
        self._require_order()
        # The names that are no parameter's are settled only when there is a body.
        self.open = self.expressions({}, is_open=True)

    def __getitem__(self, name: str) -> float | str | Table:
        return self._stated[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stated)

    def __len__(self) -> int:
        return len(self._stated)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._stated)

    def _require_order(self) -> None:
        uses = {
            name: parse(f"parameters.{name}", text, {}, is_open=True).symbols & self.keys()
            for name, text in self.items()
            if isinstance(text, str)
        }
        for place, name in enumerate(names := list(self)):
            for later in sorted(uses.get(name, frozenset()) - {*names[:place]}):
                reached = {later}
                for _ in names:
                    reached = reached.union(*(uses.get(each, ()) for each in reached))
                why = "which comes after it"
                if name in reached:
                    why = (
                        "which is circular"
                        if later == name
                        else f"which needs {name}: a circular definition"
                    )
                raise InputError(
                    f"parameters.{name} uses {later}, {why}. A parameter may use only those "
                    "before it"
                )

    def expressions(
        self, variables: Mapping[str, Expression], is_open: bool = False
    ) -> dict[str, Expression]:
        found: dict[str, Expression] = {}
        for name, stated in self.items():
            if name in variables:
                raise InputError(f"parameters.{name} has the name of a coordinate or a field")
            if isinstance(stated, str):
                definition = parse(f"parameters.{name}", stated, {**variables, **found}, is_open)
            else:
                definition = _polyline(*stated) if isinstance(stated, tuple) else constant(stated)
            found[name] = parameter(name, definition)
        return found


def _checked(name: object, given: Any) -> float | str | Table:
    field = f"parameters.{name}"
    if not (isinstance(name, str) and NAME.fullmatch(name)) or name in (*FUNCTIONS, "where", "t"):
        raise InputError(
            f"{field} cannot be used in a formula: a name has only the letters a to z, digits and "
            "_, and is neither t nor a function's"
        )
    if isinstance(given, str | Formula):
        return given if isinstance(given, str) else given.text
    if not isinstance(given, tuple | list):
        return number(field, given)
    table = numbers(f"{field}, as a pair of times and values,", given)
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or (np.diff(table[0]) < 0).any():
        raise InputError(f"{field} must be a pair: two or more ascending times, and their values")
    if len((line := Polyline(*table).simplified()).knots) > _MOST_KNOTS:
        raise InputError(f"{field} has {len(line.knots)} knots, and may have {_MOST_KNOTS}")
    return tuple(line.knots.tolist()), tuple(line.values.tolist())


def _polyline(knots: tuple[float, ...], values: tuple[float, ...]) -> Expression:
    """Return it as a sum of ramps and steps, which every language can take."""
    terms = [constant(values[0])]
    for start, stop, rise in zip(knots, knots[1:], np.diff(values).tolist(), strict=False):
        if rise and stop > start:
            ramp = apply("min", apply("max", T, start), stop) - start
            terms.append(ramp * (rise / (stop - start)))
        elif rise:
            terms.append((ONE - unit_step(constant(start) - T)) * rise)
    # By pairs, so that a long table is not nested deeply.
    while terms[1:]:
        terms = [sum(terms[k + 1 : k + 2], terms[k]) for k in range(0, len(terms), 2)]
    return terms[0]


@dataclass(frozen=True, init=False, repr=False)
class Formula:
    """A coefficient or a datum that varies, as `{ formula = "…" }` does in a case file.

    It may use the coordinates, t, the fields by their names, and its parameters. It is never run as
    code. Each argument is also an attribute.

    Parameters
    ----------
    text : str
        Such as "1 + u^2/2".
    parameters : mapping, optional
        By name, each a number, the text of a formula, or a table in time as `(times, values)`. Each
        may use those before it.

    Examples
    --------
    >>> from septa import Medium
    >>> arrhenius = Formula("D0 * exp(-600/T)", {"D0": 2, "T": 300})
    >>> Medium([1, 1], [arrhenius, Formula("1 + u")], 5).diffusivity.round(4).tolist()
    [0.2707, nan]
    """

    text: str
    parameters: Mapping[str, Any]

    def __init__(self, text: str, parameters: Mapping[str, Any] | None = None) -> None:
        _fill(self, "", text, parameters or {})

    def __repr__(self) -> str:
        return f"Formula({self.text!r}{f', {self.parameters!r}' if self.parameters else ''})"


def _fill(formula: Formula, key: str, text: str, given: Mapping[str, Any]) -> Formula:
    parameters = given if isinstance(given, Parameters) else Parameters(given)
    found = in_effect(parse(key or "a formula", text, parameters.open, is_open=True))
    value = np.nan if found.symbols else float(values_of(found, {}))
    vars(formula).update(text=text, parameters=parameters, _key=key, _value=value)
    return formula


def written_under(key: str, text: str, parameters: Mapping[str, Any]) -> Formula:
    """Return a formula whose errors name that key of a case file."""
    return _fill(Formula("0"), key, text, parameters)


def parameters_in(formula: Formula) -> list[str]:
    """Return the names of those that it uses, directly or through others."""
    assert isinstance(formula.parameters, Parameters)
    found = parse("a formula", formula.text, formula.parameters.open, is_open=True)
    return [each.label for each in found.parts if each.label]


def scaled_parameter(given: Mapping[str, Any], name: str, factor: float) -> dict[str, Any]:
    if isinstance(stated := given[name], tuple):
        return {**given, name: (stated[0], [factor * each for each in stated[1]])}
    return {**given, name: _times(stated, factor) if isinstance(stated, str) else factor * stated}


def _times(text: str, factor: float) -> str:
    return f"({float(factor)!r})*({text})"


def scaled_formula(formula: Formula, factor: float) -> Formula:
    return Formula(_times(formula.text, factor), formula.parameters)


def key_of(formula: Formula) -> str:
    return vars(formula)["_key"]


def constant_value(formula: Formula) -> float:
    """Return NaN if it varies."""
    return vars(formula)["_value"]
