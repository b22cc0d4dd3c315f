"""The figures of a study that do not decide it: error bands, the extrapolated limit, and the part
of the error that a fault would have to explain."""

import numpy as np

from septa.compare._judging.error_table import ErrorTable
from septa.compare._judging.fitting import Residue
from septa.compare._judging.levels import Alignment, rms
from septa.compare._judging.limit import limit_errors, working_order
from septa.compare._judging.richardson import convergence_index, richardson_remainder
from septa.model._basics.checks import Array, Floats

# Empirical: in naming a fault, c is trusted to no better than this share of itself. A suspect may
# leave this many times the doubt in c, and within these shares of it.
_TRUSTED, _DOUBTS, _LEAST_ALLOWED, _MOST_ALLOWED = 0.01, 3.0, 0.05, 0.35


def _change(alignment: Alignment, coarse: int, target: int) -> Array:
    """The change of the values from one level to the next, at the points of `target`.

    Errors are smoother than values, so they are what is carried between points.
    """
    before, after = (
        alignment.carried(alignment.levels[k].errors * alignment.levels[k].scale, k, target)
        for k in (coarse, coarse + 1)
    )
    return after - before


def error_bands(h: Floats, alignment: Alignment, order: float, claimed: float | None) -> Floats:
    """The grid convergence index of each level, relative to its largest value."""
    bands = [np.nan]
    for coarse, level in enumerate(alignment.levels[1:]):
        change = np.abs(_change(alignment, coarse, coarse)).max()
        size = np.abs(level.values[np.isfinite(level.values)]).max(initial=0) or change or 1.0
        bands.append(convergence_index(h[coarse : coarse + 2], change / size, order, claimed))
    return np.array(bands)


def extrapolated(h: Floats, alignment: Alignment, level: int, order: float) -> Array | None:
    """The limit that this level and the one before point to, at the finest level's points."""
    finest = len(h) - 1
    values = alignment.levels[finest].values + sum(
        -_change(alignment, k, finest) for k in range(level, finest)
    )
    if level < 1 or not (change := _change(alignment, level - 1, finest)).any():
        return values
    factor = richardson_remainder(h[level - 1 : level + 1], order)
    return None if np.isnan(factor) else values + factor * change


def residue_of(table: ErrorTable, claimed: float | None) -> tuple[int, Residue]:
    """What is left of the error in the limit, at the rows of the level of that number."""
    h, alignment, last = table.h, table.alignment, range(len(table.h))[-3:]
    home, common = table.homes[last.start], table.unweighted(table.common(last))
    order, groups = working_order(table, len(h), claimed), table.groups(home)
    earlier, later = limit_errors(h[last], common, order)
    stage = np.unique(groups.stage_of)[1:][alignment.stages[home]]
    # Extrapolation helps as far as successive changes have one shape. Otherwise it adds noise.
    first, second = np.diff(common, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        cosine = groups.mean((first * second.conj()).real) / groups.rms(first) / groups.rms(second)
        error = common[-1] + np.clip(np.nan_to_num(cosine), 0, 1)[stage] ** 2 * (later - common[-1])
        drift = groups.rms(earlier - later) / (h[-2] / h[-1]) ** order
        floor = table.unweighted(table.bias(last.start) / 2 + table.deviation(last.start))
        doubt = (np.hypot(drift, _TRUSTED * groups.rms(error)) + groups.rms(floor))[stage]
        allowed = np.clip(_DOUBTS / np.float64(rms(error / doubt)), _LEAST_ALLOWED, _MOST_ALLOWED)
    scale, is_wrong = alignment.levels[home].scale, np.abs(error) > _DOUBTS * doubt
    sized = error * scale, doubt * scale
    return home, Residue(
        alignment.kept[home], *sized, is_wrong, allowed, earlier * scale, ratio=h[-3] / h[-2]
    )
