"""Formulas as the functions that the solvers take."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._functions.formula import SYMBOLS, Expression, T, X, bounds_of, values_of


def in_parts(
    formulas: Sequence[Expression], part: Indices, axes: Sequence[Floats], t: Any
) -> Floats:
    """Each place by the formula of its `part`. `axes` are its coordinates."""
    part, t, *axes = np.broadcast_arrays(part, t, *axes)
    values = np.zeros(part.shape)
    for number in np.unique(part) if len(set(formulas)) > 1 else [0]:
        rows = part == number if len(set(formulas)) > 1 else np.ones(part.shape, bool)
        at = {symbol: axis[rows] for symbol, axis in zip(SYMBOLS, axes, strict=False)}
        values[rows] = values_of(formulas[number], at | {T: t[rows]})
    return values


@dataclass(frozen=True, eq=False)
class InSpaceFormula:
    """A function of x, with a formula for each layer between the `barriers`; or with none, a
    function of a mesh's points. It takes t only if a formula has it.

    If it was derived from a manufactured solution, that is its `origin`.
    """

    formulas: Sequence[Expression]
    barriers: Floats | None = None
    origin: object = field(default=None, repr=False)
    # On a mesh, a user's own function is given one time at once.
    takes_many_times: ClassVar[bool] = True

    @property
    def __signature__(self) -> inspect.Signature:
        names = ["x", "t"] if any(each.has(T) for each in self.formulas) else ["x"]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, x: Floats, t: Floats | float = 0.0) -> Floats:
        if self.barriers is None:
            return in_parts(self.formulas, np.zeros((), int), list(np.moveaxis(x, -1, 0)), t)
        return in_parts(self.formulas, np.searchsorted(self.barriers, x, "right"), [x], t)

    def bounds_within(self, low: Floats, high: Floats, t: float) -> Floats:
        """On a mesh, within boxes. Derived formulas are too long, and their solution is known."""
        if self.origin is not None:
            return np.full((2, len(low)), np.nan)
        spans = dict(zip(SYMBOLS, np.stack([low.T, high.T], axis=1), strict=False))
        return bounds_of(self.formulas[0], spans | {T: np.full((2, len(low)), t)})


@dataclass(frozen=True, eq=False)
class AtAnEnd:
    formula: Expression
    x: float

    def __call__(self, t: Floats) -> Floats:
        return values_of(self.formula, {X: np.float64(self.x), T: np.asarray(t, float)})


def at_an_end(formula: Expression, x: float) -> AtAnEnd | float:
    """A number, if it is constant."""
    history = AtAnEnd(formula, x)
    return history if formula.has(T) else float(history(np.zeros(())))
