"""Names as people type them, and the nearest valid one to a misspelt name."""

import difflib
import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from septa.model._basics.errors import InputError, UnknownKeywordError

Value = TypeVar("Value")


def simplified(name: str) -> str:
    """A name without its letter case and spacing."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def nearest(name: str, valid: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    by_simple = {simplified(each): each for each in valid}
    close = difflib.get_close_matches(simplified(name), by_simple, 1, 0.5)
    guess = f"did you mean {by_simple[close[0]]!r}? " if close else ""
    return f"{guess}Valid here: {', '.join(valid)}"


def index_of(field: str, name: object, names: Collection[str], kind: str) -> int:
    """A region or boundary that has only a tag is named by its number."""
    if str(name) not in names:
        others = nearest(str(name), names) if names else "the mesh names none"
        raise InputError(f"{field} names the unknown {kind} {name!r}: {others}")
    return list(names).index(str(name))


def by_name(
    field: str, given: Mapping[str, Value], names: Collection[str], kind: str
) -> dict[str, Value]:
    for name in given:
        index_of(field, name, names, kind)
    return {str(name): value for name, value in given.items()}


Function = TypeVar("Function", bound=Callable[..., Any])


def require_keywords(caller: str, given: Iterable[str], valid: Collection[str]) -> None:
    for name in given:
        if name not in valid:
            raise UnknownKeywordError(f"{caller} has no keyword {name!r}: {nearest(name, valid)}")


def spellchecked(function: Function, also: Iterable[str] = ()) -> Function:
    """Refuse any keyword but the function's own and those `also` named, with the nearest."""
    parameters = inspect.signature(function).parameters.values()
    own = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
    valid = dict.fromkeys(name for name in (*own, *also) if name != "self")
    caller = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        require_keywords(caller, keywords, valid)
        return function(*arguments, **keywords)

    return cast(Function, checked)
