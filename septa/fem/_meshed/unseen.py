"""Coefficients with features that fall between the points at which the elements sample them."""

from collections.abc import Sequence

import numpy as np

from septa.fem._meshed.elements import Elements
from septa.fem._meshed.lagrange import data_of, everywhere
from septa.fem._meshed.narrow import Narrow
from septa.model._basics.errors import UnresolvedError
from septa.model._equations.equation import Equation
from septa.model._equations.problem import Datum, known_parts
from septa.model._functions.expression import SYMBOLS
from septa.model._functions.formula_data import InSpaceFormula

# Empirical: a formula that goes beyond the range that the cells see, by so many times that range
# and by this share of its size, has a feature that no cell carries.
_BEYOND, _NOTICEABLE = 4, 1e-3


def require_seen(equation: Equation, elements: Elements, times: Sequence[float] = (0.0,)) -> None:
    """Every level of a study would miss them alike, and so no error bar would show it."""
    mesh, coordinates = elements.mesh, SYMBOLS[: elements.mesh.dimension]
    for term in (each for each in equation.terms if each.regions):
        cells = np.flatnonzero(np.isin(mesh.region, term.regions))
        points = mesh.positions(elements.rule_places, cells)
        for part in (k for k in known_parts(term.components) if any(map(k.has, coordinates))):
            data = data_of(Datum("", term.subject, InSpaceFormula([part])))
            own = times if data.varies else times[:1]
            seen = np.array([data.at(points, everywhere, t) for t in own])
            low, high = Narrow(elements, data, everywhere, cells=cells, times=own).extremes
            beyond = np.maximum(high - seen.max(), seen.min() - low).max(axis=0)
            if beyond.max() > _BEYOND * np.ptp(seen) + _NOTICEABLE * np.abs(seen).max():
                place = ", ".join(f"{k:.6g}" for k in mesh.centres[cells[beyond.argmax()]])
                raise UnresolvedError(
                    f"the mesh cannot carry {term.subject}, which has a feature near ({place}) "
                    "that is far narrower than the cells. Refine it there, or make a thin layer "
                    "a barrier"
                )
