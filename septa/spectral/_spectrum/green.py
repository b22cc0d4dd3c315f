"""The Green's function of a row of uniform panels, at a complex rate s.

On a planar panel, ξ runs from −1 to 1 and u'' = ζ² u, with ζ² = (s + ρ) h² / 4D. The state is (u,
p) with p = w D du/dx. Edges are numbered 2i and 2i + 1 for panel i. One solution is carried from
each end, so that each grows towards where it is used and neither loses accuracy.
"""

import cmath

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.spectral._compile import compiled
from septa.spectral._layer.shell import Shells, carry
from septa.spectral._spectrum.sweep import end_state

# Beyond this Re ζ, growing and decaying parts are carried apart; below it they would cancel.
_THICK = 0.25


@compiled
def _across_shell(
    shells: Shells,
    panel: int,
    zeta_squared: complex,
    conductance: float,
    width: float,
    inwards: int,
    u: complex,
    p: complex,
) -> tuple[complex, complex, complex]:
    """p is along the way travelled."""
    inner, conductivity = shells.inner[panel], conductance * width / 2 * (-1 if inwards else 1)
    if inwards and inner == 0:
        # That solution is singular on the axis. Regular data need none of it, so any state serves.
        return 0j, 1 + 0j, 0j
    start, stop = (width, 0.0) if inwards else (0.0, width)
    u, slope, grown = carry(
        shells, inner, zeta_squared * (4 / width**2), start, stop, u, p * (1 / conductivity)
    )
    shrink = cmath.exp(-grown) if grown else 1 + 0j
    return u, slope * conductivity, 0j if inner == 0 and shells.harmonic else shrink


@compiled
def one_sided_solutions(
    zeta_squared: Complexes,
    conductance: Floats,
    resistance: Floats,
    left: float,
    right: float,
    widths: Floats,
    shells: Shells | None,
) -> Complexes:
    """For the solution from each end, at each edge: u, p, and the factor by which it was shrunk.

    `conductance` is 2 w D / h for each panel and `resistance` is 1/κ between panels.
    """
    panels = len(zeta_squared)
    solutions = np.empty((2, 2 * panels, 3), np.complex128)
    zeta = np.sqrt(zeta_squared) if shells is None else zeta_squared
    diagonal, upper = np.empty(panels, np.complex128), np.empty(panels, np.complex128)
    for i in range(panels if shells is None else 0):
        if zeta[i].real > _THICK:
            diagonal[i] = cmath.exp(-2 * zeta[i])
        else:
            diagonal[i] = cmath.cosh(2 * zeta[i])
            upper[i] = cmath.sinh(2 * zeta[i]) / zeta[i] if zeta[i] != 0 else 2.0
    for side in range(2):
        first_u, first_p = end_state(right if side else left)
        u, p, shrink = complex(first_u), complex(first_p), complex(1.0)
        for step in range(2 * panels):
            edge = 2 * panels - 1 - step if side else step
            i = edge // 2
            if step % 2 == 0:
                u, shrink = u + (resistance[i - 1 + side] * p if step else 0.0), complex(1.0)
            elif shells is not None:
                u, p, shrink = _across_shell(
                    shells, i, zeta_squared[i], conductance[i], widths[i], side, u, p
                )
            elif zeta[i].real > _THICK:
                impedance, shrink = conductance[i] * zeta[i], diagonal[i]
                growing = (u + p / impedance) / 2
                if growing == 0:  # exactly on an eigenvalue: move off it by a rounding
                    growing = 1e-17 * u
                decaying = (u - p / impedance) / 2 * shrink * shrink
                u, p = growing + decaying, (growing - decaying) * impedance
            else:
                u, p = (
                    diagonal[i] * u + upper[i] / conductance[i] * p,
                    diagonal[i] * p + upper[i] * zeta_squared[i] * conductance[i] * u,
                )
                shrink = complex(1.0)
            scale = 1 / (abs(u.real) + abs(u.imag) + abs(p.real) + abs(p.imag))
            u, p = u * scale, p * scale
            solutions[side, edge, 0] = u
            solutions[side, edge, 1] = -p if side else p
            solutions[side, edge, 2] = shrink * scale
    return solutions


@compiled
def match(solutions: Complexes, particular: Complexes) -> Complexes:
    """The solution's (u, p) at every edge, given those of any particular solution on each panel."""
    edges = len(particular)
    from_left, from_right = solutions[0], solutions[1]
    # The homogeneous part jumps at each edge by what the particular one leaves off.
    leftward, rightward = np.empty(edges, np.complex128), np.empty(edges, np.complex128)
    for j in range(edges):
        wronskian = from_left[j, 0] * from_right[j, 1] - from_left[j, 1] * from_right[j, 0]
        scale = 1 / (abs(wronskian.real) + abs(wronskian.imag))  # so that no square underflows
        unit = wronskian.conjugate() * scale
        factor = unit * ((scale if j % 2 else -scale) / (unit.real**2 + unit.imag**2))
        u, p = particular[j, 0] * factor, particular[j, 1] * factor
        leftward[j] = from_right[j, 0] * p - from_right[j, 1] * u
        rightward[j] = from_left[j, 0] * p - from_left[j, 1] * u
    states = np.empty((edges, 2), np.complex128)
    carried = complex(0.0)
    for j in range(edges):
        carried *= from_right[j - 1, 2] if j else 0.0
        outside = carried + rightward[j] if j % 2 else carried
        states[j, 0], states[j, 1] = outside * from_right[j, 0], outside * from_right[j, 1]
        carried += rightward[j]
    carried = complex(0.0)
    for j in range(edges - 1, -1, -1):
        outside = carried if j % 2 else carried + leftward[j]
        states[j, 0] += outside * from_left[j, 0]
        states[j, 1] += outside * from_left[j, 1]
        carried = (carried + leftward[j]) * from_left[j, 2]
    return states
