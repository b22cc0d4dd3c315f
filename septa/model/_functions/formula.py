"""Formulas, which are data: arithmetic, named functions and coordinates.

Python's parser only builds the syntax tree, which is checked node by node and copied into an
`Expression`. No text is ever run.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Collection, Mapping

from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest
from septa.model._functions.expression import ONE, SYMBOLS, Expression, apply, constant, unit_step
from septa.model._functions.values import OPERATIONS, values_of

PI, EULER = Expression("pi", value=math.pi), apply("exp", 1)
FUNCTIONS = {name: name for name in OPERATIONS if name.isalnum() and name != "neg"} | {"ln": "log"}
_MOST_CHARACTERS, _MOST_NODES, _DEEPEST = 5000, 1000, 60
# The largest constant, and the largest product of the exponents of powers within powers.
_LARGEST, _HIGHEST_POWER = 1e100, 1000
# The logarithm of the largest constant part.
_WIDEST = 1e6
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: (1, False), ast.LtE: (-1, True), ast.Gt: (-1, False), ast.GtE: (1, True)}
_CHOICE = "where(x < 1, first, second)"
# A parameter may be named lambda.
_KEYWORDS = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")


def parse(
    field: str, text: object, variables: Mapping[str, Expression], is_open: bool = False
) -> Expression:
    """`variables` are the names that it may use, beside the constants. If it `is_open`, any other
    name is a symbol."""
    if not isinstance(text, str) or len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"{field} must be text in quotes, of at most {_MOST_CHARACTERS} characters"
        )
    return _Parser(field, text, {"pi": PI, "e": EULER, **variables}, is_open).expression()


class _Parser:
    def __init__(self, field: str, text: str, names: dict[str, Expression], is_open: bool) -> None:
        self._field, self._text, self._names, self._nodes = field, text, names, 0
        self._is_open = is_open
        self._degrees: dict[Expression, float] = {}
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
            if not (character.isascii() and (character.isalnum() or character in "+-*/(),. _<>=")):
                raise self._error(offset, f"{character!r} has no place in a formula")
            if not 0 <= depth <= _DEEPEST:
                raise self._error(offset, "the brackets do not match, or are nested too deeply")
        masked = _KEYWORDS.sub(lambda word: "_" * len(word[0]), self._source)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            what = "it cannot be read; is a * missing?"
            if masked != self._source:
                what = f"only arithmetic and functions are allowed; write a choice as {_CHOICE}"
            raise self._error((error.offset or 1) - 1, what) from None
        except (RecursionError, MemoryError, ValueError):
            raise self._error(0, "it is too long") from None
        return self._built(tree, 0)

    def _built(self, node: ast.expr, depth: int) -> Expression:
        self._nodes += 1
        if self._nodes > _MOST_NODES or depth > 4 * _DEEPEST:
            raise self._error(node.col_offset, "it is too long")
        if isinstance(node, ast.Name):
            return self._named(node)
        if isinstance(node, ast.Constant) and type(value := node.value) in (int, float):
            assert isinstance(value, int | float)
            if not value <= _LARGEST:
                raise self._error(node.col_offset, "the number is too large")
            return constant(value)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
            return self._built(node.operand, depth + 1)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "where":
            return self._chosen(node, depth + 1)
        name, given = self._operation(node)
        operands = [self._built(each, depth + 1) for each in given]
        if name == "^" and operands[0] == EULER:
            name, operands = "exp", operands[1:]
        self._require_modest(node, found := Expression(name, operands))
        return found

    def _named(self, node: ast.Name) -> Expression:
        if (name := self._source[node.col_offset : node.end_col_offset]) in self._names:
            return self._names[name]
        if self._is_open:
            return Expression(name)
        # T is no slip for t, nor E for e: to follow such a hint would give another equation.
        hint = (
            "valid here: " + ", ".join(self._names)
            if len(name) == 1
            else nearest(name, self._names)
        )
        raise self._error(node.col_offset, f"{name!r} is unknown ({hint})")

    def _chosen(self, node: ast.Call, depth: int) -> Expression:
        test = node.args[0] if len(node.args) == 3 and not node.keywords else None
        if (
            not isinstance(test, ast.Compare)
            or test.ops[1:]
            or type(test.ops[0]) not in _COMPARISONS
        ):
            raise self._error(node.col_offset, f"write a choice as {_CHOICE}, with <, <=, > or >=")
        way, is_negated = _COMPARISONS[type(test.ops[0])]
        low, high = [self._built(each, depth) for each in (test.left, *test.comparators)][::way]
        branches = [self._built(each, depth) for each in node.args[1:]]
        first, second = branches[::-1] if is_negated else branches
        holds = unit_step(high - low)
        return apply("?", holds, first) + apply("?", ONE - holds, second)

    def _operation(self, node: ast.expr) -> tuple[str, list[ast.expr]]:
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.left, node.right]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return "neg", [node.operand]
        if isinstance(node, ast.Compare):
            raise self._error(node.col_offset, f"a comparison belongs in a choice, {_CHOICE}")
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            raise self._error(
                node.col_offset, "only arithmetic, functions and coordinates are allowed"
            )
        if (name := node.func.id) not in FUNCTIONS:
            raise self._error(
                node.col_offset, f"{name!r} is no function ({nearest(name, FUNCTIONS)})"
            )
        count = 2 if name in ("atan2", "besselj", "min", "max") else 1
        if len(node.args) != count or node.keywords:
            raise self._error(
                node.col_offset, f"{name} takes {count} argument{'s' if count > 1 else ''}"
            )
        return FUNCTIONS[name], node.args

    def _require_modest(self, node: ast.expr, part: Expression) -> None:
        last, degree = part.operands[-1], max(self._degrees.get(k, 1.0) for k in part.operands)
        if part.name == "^" and not last.symbols:
            degree *= max(abs(float(values_of(last, {}))), 1)
            if not degree <= _HIGHEST_POWER:
                raise self._error(node.col_offset, "the power is too high")
        self._degrees[part] = degree if part.symbols else 1.0
        fixed = ONE / last if part.name == "/" and part.symbols else part
        # Other parts may make up for a large exponential, as in cosh(1000 x) / cosh(1000).
        if not fixed.symbols and not values_of(apply("log", apply("abs", fixed)), {}) <= _WIDEST:
            raise self._error(node.col_offset, "this has no real value, or is too large")


def coordinates(names: Collection[str], radius: Expression | None = None) -> dict[str, Expression]:
    """Return the `variables` of `parse`."""
    found = {each.name: each for each in SYMBOLS if each.name in names}
    return found if radius is None else found | {"r": radius}
