"""A manufactured solution and its data, ready to paste into a solver."""

import re
from collections.abc import Iterator, Mapping
from textwrap import wrap
from typing import NamedTuple

import numpy as np

from septa.io._cases.languages import MOOSE, NUMPY, UFL, C, Target, restated
from septa.io._cases.routines import Names, constants_in, routine_of
from septa.model._basics.checks import Floats
from septa.model._basics.errors import warn
from septa.model._equations.geometry import Wall
from septa.model._functions.algebra import fixed_at
from septa.model._functions.expression import NORMALS, Expression, T, X, parts_of
from septa.model._functions.parameters import NAME
from septa.model._functions.values import plain_values_of, values_of
from septa.model._manufactured.solution import Manufactured
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.medium import Medium

_ABOUT = (
    "A manufactured solution of  w du/dt + div J + w rho u = w source,  with J = flow u - k grad u "
    "and k = w D. volumetric_source is w source, and flux is J."
)
_ON_WALLS = (
    "A boundary takes in flux + K (value - u), beside what a flow carries across it from upstream. "
    "With K = inf it holds its value. A flux or a value that has no function here is 0."
)
_WITH_LAWS = "Transfers, and any data that the case states beside exact, come on top of these."
_NORMAL = (
    "n is the unit normal. It points out of the body, or from a barrier's first region to its "
    "second."
)
_ON_BARRIERS = (
    "At a barrier  J_left = flow u_upstream + kappa (u_left - u_right - barrier_jump),  and "
    "J_right = J_left + barrier_source. With kappa = inf,  u_left - u_right = barrier_jump."
)
_ON_THE_AXIS = "The source may divide by x, so do not evaluate it at x = 0 itself."
# Pasted data must be within this share of their largest value. A flat wall's normals are as alike.
_FAITHFUL = 1e-9


class _Datum(NamedTuple):
    """A formula, and the places and times `at` which it is tried."""

    formula: Expression
    at: Mapping[Expression, Floats]

    def is_given_by(self, pasted: Expression) -> bool:
        right, found = values_of(self.formula, self.at), plain_values_of(pasted, self.at)
        right, found = right[np.isfinite(right)], found[np.isfinite(right)]
        return bool((np.abs(found - right) <= _FAITHFUL * np.abs(right).max(initial=0)).all())

    def with_known_normal(self) -> "_Datum":
        """Put numbers in the place of the components that are the same all over the wall."""
        formula = self.formula
        for each in [k for k in NORMALS if k in self.at and np.ptp(self.at[k]) < _FAITHFUL]:
            formula = fixed_at(formula, each, round(float(self.at[each].mean()), 14))
        return self._replace(formula=formula)


def _data(solution: Manufactured, field: str) -> Iterator[tuple[str, list[str], _Datum]]:
    """Each comes with its key, and with the names of its place."""
    geometry, times = solution.geometry, {T: np.r_[solution.times, [[0]]]}
    (part, places), regions = geometry.places, geometry.regions
    for k, name in enumerate(regions):
        own = {"exact": solution.formulas[field][k], "initial": solution.starts[field][k]}
        own["source"] = solution.sources[field][k]
        own["volumetric_source"] = solution.volumetric_sources[field][k]
        if is_mobile(solution.equation.parts[field]):
            own |= {
                f"flux_{a.name}": each
                for a, each in zip(geometry.axes, solution.fluxes[field][k], strict=True)
            }
        at = {a: each[part == k] for a, each in zip(geometry.axes, places, strict=True)} | times
        yield from (
            (key, [name] if regions[1:] else [], _Datum(each, at)) for key, each in own.items()
        )
    for wall in solution.walls[field]:
        at = dict(zip(geometry.axes, wall.points.T, strict=True)) | times
        for key, formula in solution.on_wall(field, wall).items():
            if isinstance(geometry.shape, Medium):
                yield (
                    key,
                    [] if wall.is_outer else [*wall.names],
                    _Datum(fixed_at(formula, X, wall.points.item()), at),
                )
            else:
                normals = dict(zip(wall.normal, wall.normals.T, strict=True))
                yield (
                    key,
                    _place_of(wall, solution.walls[field], regions),
                    _Datum(formula, at | normals),
                )


def _place_of(wall: Wall, walls: list[Wall], regions: tuple[str, ...]) -> list[str]:
    """A boundary goes by its own name, and a barrier by its regions. Each takes the other as well
    if that is not enough."""
    sides = [regions[k] for k in wall.regions if regions[1:] or not wall.is_outer]
    if wall.is_outer and wall.names:
        is_shared = sum(each.is_outer and each.names == wall.names for each in walls) > 1
        return [*wall.names, *sides * is_shared]
    is_shared = sum(each.regions == wall.regions for each in walls) > 1
    return [*sides, *wall.names * is_shared]


def _named(solution: Manufactured) -> dict[str, _Datum]:
    """Fields and places are the user's text, so only their letters and digits are kept."""
    found: dict[str, _Datum] = {}
    for field in solution.formulas:
        for key, place, datum in _data(solution, field):
            words = [key, *[field] * (len(solution.formulas) > 1), *place]
            name = first = "_".join(re.sub(r"[^A-Za-z0-9]+", "_", each) for each in words)
            for number in range(2, len(found) + 2):
                if name not in found:
                    break
                name = f"{first}_{number}"
            found[name] = datum
    return found


def _formulas(named: Mapping[str, _Datum], file: str, target: Target) -> dict[str, Expression]:
    found, spoilt = {}, []
    for name, given in named.items():
        datum = given.with_known_normal() if target is MOOSE else given
        forms = (restated(datum.formula, each) for each in target.stand_ins)
        if not (form := next(filter(datum.is_given_by, forms), None)):
            spoilt.append(name)
        found[name] = form or restated(datum.formula, target.stand_ins[0])
    if spoilt:
        warn(
            f"in {file}, floating point overflows or loses digits in {', '.join(spoilt)}. Write "
            "exact so that its parts stay of moderate size, as tanh(z) does and sinh(z)/cosh(z) "
            "does not"
        )
    return found


def _remarks(solution: Manufactured, target: Target, formulas: list[Expression]) -> list[str]:
    bessels = [each for each in parts_of(formulas) if each.name == "besselj"]
    remarks = {
        _ABOUT: True,
        _ON_WALLS: True,
        _WITH_LAWS: len(solution.formulas) > 1 or any(solution.laws.values()),
        _ON_BARRIERS: solution.has_barrier_data,
        _NORMAL: not isinstance(solution.geometry.shape, Medium),
        _ON_THE_AXIS: solution.geometry.axis is not None,
        "MOOSE has no besselj, and will refuse this file.": target is MOOSE and bessels,
    }
    return [
        f"{target.comment} {line}" for k, holds in remarks.items() if holds for line in wrap(k, 96)
    ]


def pasteable(solution: Manufactured, stem: str) -> dict[str, bytes]:
    """The files by name. x, y, z and t are in the case's units."""
    named, axes, files = _named(solution), [each.name for each in solution.geometry.axes], {}
    normal = [f"n{each}" for each in axes]
    for target in (NUMPY, UFL, C, MOOSE):
        formulas = _formulas(named, file := stem + target.suffix, target)
        names = Names(target, [*named, *"xyzt", "nx", "ny", "nz"])
        constants = constants_in(formulas.values(), names)
        fields = {
            each: name
            for state in solution.states
            for name, each in state.items()
            if NAME.fullmatch(name)
        }
        routines = [
            routine_of(
                name,
                [*axes, "t", *normal * (NORMALS[0] in named[name].at)],
                each,
                target,
                constants,
                Names(target, names.taken),
                fields,
            )
            for name, each in formulas.items()
        ]
        values = {name: text for each in routines for name, text in each.constants.items()}
        lines = _remarks(solution, target, list(formulas.values())) + target.write(
            dict(sorted(values.items())), routines
        )
        files[file] = "\n".join([*lines, ""]).encode()
    return files
