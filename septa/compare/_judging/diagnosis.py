"""Mistakes of form, which show without a fit: a missed eigenvalue, a conjugate, a unit."""

from collections.abc import Callable

import numpy as np

from septa.model._basics.checks import Array

# Empirical: the share of the error that a cause may leave; how much better a shifted spectrum must
# fit; and how near to a known factor one must be.
_LEFT_OVER, _BETTER, _NEAR = 0.02, 0.1, 0.01
_FACTORS = {
    -1.0: "a sign",
    2.0: "a factor of 2",
    4.0: "a half-width for a width",
    np.pi: "a factor of π",
    np.pi**2: "a factor of π²",
    2 * np.pi: "radians against cycles (2π)",
    4 * np.pi**2: "radians against cycles ((2π)²)",
    60.0: "a unit slip (minutes)",
    3600.0: "a unit slip (hours)",
    86400.0: "a unit slip (days)",
}


def likely_cause(name: str, actual: Array, exact: Array, wrong: Array) -> str:
    if not np.isfinite(actual[wrong]).all():
        return "NaN or infinity among the values"
    usable = np.isfinite(exact) & np.isfinite(actual)
    actual, exact, wrong = actual[usable], exact[usable], wrong[usable]
    if not wrong.any():
        return ""
    with np.errstate(all="ignore"):
        misfit = np.abs(actual - exact).max()

        def explains(corrected: Array, target: Array = exact) -> bool:
            """A cause must account for nearly all of the error."""
            return bool(target.size and np.abs(corrected - target).max() <= _LEFT_OVER * misfit)

        if name.startswith("eigenvalue") and (
            cause := _of_spectrum(actual, exact, wrong, explains)
        ):
            return cause
        if np.iscomplexobj(exact):
            if explains(actual.conj()):
                return "the complex conjugate: septa's phase is exp(−i G x ∫f)"
            if explains(actual, np.abs(exact)):
                return "the magnitude was given, not the complex signal"
    return ""


def _of_spectrum(actual: Array, exact: Array, wrong: Array, explains: Callable[..., bool]) -> str:
    # The step in a sorted spectrum lies where one alignment stops fitting better than the other.
    for cause, mine, theirs in (
        ("a missed eigenvalue: index {0}, λ = {1:.10g}, is absent", actual[:-1], exact[1:]),
        ("a spurious or repeated eigenvalue at index {0}", actual[1:], exact[:-1]),
    ):
        direct, shifted = np.abs(actual - exact)[:-1], np.abs(mine - theirs)
        better = np.flatnonzero((shifted < _BETTER * direct) & wrong[:-1])
        if better.size and explains(mine[better[0] :], theirs[better[0] :]):
            return cause.format(better[0], exact[better[0]])
    if explains(np.sort(actual)):
        return "the eigenvalues are not in ascending order"
    if explains(actual, np.sqrt(np.abs(exact))):
        return "√λ was given, not λ"
    return ""


def meaning_of(factor: float) -> str:
    if not factor:
        return ""
    for known, meaning in _FACTORS.items():
        if min(abs(factor / known - 1), abs(factor * known - 1)) < _NEAR:
            return f", which suggests {meaning}"
    decades = np.log10(abs(factor))
    is_power_of_ten = abs(decades - round(decades)) < _NEAR / 2 < abs(decades)
    return ", which suggests a unit slip" if is_power_of_ten else ""
