"""Newton's method for the stages of a step: around a frozen Jacobian, or else in full."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.fem._general.assembly import Assembly, Moments
from septa.fem._general.pencil import factor_of, sensitivity
from septa.fem._general.scales import Scales
from septa.fem._stepping.factorising import SingularError
from septa.fem._stepping.radau import Step
from septa.model._basics.checks import Floats

# It ends at this share of the error that a step may have.
_SETTLED = 0.03
# Empirical: the most iterations around one Jacobian, and in full; and the shortest damped step.
_FROZEN, _FULL, _SHORTEST = 14, 200, 1e-12
# Empirical: a matrix is singular if its rounding can move the solution by this share.
_SINGULAR = 1e-4
# A leap may cross a narrow latent heat, so it has many pieces: up to the second ÷ the unknowns.
_PIECES, _SAMPLES = 128, 20_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NO_MEMORY = np.zeros(1, complex)


class Iterate(NamedTuple):
    """The `changes` of the unknowns at each stage, and the `scales` that include them.

    `correction` is the last that was made. `rate` is that of convergence, and inf if it failed.
    """

    changes: Floats
    scales: Scales
    correction: Floats
    rate: float

    @property
    def has_converged(self) -> bool:
        return self.rate < np.inf


def frozen(step: Step, moments: Moments, y: Floats, changes: Floats, scales: Scales) -> Iterate:
    """The `step`'s factors stand for the Jacobian at every stage. The `changes` are a guess."""
    slopes, before, rate = step.slopes, np.nan, 0.0
    for left in reversed(range(_FROZEN)):
        residual = moments.residual(y + changes, slopes @ changes)
        correction = step.stages(_NO_MEMORY, -residual).fields.real
        own = scales.including(y + changes + correction)
        if not (size := own.excess(correction)) < np.inf:
            return Iterate(changes, scales, residual, np.inf)
        changes, rate = changes + correction, size / before if before > 0 else np.nan
        if (size <= _SETTLED and not rate > 2) or size * rate <= _SETTLED * (1 - rate):
            return Iterate(changes, own, correction, np.nan_to_num(rate) * (size > _SETTLED / 100))
        # The first corrections need not shrink at the rate of the later ones.
        if left < _FROZEN - 2 and (rate >= 1 or size * rate**left > 10 * _SETTLED):
            break
        # Against the return from an iterate that has strayed, any correction would seem small.
        before = min(size, 1 / scales.tol)
    return Iterate(changes, own, correction, np.inf)


class Stages(NamedTuple):
    """Equations at some `times`, whose rates are the `slopes` times the changes from `y`. Only the
    unknowns that `move` have a rate."""

    assembly: Assembly
    times: Floats
    y: Floats
    slopes: Floats
    move: Floats | float = 1.0

    def state(self, changes: Floats) -> tuple[Floats, Floats]:
        return self.y + changes, self.slopes @ changes * self.move

    def residual(self, moments: Moments, changes: Floats) -> Floats:
        return moments.residual(*self.state(changes))

    def matrix(self, changes: Floats, scales: Scales) -> sparse.csc_array:
        """The stages of each unknown lie together, in the assembly's order."""
        (values, rates), every = self.state(changes), np.eye(len(self.times))
        moving = sparse.diags_array((self.move + 0 * self.y)[self.assembly.order])
        blocks = []
        for k, own in enumerate(every):
            moments = self.assembly.at(self.times[[k]], least_in(scales))
            pencil = moments.jacobian(values[[k]], rates[[k]])
            pairs = (pencil.matrix(1, 0), own), (pencil.matrix(0, 1) @ moving, self.slopes[k])
            blocks += [
                sparse.kron(a, np.outer(own, b), "csc") if own[1:].size else a * b[0]
                for a, b in pairs
            ]
        return sum(blocks[1:], blocks[0]).tocsc()


def way_in(pieces: int) -> tuple[Floats, Floats]:
    """Return a rule on the unit interval: its nodes, as a column, and its weights."""
    nodes = np.add.outer(np.arange(pieces), (1 + _NODES) / 2).reshape(-1, 1)
    return nodes / pieces, np.tile(_WEIGHTS, pieces) / (2 * pieces)


class Leap(Stages):
    """One stage that takes no time. A capacity that follows the fields is integrated on the way."""

    def state(self, changes: Floats) -> tuple[Floats, Floats]:
        return self.y + changes, 0 * changes

    def residual(self, moments: Moments, changes: Floats) -> Floats:
        shares, weights = way_in(int(np.clip(_SAMPLES // len(self.y), 1, _PIECES)))
        way, rates = self.y + shares * changes, self.slopes @ changes + 0 * shares
        stored = moments.residual(way, rates) - moments.residual(way, 0 * rates)
        return super().residual(moments, changes) + weights @ stored


def least_in(scales: Scales) -> Floats:
    return scales.tol * scales.sizes


def in_full(stages: Stages, scales: Scales, must_be_regular: bool = False) -> Iterate:
    """Each step is shortened until the next correction, by the same factors, is no larger. That
    test does not depend on the units of the equations (Deuflhard)."""
    assembly, changes = stages.assembly, np.zeros((len(stages.times), len(stages.y)))
    order, before, correction, own = assembly.order, np.inf, changes, scales
    for _ in range(_FULL):
        moments = assembly.at(stages.times, least_in(own))
        residual = stages.residual(moments, changes)
        if not np.isfinite(residual).all():
            return Iterate(changes, scales, residual, np.inf)
        try:
            factor = factor_of(matrix := stages.matrix(changes, own))
        except SingularError:
            break

        def corrected(residual: Floats, solve: Callable[[Floats], Floats] = factor.solve) -> Floats:
            found = np.empty_like(residual)
            found[:, order] = solve(-residual[:, order].T.ravel()).reshape(len(order), -1).T
            return found

        correction = corrected(residual)
        wide = scales.including(stages.y + changes + correction)
        # Rounding may stall it a little short of its aim.
        if (size := wide.excess(correction)) <= _SETTLED or before / 1.1 < size <= 10:
            sizes = wide.sizes[order]
            if (
                must_be_regular
                and (sensitivity(matrix, factor, sizes) > _SINGULAR * sizes)[sizes > 0].any()
            ):
                break
            return Iterate(changes + correction, wide, correction, 0.0)
        share, before = 1.0, size
        while share > _SHORTEST:
            trial = stages.residual(moments, changes + share * correction)
            if wide.excess(corrected(trial)) <= max(1.0001 * size, 10):
                break
            share /= 3
        else:
            break
        changes = changes + share * correction
        own = scales.including(stages.y + changes)
        if (
            assembly.is_linear
            and wide.excess(last := corrected(trial)) <= _SETTLED
            and not must_be_regular
        ):
            return Iterate(changes + last, own, last, 0.0)
    return Iterate(changes, scales, correction, np.inf)
