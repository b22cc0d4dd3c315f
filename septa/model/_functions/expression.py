"""A formula as a tree of operations. Building one never rewrites it.

Computer algebra would: it turns erfc(8 − x) into 2 − erfc(x − 8), which is 0 in floating point, and
exp((x − 1)/0.001) into 0 · inf.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TypeVar

Result = TypeVar("Result")


class Expression:
    """An operation of that `name` on `operands`; or with none, a symbol or a constant's `value`.

    Two are equal if they are written alike, so a part that recurs is worked on once. A parameter
    is the operation "=" on its definition, with its name as the `label`.
    """

    def __init__(
        self,
        name: str,
        operands: Iterable["Expression"] = (),
        value: float | None = None,
        label: str = "",
    ) -> None:
        self.name, self.operands, self.value, self.label = name, tuple(operands), value, label
        own = frozenset([] if self.operands or value is not None else [name])
        self.symbols: frozenset[str] = own.union(*(each.symbols for each in self.operands))
        # Only a plain number may be worked out, since a parameter must keep its name.
        self.is_number: bool = not (own or label) and all(k.is_number for k in self.operands)
        self.size: int = 1 + sum(each.size for each in self.operands)
        # A digest compares without recursion, and sorts alike in every process.
        written = f"{name}{label} {value!r} ".encode() + b"".join(k.key for k in self.operands)
        self.key: bytes = hashlib.blake2b(written, digest_size=16).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def has(self, symbol: "Expression") -> bool:
        return symbol.name in self.symbols

    @cached_property
    def parts(self) -> list["Expression"]:
        """Every distinct part comes after its operands, and the whole comes last."""
        return parts_of([self])

    @cached_property
    def steps(self) -> list[tuple["Expression", list[int], list[int]]]:
        """Each of the `parts` comes with the numbers of its operands among them, and of those that
        no later part needs."""
        numbers = {part: k for k, part in enumerate(self.parts)}
        operands = [[numbers[each] for each in part.operands] for part in self.parts]
        last = {each: k for k, own in enumerate(operands) for each in own}
        spent = [[each for each in own if last[each] == k] for k, own in enumerate(operands)]
        return list(zip(self.parts, operands, spent, strict=True))

    def __add__(self, other: "Expression | float") -> "Expression":
        return apply("+", self, other)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return apply("-", self, other)

    def __mul__(self, other: "Expression | float") -> "Expression":
        return apply("*", self, other)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        return apply("/", self, other)

    def __pow__(self, other: "Expression | float") -> "Expression":
        return apply("^", self, other)

    def __neg__(self) -> "Expression":
        return apply("neg", self)


def constant(value: float) -> Expression:
    return Expression("", value=float(value) + 0.0)


def apply(name: str, *operands: Expression | float) -> Expression:
    return Expression(name, (k if isinstance(k, Expression) else constant(k) for k in operands))


X, Y, Z, T = SYMBOLS = tuple(map(Expression, "xyzt"))
NORMALS = tuple(Expression(f"normal {axis}") for axis in "xyz")
ZERO, ONE = constant(0), constant(1)


def parameter(name: str, definition: Expression) -> Expression:
    return Expression("=", [definition], label=name)


def unit_step(argument: Expression) -> Expression:
    """Return 1 where the argument is above 0, and otherwise 0."""
    return apply("max", apply("sign", argument), 0)


def parts_of(expressions: Iterable[Expression]) -> list[Expression]:
    """Return each distinct part once, after its operands."""
    found: dict[Expression, None] = {}
    waiting = [(each, False) for each in expressions]
    while waiting:
        part, is_ready = waiting.pop()
        if is_ready:
            found[part] = None
        elif part not in found:
            waiting += [(part, True), *((each, False) for each in reversed(part.operands))]
    return list(found)


def folded(parts: Iterable[Expression], step: Callable[..., Result]) -> dict[Expression, Result]:
    """Call `step` with each of the `parts` in turn, and with the results for its operands."""
    known: dict[Expression, Result] = {}
    for part in parts:
        known[part] = step(part, *[known[each] for each in part.operands])
    return known


def substituted(expression: Expression, new: Mapping[Expression, Expression]) -> Expression:
    def step(part: Expression, *operands: Expression) -> Expression:
        return new.get(part) or rebuilt(part, operands)

    return folded(expression.parts, step)[expression]


def rebuilt(part: Expression, operands: tuple[Expression, ...]) -> Expression:
    return part if operands == part.operands else Expression(part.name, operands, label=part.label)


def inlined(expression: Expression) -> Expression:
    """Put each parameter's definition in the place of its name."""

    def step(part: Expression, *operands: Expression) -> Expression:
        return operands[0] if part.label else rebuilt(part, operands)

    return folded(expression.parts, step)[expression]
