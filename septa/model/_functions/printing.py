"""A formula as text in some language, with its operations in their own order."""

from collections.abc import Callable
from typing import NamedTuple

from septa.model._functions.expression import Expression, folded

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


class Language(NamedTuple):
    """`name` spells a part that has one. With no `power` sign, "^" is named as a function. `whole`
    follows a whole number."""

    name: Callable[[Expression], str] = lambda part: part.name
    power: str | None = "^"
    whole: str = ""


def text_of(expression: Expression, language: Language) -> str:
    def within(operand: tuple[str, int], least: int, may_have_sign: bool = False) -> str:
        text, binding = operand
        return text if binding >= least and (may_have_sign or text[0] != "-") else f"({text})"

    def step(part: Expression, *operands: tuple[str, int]) -> tuple[str, int]:
        name = part.name
        if not name:
            text = repr(part.value)
            return (text[:-2] + language.whole if text.endswith(".0") else text), _ATOM
        if name == "neg":
            # Languages differ on whether a sign binds more tightly than a power.
            return "-" + within(operands[0], _ATOM), _PRODUCT
        if name == "^" and language.power:
            return language.power.join(within(each, _ATOM) for each in operands), _POWER
        if name in _BINDING and name != "^":
            binding, (left, right) = _BINDING[name], operands
            sign = f" {name} " if binding == _SUM else name
            return within(left, binding, True) + sign + within(right, binding + 1), binding
        given = f"({', '.join(text for text, _ in operands)})" if operands else ""
        return language.name(part) + given, _ATOM

    return folded(expression.parts, step)[expression][0]
