"""The named ways in which a request fails."""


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
