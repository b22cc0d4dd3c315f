"""Convergence studies: observed order, asymptotic range, round-off floor and the limit."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from septa.compare._verdict import Verdict
from septa.model._checks import NON_NEGATIVE, POSITIVE, Array, Floats, number, numbers
from septa.model._errors import InputError

# Roache's factor of safety for three grids or more.
_SAFETY = 1.25
# An error that stalls above this, about √ε, is not put down to rounding.
_HIGHEST_FLOOR = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A method at several resolutions, coarsest first. Each array has one entry per level.

    `errors` are relative to the largest exact value; with no exact value they are the change to the
    next level. `orders` are the slopes from the level before. `observed_order` is fitted over the
    `asymptotic` levels, which lie above the round-off `floor` (NaN if it was not reached).
    `extrapolated` is Richardson's limit, and `gci` Roache's grid convergence index.
    """

    name: str
    h: Floats
    errors: Floats
    orders: Floats
    observed_order: float
    claimed_order: float | None
    asymptotic: Array
    floor: float
    extrapolated: Any
    gci: Floats
    verdict: Verdict
    message: str
    seconds: Floats | None = None
    variable: str = "h"

    @property
    def passed(self) -> bool:
        return self.verdict == "agree"

    def table(self) -> dict[str, Any]:
        columns = {
            self.variable: self.h,
            "error": self.errors,
            "order": self.orders,
            "gci": self.gci,
        }
        columns |= {} if self.seconds is None else {"seconds": self.seconds}
        return {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in columns.items()
        }

    def __repr__(self) -> str:
        rows = zip(self.h, self.errors, self.orders, self.asymptotic, strict=True)
        lines = [
            f"{h:10.4g} {error:10.3e} {'' if math.isnan(order) else f'{order:6.2f}':6}{' *' * bool(used)}"
            for h, error, order, used in rows
        ]
        header = f"{self.variable:>10} {'error':>10} {'order':>6}  (* asymptotic)"
        return "\n".join([f"{self.name}: {self.verdict}, {self.message}", header, *lines])


def study(
    method: Callable[[Any], ArrayLike],
    resolutions: Iterable[Any],
    exact: ArrayLike | Callable[[Any], ArrayLike] | None = None,
    *,
    order: float | None = None,
    dimensions: int = 1,
    noise: float = 1e-12,
    name: str | None = None,
) -> Study:
    """Run and time `method(n)` for each resolution n, and `analyse` it with h = n^(−1/dimensions).

    n counts cells or steps. If each level has its own points, pass `exact` as a function of n.

    >>> result = study(lambda n: n * np.sin(np.pi / n), [8, 16, 32, 64], exact=np.pi, order=2)
    >>> result.passed, round(result.observed_order, 1)
    (True, 2.0)
    """
    resolutions = list(resolutions)
    counts = numbers("resolutions", resolutions, POSITIVE)
    if counts.size and counts.max() < 1:
        raise InputError(f"resolutions must be counts, which grow as h shrinks, got {resolutions}")
    values, seconds = [], []
    for resolution in resolutions:
        start = time.perf_counter()
        values.append(np.array(method(resolution)))
        seconds.append(time.perf_counter() - start)
    h = counts ** (-1 / number("dimensions", dimensions, POSITIVE))
    if callable(exact):
        values, exact = _error_norms(values, [exact(each) for each in resolutions]), 0.0
    name = name or getattr(method, "__name__", "method").strip("<>")
    result = analyse(h, values, exact, order=order, noise=noise, name=name)
    return replace(result, seconds=np.array(seconds)[np.argsort(-h)])


def _error_norms(values: Sequence[Array], exact: Sequence[ArrayLike]) -> list[Array]:
    for each, truth in zip(values, exact, strict=True):
        if each.shape != np.shape(truth) or not each.size:
            raise InputError(
                f"exact must have the values' shape {each.shape}, got {np.shape(truth)}"
            )
    scale = max(np.abs(truth).max() for truth in exact) or 1.0
    return [np.abs(each - truth).max() / scale for each, truth in zip(values, exact, strict=True)]


def analyse(
    h: ArrayLike,
    values: Sequence[ArrayLike] | Array,
    exact: ArrayLike | None = None,
    *,
    order: float | None = None,
    noise: float = 1e-12,
    name: str = "method",
) -> Study:
    """Judge `values` computed at the sizes `h`. To judge errors, pass them with `exact=0`.

    The study disagrees if the values tend to another limit than `exact`, or more slowly than the
    claimed `order` (by a tenth of it, and at least 0.2). Errors below `noise` count as rounding.
    """
    sizes, table, truth = _validated(h, values, exact)
    claimed = None if order is None else number("order", order, POSITIVE)
    noise, blank = number("noise", noise, NON_NEGATIVE), np.full(len(sizes), np.nan)
    if not np.isfinite(table).all():
        message = "some values are NaN or infinite"
        return Study(
            name,
            sizes,
            *[blank] * 2,
            np.nan,
            claimed,
            blank > 0,
            np.nan,
            None,
            blank,
            "disagree",
            message,
        )
    flat = table.reshape(len(sizes), -1)
    scale = np.abs(flat[-1] if truth is None else truth).max() or 1.0
    steps = np.diff(flat, axis=0) / scale
    changes = np.r_[np.abs(steps).max(axis=1), np.nan]
    errors = changes if truth is None else np.abs(flat - truth.ravel()).max(axis=1) / scale
    apparent = np.r_[
        np.nan,
        [_apparent_order(sizes[i : i + 3], steps[i : i + 2]) for i in range(len(sizes) - 2)],
        np.nan,
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = (
            apparent
            if truth is None
            else np.r_[np.nan, np.diff(np.log(errors)) / np.diff(np.log(sizes))]
        )
    usable, floor = _above_floor(errors[~np.isnan(errors)], changes, orders, noise)
    asymptotic = _asymptotic(orders, usable, len(sizes))
    observed = np.nan
    if asymptotic.any():
        slopes = np.flatnonzero(asymptotic)[1:]
        fitted = np.polyfit(np.log(sizes[asymptotic]), np.log(errors[asymptotic]), 1)[0]
        observed = float(np.mean(orders[slopes]) if truth is None else fitted)

    last = min(usable + (truth is None), len(sizes)) - 1
    rate = apparent[last - 1] if last > 1 else claimed or observed
    limit, gci = _richardson(sizes, flat, last, rate), blank.copy()
    if rate > 0:
        gci[1:] = _SAFETY * changes[:-1] * scale / np.maximum(np.abs(flat[1:]).max(axis=1), 1e-300)
        gci[1:] /= (sizes[:-1] / sizes[1:]) ** rate - 1
    offset = 0.0
    if truth is not None and last > 1 and np.isnan(floor) and limit is not None:
        # Richardson's limit is trusted to a part of its own correction, or to its last move.
        doubt = _SAFETY * np.abs(limit - flat[last]).max()
        if (
            last > 2
            and (before := _richardson(sizes, flat, last - 1, apparent[last - 2])) is not None
        ):
            doubt = max(doubt / 5, 3 * np.abs(limit - before).max())
        miss = np.abs(limit - truth.ravel()).max()
        offset = miss / scale if miss > max(doubt, 10 * noise * scale) else 0.0
    verdict, message = _verdict(errors, usable, asymptotic, observed, claimed, offset, floor)
    extrapolated = None if limit is None else limit.reshape(table.shape[1:])[()]
    return Study(
        name,
        sizes,
        errors,
        orders,
        observed,
        claimed,
        asymptotic,
        floor,
        extrapolated,
        gci,
        verdict,
        message,
    )


def _validated(
    h: ArrayLike, values: Any, exact: ArrayLike | None
) -> tuple[Floats, Array, Array | None]:
    sizes, least = numbers("h", h, POSITIVE).ravel(), 3 if exact is None else 2
    if len(np.unique(sizes)) < max(len(sizes), least):
        raise InputError(
            f"a study needs {least} or more different resolutions, got h = {sizes.tolist()}"
        )
    shapes = {np.shape(each) for each in values}
    if len(values) != len(sizes) or len(shapes) > 1 or not np.size(values[0]):
        raise InputError(
            f"values must have one entry of the same shape for each of the {len(sizes)} levels, got "
            f"{len(values)} with shapes {sorted(shapes)}"
        )
    table = np.asarray(values)
    if table.dtype.kind not in "iufc":
        raise InputError(f"values must be numbers, got {values[0]!r}")
    try:
        truth = None if exact is None else np.broadcast_to(exact, table.shape[1:])
    except ValueError:
        raise InputError(
            f"exact must have the values' shape {table.shape[1:]}, got {np.shape(exact)}"
        ) from None
    if truth is not None:
        numbers("exact", np.abs(truth))
    return sizes[np.argsort(-sizes)], table[np.argsort(-sizes)] * 1.0, truth


def _apparent_order(sizes: Floats, steps: Array) -> float:
    """The p for which C hᵖ makes these two successive changes (Celik and others, 2008)."""
    first, second = np.abs(steps).max(axis=1)
    if not (first and second):
        return np.nan
    sign = 1.0 if np.vdot(*steps).real > 0 else -1.0
    coarse, fine = np.log(sizes[:2] / sizes[1:])

    def misfit(p: float) -> float:
        ratio = (1 - sign * math.exp(-p * coarse)) / (1 - sign * math.exp(-p * fine))
        return p * coarse + math.log(ratio) - math.log(first) + math.log(second)

    return brentq(misfit, 1e-6, 1e3) if misfit(1e-6) < 0 < misfit(1e3) else 0.0


def _above_floor(
    errors: Floats, changes: Floats, orders: Floats, noise: float
) -> tuple[int, float]:
    """How many levels lie clear of the round-off floor, and the floor.

    At the floor the error stops falling while the values keep moving by as much. An error that
    stalls while the values settle is a wrong limit instead.
    """
    for level, error in enumerate(errors):
        best = np.nanmax(orders[1:level], initial=0.0)
        restless = (
            level
            and changes[level - 1 : len(errors) - 1 + (len(errors) < len(changes))].min()
            > 0.1 * error
        )
        if error <= noise or (
            error <= _HIGHEST_FLOOR and restless and orders[level] < min(best / 4, 0.5) + best / 8
        ):
            floor = float(errors[level:].min())
            clear = errors[:level] > (10 * errors[level] if error > noise else noise)
            return int(np.argmin(np.r_[clear, False])), floor
    return len(errors), np.nan


def _slack(order: float) -> float:
    return max(0.2, 0.1 * order)


def _asymptotic(orders: Floats, usable: int, levels: int) -> Array:
    """The finest run of usable levels whose slopes agree with the last one."""
    first = usable - 2
    while first > 0 and abs(orders[first] - orders[usable - 1]) <= _slack(orders[usable - 1]) / 2:
        first -= 1
    return (np.arange(levels) >= first) & (np.arange(levels) < usable) & (usable > 1)


def _richardson(sizes: Floats, flat: Array, level: int, order: float) -> Array | None:
    if level < 1 or np.array_equal(flat[level], flat[level - 1]):
        return flat[max(level, 0)]
    if not order > 0.01:
        return None
    growth = math.expm1(min(order * math.log(sizes[level - 1] / sizes[level]), 700))
    return flat[level] + (flat[level] - flat[level - 1]) / growth


def _verdict(
    errors: Floats,
    usable: int,
    asymptotic: Array,
    observed: float,
    claimed: float | None,
    offset: float,
    floor: float,
) -> tuple[Verdict, str]:
    if offset:
        return "disagree", f"it converges to a wrong limit, {offset:.2g} from the exact value"
    if (
        not np.isnan(floor)
        and np.nanmax(errors[usable:])
        > max(1e3 * floor, _HIGHEST_FLOOR)
        < errors[~np.isnan(errors)][-1]
    ):
        return "disagree", f"the error grows again, to {np.nanmax(errors[usable:]):.2g}"
    if usable < 2:
        return (
            "agree",
            f"at round-off ({floor:.1g}) from the {('first', 'second')[usable]} level on",
        )
    seen = f"observed order {observed:.2f}" + (f", claimed {claimed:g}" if claimed else "")
    if observed >= (claimed - _slack(claimed) if claimed else 0.25):
        return "agree", seen
    if not observed >= 0.25:
        return "disagree", f"it does not converge: {seen}"
    if asymptotic.sum() > 2:
        return "disagree", f"the order is lower than claimed: {seen}"
    return "unresolved", f"{seen}, and the slopes have not settled: refine further"
