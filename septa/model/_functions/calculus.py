"""Derivatives of a formula, in terms of its own parts."""

import math
from collections.abc import Callable
from functools import lru_cache

from septa.model._basics.errors import InputError
from septa.model._functions.algebra import (
    Product,
    Terms,
    expression_of,
    product_of,
    terms_of,
    total,
)
from septa.model._functions.expression import ONE, ZERO, Expression, apply, unit_step

_BELL = 2 / math.sqrt(math.pi)
# The partial derivative by each operand, or None where there is none in closed form.
_PARTIALS: dict[str, Callable[..., list[Expression | None]]] = {
    "sin": lambda a: [apply("cos", a)],
    "cos": lambda a: [-apply("sin", a)],
    "tan": lambda a: [apply("cos", a) ** -2],
    "asin": lambda a: [(ONE - a**2) ** -0.5],
    "acos": lambda a: [-((ONE - a**2) ** -0.5)],
    "atan": lambda a: [ONE / (ONE + a**2)],
    "sinh": lambda a: [apply("cosh", a)],
    "cosh": lambda a: [apply("sinh", a)],
    "tanh": lambda a: [apply("cosh", a) ** -2],
    "asinh": lambda a: [(a**2 + 1) ** -0.5],
    "acosh": lambda a: [(a**2 - 1) ** -0.5],
    "atanh": lambda a: [ONE / (ONE - a**2)],
    "exp": lambda a: [apply("exp", a)],
    "log": lambda a: [ONE / a],
    "erf": lambda a: [apply("exp", -(a**2)) * _BELL],
    "erfc": lambda a: [apply("exp", -(a**2)) * -_BELL],
    "atan2": lambda a, b: [b / (a**2 + b**2), -a / (a**2 + b**2)],
    "besselj": lambda n, a: [None, (_bessel(n - 1, a) - _bessel(n + 1, a)) / 2],
    "^": lambda a, b: [b * a ** (b - 1), a**b * apply("log", a)],
    "=": lambda a: [ONE],
    # These hold on either side of the jump or the kink.
    "sign": lambda a: [ZERO],
    "abs": lambda a: [apply("sign", a)],
    "max": lambda a, b: [unit_step(a - b), ONE - unit_step(a - b)],
    "min": lambda a, b: [unit_step(b - a), ONE - unit_step(b - a)],
}
# A product of more factors is differentiated by halves, or its terms would grow with their square.
_FEW = 6


def _bessel(order: Expression, argument: Expression) -> Expression:
    return apply("besselj", expression_of(terms_of(order)), argument)


def derivative(expression: Expression, symbol: Expression) -> Expression:
    if not expression.has(symbol):
        return ZERO
    # From the inside out, so that the cache keeps the recursion shallow.
    for part in expression.parts:
        if part.name in _PARTIALS and part.has(symbol):
            _of_whole(part, symbol)
    return _of_whole(expression, symbol)


@lru_cache(2**14)
def _of_whole(expression: Expression, symbol: Expression) -> Expression:
    terms = terms_of(expression)
    if terms != {((expression, 1),): 1}:
        return expression_of(total(*(_of_product(*each, symbol) for each in terms.items())))
    if expression == symbol:
        return ONE
    name, operands = expression.name, expression.operands
    if name == "log" and (rate := _logarithmic(operands[0], symbol)):
        return rate
    if name == "?":
        return apply("?", operands[0], derivative(operands[1], symbol))
    found = []
    for k, operand in enumerate(operands):
        if operand.has(symbol):
            if name not in _PARTIALS or not (partial := _PARTIALS[name](*operands)[k]):
                raise InputError(f"{name} has no derivative by its argument {k + 1}")
            found.append(product_of([(partial, 1), (_of_whole(operand, symbol), 1)]))
    return expression_of(total(*found))


def _of_product(product: Product, coefficient: float, symbol: Expression) -> Terms:
    varying = tuple(each for each in product if each[0].has(symbol))
    found = []
    if len(varying) > _FEW:
        for half in (varying[::2], varying[1::2]):
            rest = [each for each in product if each not in half]
            slope = expression_of(_of_product(half, 1.0, symbol))
            found.append(product_of([*rest, (slope, 1)], coefficient))
        return total(*found)
    for base, power in varying:
        rate = _logarithmic(base, symbol) if power != round(power) or power < 0 else None
        rest = [(each, own - (each == base and not rate)) for each, own in product]
        found.append(product_of([*rest, (rate or _of_whole(base, symbol), 1)], coefficient * power))
    return total(*found)


def _logarithmic(part: Expression, symbol: Expression) -> Expression | None:
    """Return the derivative of its logarithm if it is cosh or a sum of exponentials, in a form that
    stays finite in floating point. The plain quotient is inf/inf beside a steep front."""
    if part.name == "cosh":
        return apply("tanh", *part.operands) * _of_whole(part.operands[0], symbol)
    terms = terms_of(part)
    bases = [base for product in terms for base, _ in product if base.symbols]
    if not 1 < len(terms) <= _FEW or any(base.name != "exp" for base in bases):
        return None
    found = []
    for own, size in terms.items():
        inverse = [(base, -power) for base, power in own]
        shares = total(*(product_of([*k, *inverse], each / size) for k, each in terms.items()))
        for base, power in own:
            if base.has(symbol):
                slope = _of_whole(base.operands[0], symbol)
                found.append(product_of([(slope, 1), (expression_of(shares), -1)], power))
    return expression_of(total(*found))
