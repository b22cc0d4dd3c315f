"""A manufactured solution and its data, ready to paste into a solver."""

import re
from collections.abc import Callable

import sympy
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.str import StrPrinter

from septa.model._conditions import ENDS
from septa.model._functions.formula import Expression, X
from septa.model._manufactured.solution import Manufactured, exactly
from septa.model._stacks.geometry import layer_names
from septa.model._stacks.medium import Medium

_ABOUT = """\
A manufactured solution of  w du/dt + div J + w rho u = w source,  with J = -w D grad u.
volumetric_source is w source. {boundary}"""
_ENDS = "An end takes in flux + K (value - u), and with K = inf holds its value."
_WALLS = "A wall with the outward normal n has the value exact, and takes in -flux . n."


def _named(solution: Manufactured) -> dict[str, Expression]:
    """A region's name is the user's text, so only its letters and digits are kept."""
    body, found = solution.body, dict[str, Expression]()
    names = layer_names(body) if isinstance(body, Medium) else body.regions
    suffixes = [re.sub(r"[^A-Za-z0-9]+", "_", name) for name in names]
    if len(set(suffixes)) < len(names):
        suffixes = [f"{name}_{k}" for k, name in enumerate(suffixes)]
    for k, suffix in enumerate(suffixes):
        own = {"exact": solution.formulas[k], "initial": solution.starts[k]}
        own["source"] = solution.sources[k]
        own["volumetric_source"] = exactly(body.capacity[k]) * solution.sources[k]
        own |= {
            f"flux_{a}": each[k] for a, each in zip(solution.axes, solution.fluxes, strict=True)
        }
        found |= {f"{name}_{suffix}" if names[1:] else name: each for name, each in own.items()}
    if isinstance(body, Medium):
        for key, each in solution.at_ends.items():
            found[key] = each.subs(X, exactly(body.edges[-ENDS.index(key.partition("_")[0])]))
    return found


def _plain(expression: Expression, name: Callable[[str], str]) -> str:
    """With each name of a function, a constant or a coordinate translated."""
    text = StrPrinter({"full_prec": False}).doprint(expression)
    return re.sub(r"(?<![\w.])[A-Za-z]\w*", lambda found: name(found[0]), text)


def _in_ufl(word: str) -> str:
    own = {"x": "x[0]", "y": "x[1]", "z": "x[2]", "t": "t", "E": "ufl.exp(1)", "log": "ufl.ln"}
    return own.get(word) or "ufl." + {"besselj": "bessel_J"}.get(word, word)


def _in_moose(expression: Expression) -> str:
    return _plain(expression, lambda word: "exp(1)" if word == "E" else word).replace("**", "^")


def pasteable(solution: Manufactured, stem: str) -> dict[str, bytes]:
    """The files by name. x, y, z and t are in the case's units."""
    named, arguments = _named(solution), [*map(str, solution.axes), "t"]
    # UFL and MOOSE lack erfc.
    simple = {
        name: each.replace(sympy.erfc, lambda z: 1 - sympy.erf(z)) for name, each in named.items()
    }
    about = _ABOUT.format(boundary=_ENDS if isinstance(solution.body, Medium) else _WALLS)
    python = [
        f"def {name}({', '.join(arguments)}):\n"
        f"    return {SciPyPrinter().doprint(each)} + 0 * x\n\n"
        for name, each in named.items()
    ]
    ufl = [
        f"def {name}(x, t):\n    return ufl.as_ufl({_plain(each, _in_ufl)})\n\n"
        for name, each in simple.items()
    ]
    signature, bessel = ", ".join(f"double {each}" for each in arguments), {"besselj": "jn"}
    c = [
        f"static inline double {name}({signature}) {{\n    return "
        f"{sympy.ccode(each, user_functions=bessel)};\n}}\n"
        for name, each in named.items()
    ]
    moose = [
        f"  [{name}]\n    type = ParsedFunction\n    expression = '{_in_moose(each)}'\n  []"
        for name, each in simple.items()
    ]
    files = {
        f"{stem}.py": (
            "#",
            ["import numpy\nimport scipy.constants\nimport scipy.special\n\n", *python],
        ),
        f"{stem}_ufl.py": ("#", ["# x is ufl.SpatialCoordinate(mesh).\nimport ufl\n\n", *ufl]),
        f"{stem}.h": ("//", ["#include <math.h>\n", *c]),
        f"{stem}.i": ("#", ["[Functions]", *moose, "[]"]),
    }
    return {
        file: "\n".join([*(f"{mark} {line}" for line in about.splitlines()), *parts])
        .rstrip()
        .encode()
        + b"\n"
        for file, (mark, parts) in files.items()
    }
