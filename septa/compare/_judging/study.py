"""The outcome of a convergence study."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from septa.compare._judging.finding import Finding, Verdict
from septa.model._basics.checks import Array, Floats

_nothing = partial(np.empty, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A method at several resolutions, coarsest first. `study` and `analyse` return it.

    It is true only if it agrees, so it can be asserted.

    Attributes
    ----------
    name : str
        What was studied.
    verdict : {"agree", "disagree", "unresolved"}
        It is unresolved if the evidence decides neither way.
    message : str
        The reason for the verdict.
    h : ndarray of shape (levels,)
        The resolution of each level.
    variable : str
        What `h` is, such as "h" or "dt".
    errors, rms_errors : ndarray of shape (levels,)
        The largest and the RMS error, relative to the exact values' scale [1]. With no exact
        value they are the change to the next level.
    orders, rms_orders : ndarray of shape (levels,)
        Their slopes from the level before; NaN at the first.
    asymptotic : ndarray of bool, shape (levels,)
        The levels over which the order is fitted. They lie above the noise floor.
    observed_order, observed_max_order : float
        The fitted order in RMS, which decides, and in the maximum norm.
    claimed_order : float or None
        The order that was claimed.
    floor : float
        The noise floor of the errors; NaN if it was not reached.
    extrapolated : ndarray or None
        Richardson's limit of the values, in their shape and unit.
    gci : ndarray of shape (levels,)
        Roache's grid convergence index: a relative error band for each level [1].
    rules_out : float
        A study that agrees rules out wrong limits from this relative size up.
    cause : str
        The likely fault of a study that does not agree, if one is known.
    seconds : ndarray of shape (levels,) or None
        The run times, if `study` made it.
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
    _finding: Finding | None = None

    def __bool__(self) -> bool:
        return self.passed

    def __post_init__(self) -> None:
        if not len(self.rms_errors):  # one number for each level is its own RMS
            vars(self).update(rms_errors=self.errors, rms_orders=self.orders)

    @property
    def passed(self) -> bool:
        """Whether the verdict is "agree"."""
        return self.verdict == "agree"

    def table(self) -> dict[str, Any]:
        """The convergence table, for `save_table` or a data frame.

        Returns
        -------
        dict of str to list
            A row for each level: its resolution, errors, orders, `gci` and any run time. None
            stands for NaN.
        """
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
