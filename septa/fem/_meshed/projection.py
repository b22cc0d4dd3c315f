"""The signals of many gradients, from the Bloch–Torrey equation projected on one small basis.

The basis grows until a signal stands still. A long body needs more vectors than time steps would
cost; its signals are then left open.
"""

import math
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.fem._meshed.bloch_torrey import STAGES, PosedPrecession
from septa.fem._meshed.reduced_basis import ReducedBasis
from septa.fem._meshed.reduced_signals import ReducedSignals
from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked

# Each is 1.5 times the one before, and has several times less error.
_SIZES = (32, 48, 72, 108, 162, 243, 364, 546)
_MOST_NUMBERS = 10**8
# The strongest gradients find the size for the others.
_PROBES = 3
_MOST_READERS = 10
# The change between two sizes, as a share of the error that the larger one may have.
_SAFETY = 0.5
# Empirical: the iterations of a step whose coefficients vary.
_ITERATIONS = 8
# The share of the cost of time steps that a projection may risk, unless it is so near to `tol`.
_RISKED, _NEAR = 0.3, 100


class Projected(NamedTuple):
    """The `signals` as outputs × gradients × columns, and the `errors` that each may have; inf if
    unknown."""

    signals: Complexes
    errors: Floats


class Projection:
    def __init__(self, posed: PosedPrecession) -> None:
        self._posed, self._system, pieces = posed, posed.solves.system, posed.problem.pieces
        self._steps = np.array([list(map(each.base_steps, pieces)) for each in posed.couplings])
        self._varies = np.array(
            [not all(each.is_constant(piece) for each in posed.couplings) for piece in pieces]
        )
        # No exponential gives Taylor coefficients.
        self._varies |= posed.orders.expand
        self._last_two: dict[int, ReducedSignals] = {}

    def _in_basis(self, size: int) -> ReducedSignals:
        if size not in self._last_two:
            before = list(self._last_two.items())[-1:]
            modes = self._basis.grown_to(size, before[0][1].solutions() if before else None)
            own = ReducedSignals(self._posed, modes, self._steps, self._varies)
            self._last_two = dict([*before, (size, own)])
        return self._last_two[size]

    def solve(self, at_any_cost: bool = False) -> Projected:
        posed, count = self._posed, len(self._posed.couplings)
        outputs = len(self._system.mesh.names) if posed.problem.per_layer else 1
        signals, errors = (
            np.zeros((outputs, count, posed.orders.columns), complex),
            np.full(count, np.inf),
        )
        waiting = np.argsort(
            [-np.linalg.norm(each.across) for each in posed.couplings], kind="stable"
        )
        pairs = [each for each in pairwise(_SIZES) if each[1] * self._system.size <= _MOST_NUMBERS]
        with suppress(UnresolvedError, np.linalg.LinAlgError):
            for sizes in tracked(pairs, "growing the basis"):
                is_near = errors[waiting[:1]].max(initial=0) <= _NEAR * posed.orders.tol
                risked = self._cost_of_steps(waiting) * (1 if is_near else _RISKED)
                is_dear = self._cost(sizes[1], waiting) > risked
                if not waiting.size or (is_dear and not at_any_cost):
                    break
                for chosen in filter(len, np.split(waiting, [_PROBES])):
                    coarse, signals[:, chosen] = (self._in_basis(each)(chosen) for each in sizes)
                    change = np.abs(posed.gauge(signals[:, chosen]) - posed.gauge(coarse))
                    errors[chosen] = change.reshape(outputs, -1).max(axis=0) / _SAFETY
                    if not (errors[chosen].max() <= posed.orders.tol or sizes is pairs[-1]):
                        break
                waiting = waiting[~(errors[waiting] <= posed.orders.tol)]
        return Projected(signals, errors)

    @cached_property
    def _directions(self) -> Floats:
        """Of the gradients within the mesh, as rows, each as long as it is used."""
        matrices = np.hstack([each.across for each in self._posed.couplings])
        directions, lengths, _ = np.linalg.svd(matrices, full_matrices=False)
        shares = lengths / max(lengths[0], 1e-300)
        return (directions * shares).T[shares > 1e-12]

    @cached_property
    def _basis(self) -> ReducedBasis:
        posed, system, pieces = self._posed, self._system, self._posed.problem.pieces
        on = sum(each.duration for each in pieces if each.peaks.any())
        shift = 4 / (on or sum(each.duration for each in pieces) or 1.0)
        moments, excesses = system.moments, posed.solves.terms[len(system.moments) :]
        # In their largest size, but not so large that nothing else would count.
        linear, square = np.max([each.largest for each in posed.couplings], axis=0)
        drivers = [
            min(linear, shift / posed.couplings[0].reach(shift))
            * sum(a * b for a, b in zip(each, moments, strict=True))
            for each in self._directions
        ]
        drivers += [
            min(square, shift / system.domain.diffusivity.max()) * k for k in excesses if square
        ]
        # Where the signal is read matters as much as where it starts.
        readers = system.region_loads
        own = readers[:_MOST_READERS].toarray() if posed.problem.per_layer else []
        loads = np.column_stack([system.mass @ posed.start, readers.sum(axis=0), *own])
        return ReducedBasis(system, posed.solves.order, posed.solves.terms, drivers, shift, loads)

    # Both costs are empirical, and about in nanoseconds.
    def _cost(self, size: int, chosen: Indices) -> float:
        unknowns, fill = self._system.size, self._posed.solves.order.fill
        basis = size * (1 + len(self._directions)) * (1.5 * fill + unknowns * (200 + size))
        in_steps = self._steps[chosen][:, self._varies].sum() * 3 * STAGES * _ITERATIONS
        pulses = np.array([each.peaks.any() for each in self._posed.problem.pieces])
        exponentials = 3 if (pulses & ~self._varies).any() else 0.2
        return basis + size**2 * (exponentials * size * len(chosen) + in_steps)

    def _cost_of_steps(self, chosen: Indices) -> float:
        unknowns, fill = self._system.size, self._posed.solves.order.fill
        steps = self._steps[chosen] @ np.where(self._varies, _ITERATIONS, 1)
        factorisations = 4 * len(chosen) * fill * math.sqrt(fill / unknowns) * 25
        return STAGES * (factorisations + 3 * steps.sum() * (6 * fill + 300 * unknowns + 3e4))
