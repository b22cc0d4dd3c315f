"""A stack with constant coefficients as the solvers hold it: fields, and their transfers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats
from septa.model._conditions import ENDS
from septa.model._stacks.medium import Medium, arguments_of, is_unbounded

# What the fields of one stack have in common.
SHAPE = ("widths", "geometry", "inner_radius")
# A field is measured against its own size, but against no less than this share of the largest
# amount. Capacities may differ by many decades between fields, so their u cannot be compared.
FAINT = 1e-7


class _Stagnant(Medium):
    """An immobile field, as a medium with no diffusivity, no permeability and no flow."""

    def replace(self, **changes: Any) -> Medium:
        return stagnant(arguments_of(self) | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return stagnant, (arguments_of(self),)


def stagnant(arguments: Mapping[str, Any]) -> Medium:
    kept = {name: arguments[name] for name in (*SHAPE, "capacity", "decay")}
    found, sealed = object.__new__(_Stagnant), Medium(diffusivity=1, permeability=0, **kept)
    vars(found).update(vars(sealed), diffusivity=0 * sealed.diffusivity)
    return found


def is_mobile(part: Any) -> bool:
    """It takes a medium or a domain."""
    return bool(part.diffusivity[0])


class Fields(NamedTuple):
    """A medium for each field, and the `rates` of transfer as layers × to × from.

    The layers from `remote` on stand for the far part of an unbounded one.
    """

    names: tuple[str, ...]
    media: tuple[Medium, ...]
    rates: Floats
    remote: int | None = None

    @property
    def mobile(self) -> Array:
        return np.array(list(map(is_mobile, self.media)))

    @property
    def shape(self) -> Medium:
        return next(filter(is_mobile, self.media))

    @property
    def is_self_adjoint(self) -> bool:
        """Whether it is one field that only diffuses, between two ends."""
        first, *others = self.media
        return not (others or first.flow or is_unbounded(first) or self.remote)

    def table(self, coefficient: str) -> Floats:
        """With a last axis of fields."""
        return np.stack([getattr(each, coefficient) for each in self.media], axis=-1)

    def at_least_faint(self, scales: ArrayLike) -> Floats:
        """From the size of u in each field, along a first axis."""
        amounts = np.transpose(scales) * (capacity := self.table("capacity").max(axis=0))
        return (np.maximum(amounts, FAINT * amounts.max(axis=-1, keepdims=True)) / capacity).T

    def reached(self, start: ArrayLike, layer: int | slice = slice(None)) -> Array:
        """The fields that transfers in those layers lead to, from those at the `start`."""
        steps = self.rates[layer].reshape(-1, *self.rates.shape[1:]).sum(axis=0) != 0
        return np.linalg.matrix_power(steps | np.eye(len(steps), dtype=bool), len(steps)) @ start


def alone(medium: Medium) -> Fields:
    return Fields(("u",), (medium,), np.zeros((medium.layers, 1, 1)))


def inlet_of(medium: Medium) -> str:
    """The end by which the flow comes in, if it has one."""
    return "left" if medium.flow > 0 else "right" if medium.flow < 0 else ""


def open_ends(medium: Medium) -> list[str]:
    """Those whose value has any effect."""
    inlets = ENDS if np.isnan(medium.flow) else [inlet_of(medium)]
    return [end for end in ENDS if getattr(medium, end) or end in inlets]
