"""Several fields in one stack, which exchange what they hold."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    POSITIVE,
    Floats,
    numbers,
    one_each,
    whole_number,
    within_size_limit,
)
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_FIELDS
from septa.model._basics.names import index_of, spellchecked
from septa.model._coefficients import TRANSFER
from septa.model._stacks.medium import Medium

# What the fields of one stack have in common.
SHAPE = ("widths", "geometry", "inner_radius")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Immobile:
    """A field that stays where it is, such as a trap or stagnant water.

    Parameters
    ----------
    capacity : float or array_like of shape (layers,)
        w, as in a `Medium` [w].
    decay : float or array_like of shape (layers,)
        ρ, as in a `Medium` [1/time].
    """

    capacity: Floats
    decay: Floats

    @spellchecked
    def __init__(self, capacity: ArrayLike = 1.0, decay: ArrayLike = 0.0) -> None:
        own = {
            "capacity": numbers("capacity", capacity, POSITIVE),
            "decay": numbers("decay", decay),
        }
        for values in own.values():
            values.flags.writeable = False
        vars(self).update(own)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Immobile) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Immobile(capacity={self.capacity.tolist()}, decay={self.decay.tolist()})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Coupled:
    """Fields that share their layers, and pass what they hold to each other at given rates.

    Beside the terms of its own `Medium`, field j gains Σᵢ (r_ij wᵢ uᵢ − r_ji w_j u_j). The solvers
    take its data and give its answers as mappings by field. A field that the data leave out has 0.

    Parameters
    ----------
    fields : mapping of str to Medium or Immobile
        By name, a `Medium` for each mobile field and an `Immobile` for each other. At least one is
        mobile, and all that are have the same widths and geometry.
    transfer : mapping of (str, str) to float or array_like of shape (layers,), optional
        By the names (from, to), the rate r [1/time].

    Examples
    --------
    >>> wall = Medium([1, 0.5], [1, 0.2], 4, left=np.inf)
    >>> Coupled({"mobile": wall, "trap": Immobile()}, {("mobile", "trap"): [11, 0]}).transfer
    mappingproxy({('mobile', 'trap'): array([11.,  0.])})
    """

    fields: Mapping[str, Medium | Immobile]
    transfer: Mapping[tuple[str, str], Floats]

    @spellchecked
    def __init__(
        self,
        fields: Mapping[str, Medium | Immobile],
        transfer: Mapping[tuple[str, str], ArrayLike] | None = None,
    ) -> None:
        layers = _shared_layers(fields)
        within_size_limit("layers × fields²", layers * len(fields) ** 2)
        if not isinstance(transfer := {} if transfer is None else transfer, Mapping):
            raise InputError(
                f"transfer must map (from, to) to a rate, got {reprlib.repr(transfer)}"
            )
        rates = {}
        for pair, given in transfer.items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
                raise InputError(f"transfer must be between two fields, (from, to), got {pair!r}")
            source, target = (list(fields)[index_of("transfer", k, fields, "field")] for k in pair)
            subject = f"the rate from {source!r} to {target!r}"
            rates[source, target] = one_each(subject, given, layers, "layer", TRANSFER.rule)
        vars(self).update(fields=MappingProxyType(dict(fields)), transfer=MappingProxyType(rates))

    @property
    def layers(self) -> int:
        """How many layers there are."""
        return shape_of(self).layers

    @property
    def edges(self) -> Floats:
        """The positions of the left end, the barriers and the right end."""
        return shape_of(self).edges

    def _key(self) -> tuple[Any, ...]:
        rates = {(pair, each.tobytes()) for pair, each in self.transfer.items() if each.any()}
        return tuple(self.fields.items()), frozenset(rates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coupled) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Coupled, (dict(self.fields), dict(self.transfer))

    def __repr__(self) -> str:
        rates = {pair: each.tolist() for pair, each in self.transfer.items()}
        return f"Coupled({dict(self.fields)!r}, transfer={reprlib.repr(rates)})"


def shape_of(body: Medium | Coupled) -> Medium:
    """A medium with the body's layers and geometry: that of its first mobile field."""
    if isinstance(body, Medium):
        return body
    return next(each for each in body.fields.values() if isinstance(each, Medium))


def _shared_layers(fields: Mapping[str, Medium | Immobile]) -> int:
    if not isinstance(fields, Mapping):
        raise InputError(f"fields must be a mapping by name, got {reprlib.repr(fields)}")
    whole_number("the number of fields", len(fields), 1, MAX_FIELDS)
    for name, field in fields.items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"a field's name must be text, got {name!r}")
        if not isinstance(field, Medium | Immobile):
            raise InputError(
                f"the field {name!r} must be a Medium or an Immobile, got {type(field).__name__}"
            )
    if not (mobile := {name: each for name, each in fields.items() if isinstance(each, Medium)}):
        raise InputError("fields must have a Medium, which gives the layers")
    first, shape = next(iter(mobile.items()))
    for name, field in fields.items():
        if isinstance(field, Immobile):
            for key, values in vars(field).items():
                one_each(f"{key} of {name!r}", values, shape.layers, "layer")
            continue
        for key in SHAPE:
            if not np.array_equal(getattr(field, key), getattr(shape, key)):
                raise InputError(
                    f"all fields must have the same {key}, but {first!r} has "
                    f"{getattr(shape, key)} and {name!r} has {getattr(field, key)}"
                )
    return shape.layers
