"""Each value's own order, limit and error band, from three levels and no exact answer."""

import numpy as np

from septa.compare._judging.orders import apparent_order, richardson_remainder
from septa.model._basics.checks import Array, Floats

# Roache's factors of safety: where the order is observed, and where it is only assumed.
_OBSERVED, _ASSUMED = 1.25, 3.0
# At a corner the error has a slow part, which three levels may not show yet beside a faster one.
# So the band takes no higher order than this; and a value that does not settle, the second.
_MOST_TRUSTED, _LEAST = 2.0, 1.0


def estimates(h: Floats, values: Array, scale: Floats, noise: float) -> dict[str, Array]:
    """Columns for `values` as levels × rows. The band `gci` is relative to `scale`."""
    h, (first, middle, last) = h[-3:], values[-3:]
    orders = np.array([apparent_order(h, column[:, None]) for column in values[-3:].T])
    is_regular = (((middle - first) * (last - middle).conj()).real > 0) & (orders >= _LEAST / 2)
    is_regular &= np.abs(last - middle) > noise * scale
    factors = np.array(
        [
            [richardson_remainder(h[1:], p), richardson_remainder(h[1:], min(p, _MOST_TRUSTED))]
            for p in np.where(is_regular, orders, _LEAST)
        ]
    )
    # A change that is small by chance, as where the error turns, is no measure of the error.
    change = np.maximum(
        np.abs(last - middle), np.abs(middle - first) * (h[2] / h[1]) ** (2 * _MOST_TRUSTED)
    )
    return {
        "value": last,
        "order": np.where(is_regular, orders, np.nan),
        "extrapolated": last + is_regular * factors[:, 0] * (last - middle),
        "gci": np.maximum(
            np.where(is_regular, _OBSERVED, _ASSUMED) * factors[:, 1] * change / scale, noise
        ),
    }
