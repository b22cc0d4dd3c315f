"""Where columns of probes lie, as far as their names say."""

import re

import numpy as np

from septa.io._results.roles import words_of
from septa.model._basics.checks import Floats
from septa.model._stacks.medium import Medium

_ENDS = {"left": -1, "inner": -1, "right": 1, "outer": 1}
# These are the other way round if the flow is.
_ALONG_THE_FLOW = {"inlet": -1, "upstream": -1, "outlet": 1, "downstream": 1}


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


def ranks_named(headers: list[str]) -> list[int] | None:
    """Of headers that are numbered, as T1, T2 and T3 are."""
    numbers = [[int(k) for k in re.findall(r"\d{1,9}", each)] for each in headers]
    for own in zip(*numbers, strict=False):
        if sorted(own) == list(range(min(own), min(own) + len(own))):
            return [each - min(own) for each in own]
    return None
