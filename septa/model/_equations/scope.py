"""The names that a body's formulas may use, and what each means."""

from collections.abc import Collection, Mapping
from enum import Flag, auto

from septa.model._basics.errors import InputError, warn
from septa.model._conditions import ENDS
from septa.model._functions.expression import Expression, T, constant, parts_of
from septa.model._functions.formula import EULER, parse
from septa.model._functions.parameters import NAME, Formula, Parameters, key_of


class Uses(Flag):
    """What a formula may depend on, beside the coordinates."""

    SPACE = 0
    TIME = auto()
    FIELDS = auto()
    SIDES = auto()


class Scope:
    """Each field has a symbol, and one for each side of a barrier."""

    def __init__(self, coordinates: Mapping[str, Expression], fields: Collection[str]) -> None:
        # The constants keep their meaning, which stored cases may rely on.
        usable = [
            k for k in fields if NAME.fullmatch(k) and k not in (*coordinates, "t", "e", "pi")
        ]
        self.fields = {
            name: Expression(name if name in usable else f"field {name}") for name in fields
        }
        self.sides = {
            (k, side): Expression(f"{k}_{end}") for k in fields for side, end in enumerate(ENDS)
        }
        self._names = {
            Uses.SPACE: coordinates,
            Uses.TIME: {"t": T},
            Uses.FIELDS: {name: self.fields[name] for name in usable},
            Uses.SIDES: {each.name: each for each in self.sides.values()},
        }
        self._parameters: dict[Parameters, dict[str, Expression]] = {}

    def _variables(self, uses: Uses) -> dict[str, Expression]:
        return {
            k: each for use, own in self._names.items() if use in uses for k, each in own.items()
        }

    def parameters(self, given: Mapping[str, object]) -> dict[str, Expression]:
        assert isinstance(given, Parameters)
        if given not in self._parameters:
            self._parameters[given] = given.expressions(self._variables(~Uses.SPACE))
        return self._parameters[given]

    def expression(
        self, subject: str, entry: float | Formula, uses: Uses, is_datum: bool = False
    ) -> Expression:
        """A parameter may vary in time even where t may not be used, as at the start."""
        if not isinstance(entry, Formula):
            return constant(entry)
        subject, variables = key_of(entry) or subject, self._variables(uses)
        parameters, names = self.parameters(entry.parameters), {*NAME.findall(entry.text)}
        is_law = names & {*self._names[Uses.FIELDS], *self._names[Uses.SIDES]}
        if is_datum and not (parameters or is_law) and "E" in names - self.fields.keys():
            # Stored cases may mean the constant, so it cannot be refused.
            warn(
                f"{subject}: E is not defined, and is taken as Euler's number, 2.718. Write e "
                "if you mean that, and otherwise give its value in [parameters]"
            )
            parameters = {"E": EULER}
        if "e" in (names & self.fields.keys()) - parameters.keys():
            warn(f"{subject}: e is Euler's number. To use the field e in a formula, rename it")
        found = parse(subject, entry.text, variables | parameters)
        allowed = {"t"}.union(*(each.symbols for each in variables.values()))
        for name in sorted(found.symbols - allowed):
            through = next(
                k.label for k in parts_of([found])[::-1] if k.label and name in k.symbols
            )
            raise InputError(
                f"{subject} uses {through}, which depends on {name}. Here it may depend only on "
                f"{', '.join(variables)}"
            )
        return found

    def fields_in(self, expression: Expression) -> list[str]:
        """Return the names by which it uses any."""
        symbols = (*self.fields.values(), *self.sides.values())
        return [each.name for each in symbols if expression.has(each)]
