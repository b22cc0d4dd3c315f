"""Fit a clay's conductivity w D and porosity w to tritiated water that has diffused through it.

    python fit_clay.py MEASURED.tsv

The table has days and the amount that has come out, in mol, as in ex21_HTO_rad.tsv of PHREEQC's
example 21 (Appelo, Van Loon and Wersin, 2010). A reservoir feeds a hollow cylinder of filter, clay
and filter, which is flushed outside.
"""

import sys

import numpy as np
from scipy.optimize import least_squares

from septa import Medium, SpectralSolver

RADII, HEIGHT = np.array([0, 4.78, 6.58, 25.4, 27]) * 1e-3, 0.052
RESERVOIR, START, IN_WATER = 0.2e-3, 1.14e-6, 2.3e-9


def amount_out(seconds: np.ndarray, conductivity: float, porosity: float) -> np.ndarray:
    # The reservoir is a well-mixed core, whose capacity gives it the right volume.
    capacity = [RESERVOIR / (np.pi * RADII[1] ** 2 * HEIGHT), 0.418, porosity, 0.367]
    diffusivity = [np.inf, IN_WATER / 4.18, conductivity / porosity, IN_WATER / 3.67]
    cell = Medium(np.diff(RADII), diffusivity, np.inf, 0, np.inf, capacity, geometry="cylinder")
    return (
        HEIGHT * SpectralSolver(cell).transient(0, seconds, initial=[START, 0, 0, 0]).outflow[:, 1]
    )


def fit(seconds: np.ndarray, measured: np.ndarray) -> np.ndarray:
    def misfit(logarithms: np.ndarray) -> np.ndarray:
        return (amount_out(seconds, *np.exp(logarithms)) - measured) / measured.max()

    return np.exp(least_squares(misfit, np.log([1e-10, 0.3])).x)


if __name__ == "__main__":
    days, amounts = np.genfromtxt(sys.argv[1], delimiter="\t", usecols=(0, 1)).T
    given = np.isfinite(days + amounts)
    conductivity, porosity = fit(86400 * days[given], amounts[given])
    print(f"w D = {conductivity:.3g} m²/s, porosity {porosity:.3f}")
