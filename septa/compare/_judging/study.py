"""Convergence studies: observed order, asymptotic range, round-off floor and the limit."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.orders import (
    HIGHEST_FLOOR,
    above_floor,
    apparent_orders,
    asymptotic_range,
    distance_from_limit,
    grid_convergence_index,
    richardson,
    slack,
    slopes,
    stray_components,
)
from septa.compare._judging.verdict import Verdict
from septa.model._checks import NON_NEGATIVE, POSITIVE, Array, Floats, number, numbers
from septa.model._errors import InputError

# Below this order, a method is not said to converge.
_SLOWEST = 0.25
_nothing = partial(np.empty, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A method at several resolutions, coarsest first. Each array has one entry per level.

    `errors` are relative to the largest exact value; with no exact value they are the change to the
    next level. `orders` are the slopes from the level before. `observed_order` is fitted over the
    `asymptotic` levels, which lie above the round-off `floor` (NaN if it was not reached).
    `extrapolated` is Richardson's limit, and `gci` Roache's grid convergence index.
    """

    name: str
    verdict: Verdict
    message: str
    h: Floats = field(default_factory=_nothing)
    errors: Floats = field(default_factory=_nothing)
    orders: Floats = field(default_factory=_nothing)
    asymptotic: Array = field(default_factory=_nothing)
    gci: Floats = field(default_factory=_nothing)
    observed_order: float = np.nan
    claimed_order: float | None = None
    floor: float = np.nan
    extrapolated: Any = None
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
            f"{h:10.4g} {error:10.3e} {order:6.2f}{' *' * bool(used)}".replace("nan", "   ")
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
    return replace(result, seconds=np.array(seconds)[np.argsort(-h)][: len(result.h)])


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
    noise = number("noise", noise, NON_NEGATIVE)
    if not np.isfinite(table).all():
        return Study(name, "disagree", "some values are NaN or infinite", claimed_order=claimed)
    scale = np.abs(table[-1] if truth is None else truth).max() or 1.0
    flat = table.reshape(len(sizes), -1) / scale
    changes, apparent = np.abs(np.diff(flat, axis=0)).max(axis=1), apparent_orders(sizes, flat)
    errors = changes if truth is None else np.abs(flat - truth.ravel() / scale).max(axis=1)
    orders = apparent if truth is None else slopes(sizes, errors)
    usable, floor = above_floor(errors, changes, orders, noise)
    fitted, observed = asymptotic_range(orders, usable), np.nan
    if usable > 1 and truth is None:
        observed = float(orders[fitted][1:].mean())
    elif usable > 1:
        observed = float(np.polyfit(np.log(sizes[fitted]), np.log(errors[fitted]), 1)[0])

    verdict, message = _judged(errors, usable, int(fitted.sum()), observed, claimed)
    if verdict == "agree" and len(sizes) == 2 and np.isnan(floor):
        verdict = "unresolved"
        message += ", but two levels cannot rule out a wrong limit: add a third"
    if truth is not None and np.isnan(floor):
        distance = distance_from_limit(sizes, flat, apparent, truth.ravel() / scale)
        distance = distance or stray_components(sizes, flat, observed, truth.ravel() / scale)
        if distance > 10 * noise:
            verdict = "disagree"
            message = f"it converges to a wrong limit, {distance:.2g} from the exact value"

    last = usable - (truth is not None)
    rate = apparent[last - 1] if last > 1 else claimed or observed
    limit = richardson(sizes, flat, last, rate)
    return Study(
        name,
        verdict,
        message,
        h=sizes,
        errors=np.r_[errors, np.nan][: len(sizes)],
        orders=orders,
        asymptotic=fitted,
        gci=grid_convergence_index(sizes, flat, rate),
        observed_order=observed,
        claimed_order=claimed,
        floor=floor,
        extrapolated=None if limit is None else (scale * limit).reshape(table.shape[1:])[()],
    )


def _judged(
    errors: Floats, usable: int, settled: int, observed: float, claimed: float | None
) -> tuple[Verdict, str]:
    if usable < len(errors) and errors[-1] > 10 * HIGHEST_FLOOR:
        return "disagree", f"the error grows again, to {errors[-1]:.2g}"
    if usable < 2:
        return "agree", f"at round-off ({errors[-1]:.1g}) too soon to show an order"
    seen = f"observed order {observed:.2f}" + (f", claimed {claimed:g}" if claimed else "")
    # One low slope may as well be an error that is levelling off.
    if observed >= (claimed - slack(claimed) if claimed else _SLOWEST if settled > 2 else 0.9):
        return "agree", seen
    if not observed >= _SLOWEST:
        return "disagree", f"it does not converge: {seen}"
    if settled > 2:
        return "disagree", f"the order is lower than claimed: {seen}"
    return "unresolved", f"{seen}, and the slopes have not settled: refine further"


def _validated(
    h: ArrayLike, values: Any, exact: ArrayLike | None
) -> tuple[Floats, Array, Array | None]:
    sizes, least = numbers("h", h, POSITIVE).ravel(), 3 if exact is None else 2
    if len(np.unique(sizes)) < max(len(sizes), least):
        raise InputError(
            f"a study needs {least} or more different resolutions, got h = {sizes.tolist()}"
        )
    shapes = {np.asarray(each).shape for each in values}
    if len(values) != len(sizes) or len(shapes) > 1 or not np.size(values[0]):
        raise InputError(
            f"values must have one entry of the same shape for each of the {len(sizes)} levels, "
            f"got {len(values)} with shapes {sorted(shapes)}"
        )
    table = np.asarray(values)
    if table.dtype.kind not in "iufc":
        raise InputError(f"values must be numbers, got {values[0]!r}")
    try:
        truth = None if exact is None else np.broadcast_to(exact, table.shape[1:])
    except ValueError:
        raise InputError(
            f"exact must have the values' shape {table.shape[1:]}, got {np.asarray(exact).shape}"
        ) from None
    if truth is not None:
        numbers("exact", np.abs(truth))
    return sizes[np.argsort(-sizes)], table[np.argsort(-sizes)] * 1.0, truth
