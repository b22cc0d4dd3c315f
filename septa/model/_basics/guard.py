"""The one guard between a solver and its caller.

No answer leaves with a NaN or an infinity that the manual does not promise. Every public method of
a `Guarded` class has the guard, so a new question cannot be without it.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import wraps
from types import MappingProxyType
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.names import Function

# Where the `values` may be NaN or infinite. It is also given the call's arguments, by their names.
Promise = Callable[..., ArrayLike]
_CAUSE = (
    "Most likely some numbers of the problem are too large or too small for double precision: "
    "choose units in which they are nearer to 1"
)


def promises(answer: Promise | None = None, **parts: Promise) -> Callable[[Function], Function]:
    """Declare the exceptions of a question: for its `answer`, or for the named `parts` of that."""

    def declared(question: Function) -> Function:
        vars(question)["promises"] = {"": answer, **parts} if answer else parts
        return question

    return declared


def guarded(question: Function) -> Function:
    """Raise `UnresolvedError` in place of an answer that is not finite."""
    promised: Mapping[str, Promise] = getattr(question, "promises", MappingProxyType({}))
    name = question.__qualname__.removesuffix(".__call__").rpartition(".")[2].lstrip("_")

    @wraps(question)
    def asked(*arguments: Any, **keywords: Any) -> Any:
        try:
            answer = question(*arguments, **keywords)
        except np.linalg.LinAlgError as error:
            raise UnresolvedError(f"{name}: the linear algebra broke down. {_CAUSE}") from error
        for part, values in _arrays_in(answer):
            is_lost = ~np.isfinite(values)
            if is_lost.any() and part in promised:
                given = inspect.signature(question).bind_partial(*arguments).arguments | keywords
                is_lost = is_lost & ~np.asarray(promised[part](values=values, **given))
            if is_lost.any():
                what = f"its {part}" if part else "the answer"
                raise UnresolvedError(f"{name}: {what} came out as {values[is_lost][0]}. {_CAUSE}")
        return answer

    return cast(Function, asked)


def _arrays_in(answer: object, part: str = "") -> Iterator[tuple[str, Array]]:
    """Each with the name of the attribute that holds it, if any."""
    if isinstance(answer, np.ndarray | np.inexact | float | complex):
        yield part, np.asarray(answer)
    elif isinstance(answer, dict | tuple):
        for each in answer.values() if isinstance(answer, dict) else answer:
            yield from _arrays_in(each, part)
    elif not part and (is_dataclass(answer) or isinstance(answer, Guarded)):
        for name, each in vars(answer).items():
            yield from _arrays_in(each, name)


class Guarded:
    """A solver, or an answer that gives further values when it is called."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and (name == "__call__" or not name.startswith("_")):
                setattr(cls, name, guarded(member))
