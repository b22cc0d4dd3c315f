"""Formulas, which are data: arithmetic, named functions and coordinates.

Python's parser only builds the syntax tree, which is checked node by node and turned into SymPy's.
Values come from walking that. No text is ever run.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy
from scipy import special

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest

# One of SymPy's expressions.
Expression = Any

X, Y, Z, T = SYMBOLS = sympy.symbols("x y z t", real=True)
_MOST_CHARACTERS, _MOST_NODES, _DEEPEST = 5000, 1000, 60
# The largest constant, and the largest product of the exponents of powers within powers.
_LARGEST, _HIGHEST_POWER = 1e100, 1000
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PLAIN = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt erf erfc sign"
FUNCTIONS = {name: (getattr(sympy, name), 1) for name in _PLAIN.split()} | {
    "abs": (sympy.Abs, 1),
    "ln": (sympy.log, 1),
    "atan2": (sympy.atan2, 2),
    "min": (sympy.Min, 2),
    "max": (sympy.Max, 2),
    "besselj": (sympy.besselj, 2),
}
_NUMERIC: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: reduce(np.add, terms),
    sympy.Mul: lambda *factors: reduce(np.multiply, factors),
    sympy.Min: lambda *values: reduce(np.minimum, values),
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.Pow: np.power,
    sympy.Abs: np.abs,
    sympy.besselj: special.jv,
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
}


def parse(field: str, text: object, variables: Mapping[str, Expression]) -> Expression:
    """`variables` are the coordinates that it may use."""
    if not isinstance(text, str) or len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"{field} must be text in quotes, of at most {_MOST_CHARACTERS} characters"
        )
    return _Parser(
        field, text, {"pi": sympy.pi, "e": sympy.E, "E": sympy.E, **variables}
    ).expression()


class _Parser:
    def __init__(self, field: str, text: str, names: Mapping[str, Expression]) -> None:
        self._field, self._text, self._names, self._nodes = field, text, names, 0
        # Each character of Python's source, with the place in the text that it comes from.
        spelt = [{"^": "**", "−": "-", "π": "pi"}.get(c, " " if c.isspace() else c) for c in text]
        self._source = "(" + "".join(spelt) + ")"
        self._places = [0, *(k for k, part in enumerate(spelt) for _ in part), len(text)]

    def _error(self, offset: int, what: str) -> InputError:
        place = self._places[min(max(offset, 0), len(self._places) - 1)]
        near = self._text[max(place - 15, 0) : place + 15]
        return InputError(f"{self._field}: {what}, at character {place + 1}, in {near!r}")

    def expression(self) -> Expression:
        depth = 0
        for offset, character in enumerate(self._source[1:-1], 1):
            depth += {"(": 1, ")": -1}.get(character, 0)
            if not (character.isascii() and (character.isalnum() or character in "+-*/(),. _")):
                raise self._error(offset, f"{character!r} has no place in a formula")
            if not 0 <= depth <= _DEEPEST:
                raise self._error(offset, "the brackets do not match, or are nested too deeply")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._source, mode="eval").body
        except SyntaxError as error:
            raise self._error(
                (error.offset or 1) - 1, "it cannot be read; is a * missing?"
            ) from None
        except (RecursionError, MemoryError, ValueError):
            raise self._error(0, "it is too long") from None
        return self._built(tree, 0)

    def _built(self, node: ast.expr, depth: int) -> Expression:
        self._nodes += 1
        if self._nodes > _MOST_NODES or depth > 4 * _DEEPEST:
            raise self._error(node.col_offset, "it is too long")
        if isinstance(node, ast.Name):
            if node.id not in self._names:
                raise self._error(
                    node.col_offset, f"{node.id!r} is unknown ({nearest(node.id, self._names)})"
                )
            return self._names[node.id]
        if isinstance(node, ast.Constant) and type(value := node.value) in (int, float):
            assert isinstance(value, int | float)
            if not value <= _LARGEST:
                raise self._error(node.col_offset, "the number is too large")
            return (
                sympy.Integer(value)
                if isinstance(value, int) and value < 1e6
                else sympy.Float(float(value))
            )
        function, operands = self._operation(node)
        parts = [self._built(each, depth + 1) for each in operands]
        self._require_modest(node, function, parts)
        return function(*parts)

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Expression], list[ast.expr]]:
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.left, node.right]  # type: ignore[return-value]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.operand]  # type: ignore[return-value]
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            raise self._error(
                node.col_offset, "only arithmetic, functions and coordinates are allowed"
            )
        if (name := node.func.id) not in FUNCTIONS:
            raise self._error(
                node.col_offset, f"{name!r} is no function ({nearest(name, FUNCTIONS)})"
            )
        function, count = FUNCTIONS[name]
        if len(node.args) != count or node.keywords:
            raise self._error(
                node.col_offset, f"{name} takes {count} argument{'s' if count > 1 else ''}"
            )
        return function, node.args

    def _require_modest(
        self, node: ast.expr, function: Callable[..., Any], parts: list[Expression]
    ) -> None:
        """Before SymPy tries it, since that would work out any constant to its last digit."""
        if function is operator.pow and parts[1].is_number:
            exponent = abs(values_of(parts[1], {}))
            if not exponent * _degree(parts[0]) <= _HIGHEST_POWER:
                raise self._error(node.col_offset, "the power is too high")
        is_constant = not any(each.free_symbols for each in parts)
        if is_constant or (function is operator.truediv and not parts[1].free_symbols):
            given = [values_of(each, dict.fromkeys(SYMBOLS, np.float64(1))) for each in parts]
            given = given if is_constant else [np.ones(()), given[1]]
            numeric = function if function in _OPERATORS.values() else _numeric(function)
            with np.errstate(all="ignore"):
                if not abs(numeric(*given)) <= _LARGEST:
                    raise self._error(node.col_offset, "this has no real value, or is too large")


def _degree(expression: Expression) -> float:
    if expression.is_Pow and expression.exp.is_number:
        return _degree(expression.base) * max(abs(float(expression.exp)), 1)
    digits = math.log10(max(abs(expression.p), expression.q)) / 6 if expression.is_Rational else 1
    return max([digits, 1, *map(_degree, expression.args)])


def _numeric(function: Any) -> Callable[..., Any]:
    if function in _NUMERIC:
        return _NUMERIC[function]
    if hasattr(np, function.__name__) and function.__name__ in FUNCTIONS:
        return getattr(np, function.__name__)
    raise InputError(
        f"a formula leads to {function.__name__}, which has no value: it must be smooth"
    )


def values_of(expression: Expression, at: Mapping[Expression, Any]) -> Floats:
    """With arrays for its symbols. It is NaN where it has no real value."""
    known = dict(at)

    def value(part: Expression) -> Any:
        if part not in known:
            if part.is_Atom:
                known[part] = np.float64(part if part.is_real else np.nan)
            else:
                known[part] = _numeric(part.func)(*map(value, part.args))
        return known[part]

    with np.errstate(all="ignore"):
        return value(expression) + np.zeros(np.broadcast_shapes(*map(np.shape, at.values())))


def bounds_of(expression: Expression, spans: Mapping[Expression, Floats]) -> Floats:
    """About its least and largest value, as 2 × boxes, where each symbol has such bounds.

    Each operation is tried at the ends of its operands' spans, between them, and at 0, where most
    have their extremes. So a narrow peak shows, wherever in a box it lies.
    """
    known, shape = dict(spans), next(iter(spans.values())).shape

    def tried(span: Floats) -> Floats:
        return np.array([*span, span.mean(axis=0), np.clip(0, *span)])

    def hull(function: Callable[..., Any], first: Floats, second: Floats | None = None) -> Floats:
        given = [tried(first)] if second is None else [tried(first), tried(second)[:, None]]
        values = function(*given).reshape(-1, shape[1])
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    def bounds(part: Expression) -> Floats:
        if part not in known and part.is_Atom:
            known[part] = np.full(shape, values_of(part, {}))
        elif part not in known:
            step, operands = partial(hull, _numeric(part.func)), list(map(bounds, part.args))
            known[part] = reduce(step, operands) if operands[1:] else step(*operands)
        return known[part]

    with np.errstate(all="ignore"):
        return bounds(expression)


def coordinates(names: Collection[str], radius: Expression = None) -> dict[str, Expression]:
    """The `variables` of `parse`."""
    found = {str(each): each for each in SYMBOLS if str(each) in names}
    return found if radius is None else found | {"r": radius}
