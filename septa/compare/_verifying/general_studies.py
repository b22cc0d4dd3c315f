"""How the general solver converges on a case's own problem, and whether it keeps each balance.

Orders are claimed only against a manufactured solution, which is smooth. A sudden start or a front
may lower them with no fault in the solver.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.levels import rms
from septa.compare._judging.study import Study
from septa.compare._references.answers import AnySolver, RequestQuestion, of_field
from septa.compare._references.by_formula import FormulaSolver
from septa.compare._verifying.convergence import of_errors
from septa.compare._verifying.judge import judge_errors
from septa.fem._layered.solver import FEMSolver, imbalance_on_stack, one_level
from septa.fem._meshed.solver import MeshSolver, imbalance_on_mesh, tuned
from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._equations.bodies import require_layered
from septa.model._equations.coupled import Coupled, parts_by_field, stack_in
from septa.model._meshes.regions import mesh_of
from septa.model._stacks.geometry import bounded

_POINTS, _GOLDEN, _MOST_TIMES = 400, (5**0.5 - 1) / 2, 3
# The `tol` of whatever is not being studied, and the error that this may leave.
_FINE, _NOISE = 1e-9, 1e-8
# The most levels that are tried, and the fewest that make a study.
_LEVELS, _FEWEST = 8, 4
_FIRST_STEPS = 8

# The values of each field, on the level of that number.
Level = Callable[[int], list[Floats]]


class GeneralStudies:
    def __init__(self, question: RequestQuestion, tolerance: float) -> None:
        self._question, self._body, self._tolerance = question, question.body, tolerance
        self._data = {k: each for k, each in question.with_laws.items() if k != "side"}
        self._names = list(self._body.fields) if isinstance(self._body, Coupled) else [""]
        times = np.unique(question.axes.get("t", np.inf))
        finite = times[(times > 0) & (times < np.inf)]
        chosen = np.unique(
            np.linspace(len(finite) - 1, 0, _MOST_TIMES, endpoint=False).round().astype(int)
        )
        self._times = finite[chosen] if finite.size else times[times > 0]

    def on_a_stack(self) -> dict[str, Callable[[], list[Study]]]:
        """Return each study by name, not yet run."""
        name, parts = self._question.name, parts_by_field(self._body).values()
        diffuses = any(((k.diffusivity != 0) & (k.diffusivity != np.inf)).any() for k in parts)
        found = {
            f"{name}, mesh size, order {k}": partial(self._in_mesh_size, k)
            for k in (1, 2, 3)
            if diffuses
        }
        return (found if self._times.size else {}) | self._in_time(self._on_fixed_cells)

    def on_a_mesh(self, solver: MeshSolver) -> dict[str, Callable[[], list[Study]]]:
        mesh = mesh_of(solver.domain)
        points = mesh.centres[:: len(mesh.region) // _POINTS + 1]

        def solved(steps: int | None, stages: int | None) -> list[Floats]:
            own = tuned(solver, is_rough=True, steps=steps, stages=stages)
            return self._by_field(own.evolve(points, self._times, **self._data))

        return self._in_time(solved, 10 * solver.tol, most=_FEWEST + 1)

    def balance(self, solver: FEMSolver | MeshSolver) -> list[Comparison]:
        if not self._times.size:
            return []
        imbalance = imbalance_on_stack if isinstance(solver, FEMSolver) else imbalance_on_mesh
        errors = imbalance(solver, self._times, self._data)  # type: ignore[arg-type]
        where = {"t": self._times[-1:]}
        return [
            judge_errors(
                of_field(f"{self._question.name}: balance", name), error, self._tolerance, where
            )
            for name, error in zip(self._names, errors[:, None], strict=True)
        ]

    def _by_field(self, found: Any) -> list[Floats]:
        return list(found.values()) if isinstance(found, Mapping) else [found]

    def _values(self, solver: AnySolver) -> list[Floats]:
        shown = bounded(stack_in(self._body), self._question.axes["x"])
        x = shown.edges[0] + shown.length * np.sort(np.arange(1, _POINTS) * _GOLDEN % 1)
        return self._by_field(solver.evolve(x, self._times[:, None], **self._data))

    def _solver(self, **fixed: Any) -> FEMSolver:
        return one_level(
            FEMSolver(require_layered(self._body), max(_FINE, 1e-3 * self._tolerance), **fixed), 0
        )

    @cached_property
    def _limit(self) -> list[Floats]:
        if solution := self._question.exact:
            return self._values(FormulaSolver(solution))
        return self._values(self._solver())

    def _in_mesh_size(self, order: int) -> list[Study]:
        def level(number: int) -> list[Floats]:
            return self._values(self._solver(order=order, subdivisions=2**number))

        noise = max(_NOISE, 1e-2 * self._tolerance)
        return self._studies(f"order {order}", level, self._limit, order + 1, noise, _LEVELS, "h")

    def _on_fixed_cells(self, steps: int | None, stages: int | None) -> list[Floats]:
        return self._values(self._solver(order=6, subdivisions=2, steps=steps, stages=stages))

    def _in_time(
        self, solved: Callable[..., list[Floats]], noise: float = 0.0, most: int = _LEVELS
    ) -> dict[str, Callable[[], list[Study]]]:
        """Against steps that adapt, on the same cells."""
        limit: list[Floats] = []

        def study(stages: int) -> list[Study]:
            limit[:] = limit or solved(None, None)
            way, floor = (
                f"{stages} stage" + "s" * (stages > 1),
                max(noise, _NOISE, 1e-2 * self._tolerance),
            )
            level = lambda number: solved(_FIRST_STEPS * 2**number, stages)  # noqa: E731
            return self._studies(way, level, limit, 2 * stages - 1, floor, most, "dt")

        names = {f"{self._question.name}, time step, {k} stages": k for k in (1, 2)}
        return {
            name: partial(study, k) for name, k in names.items() if (self._times < np.inf).any()
        }

    def _studies(
        self,
        way: str,
        level: Level,
        limit: list[Floats],
        order: int,
        noise: float,
        most: int,
        variable: str,
    ) -> list[Study]:
        """Levels too coarse to be solved are left out."""
        sizes, errors, found = list[float](), list[list[float]](), list[Study]()
        for number in range(most + _FEWEST):
            try:
                errors.append(_errors(level(number), limit))
            except UnresolvedError:
                if len(sizes) >= _FEWEST:
                    break
                if number >= most - 1:
                    raise
                sizes, errors = [], []
                continue
            sizes.append(0.5**number / (_FIRST_STEPS if variable == "dt" else 1))
            if len(sizes) >= _FEWEST:
                found = list(self._judged(way, sizes, errors, order, noise, variable))
                if all(each.passed for each in found) or len(sizes) == most:
                    break
        return found

    def _judged(
        self,
        way: str,
        sizes: Sequence[float],
        errors: list[list[float]],
        order: int,
        noise: float,
        variable: str,
    ) -> Iterable[Study]:
        claimed = order if self._question.exact else None
        for name, own in zip(self._names, zip(*errors, strict=True), strict=True):
            title = (
                f"{of_field(self._question.name, name)}, {'time steps, ' * (variable == 'dt')}{way}"
            )
            is_own = variable == "dt" or not claimed
            found = of_errors(title, sizes, own, claimed, noise, is_own, not claimed)
            yield replace(found, variable=variable)


def _errors(values: list[Floats], limit: list[Floats]) -> list[float]:
    pairs = zip(values, limit, strict=True)
    return [rms(a - b) / max(np.ptp(b), 1e-2 * np.abs(b).max(), 1e-300) for a, b in pairs]
