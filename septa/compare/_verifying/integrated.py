"""The norms of the error against a formula, over each level's cells.

They are judged only if an order is claimed: a file need not hold all of a solver's nodes, so its
norms may fall more slowly than the solver's own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from septa.compare._judging.uncertainty import Cause
from septa.compare._matching.matching import Match
from septa.compare._matching.series import Refinement
from septa.compare._references.answers import of_field
from septa.compare._references.norms import NORMS, Norms, Piecewise, norms_of
from septa.compare._references.reference import Reference
from septa.compare._reports.findings import Findings, NormTable
from septa.compare._verifying.analysis import ROUND_OFF, of_arrays
from septa.io._results.results import Results
from septa.io._results.times import is_among
from septa.model._basics.checks import Floats, Indices
from septa.model._case import Request, solution_of
from septa.model._functions.expression import Expression
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import area
from septa.model._stacks.medium import Medium

# An error of this share of a norm is no rounding.
_LARGE = 0.01


class Integrated(NamedTuple):
    table: NormTable
    levels: list[Norms]
    field: str

    @property
    def keys(self) -> dict[str, int]:
        """The name by which `--order` claims each norm, with its place in `NORMS`."""
        return {
            of_field(name, self.field): k
            for k, name in enumerate(NORMS)
            if name in self.table.errors
        }


def integrated(
    name: str,
    table: Results,
    column: str,
    refinement: Refinement,
    exact: Callable[[float], Piecewise | None],
    field: str,
) -> Integrated | None:
    """`exact` is given the time: the last one that every level has."""
    if table.topology is None:
        return None
    series, t = next(iter(refinement.series), None), np.nan
    levels = [table.take(refinement.rows[k]) for k in (series.levels if series else [0])]
    if "t" in table:
        if not (
            shared := reduce(lambda a, b: a[is_among(a, b)], (np.unique(k["t"]) for k in levels))
        ).size:
            return None
        t = shared[-1]
        levels = [
            each.take(each["t"] == each["t"][np.argmin(np.abs(each["t"] - t))]) for each in levels
        ]
    if (pieces := exact(np.nan_to_num(t))) is None:
        return None
    with np.errstate(all="ignore"):
        found = [each for each in (norms_of(level, column, pieces) for level in levels) if each]
    if len(found) < len(levels):
        return None
    errors = np.transpose([each.error for each in found])
    has_value = np.isfinite(sum(each.exact for each in found) + np.zeros(len(NORMS)))
    named = {
        key: each for key, each, is_known in zip(NORMS, errors, has_value, strict=True) if is_known
    }
    sizes = {series.variable: series.sizes} if series else {}
    return Integrated(NormTable(name, t, sizes, named), found, field) if named else None


def _remarks(found: Integrated, key: str, k: int) -> Iterator[str]:
    """Values that are right at their nodes may still make a wrong field between them."""
    if len(found.levels) < 3 or NORMS[k] != "H1":
        return
    first, *_, last = found.levels
    if last.error[k] > max(first.error[k], _LARGE * last.exact[k]):
        yield (
            f"{found.table.name}: the H1 error grows as the cells shrink, as where one node serves "
            f'both sides of a jump. It counts only if it is claimed, as in --order "2,{key}=1".'
        )


def add_norms(report: Findings, found: Integrated, orders: Mapping[str, float]) -> None:
    report.norms.append(found.table)
    if absent := found.levels[-1].absent:
        report.notes.append(
            f"{found.table.name}: the results have no cell in {', '.join(absent)}, so nothing is "
            "judged there."
        )
    if "H1" not in found.table.errors and any(each.startswith("H1") for each in orders):
        report.notes.append(f"{found.table.name}: values on cells have no H1, so none is judged.")
    for key, k in found.keys.items():
        if key not in orders:
            report.notes += _remarks(found, key, k)
            continue
        # The exact solution's own norm makes them the same in any units.
        unit = found.levels[-1].exact[k] or 1.0
        errors, doubts = (
            [each.error[k] / unit for each in found.levels],
            [{Cause.DIGITS: each.rounding[k] / unit} for each in found.levels],
        )
        ((variable, sizes),) = found.table.sizes.items()
        study = of_arrays(
            sizes,
            errors,
            [0.0] * len(sizes),
            orders[key],
            ROUND_OFF,
            f"{found.table.name}, {NORMS[k]}",
            doubts,
        )
        report.studies.append(replace(study, variable=variable))


def manufactured_on_cells(
    reference: Reference, match: Match, field: str, t: float
) -> Piecewise | None:
    """Each cell has the formula of its centre, as that would be judged."""
    if match.column not in ("u", "concentration") or not (solution := solution_of(match.request)):
        return None
    formulas, (shape, power) = (
        list(solution.formulas[field or "u"]),
        (solution.geometry.shape, solution.geometry.power),
    )
    if match.column == "concentration":
        formulas = [w * u for w, u in zip(solution.capacities[field or "u"], formulas, strict=True)]

    def pieces(centres: Floats, values: Floats) -> tuple[list[Expression], Indices]:
        if len(formulas) == 1:
            return formulas, np.zeros(len(values), int)
        if isinstance(shape, Medium):
            return formulas, locate(shape, np.clip(centres[:, 0], *shape.edges[[0, -1]])).layer
        table = Results({match.column: values}, {}, field=field)
        columns = dict(zip("xyz"[: shape.dimension], centres.T, strict=False)) | {
            match.column: values
        }
        for name, each in (
            columns | ({"t": t} if "t" in cast(Request, match.request).axes else {})
        ).items():
            table = table.with_column(name, each)
        return formulas, match.rows(reference, table).layer

    def weight(x: Floats, dimension: int) -> Floats | float:
        """Cells stand for rings or shells only if they have no more dimensions than the case."""
        if isinstance(shape, Medium):
            return area(shape, x) if dimension == 1 else 1.0
        return (2 * np.pi * x) ** power

    return Piecewise(pieces, weight, solution.geometry.regions)
