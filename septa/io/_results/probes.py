"""Where columns of probes lie, as far as their names say."""

import re

import numpy as np

from septa.io._results.roles import words_of
from septa.io._values.units import parse_unit
from septa.model._basics.checks import Floats
from septa.model._stacks.medium import Medium

_ENDS = {"left": -1, "inner": -1, "right": 1, "outer": 1}
# These are the other way round if the flow is.
_ALONG_THE_FLOW = {"inlet": -1, "upstream": -1, "outlet": 1, "downstream": 1}
_NUMBER = re.compile(
    r"(\d{1,9}(?:[.p]\d{1,17})?(?:e-?\d{1,2})?)"
    r"(?:[\s_]?([kcmuµμn]?m|m?s|min|h|d)(?![^\W\d_]))?"
)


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


def places_numbered(headers: list[str], points: Floats) -> Floats | None:
    """Counts, as in T1 and T2, follow the case's order of the `points`. Measures, as in T_5mm or
    u_0.25, follow their size."""
    for found in zip(*map(_NUMBER.findall, headers), strict=False):
        numbers = np.array([float(number.replace("p", ".")) for number, _ in found])
        units = [each for _, unit in found if unit and (each := parse_unit(unit))]
        if is_measure := len(units) == len(found) and len({k.dimensionality for k in units}) == 1:
            numbers *= [(1 * each).to(units[0]).magnitude for each in units]
        if len(set(numbers)) == len(numbers):
            order = np.sort(points) if is_measure or (numbers % 1).any() else points
            return order[np.argsort(np.argsort(numbers))]
    return None
