"""Which shortcuts the exact signal takes. They change its cost, never its value."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from septa.model._basics.checks import Complexes
from septa.model._sequences.pieces import Piece
from septa.model._stacks.geometry import mode_count
from septa.model._stacks.links import layer_sides
from septa.model._stacks.measure import is_round, radius_of
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Precession
from septa.spectral._signals.chain import blocks_of
from septa.spectral._signals.gradients import Expansion, Gradients, as_series, fewest
from septa.spectral._signals.narrow_pulse import is_plain_narrow_pulse
from septa.spectral._signals.rings import rings_of
from septa.spectral._signals.small import Polynomials, polynomials_for
from septa.spectral._signals.windows import (
    FEWEST_LAYERS,
    Partition,
    Window,
    in_rings,
    in_shells,
    whole,
)

# Empirical: the iterations' errors, which add like a random walk, stay this far below `tol`.
SAFETY = 10
# Pieces that differ by this share are equal but for rounding.
_ROUNDING = 1e-14

# How a window's m is held: in the modes of the whole, in the paper's uncorrected truncation of
# those, as a chain of sealed blocks, or as such a chain of unwound rings.
Representation = Literal["modes", "truncated", "chain", "rings"]


class WindowPlan(NamedTuple):
    """For one window. If there is a `half` of the pieces, only those are stepped: see `first_half`.

    The gradients that are solved for are the `columns`: those wanted, a power series, or Chebyshev
    points; `to_wanted` maps their readings back. With `direct_kicks`, an instant pulse at either
    end of the sequence acts on m itself, and not on its projection. A solver may keep the matrices
    of a window that `is_whole`. If it has `polynomials`, those are its basis.
    """

    window: Window
    representation: Representation
    blocks: list[slice]
    half: tuple[Piece, ...] | None
    columns: Gradients
    to_wanted: Callable[[Complexes], Complexes]
    direct_kicks: bool
    is_whole: bool
    polynomials: Polynomials | None


class SignalPlan(NamedTuple):
    """One sum on a contour if `by_contour`. Otherwise `windows` that do not feel each other, and
    between them the `free` middles of wide layers, if there are any. The moments of a round body
    `may_cancel` below their rounding."""

    windows: list[WindowPlan]
    free: Partition | None = None
    by_contour: bool = False
    may_cancel: bool = False


def plan_signal(
    method: Method, problem: Precession, wanted: Gradients, is_truncated: bool
) -> SignalPlan:
    medium, tol = method.medium, method.tol
    only_moments, is_flat = isinstance(wanted, Expansion), not is_round(medium)
    if is_flat and is_plain_narrow_pulse(problem) and not (is_truncated or only_moments):
        return SignalPlan([], by_contour=True)
    has_mixed, half = bool(is_mixed(medium).any()), first_half(problem)
    cancels = only_moments and not is_flat and problem.refocuses

    def planned(window: Window, blocks: list[slice]) -> WindowPlan:
        plain: Representation = "truncated" if is_truncated else "modes"
        chained: Representation = "chain" if is_flat else "rings"
        own_half = half if len(window.core) == window.medium.layers else None
        columns = _columns_for(window, wanted, own_half or problem.pieces, bool(blocks), tol)
        kind = chained if blocks else plain
        is_whole = window is everything
        own = small if is_whole else polynomials_for(window.medium, window.problem, tol)
        return WindowPlan(window, kind, blocks, own_half, *columns, has_mixed, is_whole, own)

    def blocks_in(window: Window) -> list[slice]:
        if problem.points is not None or has_mixed:
            return []
        if is_flat:
            return blocks_of(window.medium, window.problem)
        return rings_of(window.medium, window.problem, only_moments)

    everything = whole(medium, problem) if is_truncated else in_shells(medium, problem)
    small = polynomials_for(everything.medium, everything.problem, tol)
    if is_truncated or (small and (is_flat or not blocks_in(everything))):
        return SignalPlan([planned(everything, [])][: bool(mode_count(medium))], may_cancel=cancels)
    partition, free = Partition(medium, problem, tol, method.slowest_rate), None
    if is_flat and partition.has_wide_layers:
        plans, free = [planned(each, []) for each in partition.windows()], partition
    elif len(blocks := blocks_in(everything)) > 1:
        plans = [planned(everything, blocks)]
    elif is_flat:
        windows = [everything] if partition.is_one_window else partition.windows()
        plans = [planned(each, []) for each in windows]
    elif problem.points is not None or everything.medium.layers <= FEWEST_LAYERS:
        plans = [planned(everything, blocks)]
    else:
        plans = [
            planned(each, blocks_in(each))
            for each in in_rings(everything, tol, method.slowest_rate)
        ]
    # A well-mixed compartment that an end holds has nothing to solve for.
    plans = [each for each in plans if mode_count(each.window.medium)]
    return SignalPlan(plans, free, may_cancel=cancels)


def plan_adjoint(medium: Medium, problem: Precession, wanted: Gradients, tol: float) -> WindowPlan:
    """Derivatives take the whole body in one basis."""
    window, half = in_shells(medium, problem), first_half(problem)
    columns = _columns_for(window, wanted, half or problem.pieces, False, tol, is_sampled=True)
    has_mixed = bool(is_mixed(medium).any())
    small = polynomials_for(window.medium, window.problem, tol)
    return WindowPlan(window, "modes", [], half, *columns, has_mixed, True, small)


def _columns_for(
    window: Window,
    wanted: Gradients,
    stepped: tuple[Piece, ...],
    is_chain: bool,
    tol: float,
    is_sampled: bool = False,
) -> tuple[Gradients, Callable[[Complexes], Complexes]]:
    """Return the gradients to solve for, and the map from their readings to those `wanted`."""
    medium, problem, start = window.medium, window.problem, window.problem.initial
    extent = medium.length if is_chain and not is_round(medium) else radius_of(medium)

    def phase(pieces: tuple[Piece, ...]) -> float:
        return extent * sum(problem.peak(each) * each.duration + abs(each.kick) for each in pieces)

    is_real = np.isrealobj(
        start(layer_sides(medium)) if start.per_layer is None else start.per_layer
    )
    spread = np.ptp(medium.diffusivity) if problem.is_oblique else 0.0
    is_held = all(each.is_constant and not each.kick for each in stepped) and not problem.turns
    is_plain = is_real and is_held and not (spread or is_chain)
    damping = spread * sum(map(problem.free_weighting, problem.pieces))
    few = partial(fewest, wanted, phase(problem.pieces), damping, is_real, tol)
    # A series is solved at the same cost for any number of gradients, but not sampled so.
    columns, to_wanted = few() if is_sampled else (wanted, lambda readings: readings)
    if is_plain and (series := as_series(columns, phase(stepped), tol / SAFETY)):
        return series, to_wanted
    return (columns, to_wanted) if is_sampled else few()


def first_half(problem: Precession) -> tuple[Piece, ...] | None:
    """If the second undoes it, f(T − t) = −f(t), its propagator is the adjoint of the first's, U.

    So the total from a uniform start, ⟨1, U† U 1⟩, is the squared norm of m at half time.
    """
    pieces, start = problem.pieces, problem.initial.per_layer
    if problem.points is not None or problem.per_layer or problem.marks != [len(pieces)]:
        return None
    if start is None or np.iscomplexobj(start) or not start[0] or len(set(start.tolist())) > 1:
        return None
    half, odd = divmod(len(pieces), 2)
    if not all(map(_undoes, pieces[: half + odd], pieces[::-1])):
        return None
    return pieces[:half] + ((pieces[half].part(0.0, 0.5),) if odd else ())


def _undoes(first: Piece, second: Piece) -> bool:
    if first.series.shape != second.series.shape or first.kick != -second.kick:
        return False
    rows, allowed = (
        zip(first.series.tolist(), second.series.tolist(), strict=True),
        _ROUNDING * max(first.peaks.tolist()),
    )
    return abs(first.duration - second.duration) <= _ROUNDING * first.duration and all(
        abs(a + (-1) ** degree * b) <= allowed
        for degree, row in enumerate(rows)
        for a, b in zip(*row, strict=True)
    )
