"""How the general solver converges on a case's own problem, and whether it keeps each balance.

Orders are claimed only against a manufactured solution, which is smooth. A sudden start or a front
may lower them with no fault in the solver.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.levels import rms
from septa.compare._judging.study import Study
from septa.compare._references.answers import RequestQuestion, of_field
from septa.compare._references.field_scales import ROUNDING_SHARE, faint
from septa.compare._references.reference import Estimate, Reference, telling_times
from septa.compare._references.rows import Rows
from septa.compare._references.stack_ladder import WELL_BELOW
from septa.compare._verifying.convergence import of_errors
from septa.compare._verifying.judge import judge_errors
from septa.fem._layered.solver import FEMSolver, general_of, one_level
from septa.fem._meshed.solver import MeshSolver, imbalance_on_mesh, tuned
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._case import without_side
from septa.model._equations.bodies import require_layered
from septa.model._equations.coupled import Coupled, is_meshed, parts_by_field, stack_in
from septa.model._meshes.regions import mesh_of
from septa.model._stacks.fields import FAINT
from septa.model._stacks.geometry import bounded

_POINTS, _MOST_TIMES = 400, 3
# The `tol` of whatever is not being studied, and the error that this may leave.
_FINE, _NOISE = 1e-9, 1e-8
# The most levels that are tried, and the fewest that make a study.
_LEVELS, _FEWEST = 8, 4
_FIRST_STEPS = 8


class _Series(NamedTuple):
    """Levels that are refined in one `variable`. Each has the values of every field.

    The `limit` is accurate enough for the level that it is given. Errors below `noise` are none.
    """

    way: str
    variable: str
    order: int
    level: Callable[[int], list[Floats]]
    limit: Callable[[list[Floats]], list[Estimate]]
    noise: float
    most: int = _LEVELS


class GeneralStudies:
    def __init__(self, question: RequestQuestion, reference: Reference) -> None:
        self._question, self._body, self._reference = question, question.body, reference
        self._tolerance = reference.case.tolerance
        self._noise = max(_NOISE, 1e-2 * self._tolerance)
        self._data = without_side(question.with_laws)
        self._names = list(self._body.fields) if isinstance(self._body, Coupled) else [""]
        self._times = telling_times(question.request, _MOST_TIMES)

    def on_a_stack(self) -> dict[str, Callable[[], list[Study]]]:
        """Return each study by name, not yet run."""
        name, parts = self._question.name, parts_by_field(self._body).values()
        diffuses = any(((k.diffusivity != 0) & (k.diffusivity != np.inf)).any() for k in parts)
        found = {
            f"{name}, mesh size, order {k}": partial(self._in_mesh_size, k)
            for k in (1, 2, 3)
            if diffuses and self._times.size
        }
        return found | self._in_time(partial(self._on_fixed_cells, 6, 2), self._noise, _LEVELS)

    def on_a_mesh(self, solver: MeshSolver) -> dict[str, Callable[[], list[Study]]]:
        def solved(**stepping: Any) -> list[Floats]:
            own = tuned(solver, is_rough=True, **stepping)
            return _by_field(own.evolve(self._places["point"], self._times, **self._data))

        return self._in_time(solved, max(10 * solver.tol, self._noise), _FEWEST + 1)

    def balance(self, solver: FEMSolver | MeshSolver) -> list[Comparison]:
        if not self._times.size:
            return []
        if isinstance(solver, FEMSolver):
            errors = general_of(solver, self._data).imbalance(self._times)
        else:
            errors = imbalance_on_mesh(solver, self._times, self._data)
        where = {"t": self._times[-1:]}
        return [
            judge_errors(
                of_field(f"{self._question.name}: balance", name), error, self._tolerance, where
            )
            for name, error in zip(self._names, errors[:, None], strict=True)
        ]

    @cached_property
    def _places(self) -> dict[str, Array]:
        """Where the errors are measured, as the columns of a query."""
        if not is_meshed(self._body):
            shown = bounded(stack_in(self._body), self._question.axes["x"])
            x = self._reference.landmarks(self._question.request)
            return {"x": x[x < shown.edges[-1]]}
        mesh = mesh_of(self._reference.case.domain)
        chosen = slice(None, None, len(mesh.region) // _POINTS + 1)
        points = mesh.centres[chosen]
        return dict(zip("xyz", points.T, strict=False), point=points, layer=mesh.region[chosen])

    @cached_property
    def _rows(self) -> list[Rows]:
        """Those of each field, with the reference's quick values."""
        count, reference = len(self._places["x"]), self._reference
        at = {k: np.concatenate([each] * len(self._times)) for k, each in self._places.items()}
        if "t" in self._question.axes:
            at["t"] = np.repeat(self._times, count)
        queries = (reference.query(self._question.request, "u", at, k) for k in self._names)
        return [Rows("", at, u := reference.values(k), u, k, reference) for k in queries]

    def _on_fixed_cells(self, order: int, subdivisions: int, **stepping: Any) -> list[Floats]:
        """They must be fine wherever a front will pass."""
        tol = max(_FINE, 1e-3 * self._tolerance)
        solver = FEMSolver(require_layered(self._body), tol, order=order, subdivisions=subdivisions)
        needed = self._reference.cells_needed(self._question.request)
        solver = one_level(solver, 0, needed=needed, **stepping)
        return _by_field(solver.evolve(self._places["x"], self._times[:, None], **self._data))

    def _in_mesh_size(self, order: int) -> list[Study]:
        def level(number: int) -> list[Floats]:
            return self._on_fixed_cells(order, 2**number)

        def limit(values: list[Floats]) -> list[Estimate]:
            wanted, estimate = self._noise / WELL_BELOW, self._reference.estimate
            pairs = zip(self._rows, values, strict=True)
            return [estimate(k.query, k.quick, own, k.size, wanted * k.size) for k, own in pairs]

        return self._studies(_Series(f"order {order}", "h", order + 1, level, limit, self._noise))

    def _in_time(
        self, solved: Callable[..., list[Floats]], noise: float, most: int
    ) -> dict[str, Callable[[], list[Study]]]:
        """Against steps that adapt, on the same cells. The fixed ones are spread as those are,
        since a sudden start would hold equal ones to order ½."""
        pace = dict[float, list[float]]()
        adaptive = cache(partial(solved, pace=pace))

        def study(stages: int, way: str) -> list[Study]:
            def level(number: int) -> list[Floats]:
                return solved(steps=_FIRST_STEPS * 2**number, stages=stages, pace=pace)

            limit = [Estimate(each, {}) for each in adaptive()]
            order = 2 * stages - 1
            return self._studies(_Series(way, "dt", order, level, lambda _: limit, noise, most))

        ways = {1: "time steps, 1 stage", 2: "time steps, 2 stages"}
        return {
            f"{self._question.name}, {way}": partial(study, stages, way)
            for stages, way in ways.items()
            if (self._times < np.inf).any()
        }

    def _studies(self, series: _Series) -> list[Study]:
        """Levels too coarse to be solved are left out."""
        sizes, levels, found = list[float](), list[list[Floats]](), list[Study]()
        for number in range(series.most + _FEWEST):
            try:
                levels.append(series.level(number))
            except UnresolvedError:
                if len(sizes) >= _FEWEST:
                    break
                if number >= series.most - 1:
                    raise
                sizes, levels = [], []
                continue
            sizes.append(0.5**number / (_FIRST_STEPS if series.variable == "dt" else 1))
            if len(sizes) >= _FEWEST:
                found = list(self._judged(series, sizes, levels))
                if all(each.passed for each in found) or len(sizes) == series.most:
                    break
        return found

    def _judged(
        self, series: _Series, sizes: list[float], levels: list[list[Floats]]
    ) -> Iterator[Study]:
        claimed = series.order if self._question.exact else None
        for rows, limit, *own in zip(self._rows, series.limit(levels[-1]), *levels, strict=True):
            title = f"{of_field(self._question.name, rows.query.field_name)}, {series.way}"
            # A field that has died away keeps errors from when it held as much as the others.
            least = faint(self._reference, rows.query, self._times).max() * ROUNDING_SHARE / FAINT
            size = np.maximum(rows.size, least)
            errors = [rms((each - limit.values) / size) for each in own]
            noise = series.noise + sum(rms(band / size) for band in limit.parts.values())
            is_own = series.variable == "dt" or not claimed
            found = of_errors(title, sizes, errors, claimed, noise, is_own)
            yield replace(found, variable=series.variable)


def _by_field(found: Any) -> list[Floats]:
    return list(map(np.ravel, found.values() if isinstance(found, Mapping) else [found]))
