"""The resolvent on panels that carry polynomial or plane-wave data, in closed form.

Polynomials are coefficients of powers of ξ (see `_green`).
"""

import cmath

import numpy as np

from septa.model._checks import Complexes, Floats, Indices
from septa.spectral._compile import compiled
from septa.spectral._green import match, one_sided_solutions

_LONGEST = 64


@compiled
def _particular(
    data: Complexes, wavenumber: float, zeta_squared: complex, series: Complexes
) -> tuple[int, complex, complex, complex, complex]:
    """Solve ζ² u − u'' = data, into `series`. Returns its length, and u, u' at ξ = −1 and at 1.

    With a `wavenumber` k, the data are data[0] · exp(i k ξ), and so is the solution.
    """
    if wavenumber:
        series[0] = data[0] / (zeta_squared + wavenumber**2)
        turn = cmath.exp(1j * wavenumber)
        left, right = series[0] * turn.conjugate(), series[0] * turn
        return 1, left, 1j * wavenumber * left, right, 1j * wavenumber * right
    # One recurrence, run downwards for large ζ and upwards for small: the other way it cancels.
    length, size = len(data), abs(zeta_squared)
    if size > max(1.0, 0.16 * (length - 1) ** 2):
        series[length] = series[length + 1] = 0.0
        inverse = 1 / zeta_squared
        for k in range(length - 1, -1, -1):
            series[k] = (data[k] + (k + 2) * (k + 1) * series[k + 2]) * inverse
    else:
        length += 8 if size < 1e-4 else 20 if size < 1 else 36
        series[0] = series[1] = 0.0
        for k in range(length - 2):
            forcing = data[k] if k < len(data) else 0.0
            series[k + 2] = (zeta_squared * series[k] - forcing) * (1 / ((k + 2) * (k + 1)))
    even = odd = even_slope = odd_slope = 0j
    for k in range(length):
        if k % 2:
            odd, odd_slope = odd + series[k], odd_slope + k * series[k]
        else:
            even, even_slope = even + series[k], even_slope + k * series[k]
    return length, even - odd, odd_slope - even_slope, even + odd, odd_slope + even_slope


@compiled
def respond(
    rates: Complexes,
    geometry: tuple[Floats, Floats, Floats, Floats, Indices, float, float],
    data: Complexes,
    weight: Complexes,
    wavenumber: Floats,
    ends: Floats,
    release: int,
    edges: Indices,
) -> Complexes:
    """Solve (s + ρ) u − D u'' = data for each s in `rates`, with a unit amount at edge `release`.

    `ends` are the two end values and the two inflows. Each row holds u at `edges`, the flux
    there, ∫ w · weight · u of each layer, and the outflow at both ends. On a panel with a
    `wavenumber` k, data and weight are amplitudes of exp(−i k ξ) and exp(i k ξ).
    """
    decay, times, conductance, resistance, layer, left, right = geometry
    panels, points = len(times), len(edges)
    result = np.zeros((len(rates), 2 * points + layer[-1] + 3), np.complex128)
    series, particular = np.empty(_LONGEST, np.complex128), np.empty((2 * panels, 2), np.complex128)
    zeta_squared = np.empty(panels, np.complex128)
    for row in range(len(rates)):
        for i in range(panels):
            zeta_squared[i] = (rates[row] + decay[i]) * times[i]
            _, u0, slope0, u1, slope1 = _particular(
                data[i], -wavenumber[i], zeta_squared[i], series
            )
            particular[2 * i, 0], particular[2 * i + 1, 0] = u0 * times[i], u1 * times[i]
            particular[2 * i, 1] = slope0 * times[i] * conductance[i]
            particular[2 * i + 1, 1] = slope1 * times[i] * conductance[i]
        if release >= 0:
            particular[release, 1] += -1 if release % 2 else 1
        # End data are a state outside the stack, to be taken off before matching and put back.
        particular[0, 0] -= ends[0]
        particular[0, 1] += ends[2]
        particular[-1, 0] -= ends[1]
        particular[-1, 1] -= ends[3]
        states = match(
            one_sided_solutions(zeta_squared, conductance, resistance, left, right), particular
        )
        states[0, 0] += ends[0]
        states[0, 1] -= ends[2]
        states[-1, 0] += ends[1]
        states[-1, 1] += ends[3]
        for j in range(points):
            result[row, j], result[row, points + j] = states[edges[j], 0], -states[edges[j], 1]
        result[row, -2], result[row, -1] = states[0, 1], -states[-1, 1]
        # Green's identity with a particular solution for the weight gives the integrals.
        for i in range(panels if weight.shape[1] else 0):
            length, u0, slope0, u1, slope1 = _particular(
                weight[i], wavenumber[i], zeta_squared[i], series
            )
            inner = 0j
            for k in range(data.shape[1]):
                for j in range(k % 2, length, 2):
                    inner += series[j] * data[i, k] * (2 / (j + k + 1))
            total = conductance[i] * (
                inner * times[i] - slope1 * states[2 * i + 1, 0] + slope0 * states[2 * i, 0]
            )
            total += u1 * states[2 * i + 1, 1] - u0 * states[2 * i, 1]
            result[row, 2 * points + layer[i]] += total * times[i]
    return result
