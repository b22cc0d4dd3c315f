"""Many formulas, evaluated together and over and over, as a solver does."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from septa.model._functions.algebra import in_effect
from septa.model._functions.expression import (
    ZERO,
    Expression,
    constant,
    folded,
    parts_of,
    rebuilt,
)
from septa.model._functions.values import OPERATIONS, values_of

# The operand of each that must stay a number, since its derivative's form depends on it.
_LITERAL = {"^": 1, "besselj": 0}


class Program:
    """It gives the `outputs` in rounds, each of which brings the values of some symbols.

    A part is worked out once, in the first round that has all of its symbols. `later` has the names
    of those that each round after the first brings.
    """

    def __init__(self, outputs: Sequence[Expression], later: Sequence[Collection[str]]) -> None:
        self.outputs, parts = outputs, parts_of(outputs)
        slots = {part: k for k, part in enumerate(parts)}
        self._results = [slots[each] for each in outputs]
        self.blank: list[Any] = [None if k.value is None else np.float64(k.value) for k in parts]
        rounds = [
            max(
                (k for k, names in enumerate(later, 1) if not p.symbols.isdisjoint(names)),
                default=0,
            )
            for p in parts
        ]
        order = sorted(range(len(parts)), key=rounds.__getitem__)
        last = {slots[each]: k for k in order for each in parts[k].operands}
        self.symbols: list[list[tuple[int, Expression]]] = [[] for _ in range(len(later) + 1)]
        self._steps: list[list[tuple[Any, ...]]] = [[] for _ in self.symbols]
        for k in order:
            if operands := [slots[each] for each in parts[k].operands]:
                spent = [j for j in operands if last[j] == k and parts[j].operands]
                spent = [j for j in spent if j not in self._results]
                self._steps[rounds[k]].append((k, OPERATIONS[parts[k].name], operands, spent))
            elif parts[k].value is None:
                self.symbols[rounds[k]].append((k, parts[k]))

    def run(self, number: int, known: list[Any], at: Mapping[Expression, Any]) -> list[Any]:
        """Return what is known after the round of that `number`, in floating point alone."""
        known = known.copy()
        for slot, symbol in self.symbols[number]:
            known[slot] = at[symbol]
        for slot, operation, operands, spent in self._steps[number]:
            if len(operands) == 2:
                known[slot] = operation(known[operands[0]], known[operands[1]])
            else:
                known[slot] = operation(known[operands[0]])
            for each in spent:
                known[each] = None
        return known

    def results(self, known: list[Any], is_careful: bool = False) -> list[Any]:
        """After the last round. If it `is_careful`, parts may leave the range of floating point."""
        if not is_careful:
            return [known[each] for each in self._results]
        at = {symbol: known[slot] for own in self.symbols for slot, symbol in own}
        return [values_of(each, at) for each in self.outputs]


@lru_cache(2**12)
def lifted(expression: Expression, name: str) -> tuple[Expression, dict[Expression, float]]:
    """Return it with symbols for its numbers, and their values. Formulas that differ only in those
    then become one. A 0 stays, so that its term can be left out."""
    numbers: dict[Expression, float] = {}

    def symbol_for(part: Expression, is_literal: bool = False) -> Expression:
        value = float(values_of(part, {})) if part.value is None else part.value
        if is_literal or not value:
            return constant(value)
        numbers[symbol := Expression(f"{name} #{len(numbers)}")] = value
        return symbol

    def step(part: Expression, *operands: Expression) -> Expression:
        if not part.symbols:
            return part
        own = (
            each if each.symbols else symbol_for(each, _LITERAL.get(part.name) == k)
            for k, each in enumerate(operands)
        )
        return rebuilt(part, tuple(own))

    if not (plain := in_effect(expression) if expression.operands else expression).symbols:
        return (ZERO if plain == ZERO else symbol_for(plain)), numbers
    return folded(plain.parts, step)[plain], numbers
