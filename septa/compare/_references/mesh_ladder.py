"""The reference for someone's results on a mesh: septa's own levels, graded towards the corners,
and refined until their error band is well below the errors that are being judged."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from septa.compare._judging.levels import rms
from septa.compare._judging.orders import apparent_order
from septa.compare._judging.richardson import band_factor, richardson_remainder
from septa.compare._references.extrapolated import Extrapolated
from septa.compare._references.mesh_levels import typical_sizes
from septa.fem._meshed.solver import MeshSolver
from septa.fem._meshed.system import fewest_unknowns
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked
from septa.model._case import Case
from septa.model._meshes.corners import grading_of
from septa.model._meshes.refining import refined
from septa.model._meshes.regions import Regions, mesh_of, remeshed

# Into how many parts each edge is cut. Any three in a row make a study.
_PARTS = (1, 2, 3, 6, 12, 24)
# By dimension, the highest order, and the most unknowns: a level then takes under a minute.
_ORDER, _MOST_UNKNOWNS = {2: 3, 3: 2}, {2: 100_000, 3: 50_000}
# The band is fine enough at this share of the errors; or at this share of the tolerance, but no
# more than this of the scale.
_WELL_BELOW, _OF_THE_TOLERANCE, _LOOSEST = 0.03, 0.1, 1e-5
# The least and the largest tolerance of time steps. No band is narrower than theirs.
_FINEST, _COARSEST = 1e-9, 1e-7
# Empirical: the unknowns of the small mesh on which faults are tried.
_FOR_FAULTS = 1500


class Banded(NamedTuple):
    values: Array
    band: Floats


class MeshLadder:
    """It serves verdicts with these tolerances."""

    def __init__(self, case: Case[Regions], rtol: float, atol: float) -> None:
        self._case, self.domain, self._rtol, self._atol = case, case.medium, rtol, atol
        tol = float(np.clip(_WELL_BELOW * max(rtol, atol), _FINEST, _COARSEST))
        self._solver = cache(lambda parts, order: MeshSolver(self._graded(parts), order, tol))
        self.most_unknowns = 0

    @cached_property
    def _base(self) -> tuple[Regions, Floats, float]:
        """In which no cell has two corners to be graded towards; with its grading."""
        powers, trusted = grading_of(self.domain)
        if ((powers > 1).sum(axis=1) < 2).all():
            return self.domain, powers, trusted
        return (finer := self.domain.refined(2)), *grading_of(finer)

    def _graded(self, parts: int) -> Regions:
        base, powers, _ = self._base
        return remeshed(base, refined(mesh_of(base), parts, powers if powers.max() > 1 else None))

    def _fitting(self, order: int, most: float) -> list[int]:
        mesh = mesh_of(self._base[0])
        return [k for k in _PARTS if fewest_unknowns(mesh, order) * k**mesh.dimension <= most]

    @cached_property
    def small(self) -> MeshSolver:
        """Good to a few per cent, which will do for a scale, or for the effect of a fault."""
        parts = self._fitting(2, _FOR_FAULTS)
        domain, order = (self._graded(parts[-1]), 2) if parts else (self.domain, 1)
        return MeshSolver(domain, order, 10 * _FINEST)

    def estimate(self, ask: Callable[[MeshSolver], Array], scale: Floats, judged: Array) -> Banded:
        """Of what `ask` gives, for the values that are being `judged`."""
        dimension, ask = self.domain.dimension, cache(ask)
        for order in range(_ORDER[dimension], 0, -1):
            if len(ladder := self._fitting(order, _MOST_UNKNOWNS[dimension])) > 2:
                break
        else:
            fallback = Extrapolated(self._case, refine=True)
            if len(solvers := fallback.solvers) < 2:
                raise UnresolvedError("no finer level fits in memory: give the case a coarser mesh")
            return self._from(solvers, typical_sizes(solvers), fallback.trusted_order, ask, scale)
        for first in tracked(range(len(ladder) - 2), "refining the reference"):
            parts = np.array(ladder[first : first + 3])
            solvers = [self._solver(each, order) for each in parts.tolist()]
            found = self._from(solvers, 1 / parts, self._base[2], ask, scale)
            errors = np.nan_to_num(np.abs(judged - found.values) / scale, nan=1, posinf=1)
            band, own = found.band / scale, np.minimum(np.abs(found.values) / scale, 1)
            enough = np.minimum(
                _OF_THE_TOLERANCE * np.maximum(self._rtol * own, self._atol), _LOOSEST
            )
            is_settled = (band <= np.maximum(enough, 1.01 * solvers[-1].tol)).all()
            if is_settled or rms(band) <= _WELL_BELOW * rms(np.minimum(errors, 1)):
                break
        return found

    def _from(
        self,
        solvers: list[MeshSolver],
        h: Floats,
        trusted: float,
        ask: Callable[[MeshSolver], Array],
        scale: Floats,
    ) -> Banded:
        """One order serves all rows. A change that is small by chance is no measure of the error,
        so each counts as at least their RMS."""
        self.most_unknowns = max(self.most_unknowns, solvers[-1].unknowns)
        values = np.array([ask(each) for each in solvers]) / scale
        change, order = values[-1] - values[-2], apparent_order(h, values) if len(h) > 2 else np.nan
        order = order if order >= min(trusted / 2, 0.5) else np.nan
        limit = values[-1] + change * np.nan_to_num(richardson_remainder(h[-2:], order))
        band = np.maximum(np.abs(change), rms(change)) * band_factor(h[-2:], order, trusted)
        return Banded(limit * scale, np.maximum(band, solvers[-1].tol) * scale)
