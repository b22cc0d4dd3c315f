"""The exact modes of a medium."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, Indices, within_size_limit
from septa.model._stacks.geometry import Points, compartments, conductances, mode_count, substack
from septa.model._stacks.measure import is_round, masses_of
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import ModeShapes, Samples
from septa.spectral._compile import compiled, in_threads
from septa.spectral._layer.shell import Shells
from septa.spectral._layer.shell_modes import solutions_at
from septa.spectral._spectrum.inverse_iteration import NEIGHBOURHOOD, find_modes
from septa.spectral._spectrum.roots import lowest_roots
from septa.spectral._spectrum.sweep import Stack, count_below, stack_of

# Relative: compartments may round the same eigenvalue differently.
_MARGIN = 1e-12
# Empirical: the size of a thread's job, and the cost of a coefficient in steps of the sweep.
_MODES_PER_JOB = 64
_STEPS_PER_ENTRY = 20
# Empirical: so many values at a time stay in the processor's cache.
_CACHED = 8192


class _Part(NamedTuple):
    """A compartment, and its eigenvalues above its own floor."""

    span: slice
    stack: Stack
    rates: Floats


class ExactModes(ModeShapes):
    """Each mode lives in one compartment, and in each layer is a mixture of two solutions (see
    `_layer.slab` and `_layer.shell_modes`).

    `rates` and `decay` are λ and ρ less the compartment's least decay, which keeps their last
    digits.
    """

    def __init__(self, medium: Medium, count: int, harmonic: int = 0) -> None:
        within_size_limit("modes × layers", count * medium.layers)
        self.medium, self.harmonics = medium, np.full(count, harmonic)
        self.stack = stack = stack_of(medium, harmonic)
        rates, spans = lowest_roots(stack, count), compartments(medium)
        if len(spans) == 1:
            parts = [_Part(spans[0], stack, rates)]
        else:
            parts = _share_out(medium, spans, stack.floor + rates[-1], rates[-1], count, harmonic)
        eigenvalues = np.concatenate([part.stack.floor + part.rates for part in parts])
        rank = np.argsort(np.argsort(eigenvalues, kind="stable"))
        self.eigenvalues = np.sort(eigenvalues)[:count]
        self.rates, self.decay = np.empty(count), np.zeros(medium.layers)
        self.coefficients = np.zeros((count, medium.layers, 2))
        for span, own_stack, own in parts:
            rows, rank = rank[: len(own)], rank[len(own) :]
            rows = rows[rows < count]
            self.rates[rows], self.decay[span] = own[: len(rows)], own_stack.decay
            self.coefficients[rows, span] = _coefficients(own_stack, own[: len(rows)])

    def rounding(self) -> float:
        """About the error that rounding λ causes. It matters only in a layer whose decay is huge
        and almost equal to λ, since the mode's shape there follows from their difference."""
        medium = self.medium
        if not self.decay.any():
            return 0.0
        times = medium.widths**2 / (4 * self.stack.diffusivity)
        z = np.maximum(np.abs(self.rates[:, None] - self.decay) * times, 1)
        oscillatory = (self.rates[:, None] > self.decay) | (z == 1)
        a, b = np.moveaxis(self.coefficients, 2, 0)
        share = np.minimum(
            masses_of(medium) * (a**2 + b**2 / (1 if is_round(medium) else z)) / 2, 1
        )
        return float(
            1e-16 * (self.rates * (oscillatory * share / np.sqrt(z) * times).max(axis=1)).max()
        )

    def at(self, points: Points) -> Samples:
        medium = self.medium
        if (shells := self.stack.shells) is not None:
            order = np.lexsort((points.depth, points.layer))
            squares = (self.rates[:, None] - self.decay) / self.stack.diffusivity
            firsts = np.searchsorted(points.layer[order], np.arange(medium.layers + 1))
            places = firsts, points.depth[order], order
            values, slopes = _evaluate_shells(
                shells, medium.widths, self.coefficients, squares, *places
            )
            return Samples(
                values, -slopes * (medium.capacity * self.stack.diffusivity)[points.layer]
            )
        times = medium.widths**2 / (4 * self.stack.diffusivity)
        xi = 2 * points.depth / medium.widths[points.layer] - 1
        z = (self.rates[:, None] - self.decay) * times
        values, slopes = np.empty((2, len(z), len(xi)))
        for first in range(0, len(z), rows := _CACHED // (len(xi) + 1) + 1):
            own = slice(first, first + rows)
            values[own], slopes[own] = _evaluate(self.coefficients[own], z[own], points.layer, xi)
        slopes *= (-2 * conductances(medium))[points.layer]
        return Samples(values, slopes)


def _share_out(
    medium: Medium, spans: list[slice], top: float, top_rate: float, count: int, harmonic: int
) -> list[_Part]:
    """Each compartment's eigenvalues up to `top`, and a margin for rounding."""
    parts = []
    for span in spans:
        part = substack(medium, span)
        stack = stack_of(part, harmonic)
        limit = top - stack.floor + _MARGIN * (abs(top) + top_rate)
        below = min(count_below(stack, limit), count)
        if below or (limit >= 0 and not harmonic and mode_count(part)):
            parts.append(_Part(span, stack, lowest_roots(stack, max(below, 1))))
    return parts


def _coefficients(stack: Stack, rates: Floats) -> Floats:
    modes = np.empty((len(rates), len(stack.widths), 2))
    if len(rates) <= _MODES_PER_JOB:
        find_modes(stack, rates, modes)
        return modes
    # Runs of modes are independent where a gap parts them.
    gaps = np.flatnonzero(rates[:-1] < rates[1:] * (1 - NEIGHBOURHOOD)) + 1
    _, firsts = np.unique(gaps // _MODES_PER_JOB, return_index=True)
    starts = gaps[firsts[1:]]
    jobs = [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(rates)])]
    in_threads(
        lambda job: find_modes(stack, rates[job], modes[job]), jobs, _STEPS_PER_ENTRY * modes.size
    )
    return modes


def _evaluate(coefficients: Floats, z: Floats, layer: Indices, xi: Floats) -> tuple[Floats, Floats]:
    """Return u and du/dξ, as modes × points. See `even_and_odd`, which this is for arrays."""
    roots = np.sqrt(np.maximum(np.abs(z), 1e-300))
    k, (a, b) = roots[:, layer], np.moveaxis(coefficients, 2, 0)
    c, s = np.cos(k * xi), np.sin(k * xi)
    if (fades := (z < 0)[:, layer]).any():
        own, side = k[fades], np.broadcast_to(xi, k.shape)[fades]
        rise, fall = np.exp(own * (np.abs(side) - 1)) / 2, np.expm1(-2 * own * np.abs(side))
        c[fades], s[fades] = rise * (2 + fall), np.copysign(rise * fall, side)
    values = a[:, layer] * c + (b / roots)[:, layer] * s
    return values, b[:, layer] * c - (a * z / roots)[:, layer] * s


@compiled
def _evaluate_shells(
    shells: Shells,
    widths: Floats,
    coefficients: Floats,
    squares: Floats,
    firsts: Indices,
    depths: Floats,
    columns: Indices,
) -> tuple[Floats, Floats]:
    """The points are in order, each layer's from `firsts`; they go to these `columns`."""
    values, slopes = np.zeros((len(squares), len(depths))), np.zeros((len(squares), len(depths)))
    for n in range(len(squares)):
        for i, width in enumerate(widths):
            a, b = coefficients[n, i]
            if firsts[i] < firsts[i + 1] and (a or b):
                found = solutions_at(
                    shells, i, width, squares[n, i], depths[firsts[i] : firsts[i + 1]]
                )
                for j, column in enumerate(columns[firsts[i] : firsts[i + 1]], 1):
                    values[n, column] = a * found[0, j] + b * found[2, j]
                    slopes[n, column] = a * found[1, j] + b * found[3, j]
    return values, slopes
