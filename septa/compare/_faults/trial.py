"""A query to try faults on, and the words in which their amounts are given."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from septa.compare._judging.diagnosis import meaning_of
from septa.compare._judging.fitting import Kind, Suspect
from septa.compare._references.asking import values_of
from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.model._basics.checks import Array
from septa.model._basics.errors import InputError, NoSolutionError
from septa.model._basics.work import metered
from septa.model._equations.bodies import require_layered
from septa.spectral._solver import SpectralSolver

# The query that a fault of some amount makes of the right one.
Change = Callable[[float], Query]
# Fast growth, as of a negative K, makes the solver's bound on rounding far too strict for a fit.
_NEAR_RESONANCE = 1e-6


class Trial(NamedTuple):
    """`values` are those of the `query` before any change. A fault is not followed if it makes
    the problem so hard that it takes more than the `most_work`."""

    reference: Reference
    query: Query
    values: Array
    most_work: float

    def suspect(
        self, subject: str, change: Change, words: Callable[[float], str], kind: Kind = "curved"
    ) -> Suspect:
        def effect(amount: float) -> Array:
            changed = change(amount)
            try:
                with metered(self.most_work):
                    return self.reference.values(changed) - self.values
            except NoSolutionError:
                return _stationary(changed) - self.values

        return Suspect(subject, effect, lambda a: f"behaves as if {subject} {words(a)}", kind)

    def fixed(self, subject: str, change: Callable[[], Query], words: str) -> Suspect:
        """A fault that has no amount."""
        return self.suspect(subject, lambda _: change(), lambda _: words, "fixed")


def _stationary(query: Query) -> Array:
    """A wrong sign may let the field grow, so that it never settles. A solver of the steady
    equation does not notice."""
    if (
        query.quantity != "steady_state"
        or query.column == "flux"
        or not query.position
        or query.is_general
    ):
        raise InputError("only a steady u on a stack has an equation of its own")
    drives = {name: each for name, each in query.conditions.items() if name != "initial"}
    unshifted = replace(query, quantity="helmholtz", conditions=drives).moved(s=0 * query.at["x"])
    return values_of(SpectralSolver(require_layered(query.body), _NEAR_RESONANCE), unshifted).real


def as_factor(factor: float) -> str:
    if abs(factor - 1) < 0.45:
        share = f"{abs(factor - 1) * 100:#.2g}".rstrip(".")
        return f"were {share}% {'higher' if factor > 1 else 'lower'}"
    if abs(factor + 1) < 0.02:
        return "had the opposite sign"
    return f"were {factor:.3g} times as large{meaning_of(factor)}"


def as_shift(unit: float, forwards: str, backwards: str, amount: float) -> str:
    return f"were {abs(amount) * unit:.3g} {forwards if amount > 0 else backwards}"
