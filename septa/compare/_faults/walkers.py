"""The mistakes of a random walker: where it starts, and how it crosses a barrier."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from septa.compare._faults.layouts import Layout
from septa.compare._faults.trial import Trial
from septa.compare._judging.fitting import Suspect
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._meshes.regions import Regions
from septa.model._stacks.measure import area, dimension_of, masses_of
from septa.model._stacks.medium import Medium

# A start that is even in the radius has an infinite density on the axis, which is cut off at this
# share of the body's size. So few walkers leave a layer that they cannot be said to leave.
_CORE, _NEVER = 0.01, np.log(1e-4)
# A start at one place is spread over this share of the stack, and summed at so many points.
_SPOT, _POINTS = 0.003, 2000


def of_walkers(trial: Trial, layout: Layout) -> Iterator[Suspect]:
    """Their number is the same however they start. Only a uniform start is suspected."""
    query, masses, capacity = trial.query, layout.masses, layout.values["capacity"]
    if not all(np.isscalar(scan.initial) for scan in query.scans):
        return

    def started(on: Query, density: Floats) -> Query:
        body, scans = query.body, []
        for scan in query.scans:
            start: Any = density * cast(float, scan.initial)
            start = (
                dict(zip(body.regions, start, strict=True)) if isinstance(body, Regions) else start
            )
            scans.append(replace(scan, initial=start))
        return replace(on, scans=tuple(scans), solved={})

    def shared_out(shares: Floats) -> Query:
        return started(query, shares / shares.sum() * masses.sum() / masses)

    def crossing(own: Array, amount: float) -> Query:
        """To leave a region more readily is to have less capacity there, at the same start."""
        factor = np.exp(amount * own)
        changed = layout.changed(capacity=capacity / factor)
        return started(changed, factor * (masses / factor).sum() / masses.sum())

    starts = {}
    for name, own in layout.regions.items() if len(masses) > 1 else ():
        starts[f"all started in {name}"] = 1.0 * own
        subject = f"the walkers left {name}"
        yield trial.suspect(subject, partial(crossing, own), _as_one_sided)
        yield trial.fixed(subject, partial(crossing, own, _NEVER), "never, though they enter it")
        starts["started in equal numbers in each compartment"] = np.ones(len(masses))
    if np.ptp(capacity):
        starts["started evenly, with no regard to the capacity"] = masses / capacity
    for words, shares in starts.items():
        yield trial.fixed("the walkers", partial(shared_out, shares), words)
    if not isinstance(query.body, Regions):
        for words, density in _densities(query.medium).items():
            yield trial.fixed("the walkers", partial(_started_as, query, density), words)


def _as_one_sided(amount: float) -> str:
    return f"{np.exp(amount):.2g} times as readily as they should: a one-sided crossing"


def _densities(medium: Medium) -> dict[str, Callable[[Floats], Floats]]:
    """Starts that vary within a layer, each up to a factor."""
    first, last = medium.edges[[0, -1]]

    def spot(place: float, x: Floats) -> Floats:
        return np.exp(-(((x - place) / (_SPOT * medium.length)) ** 2))

    if dimension_of(medium) == 1:
        return {
            "all started at the left end": partial(spot, first),
            "all started in the middle": partial(spot, (first + last) / 2),
        }
    return {
        f"all started at the {'inner wall' if first else 'centre'}": partial(spot, first),
        "started evenly in the radius, not in the volume": lambda x: (
            1 / area(medium, np.hypot(x, _CORE * last))
        ),
    }


def _started_as(query: Query, density: Callable[[Floats], Floats]) -> Query:
    medium = query.medium
    x = medium.edges[:-1, None] + np.outer(medium.widths, (np.arange(_POINTS) + 0.5) / _POINTS)
    number = (density(x) * area(medium, x)).mean(axis=1) @ (medium.capacity * medium.widths)

    def start(size: Any, x: Floats) -> Floats:
        return size * masses_of(medium).sum() / number * density(x)

    scans = (replace(k, initial=partial(start, k.initial)) for k in query.scans)
    return replace(query, scans=tuple(scans), solved={})
