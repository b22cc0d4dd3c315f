"""Formulas as the functions that the solvers take."""

import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._functions.bounds import bounds_of
from septa.model._functions.curves import Searchable, Survey
from septa.model._functions.expression import NORMALS, SYMBOLS, Expression, T, X
from septa.model._functions.features import survey_of
from septa.model._functions.values import values_of

# Along one axis, a formula is searched over the whole span of the others, and at so many points.
_PROBES = 8
# The search in time starts from the powers of 4, of which so many lie below 1 or the last time.
_EARLY = 170


def in_parts(
    formulas: Sequence[Expression],
    part: Indices,
    axes: Sequence[Floats],
    t: Any,
    normal: Sequence[Floats] = (),
) -> Floats:
    """Each place by the formula of its `part`. `axes` are its coordinates."""
    at = dict(zip(SYMBOLS, axes, strict=False)) | dict(zip(NORMALS, normal, strict=False)) | {T: t}
    if len(set(formulas)) == 1:
        return values_of(formulas[0], at) + np.zeros(np.shape(part))
    part, *columns = np.broadcast_arrays(part, *at.values())
    values = np.zeros(part.shape)
    for number in np.unique(part):
        rows = part == number
        own = {symbol: column[rows] for symbol, column in zip(at, columns, strict=True)}
        values[rows] = values_of(formulas[number], own)
    return values


def _lines(values: Floats) -> Floats:
    """Return bounds as 2 × lines: of all the `values`, and of a few by themselves."""
    some = values[:: len(values) // _PROBES + 1]
    return (
        np.c_[[values.min(), values.max()], [some, some]] if len(values) > 1 else some[[0, 0], None]
    )


def _time_grid(horizon: float) -> Floats:
    last = math.ceil(math.log(horizon, 4))
    return np.union1d(np.minimum(4.0 ** np.arange(min(last, 0) - _EARLY, last), horizon), horizon)


def _in_time(field: str, formula: Expression, horizon: float, points: Floats) -> Survey:
    others = dict(zip(SYMBOLS, map(_lines, points.T), strict=False))
    return survey_of(field, formula, T, _time_grid(horizon), others)


def _together(surveys: Iterable[Survey]) -> Survey:
    return Survey(*(np.unique(np.concatenate(k)) for k in zip(Survey(), *surveys, strict=True)))


@dataclass(frozen=True, eq=False)
class InSpaceFormula(Searchable):
    """A function of x, with a formula for each layer between the `barriers`; or with none, a
    function of a mesh's points. It takes t only if a formula has it.

    If it was derived from manufactured `solutions`, it has their features, and they are far
    shorter.
    """

    formulas: Sequence[Expression]
    barriers: Floats | None = None
    solutions: Sequence[Expression] = ()

    @property
    def __signature__(self) -> inspect.Signature:
        names = ["x", "t"] if any(each.has(T) for each in self.formulas) else ["x"]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, x: Floats, t: Floats | float = 0.0) -> Floats:
        if self.barriers is None:
            return in_parts(self.formulas, np.zeros((), int), list(np.moveaxis(x, -1, 0)), t)
        return in_parts(self.formulas, np.searchsorted(self.barriers, x, "right"), [x], t)

    def bounds_within(self, low: Floats, high: Floats, t: Floats | float) -> Floats:
        """On a mesh, within boxes. Derived formulas are too long, and their solution is known."""
        if self.solutions:
            return np.full((2, len(low)), np.nan)
        spans = dict(zip(SYMBOLS, np.stack([low.T, high.T], axis=1), strict=False))
        return bounds_of(self.formulas[0], spans | {T: np.full((2, len(low)), t)})

    def _spans(self, start: float, stop: float) -> Iterable[tuple[Expression, float, float]]:
        """Yield each run of layers that have one formula, as far as it lies in this span."""
        assert self.barriers is not None
        own = self.solutions or self.formulas
        firsts = [0, *(k for k in range(1, len(own)) if own[k] != own[k - 1])]
        edges = np.clip(
            np.r_[start, self.barriers[np.array(firsts[1:], int) - 1], stop], start, stop
        )
        for k, low, high in zip(firsts, edges[:-1], edges[1:], strict=True):
            if low < high:
                yield own[k], low, high

    def in_time(self, field: str, horizon: float, points: Floats | None = None) -> Survey:
        assert points is not None
        if self.barriers is None:
            return _in_time(field, (self.solutions or self.formulas)[0], horizon, points)
        return _together(
            _in_time(field, formula, horizon, np.linspace([low], [high], _PROBES - 1))
            for formula, low, high in self._spans(points.min(), points.max())
        )

    def in_space(self, field: str, horizon: float, edges: Floats) -> Survey:
        """On a stack, search between the first and the last of the `edges`."""
        times = {T: _lines(np.unique(np.linspace(0, horizon, _PROBES - 1)))}
        least = np.spacing(np.abs(edges).max())
        return _together(
            survey_of(field, formula, X, np.linspace(low, high, _PROBES + 1), times, least)
            for formula, low, high in self._spans(edges[0], edges[-1])
        )


@dataclass(frozen=True, eq=False)
class AtAnEnd(Searchable):
    formula: Expression
    x: float

    def __call__(self, t: Floats) -> Floats:
        return values_of(self.formula, {X: self.x, T: t})

    def in_time(self, field: str, horizon: float, points: Floats | None = None) -> Survey:
        return _in_time(field, self.formula, horizon, np.array([[self.x]]))


def at_an_end(formula: Expression, x: float) -> AtAnEnd | float:
    """A number, if it is constant."""
    history = AtAnEnd(formula, x)
    return history if formula.has(T) else float(history(np.zeros(())))
