"""The named ways in which a request fails."""

import sys
import warnings


class InputError(ValueError):
    """The input breaks a rule. The message names the field, the value and the rule."""


class UnknownKeywordError(InputError, TypeError):
    """A misspelt keyword. It is a TypeError too, as in any Python call."""


class NoSolutionError(InputError):
    """The question has no answer, such as the steady state of a closed stack with a net source."""


class UnresolvedError(RuntimeError):
    """A solver could not reach its tolerance. The message names the quantity and the obstacle."""


class SeptaWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


def warn(message: str) -> None:
    """Of input that is probably a mistake, at the line of the user's program that passed it."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("septa."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SeptaWarning, stacklevel=level)
