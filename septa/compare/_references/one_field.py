"""A solver of coupled fields, seen as a solver of one of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from septa.model._basics.errors import InputError
from septa.spectral._solver import SpectralSolver


class OneField:
    """Each call solves for all fields, so its answers are kept in `solved` for the others."""

    def __init__(self, solver: Any, field: str, solved: dict[Any, Any]) -> None:
        self._solver, self._field, self._solved = solver, field, solved

    def __getattr__(self, method: str) -> Callable[..., Any]:
        ask = getattr(self._solver, method)

        def answer(*coordinates: Any, **conditions: Any) -> Any:
            places = [(np.shape(each), np.asarray(each, float).tobytes()) for each in coordinates]
            data = [(name, k if isinstance(k, str) else id(k)) for name, k in conditions.items()]
            # An exact solver is made anew for each query.
            solver = (
                self._solver.medium if type(self._solver) is SpectralSolver else id(self._solver)
            )
            key = (solver, method, *places, *data)
            if key not in self._solved:  # it holds what the ids are of, so that they stay theirs
                self._solved[key] = ask(*coordinates, **conditions), conditions, self._solver
            found, *_ = self._solved[key]
            if not isinstance(found, Mapping) or self._field not in found:
                raise InputError(f"the solver's {method} must give a mapping with {self._field!r}")
            return found[self._field]

        return answer
