"""The exact modes of a medium."""

from itertools import pairwise

import numpy as np

from septa.model._checks import Floats, Indices, within_size_limit
from septa.model._geometry import Points, compartments, conductances, substack
from septa.model._medium import Medium
from septa.model._modes import Modes
from septa.spectral._compile import compiled, in_threads
from septa.spectral._inverse_iteration import NEIGHBOURHOOD, find_modes
from septa.spectral._layer import even_and_odd
from septa.spectral._roots import lowest_roots
from septa.spectral._sweep import Stack, stack_of, sweep


class ExactModes(Modes):
    """Each mode lives in one compartment, and is a C + b S in each layer (see `_layer`)."""

    def __init__(self, medium: Medium, count: int) -> None:
        within_size_limit("modes × layers", count * medium.layers)
        self.medium = medium
        stack, floor = stack_of(medium)
        rates, spans = lowest_roots(stack, count), compartments(medium)
        if len(spans) == 1:
            parts = [(spans[0], stack, floor, rates)]
        else:
            parts = _share_out(medium, spans, floor + rates[-1], rates[-1], count)
        eigenvalues = np.concatenate([own_floor + own for _, _, own_floor, own in parts])
        rank = np.argsort(np.argsort(eigenvalues, kind="stable"))
        self.eigenvalues = np.sort(eigenvalues)[:count]
        # Each mode's λ is kept from its compartment's own minimum decay, for its last digits.
        self._rates, self._decay = np.empty(count), np.zeros(medium.layers)
        self._coefficients = np.zeros((count, medium.layers, 2))
        for span, own_stack, _, own in parts:
            rows, rank = rank[: len(own)], rank[len(own) :]
            rows = rows[rows < count]
            self._rates[rows], self._decay[span] = own[: len(rows)], own_stack.decay
            self._coefficients[rows, span] = _coefficients(own_stack, own[: len(rows)])

    def _rounding(self) -> float:
        """About the error that rounding λ causes. It matters only in a layer whose decay is huge
        and almost equal to λ, since the mode's shape there follows from their difference."""
        medium = self.medium
        if not self._decay.any():
            return 0.0
        times = medium.widths**2 / (4 * medium.diffusivity)
        z = np.maximum(np.abs(self._rates[:, None] - self._decay) * times, 1)
        waving = (self._rates[:, None] > self._decay) | (z == 1)
        a, b = np.moveaxis(self._coefficients, 2, 0)
        share = np.minimum(medium.capacity * medium.widths * (a**2 + b**2 / z) / 2, 1)
        return float(
            1e-16 * (self._rates * (waving * share / np.sqrt(z) * times).max(axis=1)).max()
        )

    def _at(self, points: Points) -> tuple[Floats, Floats]:
        medium = self.medium
        times = medium.widths**2 / (4 * medium.diffusivity)
        xi = 2 * points.depth / medium.widths[points.layer] - 1
        values, slopes = _evaluate(
            self._coefficients, self._rates, self._decay, times, points.layer, xi
        )
        slopes *= (-2 * conductances(medium))[points.layer]
        return values, slopes


def _share_out(
    medium: Medium, spans: list[slice], top: float, top_rate: float, count: int
) -> list[tuple[slice, Stack, float, Floats]]:
    """Each compartment's eigenvalues up to `top`, and a margin for rounding."""
    parts = []
    for span in spans:
        stack, floor = stack_of(substack(medium, span))
        limit = top - floor + 1e-12 * (abs(top) + top_rate)
        below = min(int(sweep(stack, np.array([limit]))[0][0]), count)
        if below or limit >= 0:
            parts.append((span, stack, floor, lowest_roots(stack, max(below, 1))))
    return parts


def _coefficients(stack: Stack, rates: Floats) -> Floats:
    modes = np.empty((len(rates), len(stack.widths), 2))
    # Runs of modes are independent where a gap parts them; about 64 modes make a job.
    gaps = np.flatnonzero(rates[:-1] < rates[1:] * (1 - NEIGHBOURHOOD)) + 1
    starts = gaps[np.unique(gaps // 64, return_index=True)[1][1:]]
    jobs = [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(rates)])]
    in_threads(lambda job: find_modes(stack, rates[job], modes[job]), jobs, 20 * modes.size)
    return modes


@compiled
def _evaluate(
    coefficients: Floats, rates: Floats, decay: Floats, times: Floats, layer: Indices, xi: Floats
) -> tuple[Floats, Floats]:
    values, slopes = np.empty((len(rates), len(xi))), np.empty((len(rates), len(xi)))
    for n in range(len(rates)):
        for j, i in enumerate(layer):
            z, (a, b) = (rates[n] - decay[i]) * times[i], coefficients[n, i]
            c, s = even_and_odd(z, xi[j])
            values[n, j], slopes[n, j] = a * c + b * s, b * c - a * z * s
    return values, slopes
