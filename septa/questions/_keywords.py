"""Give a question the keywords that `septa.model._conditions` declares."""

import inspect
from collections.abc import Callable
from functools import partial

from septa.model._basics.names import Function, spellchecked
from septa.model._conditions import Condition

# As text, like the postponed annotations beside them: an expanded alias fills a screen.
_ANNOTATIONS = {
    "in space": "InSpace",
    "in time": "InTime",
    "constant": "float",
    "on barriers": "InTime",
}


def accepts(conditions: tuple[Condition, ...]) -> Callable[[Function], Function]:
    """Admit these keywords, and no others, to a method's `**conditions`."""
    return partial(spellchecked, also=[each.name for each in conditions])


def lists(conditions: tuple[Condition, ...]) -> Callable[[Function], Function]:
    """Like `accepts`, and show them in its signature too."""

    def decorate(method: Function) -> Function:
        signature, checked = inspect.signature(method), accepts(conditions)(method)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=0.0)
        new = [each for each in conditions if each.name not in signature.parameters]
        added = [keyword(name, annotation=_ANNOTATIONS[form]) for name, _, form in new]
        place = sum(each.kind != each.KEYWORD_ONLY for each in own)
        shown = signature.replace(parameters=[*own[:place], *added, *own[place:]])
        vars(checked).update(__signature__=shown)
        return checked

    return decorate
