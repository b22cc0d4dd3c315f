"""Names as people type them, and the nearest valid one to a misspelt name."""

import difflib
import inspect
import re
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

from septa.model._basics.errors import UnknownKeywordError


def simplified(name: str) -> str:
    """A name without its letter case and spacing."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def nearest(name: str, valid: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    by_simple = {simplified(each): each for each in valid}
    close = difflib.get_close_matches(simplified(name), by_simple, 1, 0.5)
    guess = f"did you mean {by_simple[close[0]]!r}? " if close else ""
    return f"{guess}Valid here: {', '.join(valid)}"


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
