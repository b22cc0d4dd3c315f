"""A study in which the changes between levels stand for the errors."""

import numpy as np

from septa.compare._judging.assessment import error_bands, extrapolated
from septa.compare._judging.error_table import ErrorTable, Noise
from septa.compare._judging.levels import Alignment, Level, rms
from septa.compare._judging.orders import asymptotic_range, find_floor
from septa.compare._judging.rule import Fit, on_the_whole
from septa.compare._judging.study import Study
from septa.model._basics.checks import Floats


def by_differences(
    name: str, h: Floats, levels: list[Level], claimed: float | None, noise: Noise
) -> Study:
    """No limit can be wrong."""
    if not all(np.isfinite(level.values).all() for level in levels):
        return Study(name, "disagree", "some values are NaN or infinite", claimed_order=claimed)
    by_level = ErrorTable(h, Alignment(levels), noise)
    changes = by_level.changes
    orders = np.array([np.nan, *map(by_level.apparent_order, range(3, len(h) + 1)), np.nan])
    floors = np.array([rms(each) for each in by_level.floors])
    floor = find_floor(changes, changes, orders, floors, noise.ceiling)
    used = asymptotic_range(orders, floor.clear)
    observed = float(orders[used][1:].mean()) if floor.clear > 1 else np.nan
    ruling = on_the_whole(h[:-1], changes, Fit(observed, used[:-1], floor), claimed, noise)
    rate = orders[floor.clear - 1] if floor.clear > 1 else claimed or observed
    pairs = (by_level.common(range(level, level + 2)) for level in range(len(h) - 1))
    largest = [np.abs(fine - coarse).max() for coarse, fine in pairs]
    return Study(
        name,
        ruling.verdict,
        ruling.message,
        h=h,
        errors=np.r_[largest, np.nan],
        orders=orders,
        asymptotic=used,
        gci=error_bands(h, by_level.alignment, rate, claimed),
        observed_order=observed,
        claimed_order=claimed,
        floor=floor.height,
        extrapolated=extrapolated(h, by_level.alignment, floor.clear, rate),
        rms_errors=np.r_[changes, np.nan],
        rms_orders=orders,
    )
