"""What the data do far away in an unbounded layer."""

from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import area

# A function is surveyed at so many even places, and at so many from the first of these multiples of
# the least length to the second of the greatest. One that still varies is followed to the third.
_SURVEYED, _NEAREST, _FAR, _FURTHEST = 4096, 1e-4, 1e8, 1e20
# It has settled where it is within this share of its peak from its last value.
_SETTLED = 1e-13
# The end of a survey shows only what has settled this many times nearer.
_CLEAR = 10
_STAGES = 5


class FarField(NamedTuple):
    """A profile is constant beyond the `depth` into the last layer. `value` is that constant, or
    its largest in time. A small tail may still add up over a large volume, but not beyond the
    `bulk`. Either distance may be inf."""

    depth: float
    bulk: float
    value: float


def far_field(
    profile: Profile, lengths: Floats, horizon: float, share: float, lever: float
) -> FarField:
    """The bulk leaves out that `share` of the integral. Depths up to any `lever` weight it."""
    if profile.function is None:
        assert profile.per_layer is not None
        return FarField(0.0, 0.0, profile.per_layer[-1])
    features = _features(profile, lengths, horizon)
    survey = partial(_surveyed, profile, lengths, features, horizon, share, lever)
    is_beyond = _CLEAR * features.max(initial=0) > _FAR * lengths.max()
    if (found := survey(_FAR)).bulk == np.inf or is_beyond:
        with suppress(InputError):  # a function may overflow so far out
            return survey(_FURTHEST)
    return found


def _features(profile: Profile, lengths: Floats, horizon: float) -> Floats:
    """The depths of its landmarks, and of whatever a search of its formula finds. That goes by
    stages, since a search resolves no more than the rounding of its far end."""
    start, found = profile.medium.edges[-2], [np.asarray(profile.landmarks)]
    stages = start + np.r_[0, lengths.max() * np.geomspace(1, _FURTHEST, _STAGES)]
    with suppress(UnresolvedError):  # features without end show in the survey itself
        for edges in pairwise(stages) if profile.formula else ():
            found += profile.formula.in_space(profile.field, horizon, np.array(edges))
    return np.maximum(np.concatenate(found) - start, 0)


def _surveyed(
    profile: Profile,
    lengths: Floats,
    features: Floats,
    horizon: float,
    share: float,
    lever: float,
    extent: float,
) -> FarField:
    start, last = profile.medium.edges[-2], profile.medium.layers - 1
    depths = np.unique(
        np.r_[
            np.linspace(0, lengths.sum(), _SURVEYED),
            np.geomspace(_NEAREST * lengths.min(), extent * lengths.max(), _SURVEYED),
            features[features < extent * lengths.max()],
        ]
    )
    times = horizon * (np.r_[0, np.geomspace(1e-6, 1, 32), np.arange(1, 32) / 32.5])
    try:
        with np.errstate(all="ignore"):
            places = Points(np.full(len(depths), last), depths)
            values = profile(places, times if profile.varies_in_time else times[:1])
    except (InputError, OverflowError) as error:
        raise InputError(
            f"{profile.field} must stay bounded in an unbounded layer: {error}"
        ) from None

    def beyond(matters: Floats) -> float:
        (found,) = np.nonzero(matters)
        if found.size and _CLEAR * depths[found[-1]] > depths[-1]:
            return np.inf
        return depths[found[-1] + 1] if found.size else 0.0

    rounding = _SETTLED * np.abs(values).max()
    depth = beyond(np.abs(values - values[-1]).max(axis=1) > rounding)
    # A tail goes on falling, but a faint background does not.
    is_level = np.allclose(values[_CLEAR * depths > depths[-1]], values[-1], _SETTLED, 0)
    if abs(value := max(values[-1], key=abs)) > rounding or (value and is_level):
        return FarField(depth, depth, value)
    volumes = area(profile.medium, start + depths) * np.gradient(depths)
    volumes *= np.minimum(depths, lever) if lever else 1
    tails = np.cumsum((np.abs(values).max(axis=1) * volumes)[::-1])[::-1]
    return FarField(depth, max(depth, beyond(tails > share * tails[0])), 0.0)
