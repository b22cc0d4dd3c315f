"""The languages that formulas are pasted into, and the functions that those lack."""

import math
from collections.abc import Callable, Mapping

from septa.model._functions.expression import ONE, Expression, apply, constant, folded
from septa.model._functions.printing import Language
from septa.model._functions.values import values_of

StandIns = Mapping[str, Callable[[Expression], Expression]]

# From this argument on, so many levels of a continued fraction give erfc to 1e-12.
_TAIL, _LEVELS = 3.0, 24
# Not every language has these, so their constants are worked out.
_RARE = ("abs", "sign", "min", "max", "besselj", "erfc", "asinh", "acosh", "atanh")


def _in_numpy(part: Expression) -> str:
    if part.name in ("erf", "erfc", "besselj"):
        return "scipy.special." + {"besselj": "jv"}.get(part.name, part.name)
    inverse = part.name.startswith("a") and part.name != "abs"
    return (
        part.name
        if _is_symbol(part)
        else "numpy." + ("arc" + part.name[1:] if inverse else part.name)
    )


def _in_ufl(part: Expression) -> str:
    if _is_symbol(part):
        return {"x": "x[0]", "y": "x[1]", "z": "x[2]"}.get(part.name, part.name)
    return "ufl." + {"log": "ln", "besselj": "bessel_J", "max": "max_value"}.get(
        part.name, part.name
    )


def _in_c(part: Expression) -> str:
    if part.name == "besselj":
        # jn would cut any other order to a whole one, in silence.
        return "jn" if values_of(part.operands[0], {}) % 1 == 0 else "bessel_j"
    return {"^": "pow", "pi": repr(math.pi)}.get(part.name, part.name)


def _is_symbol(part: Expression) -> bool:
    return not part.operands and part.value is None


NUMPY, UFL, C = Language(_in_numpy, "**"), Language(_in_ufl, "**"), Language(_in_c, None, ".0")
MOOSE = Language()
# Derivatives have negative orders, which the standard library refuses.
BESSEL_IN_CPP = """\
// Bessel functions of an order that is not whole need C++17.
#include <cmath>
static inline double bessel_j(double n, double x) {
    if (n >= 0) return std::cyl_bessel_j(n, x);
    const double angle = n * acos(-1.0);
    return cos(angle) * std::cyl_bessel_j(-n, x) + sin(angle) * std::cyl_neumann(-n, x);
}
"""


def _erfc_with_its_tail(a: Expression) -> Expression:
    """1 − erf is 0 from 6 on. Each of the two forms falls below erfc outside its own range."""
    far = fraction = apply("max", a, _TAIL)
    for level in range(_LEVELS, 0, -1):
        fraction = far + constant(level / 2) / fraction
    tail = apply("exp", -(far**2)) / (fraction * math.sqrt(math.pi))
    return apply("max", ONE - apply("erf", a) - 4e-16, tail)


# Each is tried in turn, until one has the right values.
FOR_MOOSE: list[StandIns] = [
    {"erfc": lambda a: ONE - apply("erf", a)},
    {"erfc": _erfc_with_its_tail},
]
_LOGARITHMS: StandIns = {
    "asinh": lambda a: apply("log", a + apply("sqrt", a**2 + 1)),
    "acosh": lambda a: apply("log", a + apply("sqrt", a**2 - 1)),
    "atanh": lambda a: apply("log", (ONE + a) / (ONE - a)) / 2,
}
FOR_UFL: list[StandIns] = [{**each, **_LOGARITHMS} for each in FOR_MOOSE]


def restated(expression: Expression, stand_ins: StandIns) -> Expression:
    def step(part: Expression, *operands: Expression) -> Expression:
        if part.name in _RARE and not part.symbols:
            return constant(float(values_of(part, {})))
        if part.name in stand_ins:
            return stand_ins[part.name](*operands)
        return part if operands == part.operands else Expression(part.name, operands)

    return folded(expression.parts, step)[expression]
