"""The data of a manufactured solution, as the keywords of `evolve` and `steady_state`."""

from functools import partial, reduce
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._conditions import ON_BARRIERS
from septa.model._equations.coupled import Coupled
from septa.model._equations.geometry import Wall, wall_numbers
from septa.model._functions.algebra import collected, without_rounding
from septa.model._functions.expression import ZERO, Expression, T, inlined
from septa.model._functions.formula_data import InSpaceFormula, at_an_end, in_parts
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.data import OnFacets
from septa.model._meshes.mesh import Mesh
from septa.model._stacks.medium import Medium


class _WallNumbers:
    """The wall of each facet. A march in time asks for those of one mesh at every step."""

    def __init__(self, walls: list[Wall]) -> None:
        self._walls = walls
        self._last: tuple[Mesh, Indices] | None = None

    def on(self, mesh: Mesh) -> Indices:
        if (last := self._last) is None or last[0] is not mesh:
            self._last = last = mesh, wall_numbers(self._walls, mesh)
        return last[1]


def data_of(solution: Manufactured) -> dict[str, Any]:
    """Among coupled fields, each is a mapping by field."""
    by_field = {
        field: _in_regions(solution, field) | _on_walls(solution, field)
        for field in solution.formulas
    }
    if not isinstance(solution.equation.body, Coupled):
        return by_field["u"]
    keys = dict.fromkeys(key for each in by_field.values() for key in each)
    return {
        key: {name: each[key] for name, each in by_field.items() if key in each} for key in keys
    }


def _plain(formula: Expression) -> Expression:
    """Terms that differed only in their parameters' names may now cancel."""
    return formula if (found := inlined(formula)) == formula else collected(found)


def _in_regions(solution: Manufactured, field: str) -> dict[str, Any]:
    shape = solution.geometry.shape
    own = {
        "initial": list(map(_plain, solution.starts[field])),
        "source": [without_rounding(_plain(each)) for each in solution.sources[field]],
    }
    # The source has the features of all the fields.
    known = [inlined(reduce(Expression.__add__, state.values())) for state in solution.states]
    if isinstance(shape, Medium):
        return {key: InSpaceFormula(each, shape.edges[1:-1], known) for key, each in own.items()}
    return {
        key: {
            name: InSpaceFormula([k], None, [u])
            for name, k, u in zip(shape.regions, each, known, strict=True)
        }
        for key, each in own.items()
    }


def _on_walls(solution: Manufactured, field: str) -> dict[str, Any]:
    shape, walls = solution.geometry.shape, solution.walls[field]
    data = [
        {k: _plain(each) for k, each in solution.on_wall(field, wall).items()} for wall in walls
    ]
    if isinstance(shape, Medium):
        found: dict[str, Any] = {}
        for wall, own in zip(walls, data, strict=True):
            for key, formula in own.items():
                datum = at_an_end(formula, wall.points.item())
                found[key] = datum if wall.is_outer else [*found.get(key, []), datum]
    else:
        numbers = _WallNumbers(walls)
        keys = dict.fromkeys(key for each in data for key in each)
        found = {
            key: _on_facets([each.get(key, ZERO) for each in (*data, {})], numbers) for key in keys
        }
    # Where the formulas meet the barriers' conditions after all, the solvers can take the case.
    idle = [each.name for each in ON_BARRIERS if not solution.breaks_barriers]
    return {key: each for key, each in found.items() if key not in idle}


def _on_facets(formulas: list[Expression], numbers: _WallNumbers) -> OnFacets:
    return OnFacets(partial(_values, formulas, numbers), any(each.has(T) for each in formulas))


def _values(
    formulas: list[Expression],
    numbers: _WallNumbers,
    mesh: Mesh,
    facets: Indices,
    points: Floats,
    normals: Floats,
    t: float,
) -> Floats:
    axes, normal = (list(np.moveaxis(each, -1, 0)) for each in (points, normals))
    return in_parts(formulas, numbers.on(mesh)[facets, None], axes, t, normal)
