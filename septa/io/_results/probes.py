"""Where columns of probes lie, as far as their names say."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from septa.io._results.roles import words_of
from septa.io._values.units import parse_unit
from septa.model._basics.checks import Floats
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium

_ENDS = {"left": -1, "inner": -1, "right": 1, "outer": 1}
# These are the other way round if the flow is.
_ALONG_THE_FLOW = {"inlet": -1, "upstream": -1, "outlet": 1, "downstream": 1}
# These are the ends of a solid cylinder or sphere.
_OF_A_SOLID = {"centre": -1, "center": -1, "core": -1, "surface": 1}
_MIDDLE = {"centre", "center", "mid", "middle"}
_MEASURE = re.compile(
    r"(?<![\d.])(?P<number>0_\d{1,17}|\d{1,9}(?:[.p]\d{1,17})?(?:[eE][-+]\d\d?)?)"
    r"(?:[\s_]?(?:(?P<x>[kcmuµμn]?m)|(?P<t>m?s|min|h))(?![^\W_]))?"
)
# The numbers in names may be rounded by this share.
_ROUNDED = 0.02


def end_named(header: str, medium: Medium) -> int:
    """−1 for the left end, 1 for the right one, and 0 for neither."""
    way = -1 if medium.flow < 0 else 1
    ends = _ENDS if end_areas(medium)[0] else _ENDS | _OF_A_SOLID
    named = {ends.get(k, way * _ALONG_THE_FLOW.get(k, 0)) for k in words_of(header)} - {0}
    return named.pop() if len(named) == 1 else 0


def places_named(headers: list[str], points: Floats, medium: Medium) -> Floats | None:
    """As many probes as the case has `points` are at those, with the named ends outermost.
    Otherwise, or if that would put one far from where its name says, they are at the stack's own
    ends and middle."""
    ends, edges = np.array([end_named(each, medium) for each in headers]), medium.edges[[0, -1]]
    is_middle = np.array([bool(_MIDDLE & {*words_of(each)}) for each in headers]) & (ends == 0)
    if max(np.count_nonzero(each) for each in (ends < 0, ends > 0, is_middle)) != 1:
        return None
    own = np.where(is_middle, edges.mean(), edges[(1 + ends) // 2])
    if len(points) == len(headers) and (ends.any() or len(points) == 1):
        places = np.sort(points)[np.argsort(np.argsort(ends, kind="stable"))]
        # A lone probe has no others that it could be to the left or the right of.
        leeway = np.ptp(edges) / (1 if len(points) > 1 else 2 if ends.any() else 8)
        if leeway == np.inf or (np.abs(places - own) < leeway)[is_middle | (ends != 0)].all():
            return places
    return own if ((ends != 0) | is_middle).all() and np.isfinite(own).all() else None


def _number(found: re.Match[str]) -> float:
    return float(re.sub("[p_]", ".", found["number"]))


def measure_named(header: str, axis: str) -> tuple[float, str] | None:
    """The one length or time that a header states with its unit, as T_5mm does."""
    found = [each for each in _MEASURE.finditer(header) if each[axis]]
    return (_number(found[0]), found[0][axis]) if len(found) == 1 else None


def decimals_named(headers: list[str]) -> Floats | None:
    """The numbers of u_0.25 and u_0.5, which are no counts and have no unit."""
    if any(measure_named(each, axis) for each in headers for axis in "xt"):
        return None
    for found, numbers in _distinct_numbers(headers):
        # T_0_1 and T_0_2 may be two counts each.
        if (numbers % 1).any() and not all("_" in each["number"] for each in found):
            return numbers
    return None


def _distinct_numbers(headers: list[str]) -> Iterator[tuple[Sequence[re.Match[str]], Floats]]:
    for found in zip(*map(_MEASURE.finditer, headers), strict=False):
        if len(set(numbers := np.array(list(map(_number, found))))) == len(headers):
            yield found, numbers


class Probes(NamedTuple):
    """The place of each probe. Unless they `are_named`, only the columns' order suggests them."""

    places: Floats
    are_named: bool = True


def places_numbered(headers: list[str], axis: str, points: Floats, whole: float) -> Probes | None:
    """Counts, as in T1 and T2, follow the case's order of the `points`. Measures must be those
    points, or else there is no answer: T_5mm in any unit, and u_0.25 in a decimal multiple of the
    case's, or as a share of the `whole`."""
    for named in ("x", "t"):
        if any(measures := [measure_named(each, named) for each in headers]):
            sizes = np.array([_in_si(*each) if each else np.nan for each in measures])
            return _in_proportion(sizes, points) if named == axis[0] else None
    for _, numbers in _distinct_numbers(headers):
        if not (numbers % 1).any():
            return Probes(points[numbers.argsort().argsort()])
        ratio = max(points.max() / numbers.max(), 1e-300)
        if np.isclose(ratio, [10 ** np.rint(np.log10(ratio)), whole], _ROUNDED, 0).any() and (
            placed := _in_proportion(numbers, points)
        ):
            return placed
    return Probes(points, are_named=False) if decimals_named(headers) is None else None


def _in_si(number: float, unit: str) -> float:
    parsed: Any = parse_unit(unit)
    return (number * parsed).to_base_units().magnitude


def _in_proportion(sizes: Floats, points: Floats) -> Probes | None:
    places = np.sort(points)[sizes.argsort().argsort()]
    is_alike = np.allclose(sizes * places.max(), places * sizes.max(), rtol=_ROUNDED, atol=0)
    return Probes(places) if is_alike else None
