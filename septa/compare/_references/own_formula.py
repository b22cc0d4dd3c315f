"""A user's own exact solution, for results that have no case. It may jump between its pieces."""

from collections.abc import Iterator, Mapping

import numpy as np

from septa.compare._judging.levels import Level
from septa.compare._judging.uncertainty import Cause, Uncertainty
from septa.compare._references.norms import Piecewise
from septa.io._results.levels import size_in_space
from septa.io._results.results import Results
from septa.model._basics.checks import NON_NEGATIVE, Floats, Indices, numbers
from septa.model._basics.digits import may_be_rounded
from septa.model._basics.errors import InputError
from septa.model._equations.validity import place_in_words
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import (
    SYMBOLS,
    ZERO,
    Expression,
    T,
    X,
    apply,
    constant,
    substituted,
)
from septa.model._functions.formula import parse
from septa.model._functions.parameters import NAME
from septa.model._functions.values import values_of

Places = Mapping[Expression, Floats]

_ROUND_OFF, _UNIFORM = 1e-12, 1e-9
# The range is surveyed at so many points, and at these shares of each time.
_SURVEYED, _SO_FAR = 1000, np.array([0, 0.25, 0.5, 0.75, 1])
# As in a case, the range so far is at least this share of the whole one.
_QUIET = 1e-2
# A node of a straight cell may lie beside a curved jump: by up to this share of the cell, or this
# many times its square over the body's size.
_SAG, _CURVED = 0.1, 4
# It gives even a constant a value for each row.
_ROWS = Expression("rows")


class OwnFormula:
    """The `table` has all levels. Its column r is taken as x, if it has no x."""

    def __init__(self, text: str, table: Results) -> None:
        self._names = {each: each.name for each in SYMBOLS if each.name in table}
        if "r" in table and "x" not in table:
            self._names[X] = "r"
        self._space = [each for each in SYMBOLS[:3] if each in self._names]
        radius = apply("sqrt", sum((each**2 for each in self._space), ZERO))
        if "r" in table and "x" in table:
            self._names[radius := Expression("r")] = "r"
        known = {each.name: each for each in SYMBOLS}
        self._formula = parse(
            "--exact",
            text,
            known | {"r": X if self._names.get(X) == "r" else radius if self._space else X},
        )
        for name in sorted(self._formula.symbols - {each.name for each in self._names}):
            raise InputError(
                f"--exact depends on {name}, which the results lack: give it, as in --at {name}=…"
            )
        y, z = (table.columns.get(each, np.zeros(1)) for each in "yz")
        if {*NAME.findall(text)} & {*"yz"} == {"z"} and np.ptp(y) and not z.any():
            raise InputError(
                "--exact depends on z, which is 0 at every point. For a half section around an "
                "axis, write x for the radius and y for the axis"
            )
        self._signs = [
            k for k in self._formula.parts if k.name == "sign" and any(map(k.has, self._space))
        ]
        self._switches = [Expression(f"switch {k}") for k in range(len(self._signs))]
        self._switched = substituted(
            self._formula, dict(zip(self._signs, self._switches, strict=True))
        )
        self._table, self.depends_on_time = table, self._formula.has(T)

    def _at(self, table: Results) -> dict[Expression, Floats]:
        return {symbol: table[name] for symbol, name in self._names.items()} | {
            _ROWS: np.zeros(len(table))
        }

    def _patterns(self, at: Places, reach: Floats | float) -> Iterator[dict[Expression, Floats]]:
        """Yield the signs at the points, and within `reach` along each axis."""
        moves = [{}, *({axis: at[axis] + way * reach} for axis in self._space for way in (-1, 1))]
        for move in moves if self._signs else moves[:1]:
            yield {
                k: values_of(sign, {**at, **move})
                for k, sign in zip(self._switches, self._signs, strict=True)
            }

    def _nearest(
        self, at: Places, values: Floats, reach: Floats | float
    ) -> dict[Expression, Floats]:
        """On a jump either side is right, so return the signs that give the nearer value."""
        patterns = list(self._patterns(at, reach))
        with np.errstate(invalid="ignore"):
            misses = [
                np.abs(values_of(self._switched, {**at, **each}) - values) for each in patterns
            ]
        best, rows = np.argmin(np.nan_to_num(misses, nan=np.inf), axis=0), np.arange(len(values))
        return {k: np.array([each[k] for each in patterns])[best, rows] for k in self._switches}

    def level(self, table: Results, coordinates: list[str]) -> Level:
        at, values = self._at(table), table["u"]
        rounding = {k: table.precision[name].rounding for k, name in self._names.items()}
        extent = max((np.ptp(at[each]) for each in self._space), default=0.0)
        reach: Floats | float = 2 * sum(
            rounding[each] + 4 * np.spacing(np.abs(at[each]).max()) for each in self._space
        )
        if self._signs and sum(np.ptp(at[each]) > 0 for each in self._space) > 1:
            h = size_in_space(table)
            reach = reach + min(_SAG * h, _CURVED * h**2 / extent)
        at |= (signs := self._nearest(at, values, reach))
        for row in np.flatnonzero(~np.isfinite(exact := values_of(self._switched, at)))[:1]:
            raise InputError(
                f"--exact has no finite value{place_in_words([self._formula], at, row)}"
            )
        low, size, rests = self._ranges(at.get(T, np.zeros(len(table))))
        scale, blur = np.maximum(size, np.abs(exact - low)), np.zeros(len(table))
        for symbol, name in self._names.items():
            if may_be_rounded(at[symbol], table.precision[name]):
                slope = np.nan_to_num(
                    values_of(derivative(self._switched, symbol), at), posinf=0, neginf=0
                )
                blur += np.abs(slope) * rounding[symbol] * (at[symbol] != 0)
        saved = table.precision["u"]
        doubts = {
            Cause.ROUND_OFF: _ROUND_OFF * np.maximum(scale, np.abs(low) + size),
            Cause.DIGITS: saved.rounding,
            Cause.COORDINATES: blur,
        }
        if "stderr" in table:
            doubts[Cause.STANDARD_ERRORS] = numbers("stderr", table["stderr"], NON_NEGATIVE)
        piece = sum(
            ((each > 0) * 2 ** (k % 60) for k, each in enumerate(signs.values())),
            np.zeros(len(table), int),
        )
        where = self._where(table, coordinates)
        return Level(
            values,
            exact,
            scale,
            where,
            piece,
            Uncertainty(doubts),
            rests,
            0,
            saved.digits,
            saved.is_single,
        )

    def _where(self, table: Results, coordinates: list[str]) -> dict[str, Floats]:
        """The judge takes x, y and z in that order, up to the last that varies."""
        space = [self._names.get(each, "") for each in SYMBOLS[:3]]
        count = max((k + 1 for k, name in enumerate(space) if name in coordinates), default=0)
        found = {name: table[name] for name in coordinates if name not in (*space, "r")}
        found |= {
            axis: table.columns.get(name, np.zeros(len(table)))
            for axis, name in zip("xyz"[:count], space, strict=False)
        }
        return found or {"index": np.zeros(len(table), int)}

    def _ranges(self, t: Floats) -> tuple[Floats, Floats, tuple[float, ...]]:
        """Return for each row the least value and the range so far; and the values at rest."""
        rows = np.random.default_rng(0).permutation(len(self._table))[:_SURVEYED]
        at = {symbol: each[rows] for symbol, each in self._at(self._table).items()}

        def span(times: Floats) -> tuple[Floats, Floats]:
            u = np.ma.masked_invalid(
                values_of(self._formula, at | {T: np.outer(times, _SO_FAR)[..., None]})
            )
            low, high = (each.filled(0) for each in (u.min(axis=(1, 2)), u.max(axis=(1, 2))))
            size = np.maximum(np.abs(low), np.abs(high))
            return low, np.where(high - low > _UNIFORM * size, high - low, size)

        times, time = np.unique(t, return_inverse=True)
        low, size = map(
            np.concatenate,
            zip(*map(span, np.array_split(times, len(times) // 200 + 1)), strict=True),
        )
        start = values_of(self._formula, at | {T: np.zeros(1)})
        rests = (
            [start.min(), start.max()] if self._formula.has(T) and np.isfinite(start).all() else []
        )
        return low[time], np.maximum(size, _QUIET * size.max() or 1.0)[time], (0.0, *rests)

    def on_cells(self, t: float) -> Piecewise | None:
        """Each cell has the piece that its centre lies in."""

        def pieces(centres: Floats, values: Floats) -> tuple[list[Expression], Indices]:
            at = dict(zip(SYMBOLS, centres.T, strict=False)) | {T: np.full(len(values), t)}
            table = np.column_stack(
                [np.zeros(len(values)), *next(self._patterns(at, 0.0)).values()]
            )
            kinds, piece = np.unique(np.nan_to_num(table), axis=0, return_inverse=True)
            fixed = (
                dict(zip(self._switches, map(constant, each[1:]), strict=True)) for each in kinds
            )
            return [substituted(self._switched, each) for each in fixed], piece.ravel()

        return Piecewise(pieces) if self._formula.symbols <= {*"xyzt"} else None
