"""Whether the formulas among the coefficients obey their rules, at points all over the body."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType

import numpy as np

from septa.model._basics.checks import FINITE, NON_NEGATIVE, Floats, Indices, obeys
from septa.model._basics.errors import InputError
from septa.model._coefficients import FLOW
from septa.model._equations.equation import Equation, Term
from septa.model._functions.expression import Expression, T
from septa.model._functions.values import values_of
from septa.model._stated import require_tensor

# Where the fields are not known, a tensor must still be symmetric for any of their values.
_ANY_VALUE = 0.7
_AT_THE_START = np.zeros((1, 1))


def require_valid_terms(equation: Equation, times: Floats, fields: Mapping[str, Floats]) -> None:
    """`times` are a column. `fields` has their values at those and the geometry's places, or is
    empty if they are not known."""
    require_valid_at(equation, *equation.geometry.places, times, fields)


def require_valid_at(
    equation: Equation,
    region: Indices,
    axes: list[Floats],
    times: Floats = _AT_THE_START,
    fields: Mapping[str, Floats] = MappingProxyType({}),
) -> None:
    scope = equation.scope
    at = dict(zip(equation.geometry.axes, axes, strict=True)) | {T: times}
    at |= {
        each: fields.get(name, _ANY_VALUE * (1 + np.exp(-k)))
        for k, (name, each) in enumerate(scope.fields.items())
    }
    at = dict(zip(at, np.broadcast_arrays(*at.values()), strict=True))
    for term in equation.terms:
        if (rows := np.isin(region, term.regions)).any():
            own = {symbol: each[:, rows].ravel() for symbol, each in at.items()}
            is_nonlinear = any(map(scope.fields_in, term.components))
            values = np.array([values_of(each, own) for each in term.components]).T
            place = partial(place_in_words, term.components, own)
            _require_rule(term, values, place, bool(fields) or not is_nonlinear, is_nonlinear)


def _require_rule(
    term: Term, values: Floats, place: Callable[[int], str], is_known: bool, is_nonlinear: bool
) -> None:
    rule, is_tensor = (
        term.coefficient.rule,
        len(term.components) > 1 and term.coefficient is not FLOW,
    )
    # A trap may be fuller than its density in a manufactured solution, which still solves it.
    rule = FINITE if is_tensor or (is_nonlinear and rule == NON_NEGATIVE) else rule
    is_valid = obeys(values, rule) & np.isfinite(values)
    for k, component in np.argwhere(~is_valid)[:1] if is_known else ():
        raise InputError(
            f"{term.subject} must be {rule}, but{place(k)} it is {values[k, component]:.6g}"
        )
    if is_tensor:
        size = round(len(term.components) ** 0.5)
        require_tensor(term.subject, values.reshape(-1, size, size), place, is_known)


def place_in_words(formulas: list[Expression], at: Mapping[Expression, Floats], row: int) -> str:
    """Return the values there of the symbols that they use, after a space."""
    used = (symbol for symbol in at if any(each.has(symbol) for each in formulas))
    words = ", ".join(f"{symbol.name} = {at[symbol][row]:.6g}" for symbol in used)
    return f" at {words}" if words else ""
