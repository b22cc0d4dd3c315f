"""How fast u grows under a negative decay, where no spectrum tells.

Flow, diffusion and transfers all keep u positive. So u grows more slowly than at some rate exactly
if, with that rate added to every decay, a positive source gives a positive steady state. This is
the test for an M-matrix, and it needs only the layers that have growth.
"""

from collections.abc import Callable

import numpy as np

from septa.model._basics.errors import NoSolutionError, UnresolvedError
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State
from septa.questions._layered.problems import Problems, diffusion

# As shares of the fastest negative decay: what counts as no growth, and the accuracy of a rate.
_NONE, _ACCURACY = 1e-11, 1e-4
# An unstable response is negative over half of each wavelength, and is tried at so many points.
_PER_RADIAN, _FEWEST, _MOST = 2, 5, 200


def growth_rate(fields: Fields, stationary: Callable[[Problems, Points, complex], State]) -> float:
    """Return it or a little more; 0 if u does not grow. With an unbounded layer it is a bound."""
    decay, shape = fields.table("decay"), fields.shape
    if (high := max(-decay.min(), 0.0)) == 0 or is_unbounded(shape):
        return high
    layers, bound = np.flatnonzero(decay.min(axis=1) < 0), high
    slowest = fields.table("diffusivity")[layers][:, fields.mobile].min(axis=1)
    counts = np.minimum(
        _FEWEST + _PER_RADIAN * shape.widths[layers] * np.sqrt(high / slowest), _MOST
    )
    shares = np.concatenate([(np.arange(k) + 0.5) / k for k in counts.astype(int)])
    layer = np.repeat(layers, counts.astype(int))
    points, has_growth = Points(layer, shares * shape.widths[layer]), (decay[layer] < 0).T.ravel()
    problems = [diffusion(each, source=1.0 * (each.decay < 0)) for each in fields.media]

    def is_outrun(rate: float) -> bool:
        try:
            return bool((stationary(problems, points, rate).u.real[has_growth] > 0).all())
        except (NoSolutionError, UnresolvedError):  # the rate is that of a mode
            return False

    if is_outrun(low := _NONE * bound):
        return 0.0
    while high - low > _ACCURACY * bound:
        middle = (low + high) / 2
        low, high = (low, middle) if is_outrun(middle) else (middle, high)
    return high
