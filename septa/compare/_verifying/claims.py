"""The orders that a user claims: one for everything, or one for each column."""

from collections.abc import Collection, Iterable, Mapping

from septa.io._results.roles import words_of
from septa.model._basics.checks import POSITIVE, number
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest, simplified

Orders = float | str | Mapping[str, float] | None


def names_meant(key: str, names: Collection[str]) -> list[str]:
    """Return those that a user's key is, or else those that have it as a word: L2 in "L2 error"."""
    tests = (
        lambda name: name == key,
        lambda name: simplified(name) == simplified(key),
        lambda name: f" {' '.join(words_of(key))} " in f" {' '.join(words_of(name))} ",
    )
    return next(filter(None, (list(filter(test, names)) for test in tests)), [])


class Claims:
    """The key "" has the order of all that no other names."""

    def __init__(self, given: Orders) -> None:
        pairs: Iterable[tuple[str, object]] = [("", given)] * (given is not None)
        if isinstance(given, str):
            pairs = [
                (key.strip(), _read(value))
                for key, _, value in (k.rpartition("=") for k in given.split(","))
            ]
        elif isinstance(given, Mapping):
            pairs = given.items()
        self._orders: dict[str, float] = {}
        for key, value in pairs:
            if key in self._orders:
                raise InputError(f"--order gives {key or 'the order'} twice")
            self._orders[str(key)] = number(f"order{f' of {key}' * bool(key)}", value, POSITIVE)

    def __bool__(self) -> bool:
        return bool(self._orders)

    @property
    def of_the_rest(self) -> float | None:
        return self._orders.get("")

    def by_name(self, names: Collection[str]) -> dict[str, float]:
        """Return the orders that are claimed for any of these by name. Each key must mean one."""
        found: dict[str, float] = {}
        for key, order in self._orders.items():
            if key and not (meant := names_meant(key, names)):
                advice = ""
                if simplified(key) in ("l2", "h1"):
                    advice = (
                        ". septa integrates norms against a formula, over the cells of a mesh "
                        "file; H1 needs values at the nodes"
                    )
                raise InputError(
                    f"--order names {key!r}, which is not judged: {nearest(key, names)}{advice}"
                )
            for name in meant if key else ():
                if name not in found or meant == [name]:
                    found[name] = order
        return found


def _read(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f'--order must be a number, or orders by column as in "L2=2,H1=1", got {text!r}'
        ) from None
