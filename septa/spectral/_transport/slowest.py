"""Rates so far below those of a stack that they stand for 0."""

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.fields import Fields, is_mobile
from septa.model._stacks.geometry import crossing_time

# As shares of the slowest rate that diffusion has, and of the slowest that anything has.
_OF_DIFFUSION, _OF_ANY = np.array([1e-60, 1e-70]), np.array([1e-25, 1e-35])
_UNDERFLOWS = 1e-280


def vanishing_rates(fields: Fields) -> Floats:
    """Two of them, so that what grows for ever shows in their ratio."""
    crossing = max(map(crossing_time, filter(is_mobile, fields.media)))
    capacity, transfers = fields.table("capacity"), fields.rates
    links = np.concatenate([np.r_[k.left, k.permeability, k.right] for k in fields.media])
    # Anything leaves by a link, by decay, or by a transfer that has no way back.
    exits = np.r_[
        1 / crossing,
        links / (fields.shape.widths @ capacity).sum(),
        fields.table("decay").ravel(),
        transfers[transfers.swapaxes(1, 2) == 0],
    ]
    slowest = min(
        exits[exits > 0].min() * np.exp(-_retention(transfers)),
        transfers[transfers > 0].min(initial=np.inf),
    )
    rates = np.minimum(_OF_DIFFUSION / crossing, _OF_ANY * slowest)
    if not rates[1] * capacity.min() > _UNDERFLOWS:
        raise UnresolvedError(
            "steady state: a diffusivity or a rate is so small that the time to reach it is beyond "
            "double precision. Ask for a late time"
        )
    return rates


def _retention(transfers: Floats) -> float:
    """The logarithm of the most that one field can hold, at rest, for each unit in another. That
    slows whatever leaves by the other."""
    back = transfers.swapaxes(1, 2)
    back = np.where(back > 0, back, transfers.sum(axis=1)[:, :, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.where(back > 0, np.log(transfers) - np.log(back), -np.inf)
    held = np.zeros(transfers.shape[:2])
    for _ in range(transfers.shape[1] - 1):
        held = np.maximum(held, (steps + held[:, None]).max(axis=2))
    return float(held.max())
