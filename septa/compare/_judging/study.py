"""The outcome of a convergence study."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from septa.compare._judging.verdict import Verdict
from septa.model._basics.checks import Array, Floats

_nothing = partial(np.empty, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A method at several resolutions, coarsest first. Each array has one entry per level.

    `errors` (the largest) and `rms_errors` are relative to the exact values' scale; with no exact
    value they are the change to the next level. `orders` and `rms_orders` are their slopes from the
    level before. `observed_order` (in RMS, which decides) and `observed_max_order` are fitted over
    the `asymptotic` levels, which lie above the noise `floor` (NaN if it was not reached).
    `extrapolated` is Richardson's limit of the values, and `gci` Roache's grid convergence index.
    A study that agrees `rules_out` wrong limits from that size up. One that does not may know its
    likely `cause`.
    """

    name: str
    verdict: Verdict
    message: str
    h: Floats = field(default_factory=_nothing)
    errors: Floats = field(default_factory=_nothing)
    orders: Floats = field(default_factory=_nothing)
    asymptotic: Array = field(default_factory=_nothing)
    gci: Floats = field(default_factory=_nothing)
    observed_order: float = np.nan
    claimed_order: float | None = None
    floor: float = np.nan
    extrapolated: Array | None = None
    seconds: Floats | None = None
    variable: str = "h"
    rms_errors: Floats = field(default_factory=_nothing)
    rms_orders: Floats = field(default_factory=_nothing)
    observed_max_order: float = np.nan
    rules_out: float = np.nan
    cause: str = ""

    def __post_init__(self) -> None:
        if not len(self.rms_errors):  # one number for each level is its own RMS
            vars(self).update(rms_errors=self.errors, rms_orders=self.orders)

    @property
    def passed(self) -> bool:
        return self.verdict == "agree"

    def table(self) -> dict[str, Any]:
        columns = {self.variable: self.h, "error": self.errors, "order": self.orders}
        columns["gci"] = self.gci
        columns |= {} if self.seconds is None else {"seconds": self.seconds}
        columns |= {"rms_error": self.rms_errors, "rms_order": self.rms_orders}
        return {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in columns.items()
        }

    def __repr__(self) -> str:
        norms = (self.errors, self.orders, self.rms_errors, self.rms_orders)
        rows = zip(self.h, *norms, self.asymptotic, strict=True)
        form = "{:10.4g} {:10.3e} {:6.2f} {:10.3e} {:6.2f}"
        lines = [
            form.format(*row).replace("nan", "   ") + (" *" if row[-1] else "") for row in rows
        ]
        header = (
            f"{self.variable:>10} {'max error':>10} {'order':>6} {'RMS error':>10} {'order':>6}  "
            "(* asymptotic)"
        )
        return "\n".join([f"{self.name}: {self.verdict}, {self.message}", header, *lines])
