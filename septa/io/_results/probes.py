"""Where columns of probes lie, as far as their names say."""

import re
from typing import Any, NamedTuple

import numpy as np

from septa.io._results.roles import words_of
from septa.io._values.units import parse_unit
from septa.model._basics.checks import Floats
from septa.model._stacks.medium import Medium

_ENDS = {"left": -1, "inner": -1, "right": 1, "outer": 1}
# These are the other way round if the flow is.
_ALONG_THE_FLOW = {"inlet": -1, "upstream": -1, "outlet": 1, "downstream": 1}
_MEASURE = re.compile(
    r"(?<![\d.])(?P<number>0_\d{1,17}|\d{1,9}(?:[.p]\d{1,17})?(?:[eE][-+]\d\d?)?)"
    r"(?:[\s_]?(?:(?P<x>[kcmuµμn]?m)|(?P<t>m?s|min|h))(?![^\W_]))?"
)
# The numbers in names may be rounded by this share.
_ROUNDED = 0.02


def end_named(header: str, medium: Medium) -> int:
    """−1 for the left end, 1 for the right one, and 0 for neither."""
    way = -1 if medium.flow < 0 else 1
    named = {_ENDS.get(k, way * _ALONG_THE_FLOW.get(k, 0)) for k in words_of(header)} - {0}
    return named.pop() if len(named) == 1 else 0


def places_named(headers: list[str], points: Floats, medium: Medium) -> Floats | None:
    """As many probes as the case has `points` are at those, with the named ends outermost.
    Otherwise, or if that would put one at the opposite end, the ends are the stack's."""
    ends, edges = np.array([end_named(each, medium) for each in headers]), medium.edges[[0, -1]]
    if not ends.any() or any(np.count_nonzero(ends == each) > 1 for each in (-1, 1)):
        return None
    if len(points) == len(headers):
        places = np.sort(points)[np.argsort(np.argsort(ends, kind="stable"))]
        if not (places == edges[(1 - ends) // 2])[ends != 0].any():
            return places
    places = edges[(1 + ends) // 2]
    return places if ends.all() and np.isfinite(places).all() else None


def _number(found: re.Match[str]) -> float:
    return float(re.sub("[p_]", ".", found["number"]))


def measures_named(headers: list[str], axis: str) -> list[tuple[float, str]] | None:
    """The length or the time that each header states with its unit, as T_5mm does."""
    found = [[each for each in _MEASURE.finditer(header) if each[axis]] for header in headers]
    if any(len(each) != 1 for each in found):
        return None
    return [(_number(each), each[axis]) for (each,) in found]


class Placed(NamedTuple):
    """The place of each probe. Unless they `are_named`, only the columns' order suggests them."""

    places: Floats
    are_named: bool = True


def places_numbered(headers: list[str], axis: str, points: Floats) -> Placed | None:
    """Counts, as in T1 and T2, follow the case's order of the `points`. Measures, as in T_5mm or
    u_0.25, must be those points in some unit, or else there is no answer."""
    for named in ("x", "t"):
        if measures := measures_named(headers, named):
            sizes = np.array([_in_si(*each) for each in measures])
            return _in_proportion(sizes, points) if named == axis[0] else None
    for found in zip(*map(_MEASURE.finditer, headers), strict=False):
        if len(set(numbers := np.array(list(map(_number, found))))) < len(headers):
            continue
        if not (numbers % 1).any():
            return Placed(points[numbers.argsort().argsort()])
        # T_0_1 and T_0_2 may be decimals, or two counts each.
        may_count = all("_" in each["number"] for each in found)
        if (placed := _in_proportion(numbers, points)) or not may_count:
            return placed
    return Placed(points, are_named=False)


def _in_si(number: float, unit: str) -> float:
    parsed: Any = parse_unit(unit)
    return (number * parsed).to_base_units().magnitude


def _in_proportion(sizes: Floats, points: Floats) -> Placed | None:
    places = np.sort(points)[sizes.argsort().argsort()]
    is_alike = np.allclose(sizes * places.max(), places * sizes.max(), rtol=_ROUNDED, atol=0)
    return Placed(places) if is_alike else None
