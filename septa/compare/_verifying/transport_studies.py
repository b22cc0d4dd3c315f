"""How finite elements converge on a stack with no spectrum: each field, in space and in time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from septa.compare._judging.levels import rms
from septa.compare._judging.study import Study
from septa.compare._references.answers import ask, of_field
from septa.compare._references.one_field import OneField
from septa.compare._verifying.convergence import NOISE, of_errors
from septa.fem._layered.solver import FEMSolver
from septa.model._basics.checks import Array, Floats
from septa.model._case import Case
from septa.model._equations.bodies import Layered, fields_of, with_field
from septa.model._equations.coupled import Coupled, stack_in
from septa.model._functions.curves import Gaussian
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import bounded, crossing_time
from septa.spectral._solver import SpectralSolver

_POINTS, _GOLDEN = 400, (5**0.5 - 1) / 2


def studies(case: Case) -> dict[str, Callable[[], list[Study]]]:
    """Each study, by name and not yet run."""
    if not any(
        ((k.diffusivity > 0) & (k.diffusivity < np.inf)).any() for k in fields_of(case.medium).media
    ):
        return {}
    trial = _Trial(case.medium, [each.axes.get("x", []) for each in case.requests])
    found = {f"mesh size, order {k}": partial(trial.in_mesh_size, k) for k in (1, 2, 3)}
    return {**found, **{f"time step, {k} stages": partial(trial.in_time_step, k) for k in (2, 3)}}


class _Trial:
    """A smooth bump in every field, over the time that transport needs to cross the stack."""

    def __init__(self, body: Layered, places: list[Any]) -> None:
        names, media, *_ = fields_of(body)
        for name, medium in zip(names, media, strict=True):  # growth has no periodic response
            body = with_field(body, name, medium.replace(decay=np.abs(medium.decay)))
        self._body, shown = body, bounded(stack_in(body), *places)
        self._names = names if isinstance(body, Coupled) else ("",)
        bump = Gaussian(shown.edges[0] + 0.3 * shown.length, shown.length / 4, 1.0)
        self._bump = dict.fromkeys(names, bump) if isinstance(body, Coupled) else bump
        self._x = shown.edges[0] + shown.length * np.sort(np.arange(1, _POINTS) * _GOLDEN % 1)
        mobile = [each.replace(widths=shown.widths) for each in filter(is_mobile, media)]
        rates = [1 / crossing_time(k) + abs(k.flow) / (k.capacity @ k.widths) for k in mobile]
        self._time = 1 / min(rates)

    def _values(self, solver: Any, quantity: str, at: dict[str, Any], data: str) -> list[Array]:
        solved: dict[Any, Any] = {}
        views = (OneField(solver, name, solved) if name else solver for name in self._names)
        return [ask(each, quantity, {"x": self._x, **at}, {data: self._bump}) for each in views]

    def _studies(
        self, subject: str, way: str, h: Floats, errors: Any, order: int, in_time: bool = False
    ) -> list[Study]:
        return [
            of_errors(f"{of_field(subject, name)}, {way}", h, own, order, 100 * NOISE, in_time)
            for name, own in zip(self._names, np.transpose(errors), strict=True)
        ]

    def in_mesh_size(self, order: int) -> list[Study]:
        question = "periodic_response", {"period": self._time}, "source"
        exact, errors = self._values(SpectralSolver(self._body), *question), []
        for level in range(8):
            solver = FEMSolver(self._body, order=order, subdivisions=2**level)
            errors.append(_errors(self._values(solver, *question), exact))
            if level > 2:
                h = 0.5 ** np.arange(level + 1)
                found = self._studies("u", f"order {order}", h, errors, order + 1)
                if all(each.passed for each in found):
                    break
        return found

    def in_time_step(self, stages: int) -> list[Study]:
        """On a fixed mesh, against many steps of order 9 on the same mesh."""

        def field(steps: int, stages: int) -> list[Array]:
            solver = FEMSolver(self._body, order=4, subdivisions=1, steps=steps, stages=stages)
            return self._values(solver, "evolve", {"t": self._time / 10}, "initial")

        steps, limit = 4 * 2 ** np.arange(7), field(256, 5)
        errors = [_errors(field(count, stages), limit) for count in steps.tolist()]
        way, order = f"{stages} stages", 2 * stages - 1
        found = self._studies("time steps", way, 1 / steps, errors, order, in_time=True)
        return [replace(each, variable="dt") for each in found]


def _errors(values: list[Array], exact: list[Array]) -> list[float]:
    return [rms(a - b) / max(rms(b), 1e-300) for a, b in zip(values, exact, strict=True)]
