"""The mistakes of a random walker: where it starts, and how it crosses a barrier."""

from collections.abc import Iterator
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

# A start that is even in the radius has an infinite density on the axis, which is cut off at this
# share of the body's size. So few walkers leave a layer that they cannot be said to leave.
_CORE, _NEVER = 0.01, np.log(1e-4)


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
    if not isinstance(query.body, Regions) and dimension_of(query.medium) > 1:
        yield trial.fixed(
            "the walkers",
            partial(_even_in_radius, query),
            "started evenly in the radius, not in the volume",
        )


def _as_one_sided(amount: float) -> str:
    return f"{np.exp(amount):.2g} times as readily as they should: a one-sided crossing"


def _even_in_radius(query: Query) -> Query:
    medium = query.medium
    level = masses_of(medium).sum() / (medium.capacity @ medium.widths)

    def start(size: Any, x: Floats) -> Floats:
        return size * level / area(medium, np.hypot(x, _CORE * medium.edges[-1]))

    scans = (replace(k, initial=partial(start, k.initial)) for k in query.scans)
    return replace(query, scans=tuple(scans), solved={})
