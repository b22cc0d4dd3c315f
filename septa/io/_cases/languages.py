"""The languages that formulas are pasted into, and the functions that those lack."""

import keyword
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from septa.model._functions.expression import (
    NORMALS,
    ONE,
    SYMBOLS,
    Expression,
    apply,
    constant,
    folded,
    rebuilt,
)
from septa.model._functions.printing import Language
from septa.model._functions.values import values_of

StandIns = Mapping[str, Callable[..., Expression]]

# From this argument on, so many levels of a continued fraction give erfc to 1e-12.
_TAIL, _LEVELS = 3.0, 24
# Not every language has these, so their constants are worked out.
_RARE = ("abs", "sign", "min", "max", "besselj", "erfc", "asinh", "acosh", "atanh")


class Routine(NamedTuple):
    """A formula as text: the `constants` that it uses, the `steps` that name its parts, and its
    `result`. Its `arguments` are the coordinates, t, and any components of a normal."""

    name: str
    arguments: Sequence[str]
    constants: Mapping[str, str]
    steps: Sequence[tuple[str, str]]
    result: str


class Target(NamedTuple):
    """A kind of file. Each of its `stand_ins` is tried in turn, until one has the right values. No
    name of the user's may be `reserved`."""

    suffix: str
    comment: str
    language: Language
    stand_ins: Sequence[StandIns]
    reserved: Callable[[str], object]
    write: Callable[[Mapping[str, str], Sequence[Routine]], list[str]]


_ARGUMENTS = {each.name: each.name for each in SYMBOLS} | {
    k.name: f"n{k.name[-1]}" for k in NORMALS
}
_IN_UFL = {"t": "t"} | {
    each.name: f"{vector}[{k}]"
    for vector, own in (("x", SYMBOLS), ("n", NORMALS))
    for k, each in enumerate(own[:3])
}


def _in_numpy(part: Expression) -> str:
    if part.name in ("erf", "erfc", "besselj"):
        return "scipy.special." + {"besselj": "jv"}.get(part.name, part.name)
    name = {"min": "minimum", "max": "maximum"}.get(part.name, part.name)
    is_inverse = name.startswith("a") and name != "abs"
    return _ARGUMENTS.get(name) or "numpy." + ("arc" + name[1:] if is_inverse else name)


def _in_ufl(part: Expression) -> str:
    if part.name == "besselj" and not _is_whole_order(part):
        return "bessel_j"
    names = {"log": "ln", "besselj": "bessel_J", "max": "max_value", "min": "min_value"}
    return (_IN_UFL | {"abs": "abs"}).get(part.name) or "ufl." + names.get(part.name, part.name)


def _in_c(part: Expression) -> str:
    if part.name == "besselj":
        return "jn" if _is_whole_order(part) else "bessel_j"
    names = {"^": "pow", "pi": repr(math.pi), "abs": "fabs", "min": "fmin", "max": "fmax"}
    return (_ARGUMENTS | names).get(part.name, part.name)


def _is_whole_order(bessel: Expression) -> bool:
    """C's jn, which FEniCSx calls too, cuts any other order to a whole one in silence."""
    return not bessel.operands[0].symbols and values_of(bessel.operands[0], {}) % 1 == 0


def _calls(routines: Sequence[Routine], function: str) -> bool:
    return any(function in text for k in routines for _, text in [*k.steps, ("", k.result)])


def _python(
    imports: str,
    constants: Mapping[str, str],
    heads: list[str],
    routines: Sequence[Routine],
    result: str,
) -> list[str]:
    lines = [imports, *[""] * bool(constants), *(f"{k} = {text}" for k, text in constants.items())]
    for head, (name, _, _, steps, text) in zip(heads, routines, strict=True):
        lines += ["", "", f"def {name}({head}):", *(f"    {k} = {each}" for k, each in steps)]
        lines.append(f"    return {result.format(text)}")
    return lines


def _write_numpy(constants: Mapping[str, str], routines: Sequence[Routine]) -> list[str]:
    heads = [", ".join(each.arguments) for each in routines]
    imports = "import numpy" + "\nimport scipy.special" * _calls(routines, "scipy.")
    return _python(imports, constants, heads, routines, "{} + 0 * x")


def _write_ufl(constants: Mapping[str, str], routines: Sequence[Routine]) -> list[str]:
    heads = ["x, t, n" if "nx" in each.arguments else "x, t" for each in routines]
    imports = _ABOUT_UFL + _BESSEL_IN_UFL * _calls(routines, "bessel_j(")
    return _python(imports, constants, heads, routines, "ufl.as_ufl({})")


def _write_c(constants: Mapping[str, str], routines: Sequence[Routine]) -> list[str]:
    lines = [f"static const double {name} = {text};" for name, text in constants.items()]
    for name, arguments, _, steps, result in routines:
        head = ", ".join(f"double {each}" for each in arguments)
        lines += ["", f"static inline double {name}({head}) {{"]
        lines += [
            *(f"    const double {k} = {text};" for k, text in steps),
            f"    return {result};",
            "}",
        ]
    needs_bessel = _calls(routines, "bessel_j(")
    return ["#include <math.h>", *[_BESSEL_IN_CPP] * needs_bessel, *[""] * bool(constants), *lines]


def _write_moose(_all: Mapping[str, str], routines: Sequence[Routine]) -> list[str]:
    """A function of MOOSE knows no normal, so one that needs it is left for the user to finish."""
    lines = []
    for name, _, constants, steps, result in routines:
        text = "".join(f"{k} := {each};\n                  " for k, each in steps) + result
        normals = {k: f"normal_{k[1]}" for k in sorted({*re.findall(r"\bn[xyz]\b", text)})}
        block = [f"[{name}]", "  type = ParsedFunction", *f"  expression = '{text}'".splitlines()]
        if symbols := {**constants, **normals}:
            block.append(f"  symbol_names = '{' '.join(symbols)}'")
            block.append(f"  symbol_values = '{' '.join(symbols.values())}'")
        if normals:
            lines.append(
                f"  # Define the functions {', '.join(normals.values())}, and uncomment this."
            )
        lines += [("  # " if normals else "  ") + each for each in (*block, "[]")]
    return ["[Functions]", *lines, "[]"]


_ABOUT_UFL = """\
# x is ufl.SpatialCoordinate(mesh). Any parameter may be replaced by a Constant.
import ufl"""
_BESSEL_IN_UFL = """


def bessel_j(n, x):
    raise NotImplementedError("FEniCSx would cut this order to a whole one: use the NumPy file")
"""
# Derivatives have negative orders, which the standard library refuses.
_BESSEL_IN_CPP = """\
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


_CHOICES: StandIns = {"?": lambda is_taken, branch: is_taken * branch}
_SIGN: StandIns = {**_CHOICES, "sign": lambda a: a / apply("max", apply("abs", a), 1e-300)}
_ERFC: list[StandIns] = [{"erfc": lambda a: ONE - apply("erf", a)}, {"erfc": _erfc_with_its_tail}]
_LOGARITHMS: StandIns = {
    "asinh": lambda a: apply("log", a + apply("sqrt", a**2 + 1)),
    "acosh": lambda a: apply("log", a + apply("sqrt", a**2 - 1)),
    "atanh": lambda a: apply("log", (ONE + a) / (ONE - a)) / 2,
}
_OF_PYTHON = {*keyword.kwlist, "numpy", "scipy", "ufl", "abs", "bessel_j"}
_OF_C = re.compile(
    r"auto|bool|break|case|char|class|const|continue|default|delete|do|double|else|enum|extern|false|"
    r"float|for|goto|if|inline|int|long|new|not|and|or|private|public|register|restrict|return|short|signed|"
    r"sizeof|static|std|struct|switch|this|true|typedef|union|unsigned|void|volatile|while|bessel_j|"
    r"NAN|INFINITY|HUGE_VAL|M_(E|PI|PI_2|PI_4|LN2|LN10|SQRT2)|signgam|linux|unix|([jy][01n]|[lt]?gamma|a?(sin|cos|tan)h?|"
    r"atan2|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|hypot|erfc?|ceil|floor|l*round|trunc|l*rint|"
    r"f(abs|dim|ma|max|min|mod|add|sub|mul|div)|modf|frexp|ldexp|scalbn?|drem|finite|nan|remainder|significand)[fl]?"
)
_OF_MOOSE = re.compile(
    r"e|pi|NaN|if|int|arg|cbrt|ceil|conj|cot|csc|sec|exp2|floor|hypot|imag|real|log2|log10|plog|polar|pow|trunc"
)

NUMPY = Target(
    ".py", "#", Language(_in_numpy, "**"), [_CHOICES], _OF_PYTHON.__contains__, _write_numpy
)
UFL = Target(
    "_ufl.py",
    "#",
    Language(_in_ufl, "**"),
    [{**k, **_CHOICES, **_LOGARITHMS} for k in _ERFC],
    {*_OF_PYTHON, "n"}.__contains__,
    _write_ufl,
)
C = Target(".h", "//", Language(_in_c, None, ".0"), [_SIGN], _OF_C.fullmatch, _write_c)
MOOSE = Target(
    ".i",
    "#",
    Language(lambda part: _ARGUMENTS.get(part.name, part.name)),
    [{**k, **_SIGN} for k in _ERFC],
    _OF_MOOSE.fullmatch,
    _write_moose,
)


def restated(expression: Expression, stand_ins: StandIns) -> Expression:
    def step(part: Expression, *operands: Expression) -> Expression:
        if part.name in _RARE and part.is_number:
            return constant(float(values_of(part, {})))
        return (
            stand_ins[part.name](*operands) if part.name in stand_ins else rebuilt(part, operands)
        )

    return folded(expression.parts, step)[expression]
