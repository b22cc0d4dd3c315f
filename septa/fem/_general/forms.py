"""An integrand of the weak form, with its Jacobian and with the rules that it must keep."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from septa.model._functions.calculus import derivative
from septa.model._functions.expression import (
    ZERO,
    Expression,
    T,
    apply,
    constant,
    folded,
    parts_of,
    rebuilt,
)
from septa.model._functions.features import gauges_of
from septa.model._functions.program import Program

VALUE, RATE = -1, -2
# Powers are smoothed within this much of 0 even where nothing has a size yet.
_LEAST = 1e-100


class Channel(NamedTuple):
    """A field's VALUE on one `side` of a wall, its RATE, or its slope along the axis `kind`."""

    field: str
    side: int = 0
    kind: int = VALUE


class Breach(Enum):
    NEGATIVE = auto()
    NOT_DEFINITE = auto()
    NO_REAL_VALUE = auto()
    BELOW_ABSOLUTE_ZERO = auto()


class Guard(NamedTuple):
    """The `expression` must not be negative. It is of the coefficient that the `subject` names. If
    that `is_vital`, as a capacity is, the equation degenerates even where it is 0."""

    subject: str
    expression: Expression
    breach: Breach = Breach.NEGATIVE
    is_vital: bool = False


class Bending(NamedTuple):
    """A coefficient that may bend sharply with the fields. Its `gauges` then move by more than 1,
    and its `parts` are theirs too."""

    subject: str
    expression: Expression
    gauges: list[Expression]
    parts: Sequence[Expression]


def least_of(symbol: Expression) -> Expression:
    """Return the symbol for the error that is allowed in that unknown."""
    return Expression(f"least {symbol.name}")


class Form:
    """The residual integrates the `integrands`, each times that channel of the test function.

    `channels` says what the symbols of the unknowns stand for, and `timed` names those of the data.
    The `named` formulas are not integrated, but can be read.
    """

    def __init__(
        self,
        integrands: Mapping[Channel, Expression],
        channels: Mapping[Expression, Channel],
        timed: frozenset[str],
        coefficients: Mapping[str, list[Expression]],
        guards: list[Guard],
        named: Mapping[tuple[str, str], Expression],
    ) -> None:
        self._unknowns = frozenset(each.name for each in channels)
        self._symbols = list(channels)
        roots = (
            Guard(subject, each.operands[0], Breach.NO_REAL_VALUE)
            for subject, own in coefficients.items()
            for each in parts_of(own)
            if self._power_of(each) is not None
        )
        self.guards = [
            k._replace(expression=self._continued(k.expression)) for k in (*roots, *guards)
        ]
        self.integrands = {
            k: self._continued(each) for k, each in integrands.items() if each != ZERO
        }
        self.coefficients = [
            (k, self._continued(e)) for k, own in coefficients.items() for e in own
        ]
        self.bending = [
            Bending(subject, each, gauges, parts_of([each, *gauges]))
            for subject, own in coefficients.items()
            for each in own
            if (gauges := [gauge for k in channels for gauge in gauges_of(each, k)])
        ]
        self._named = {key: self._continued(each) for key, each in named.items()}
        every = [
            *self.integrands.values(),
            *self._named.values(),
            *(k for _, k in self.coefficients),
        ]
        used = frozenset().union(*(each.symbols for each in every))
        self.channels = {k: each for k, each in channels.items() if k.name in used}
        self.smoothed = [each for each in self.channels if least_of(each).name in used]
        self._later = [timed | {T.name} | {least_of(k).name for k in channels}, self._unknowns]
        self._readers: dict[tuple[str, str], Program] = {}

    def _power_of(self, part: Expression) -> float | None:
        """Return it if it is a power of the unknowns that is not whole."""
        if part.name not in ("sqrt", "^") or part.operands[0].symbols.isdisjoint(self._unknowns):
            return None
        power = 0.5 if part.name == "sqrt" else part.operands[1].value
        return None if power is None or power.is_integer() else power

    def _continued(self, expression: Expression) -> Expression:
        """Continue such powers through 0. Rounding alone would leave √u with no value, and its
        infinite slope would hold Newton's method at u = 0."""

        def step(part: Expression, *operands: Expression) -> Expression:
            if (power := self._power_of(part)) is None:
                return rebuilt(part, operands)
            base, width = operands[0], constant(_LEAST)
            for each in filter(part.has, self._symbols):
                width += apply("abs", derivative(part.operands[0], each)) * least_of(each)
            square = base * base + width * width
            return base * square ** ((power - 1) / 2) if power > 0 else square ** (power / 2)

        return folded(expression.parts, step)[expression]

    @cached_property
    def slopes(self) -> list[tuple[int, int, Expression]]:
        """The derivative of each integrand by each channel that it has, with their numbers."""
        pairs = (
            (row, column, derivative(integrand, symbol))
            for row, integrand in enumerate(self.integrands.values())
            for column, symbol in enumerate(self.channels)
        )
        return [each for each in pairs if each[2] != ZERO]

    @cached_property
    def has_constant_jacobian(self) -> bool:
        varying = self._later[0] | self._later[1]
        return all(each.symbols.isdisjoint(varying) for *_, each in self.slopes)

    @cached_property
    def residual(self) -> Program:
        return Program(list(self.integrands.values()), self._later)

    @cached_property
    def jacobian(self) -> Program:
        return Program([each for *_, each in self.slopes], self._later)

    @cached_property
    def rules(self) -> Program:
        return Program([each.expression for each in self.guards], self._later)

    @cached_property
    def values(self) -> Program:
        return Program([each for _, each in self.coefficients], self._later)

    def reader(self, name: str, field: str) -> Program:
        """What the form does not have is 0."""
        if (key := (name, field)) not in self._readers:
            self._readers[key] = Program([self._named.get(key, ZERO)], self._later)
        return self._readers[key]


# It picks one of a form's programs.
Choice = Callable[[Form], Program]
