"""A formula as the lines of a function: its parameters by name, and a long one in steps."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from septa.io._cases.languages import Routine, Target
from septa.model._functions.expression import Expression, parts_of
from septa.model._functions.printing import Spelling, spelling_of

# A formula is long from so many operations on. Its steps are then its parts that recur and have
# the second number, and any that would make a line longer than the third.
_LONG, _WORTH_NAMING, _LONGEST_LINE = 40, 4, 300


class Names:
    """Each is given out once, with a _ after one that is reserved or taken."""

    def __init__(self, target: Target, taken: Iterable[str]) -> None:
        self._target, self.taken = target, set(taken)

    def new(self, name: str) -> str:
        while name in self.taken or self._target.reserved(name):
            name += "_"
        self.taken.add(name)
        return name


def constants_in(formulas: Iterable[Expression], names: Names) -> dict[Expression, str]:
    """Return a name for each parameter that is a plain number."""
    found = (k for k in parts_of(formulas) if k.label and not k.operands[0].name)
    return {each: names.new(each.label) for each in sorted(found, key=lambda each: each.label)}


def routine_of(
    name: str,
    arguments: Sequence[str],
    formula: Expression,
    target: Target,
    constants: Mapping[Expression, str],
    names: Names,
    fields: Mapping[Expression, str],
) -> Routine:
    """`fields` has the names for the steps that are their formulas."""
    uses = Counter(each for part in formula.parts for each in part.operands)
    is_long, numbers = _written_size(formula) > _LONG, count(1)
    spelt, steps, used = dict[Expression, Spelling](), list[tuple[str, str]](), {}
    for part in formula.parts:
        operands = [spelt[each] for each in part.operands]
        spelt[part] = own = (
            operands[0] if part.label else spelling_of(part, operands, target.language)
        )
        if part in constants:
            used[constants[part]], spelt[part] = own.text, Spelling(constants[part])
            continue
        recurs = uses[part] > 1 and part.size >= _WORTH_NAMING and bool(part.operands)
        is_step = is_long and part is not formula and (recurs or len(own.text) > _LONGEST_LINE)
        if part.label or is_step:
            step = names.new(part.label or fields.get(part) or f"s{next(numbers)}")
            steps.append((step, own.text))
            spelt[part] = Spelling(step)
    return Routine(name, arguments, used, steps, spelt[formula].text)


def _written_size(formula: Expression) -> int:
    """A parameter counts as one, or as its definition if that is longer than all the rest."""
    sizes: dict[Expression, int] = {}
    for part in formula.parts:
        sizes[part] = 1 + sum(1 if each.label else sizes[each] for each in part.operands)
    return max(sizes.values())
