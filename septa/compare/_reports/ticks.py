"""Ticks for logarithmic axes. Matplotlib's own are typeset as formulas, and with their minor ticks
take half of the time that a report does."""

import math

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter, LogLocator, NullLocator

RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# On an axis of fewer decades, there are ticks between the powers of ten.
_FEW_DECADES = 1.5


def _power_of_ten(value: float, _: object) -> str:
    if not value:
        return "0"
    power = math.floor(math.log10(abs(value)) + 1e-9)
    digits = f"{value / 10.0**power:.3g}×".replace("-", "−")
    return (
        digits.removesuffix("1×" * (digits in ("1×", "−1×"))) + "10" + str(power).translate(RAISED)
    )


def with_plain_decades(figure: Figure) -> Figure:
    for axis in (each for ax in figure.axes for each in (ax.xaxis, ax.yaxis)):
        is_own = not isinstance(axis.get_major_formatter(), LogFormatter)
        if axis.get_scale() not in ("log", "symlog") or is_own:
            continue
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < low * 10**_FEW_DECADES:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(_power_of_ten))
        axis.set_minor_locator(NullLocator())
    return figure
