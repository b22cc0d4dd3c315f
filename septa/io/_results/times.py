"""The times of the results that the user asks to have judged: `--at t=` and `--after`."""

from dataclasses import replace

import numpy as np

from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._meshes.simplex import unique_rows

# Steps that are added up, or saved with few digits, never end on quite the time that was meant.
SAME_TIME = 1e-3
_ROUNDED = 1e-6
# The column that holds the time of `--at` until the files have been joined.
_WANTED = "wanted t"


def from_time(t: Floats, start: float) -> Array:
    return t >= start * (1 - _ROUNDED)


def is_among(times: Floats, others: Floats) -> Array:
    """Whether each of the `times` is as good as one of the `others`."""
    others = np.unique(others)
    after = np.searchsorted(others, times)
    near = others[np.clip([after - 1, after], 0, len(others) - 1)]
    return np.isclose(times, near, rtol=SAME_TIME, atol=0).any(axis=0)


def with_times(tables: list[Results], times: Floats) -> list[Results]:
    """The tables of one quantity, from files that are each said to be at one of these `times`.

    Writers stamp a field that has no time with 0 or 1, or count its steps, and then the user knows
    better. Among true times, `chosen_times` picks the one that is wanted.
    """
    stamps = [np.unique(table.columns.get("t", [])) for table in tables]
    every = np.unique(np.concatenate(stamps))
    is_a_choice = len(times) == 1 < len(every) and is_among(times, every).all()
    found = []
    for table, own, time in zip(tables, stamps, np.resize(times, len(tables)), strict=True):
        is_nominal = len(own) == 1 and (table.cells is not None or own[0] in (0, 1))
        if own.size and (time == np.inf or (is_nominal and not is_a_choice)):
            table = table.take(table["t"] == own[-1]).without("t")
        table = table if "t" in table else table.with_column("t", time)
        found.append(table.with_column(_WANTED, time))
    return found


def chosen_times(table: Results, after: float | None) -> Results:
    """Of all files together. Every level must have what is asked for."""
    if "t" not in table or (after is None and _WANTED not in table):
        return table
    t, kept = table["t"], np.zeros(len(table), bool)
    keys = [table[name] for name in ("h", "dt", _WANTED) if name in table]
    level = unique_rows(np.column_stack([kept, *keys]))[1]
    for rows in (level == each for each in range(level.max() + 1)):
        own = np.unique(t[rows])
        if _WANTED in table:
            own = _nearest(own, table[_WANTED][rows][0])
        if after is not None and not from_time(own[-1], after):
            raise InputError(f"--after {after:g} leaves nothing: the last time is {own[-1]:.10g}")
        kept |= rows & np.isin(t, own) & from_time(t, after or 0)
    window = after or 0.0, np.inf
    if _WANTED in table and not np.isin(t, table[_WANTED]).all():
        window = t[kept].min(), t[kept].max()
    chosen = table.take(kept).without(_WANTED)
    return replace(chosen, window=window, has_stated_time=_WANTED in table)


def _nearest(times: Floats, wanted: float) -> Floats:
    order = np.argsort(np.abs(times - wanted)) if wanted < np.inf else np.array([-1])
    if not is_among(np.array([wanted]), times).all():
        nearest = " and ".join(f"{each:.10g}" for each in np.sort(times[order[:2]]))
        raise InputError(f"--at t={wanted:.10g} is not among the times: the nearest, {nearest}")
    return times[order[:1]]
