"""A formula as text in some language, with its operations in their own order."""

from collections.abc import Callable, Sequence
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


class Spelling(NamedTuple):
    """A part's `text`, and how tightly that holds together."""

    text: str
    binding: int = _ATOM

    def within(self, least: int, may_have_sign: bool = False) -> str:
        text, binding = self
        return text if binding >= least and (may_have_sign or text[0] != "-") else f"({text})"


def spelling_of(part: Expression, operands: Sequence[Spelling], language: Language) -> Spelling:
    name = part.name
    if not name:
        text = repr(part.value)
        return Spelling(text[:-2] + language.whole if text.endswith(".0") else text)
    if part.label:
        return Spelling(part.label)
    if name == "neg":
        # Languages differ on whether a sign binds more tightly than a power.
        return Spelling("-" + operands[0].within(_ATOM), _PRODUCT)
    if name == "^" and language.power:
        return Spelling(language.power.join(each.within(_ATOM) for each in operands), _POWER)
    if name in _BINDING and name != "^":
        binding, (left, right) = _BINDING[name], operands
        sign = f" {name} " if binding == _SUM else name
        return Spelling(left.within(binding, True) + sign + right.within(binding + 1), binding)
    given = f"({', '.join(each.text for each in operands)})" if operands else ""
    return Spelling(language.name(part) + given)


def text_of(expression: Expression, language: Language) -> str:
    found = folded(expression.parts, lambda part, *operands: spelling_of(part, operands, language))
    return found[expression].text
