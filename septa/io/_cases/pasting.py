"""A manufactured solution and its data, ready to paste into a solver."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from septa.io._cases.languages import (
    BESSEL_IN_CPP,
    FOR_MOOSE,
    FOR_UFL,
    MOOSE,
    NUMPY,
    UFL,
    C,
    StandIns,
    restated,
)
from septa.model._basics.checks import Floats
from septa.model._basics.errors import warn
from septa.model._conditions import ENDS
from septa.model._functions.algebra import collected, fixed_at
from septa.model._functions.expression import Expression, T, X
from septa.model._functions.printing import Language, text_of
from septa.model._functions.values import plain_values_of, values_of
from septa.model._manufactured.solution import Manufactured
from septa.model._stacks.geometry import layer_names
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium

_ABOUT = """\
A manufactured solution of  w du/dt + div J + w rho u = w source,  with J = -w D grad u.
volumetric_source is w source. {boundary}"""
_ENDS = "An end takes in flux + K (value - u), and with K = inf holds its value."
_WALLS = "A wall with the outward normal n has the value exact, and takes in -flux . n."
_CENTRE = "The source may divide by x, so do not evaluate it at the centre itself."
# Pasted data must be within this share of their largest value.
_FAITHFUL = 1e-9
# The most operations in a file. Written out, a part that recurs is repeated in full.
_LONGEST = 500_000


class _Datum(NamedTuple):
    """A formula, and the places and times `at` which it is tried."""

    formula: Expression
    at: Mapping[Expression, Floats]

    def is_given_by(self, pasted: Expression) -> bool:
        right, found = values_of(self.formula, self.at), plain_values_of(pasted, self.at)
        right, found = right[np.isfinite(right)], found[np.isfinite(right)]
        return bool((np.abs(found - right) <= _FAITHFUL * np.abs(right).max(initial=0)).all())


def _named(solution: Manufactured) -> dict[str, _Datum]:
    """A region's name is the user's text, so only its letters and digits are kept."""
    body, found, (part, places) = solution.body, dict[str, _Datum](), solution.places
    times = {T: np.r_[solution.times, [[0]]]}
    names = layer_names(body) if isinstance(body, Medium) else body.regions
    suffixes = [re.sub(r"[^A-Za-z0-9]+", "_", name) for name in names]
    if len(set(suffixes)) < len(names):
        suffixes = [f"{name}_{k}" for k, name in enumerate(suffixes)]
    for k, suffix in enumerate(suffixes):
        own = {"exact": solution.formulas[k], "initial": solution.starts[k]}
        own["source"] = solution.sources[k]
        own["volumetric_source"] = collected(solution.sources[k] * body.capacity[k])
        own |= {
            f"flux_{a.name}": each[k]
            for a, each in zip(solution.axes, solution.fluxes, strict=True)
        }
        at = {a: each[part == k] for a, each in zip(solution.axes, places, strict=True)} | times
        for name, each in own.items():
            found[f"{name}_{suffix}" if names[1:] else name] = _Datum(each, at)
    if isinstance(body, Medium):
        for key, each in solution.at_ends.items():
            place = body.edges[-ENDS.index(key.partition("_")[0])]
            found[key] = _Datum(fixed_at(each, X, place), times)
    return found


def _texts(
    named: Mapping[str, _Datum], file: str, language: Language, choices: Sequence[StandIns] = ({},)
) -> list[tuple[str, str]]:
    found, spoilt, size = {}, [], 0
    for name, datum in named.items():
        forms = (restated(datum.formula, each) for each in choices)
        if not (form := next(filter(datum.is_given_by, forms), None)):
            spoilt.append(name)
        found[name] = form or restated(datum.formula, choices[0])
        if (size := size + found[name].size) > _LONGEST:
            warn(
                f"{file} is left without formulas, since they would have over {_LONGEST:,} "
                "operations. Choose a simpler exact, or fewer corrected layers"
            )
            return []
    if spoilt:
        warn(
            f"in {file}, floating point overflows or loses digits in {', '.join(spoilt)}. Write "
            "exact so that its parts stay of moderate size, as tanh(z) does and sinh(z)/cosh(z) "
            "does not"
        )
    return [(name, text_of(form, language)) for name, form in found.items()]


def pasteable(solution: Manufactured, stem: str) -> dict[str, bytes]:
    """The files by name. x, y, z and t are in the case's units."""
    named, arguments = _named(solution), [each.name for each in (*solution.axes, T)]
    about = _ABOUT.format(boundary=_ENDS if isinstance(solution.body, Medium) else _WALLS)
    if isinstance(body := solution.body, Medium) and not end_areas(body)[0]:
        about += "\n" + _CENTRE
    python = [
        f"def {name}({', '.join(arguments)}):\n    return {text} + 0 * x\n\n"
        for name, text in _texts(named, f"{stem}.py", NUMPY)
    ]
    ufl = [
        f"def {name}(x, t):\n    return ufl.as_ufl({text})\n\n"
        for name, text in _texts(named, f"{stem}_ufl.py", UFL, FOR_UFL)
    ]
    signature = ", ".join(f"double {each}" for each in arguments)
    c = [
        f"static inline double {name}({signature}) {{\n    return {text};\n}}\n"
        for name, text in _texts(named, f"{stem}.h", C)
    ]
    c = [BESSEL_IN_CPP] * any("bessel_j(" in each for each in c) + c
    moose = [
        f"  [{name}]\n    type = ParsedFunction\n    expression = '{text}'\n  []"
        for name, text in _texts(named, f"{stem}.i", MOOSE, FOR_MOOSE)
    ]
    files = {
        f"{stem}.py": (
            "#",
            ["import numpy\nimport scipy.special\n\n", *python],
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
