"""When a smooth curve in time, which goes from 0 to 1, first reaches a level."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError

Curve = Callable[[Floats], Floats]

# Samples, a factor of 2 apart, that are asked for in one call.
_OCTAVES = 24
# Empirical: the degrees that match a sum of decaying exponentials over two octaves, and over one.
_PEAK_DEGREE, _CROSSING_DEGREE = 32, 20


def first_crossings(progress: Curve, levels: Floats, settled: float, noise: float) -> list[float]:
    """`progress` starts at 0 and rests from `settled` on. Wiggles below `noise` are not its own."""
    times = settled * 0.5 ** np.arange(float(_OCTAVES))[::-1]
    reached = progress(times)
    while abs(reached[0]) >= levels.min(initial=1.0) and times[0] > 1e-100 * times[-1]:
        earlier = times[:_OCTAVES] * 0.5**_OCTAVES
        times, reached = np.r_[earlier, times], np.r_[progress(earlier), reached]
    times, reached = _with_peaks(progress, times, reached, noise)
    return [_crossing(progress, times, reached, level) for level in levels]


def _with_peaks(
    progress: Curve, times: Floats, reached: Floats, noise: float
) -> tuple[Floats, Floats]:
    """Add the turning points: the curve may pass a level and fall back between two samples."""
    rises = np.diff(reached)
    peaks = (rises[:-1] > 0) & (rises[1:] <= 0) & (rises[:-1] - rises[1:] > noise)
    for before in np.flatnonzero(peaks):
        start, end = times[before], times[before + 2]
        curve = Chebyshev.interpolate(progress, _PEAK_DEGREE, (start, end))
        turns = curve.deriv().roots()
        turns = turns.real[(turns.imag == 0) & (turns.real > start) & (turns.real < end)]
        times, reached = np.r_[times, turns], np.r_[reached, curve(turns)]
    order = np.argsort(times)
    return times[order], reached[order]


def _crossing(progress: Curve, times: Floats, reached: Floats, level: float) -> float:
    from scipy.optimize import brentq

    after = int(np.argmax(reached >= level))
    if after == 0:
        raise UnresolvedError(f"critical time: fraction {level:g} is too close to 0 or 1")
    start, end = times[after - 1 : after + 1]
    misfit = Chebyshev.interpolate(progress, _CROSSING_DEGREE, (start, end)) - level
    if misfit(start) * misfit(end) > 0:  # the crossing is at a sample, to within rounding
        return float(start if misfit(start) > 0 else end)
    return float(brentq(misfit, start, end, xtol=1e-15 * end))
