"""Faults in no coefficient: in the coordinates, in the time step, and in what a column holds."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from septa.compare._faults.trial import Trial, as_factor, as_shift
from septa.compare._judging.diagnosis import meaning_of
from septa.compare._judging.fitting import Suspect
from septa.compare._references.asking import values_of
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._equations.coupled import Coupled, is_meshed
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import is_unbounded

# Gauss points over the spread in time of backward Euler.
_SPREAD_POINTS = 4
# The step, as a share of t, of the differences for time derivatives. They need only a few digits.
_DIFFERENCE = 0.02
# A position in too small a unit lies outside the stack, and is refused for that.
_UNIT_RATIOS = {
    "t": [ratio**power for ratio in (60.0, 1e3, 3600.0, 86400.0) for power in (1, -1)],
    "x": [1e2, 1e3, 1e6],
}
# The subject of the suspects that are a time step.
STEP = "step"
# Steps of backward Euler that show its error. Most times that are asked fall on one of them.
_STEPS, _STEPS_ON_A_MESH = 240, 60


def of_coordinates(trial: Trial) -> Iterator[Suspect]:
    query, at = trial.query, trial.query.at

    def scaled(name: str, amount: float) -> Query:
        return _moved(query, name, at[name] * np.exp(amount))

    for name in [k for k in ("t", "b") if k in at and query.column not in ("adc", "kurtosis")]:
        yield trial.suspect(f"every {name}", partial(scaled, name), lambda a: as_factor(np.exp(a)))
    # Other units are too far off for a fit to reach.
    for name in [
        k for k in _UNIT_RATIOS if k in ("t", query.position) and k in at and "x_left" not in at
    ]:
        for factor in _UNIT_RATIOS[name]:
            words = f"were {factor:.4g} times as large{meaning_of(factor)}"
            yield trial.fixed(f"every {name}", partial(scaled, name, np.log(factor)), words)
    if "t" in at and (is_later := (at["t"] > 0) & (at["t"] < np.inf)).any():
        unit = at["t"][is_later].min()

        def delayed(amount: float) -> Query:
            return query.moved(t=np.maximum(at["t"] + np.where(is_later, amount * unit, 0), 0))

        yield trial.suspect("every t", delayed, partial(as_shift, unit, "later", "earlier"))
        yield from _of_steps(trial, unit)


def _moved(query: Query, name: str, values: Floats) -> Query:
    layer = {"layer": locate(query.medium, values).layer} if name == query.position else {}
    return query.moved(**{name: values}, **layer)


def _of_steps(trial: Trial, unit: float) -> Iterator[Suspect]:
    """The error of a time step that stayed as it was. `unit` is the earliest time."""
    reference, query, values, _ = trial
    t = query.at["t"]
    is_later = (t > 0) & (t < np.inf)

    def at_multiples(multiples: Floats) -> Array:
        """The values at these multiples of each row's time, as multiples × rows."""
        many = query.take(np.tile(np.arange(len(t)), len(multiples)))
        moments = t * np.where(is_later, multiples, 1)
        return reference.values(many.moved(t=moments.ravel())).reshape(-1, len(t))

    def euler(amount: float) -> Array:
        """n steps of backward Euler give the mean over a time that is Gamma(n) distributed.
        Forward Euler errs the other way."""
        steps = np.where(is_later, t, unit)[:, None] / (abs(amount) * unit)
        k = np.arange(_SPREAD_POINTS)
        # Golub and Welsch: the rule's nodes are the eigenvalues of its Jacobi matrix.
        jacobi = np.zeros((len(t), _SPREAD_POINTS, _SPREAD_POINTS))
        jacobi[:, k, k], jacobi[:, k[1:], k[:-1]] = 2 * k + steps, np.sqrt(k[1:] * (k[:-1] + steps))
        nodes, vectors = np.linalg.eigh(jacobi)
        mean = (vectors[:, 0].T ** 2 * at_multiples((nodes / steps).T)).sum(axis=0)
        return np.sign(amount) * (mean - values)

    def second_order(_: float) -> Array:
        """dt² (t ∂³u/∂t³ + a ∂²u/∂t²), where a depends on how the method starts."""
        back_2, back, on, on_2 = at_multiples(1 + _DIFFERENCE * np.array([[-2], [-1], [1], [2]]))
        third = (on_2 - 2 * on + 2 * back - back_2) / (2 * _DIFFERENCE)
        second = on - 2 * values + back
        return np.transpose([third, second]) * (unit / np.where(is_later, t, np.inf))[:, None] ** 2

    def at_first_order(amount: float) -> str:
        return f"{fixed} (about {abs(amount) * unit:.2g}, at first order)"

    fixed = "a fixed time step that was not refined"
    if query.is_general:
        yield Suspect(STEP, _by_marching(trial, unit), at_first_order)
    else:
        yield Suspect(STEP, euler, at_first_order)
        yield Suspect(STEP, second_order, lambda _: f"{fixed} (at second order)", "linear")


def _by_marching(trial: Trial, unit: float) -> Callable[[float], Array]:
    """Return the effect of backward Euler's steps, from taking them. A formula for it holds only if
    the equation is linear, and constant in time."""
    query, t = trial.query, trial.query.at["t"]
    t = np.where(is_later := (t > 0) & (t < np.inf), t, unit)
    short = t.max() / (_STEPS_ON_A_MESH if is_meshed(query.body) else _STEPS)

    def marched(step: float, times: Floats) -> Array:
        ends = np.arange(1, t.max() / step) * step
        # An end that is within rounding of a time would leave a step with no length.
        ends = ends[np.abs(ends[:, None] - times).min(axis=1, initial=np.inf) > 1e-6 * step]
        many = replace(query.take(np.r_[: len(t), np.zeros(len(ends), int)]), solved={})
        found = values_of(trial.reference.by_euler(query), many.moved(t=np.r_[times, ends]))
        return is_later * found[: len(t)]

    @cache
    def slope() -> Array:
        nearest = np.maximum(np.rint(t / short), 1) * short
        return 2 * (marched(short, nearest) - marched(short / 2, nearest)) / short

    limit = cache(lambda: marched(short, t) - short * slope())

    def effect(amount: float) -> Array:
        step = abs(amount) * unit
        return np.sign(amount) * (
            step * slope() if step < 4 * short else marched(step, t) - limit()
        )

    return effect


def of_readings(trial: Trial, flags: Mapping[str, str]) -> Iterator[Suspect]:
    """Values that would be right if they meant something else. `flags` holds, by that meaning, the
    flag that says so, unless the name of the column rules it out."""
    reference, query, values, _ = trial
    at, column = query.at, query.column

    def reading(meaning: str, words: str, other: Callable[[], Array]) -> Suspect:
        advice = f": if that is meant, add {flags[meaning]}" if meaning in flags else ""
        return Suspect("reading", lambda _: other() - values, lambda _: words + advice, "fixed")

    def of(changed: Query) -> Callable[[], Array]:
        return partial(reference.values, changed)

    if column in ("u", "concentration") and (query.own.capacity != 1).any():
        other = "concentration" if column == "u" else "u"
        meanings = {
            "u": "the values are u, such as the concentration in pore water, and not capacity × u",
            "concentration": "the values are capacity × u, and not u",
        }
        yield reading(other, meanings[other], of(replace(query, column=other)))
    if column in ("flux", "outflow"):
        yield reading("reversed", f"the {column} has the opposite sign", lambda: -values)
    if column == "flux" and query.position:
        at_left = at["x"] < query.shown.edges[[0, -1]].mean()
        for way, sign in {"outward": 1, "inward": -1}.items() if 0 < at_left.mean() < 1 else ():
            signed = np.where(at_left, -sign, sign) * values
            yield reading(
                way, f"the flux is positive {way}, and not along x", partial(np.array, signed)
            )
    if column == "outflow":
        words = "the values are rates, but outflow is the amount that has left since t = 0"
        yield reading("", words, partial(_rates, trial))
    if query.position == "x" and "x_left" not in at and not is_unbounded(query.medium):
        edges = query.medium.edges
        mirrored = _moved(query, "x", np.clip(edges[0] + edges[-1] - at["x"], *edges[[0, -1]]))
        yield reading(
            "mirrored", "the values are a mirror image, with the ends exchanged", of(mirrored)
        )
    for name in query.body.fields if isinstance(query.body, Coupled) and column != "flux" else ():
        if name != query.field_name and column != "outflow":
            yield reading(
                "", f"the values are those of {name!r}", of(replace(query, field_name=name))
            )
    if column == "signal":
        scans = tuple(replace(each, normalised=not each.normalised) for each in query.scans)
        words = (
            "the values are S/S0, and not S: if that is meant, set normalised = true in [[signal]]"
        )
        if query.scans[0].normalised:
            words = "the values are S, but the case asks for S/S0"
        yield reading("", words, of(replace(query, scans=scans)))


def _rates(trial: Trial) -> Array:
    query, medium = trial.query, trial.query.shown
    at = {"t": query.at["t"][:, None], "x": medium.edges[None, [0, -1]]}
    flux = trial.reference.values(replace(query, column="flux", at=at))
    rates, end = np.nan_to_num(flux) * end_areas(medium) * [-1, 1], query.at.get("end")
    return rates.sum(axis=1) if end is None else rates[np.arange(len(end)), end]
