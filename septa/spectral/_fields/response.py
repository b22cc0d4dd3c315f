"""The resolvent on panels that carry polynomial or plane-wave data, in closed form.

Polynomials are coefficients of powers of ξ (see `_spectrum.green`).
"""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.spectral._compile import compiled
from septa.spectral._layer.particular import LONGEST, at_the_edges, particular_solution
from septa.spectral._layer.shell import Shells
from septa.spectral._layer.shell_modes import area_at
from septa.spectral._layer.shell_particular import shell_particular
from septa.spectral._spectrum.green import match, one_sided_solutions

_U, _P = range(2)


class Panels(NamedTuple):
    """For each panel of width h: ρ, h²/4D, 2 w D / h, the 1/κ after it, its layer, and h.

    Then the two ends' K and areas.
    """

    decay: Floats
    times: Floats
    conductance: Floats
    resistance: Floats
    layer: Indices
    widths: Floats
    left: float
    right: float
    areas: Floats


@compiled
def _homogeneous_content(
    shells: Shells,
    panel: int,
    width: float,
    conductance: float,
    zeta_squared: complex,
    states: Complexes,
    series: Complexes,
) -> complex:
    """∫ w u of a solution with no data and these edge `states`, over h²/4D."""
    _, u0, slope0, u1, slope1 = shell_particular(
        shells, panel, width, np.ones(1, np.complex128), zeta_squared, series
    )
    inner = shells.inner[panel]
    outwards = area_at(shells, inner + width) * (
        u1 * states[1, _P] - conductance * slope1 * states[1, _U]
    )
    return outwards - area_at(shells, inner) * (
        u0 * states[0, _P] - conductance * slope0 * states[0, _U]
    )


@compiled
def respond(
    rates: Complexes,
    geometry: Panels,
    shells: Shells | None,
    data: Complexes,
    weight: Complexes,
    wavenumber: Floats,
    ends: Floats,
    release: int,
    amount: float,
    edges: Indices,
) -> Complexes:
    """Solve (s + ρ) u − D u'' = data for each s in `rates`, with an `amount` per area at edge
    `release`.

    `ends` are the two end values and the two inflows. Each row holds u at `edges`, the flux
    there, ∫ w · weight · u of each layer, and the outflow at both ends. On a panel with a
    `wavenumber` k, data and weight are amplitudes of exp(−i k ξ) and exp(i k ξ). In shells the
    weight is 1.
    """
    decay, times, conductance, resistance, layer, widths, left, right, areas = geometry
    left_value, right_value, left_inflow, right_inflow = ends
    panels, points = len(times), len(edges)
    result = np.zeros((len(rates), 2 * points + layer[-1] + 3), np.complex128)
    series, particular = np.empty(LONGEST, np.complex128), np.empty((2 * panels, 2), np.complex128)
    zeta_squared, integrals = np.empty(panels, np.complex128), np.empty(panels, np.complex128)
    for row in range(len(rates)):
        for i in range(panels):
            zeta_squared[i] = (rates[row] + decay[i]) * times[i]
            if shells is None:
                _, u0, slope0, u1, slope1 = at_the_edges(
                    data[i], -wavenumber[i], zeta_squared[i], series
                )
            if shells is not None:
                integrals[i], u0, slope0, u1, slope1 = shell_particular(
                    shells, i, widths[i], data[i], zeta_squared[i], series
                )
            particular[2 * i, _U], particular[2 * i + 1, _U] = u0 * times[i], u1 * times[i]
            particular[2 * i, _P] = slope0 * times[i] * conductance[i]
            particular[2 * i + 1, _P] = slope1 * times[i] * conductance[i]
        own = particular if shells is None else particular.copy()
        if release >= 0:
            particular[release, _P] += -amount if release % 2 else amount
        # End data are a state outside the stack, to be taken off before matching and put back.
        particular[0, _U] -= left_value
        particular[0, _P] += left_inflow
        particular[-1, _U] -= right_value
        particular[-1, _P] -= right_inflow
        states = match(
            one_sided_solutions(zeta_squared, conductance, resistance, left, right, widths, shells),
            particular,
        )
        states[0, _U] += left_value
        states[0, _P] -= left_inflow
        states[-1, _U] += right_value
        states[-1, _P] += right_inflow
        for j in range(points):
            result[row, j], result[row, points + j] = states[edges[j], _U], -states[edges[j], _P]
        result[row, -2], result[row, -1] = areas[0] * states[0, _P], -areas[1] * states[-1, _P]
        # Green's identity with a particular solution for the weight gives the integrals.
        for i in range(panels if weight.shape[1] else 0):
            if shells is not None:
                rest = states[2 * i : 2 * i + 2] - own[2 * i : 2 * i + 2]
                total = conductance[i] * times[i] * integrals[i] + _homogeneous_content(
                    shells, i, widths[i], conductance[i], zeta_squared[i], rest, series
                )
                result[row, 2 * points + layer[i]] += total * times[i]
                continue
            length, u0, slope0, u1, slope1 = particular_solution(
                weight[i], wavenumber[i], zeta_squared[i], series
            )
            inner = 0j
            for k in range(data.shape[1]):
                for j in range(k % 2, length, 2):
                    inner += series[j] * data[i, k] * (2 / (j + k + 1))
            total = conductance[i] * (
                inner * times[i] - slope1 * states[2 * i + 1, _U] + slope0 * states[2 * i, _U]
            )
            total += u1 * states[2 * i + 1, _P] - u0 * states[2 * i, _P]
            result[row, 2 * points + layer[i]] += total * times[i]
    return result
