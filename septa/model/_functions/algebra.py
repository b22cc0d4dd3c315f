"""Sums of products of a formula's own parts, in which derived formulas are collected.

Like terms cancel exactly, where their values would leave rounding, and so do like factors, where
they would leave 0/0. Nothing is multiplied out, and what stands within a function stays as written.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce

from septa.model._basics.errors import InputError
from septa.model._functions.expression import (
    ONE,
    ZERO,
    Expression,
    apply,
    constant,
    folded,
    inlined,
    substituted,
)
from septa.model._functions.values import values_of

# Each factor comes with its power, and each product with its coefficient.
Product = tuple[tuple[Expression, float], ...]
Terms = Mapping[Product, float]

# Coefficients that cancel to this share leave nothing, and so do values that cancel to the next.
_CANCELLED, _ROUNDING = 1e-15, 1e-13


def total(*summands: Terms) -> Terms:
    found: dict[Product, float] = {}
    for product, coefficient in (pair for each in summands for pair in each.items()):
        found[product] = found.get(product, 0.0) + coefficient
        if abs(found[product]) <= _CANCELLED * abs(coefficient):
            del found[product]
    return found


def scaled(terms: Terms, factor: float) -> Terms:
    return {product: _times(each, factor) for product, each in terms.items() if factor}


def _times(first: float, second: float) -> float:
    if not 1e-300 < abs(found := first * second) < 1e300:
        raise InputError("its derivatives have a factor that is too large or too small")
    return found


def product_of(factors: Iterable[tuple[Expression, float]], coefficient: float = 1.0) -> Terms:
    """Return their product as one term; or as several, if it is only a multiple of a sum."""
    powers: dict[Expression, float] = {}
    waiting = list(factors)
    while waiting:
        base, power = waiting.pop()
        a, b = (base.operands[0], base.operands[-1]) if base.operands else (base, base)
        if base == ZERO and power > 0:
            return {}
        if not base.name and base.value and abs(power) == 1:
            coefficient = _times(coefficient, base.value**power)
        elif base.name == "neg" and abs(power) == 1:
            coefficient, waiting = -coefficient, [*waiting, (a, power)]
        elif base.name in ("*", "/") and abs(power) == 1:
            waiting += [(a, power), (b, power if base.name == "*" else -power)]
        elif base.name == "sqrt":
            waiting.append((a, power / 2))
        elif base.name == "^" and b.is_number and power == round(power):
            waiting.append((a, power * float(values_of(b, {}))))
        elif base in powers:
            waiting.append((base, power + powers.pop(base)))
        elif power and base != ONE:
            powers[base] = power
    ordered = sorted(powers, key=lambda each: (bool(each.symbols), each.size, each.key))
    if len(ordered) == 1 and powers[ordered[0]] == 1 and ordered[0].name in ("+", "-"):
        return scaled(terms_of(ordered[0]), coefficient)
    return {tuple((each, powers[each]) for each in ordered): coefficient}


@lru_cache(2**14)
def terms_of(expression: Expression) -> Terms:
    found, waiting = [], [(expression, 1.0)]
    while waiting:
        part, sign = waiting.pop()
        if part.name in ("+", "-"):
            first, second = part.operands
            waiting += [(second, sign if part.name == "+" else -sign), (first, sign)]
        else:
            found.append(product_of([(part, 1)], sign))
    return total(*found)


def expression_of(terms: Terms) -> Expression:
    found = None
    for product, coefficient in terms.items():
        if found is None:
            found = _written(product, coefficient)
        else:
            found = apply(
                "+" if coefficient > 0 else "-", found, _written(product, abs(coefficient))
            )
    return found or ZERO


def _written(product: Product, coefficient: float) -> Expression:
    def raised(base: Expression, power: float) -> Expression:
        return base if power == 1 else apply("sqrt", base) if power == 0.5 else base**power

    above = [raised(base, power) for base, power in product if power > 0]
    if abs(coefficient) != 1 or not above:
        above.insert(0, constant(coefficient))
    elif coefficient < 0:
        above[0] = -above[0]
    below = (raised(base, -power) for base, power in product if power < 0)
    return reduce(Expression.__truediv__, below, reduce(Expression.__mul__, above))


def summands(expression: Expression) -> list[Expression]:
    return [_written(*each) for each in terms_of(expression).items()]


def collected(expression: Expression) -> Expression:
    return expression_of(terms_of(expression))


def fixed_at(expression: Expression, symbol: Expression, value: float) -> Expression:
    """Put a number in the place of a symbol, and work out the parts that this makes constant."""

    def step(part: Expression, *operands: Expression) -> Expression:
        if not (part.has(symbol) and operands):
            return constant(value) if part == symbol else part
        # A parameter at one place or time is no longer that parameter.
        found = operands[0] if part.label else Expression(part.name, operands)
        if not found.is_number:
            return found
        number = float(values_of(found, {}))
        # A 0 may be an underflow, which a large factor could still make up for.
        is_zero = not values_of(apply("sign", found), {})
        return constant(number) if is_zero or 1e-100 < abs(number) < 1e100 else found

    return collected(folded(expression.parts, step)[expression])


def in_effect(expression: Expression) -> Expression:
    """Return it without its parameters' names, and without the symbols that only a factor 0 has."""
    if ZERO not in (found := inlined(expression)).parts:
        return found
    idle = found.symbols - collected(found).symbols
    return substituted(found, {Expression(name): ONE for name in idle})


def without_rounding(expression: Expression) -> Expression:
    """Make it 0 wherever its terms cancel, since their rounding is no smooth function."""
    sizes = [apply("abs", each) for each in summands(expression)]
    if len(sizes) < 2:
        return expression
    excess = apply("abs", expression) - reduce(Expression.__add__, sizes) * _ROUNDING
    return expression * apply("sign", apply("max", excess, 0))
