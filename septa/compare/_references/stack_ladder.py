"""The reference of a stack that has no exact solution: finite elements of ever higher accuracy.

Each rung keeps its solutions, so that other points and times cost nothing.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from septa.compare._judging.levels import rms
from septa.compare._references.asking import values_of
from septa.compare._references.query import Query
from septa.fem._layered.mesh import Cells
from septa.fem._layered.solver import FEMSolver, general_of, one_level
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked
from septa.model._equations.bodies import Layered

# A rung has the next order and steps for this `tol`, which makes it some 30 times more accurate
# than the one before. The second is good to about 1e-6, and the last to rounding.
_TOLERANCES, _QUICK = 1e-3 * 0.3 ** np.arange(6), 1
# The band is fine enough at this share of the errors, or of the accuracy that is wanted.
WELL_BELOW = 0.03
# Empirical: the band is so many times the change between two rungs, which may err much alike. Where
# that change passes through 0, the usual one counts.
_SAFETY = 3


class StackLadder:
    def __init__(self, body: Layered) -> None:
        self._body, self._memory = body, dict[Any, Any]()
        self._rungs = [self._rung(body, k, self._memory) for k in range(len(_TOLERANCES))]
        # For the report: the widest band so far, as a share of the scale.
        self.widest_band = np.nan

    def _rung(self, body: Layered, number: int, memory: dict[Any, Any], **fixed: int) -> FEMSolver:
        return one_level(FEMSolver(body, _TOLERANCES[number], **fixed), number, memory)

    def quick(self, body: Layered) -> FEMSolver:
        return self._rungs[_QUICK] if body is self._body else self.like_quick(body)

    def like_quick(self, body: Layered, **fixed: int) -> FEMSolver:
        return self._rung(body, _QUICK, {}, **fixed)

    def cells_needed(self, data: Mapping[str, Any], times: Floats) -> Cells:
        """They are found afresh, so as not to depend on what else has been asked."""
        return general_of(self._rung(self._body, 0, {}), data).cells_needed(times)

    def refined_for(
        self, query: Query, judged: Array, scale: Floats, wanted: Floats
    ) -> tuple[Array, Floats]:
        """See `Reference.estimate`. A rung's band follows from its change from the one before. If
        the next takes too many steps, that band stands."""
        values = values_of(self._rungs[0], query)
        for number in tracked(range(1, len(self._rungs)), "refining the reference"):
            try:
                finer = values_of(self._rungs[number], query)
            except UnresolvedError:
                if number == 1:
                    raise
                break
            with np.errstate(invalid="ignore"):
                change = np.where(np.isfinite(finer), np.abs(finer - values), 0) / scale
                errors = np.nan_to_num(np.abs(judged - finer) / scale, nan=1, posinf=1)
            change = np.nan_to_num(change)
            values, band = finer, _SAFETY * np.maximum(change, rms(change))
            is_fine = (band * scale <= WELL_BELOW * wanted).all()
            if is_fine or rms(band) <= WELL_BELOW**2 * rms(np.minimum(errors, 1)):
                break
        self.widest_band = np.fmax(self.widest_band, band.max(initial=0))
        return values, band * scale
