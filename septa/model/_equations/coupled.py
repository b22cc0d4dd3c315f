"""Several fields in one body, which exchange what they hold."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from septa.model._basics.checks import (
    POSITIVE,
    Array,
    Floats,
    numbers,
    whole_number,
    within_size_limit,
)
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_FIELDS
from septa.model._basics.names import by_name, index_of, spellchecked
from septa.model._coefficients import TRANSFER
from septa.model._meshes.regions import Regions, altered, mesh_of
from septa.model._stacks.fields import SHAPE, stagnant
from septa.model._stacks.medium import Medium
from septa.model._stated import Coefficients, each_of, has_formula, stated_of, values_in

# The coefficients of one field.
Part = Medium | Regions


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Immobile:
    """A field that stays where it is, such as a trap or stagnant water.

    Each argument may also be a `Formula`; and on a mesh, a mapping by region.

    Parameters
    ----------
    capacity : float or array_like of shape (layers,)
        w, as in a `Medium` [w].
    decay : float or array_like of shape (layers,)
        ρ, as in a `Medium` [1/time].
    """

    capacity: Any
    decay: Any

    @spellchecked
    def __init__(
        self,
        capacity: Coefficients | Mapping[str, Any] = 1.0,
        decay: Coefficients | Mapping[str, Any] = 0.0,
    ) -> None:
        def checked(name: str, given: object, *rule: str) -> object:
            is_plain = not (isinstance(given, Mapping) or has_formula(given))
            return values_in(numbers(name, given, *rule)) if is_plain else given

        vars(self).update(
            capacity=checked("capacity", capacity, POSITIVE), decay=checked("decay", decay)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Immobile) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        capacity, decay = (np.asarray(each).tolist() for each in vars(self).values())
        return f"Immobile(capacity={capacity}, decay={decay})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Coupled:
    """Fields that share a stack or a mesh, and pass what they hold to each other at given rates.

    Beside the terms of its own `Medium`, field j gains Σᵢ (r_ij wᵢ uᵢ − r_ji w_j u_j). The solvers
    take its data and give its answers as mappings by field. A field that the data leave out has 0.

    Parameters
    ----------
    fields : mapping of str to Medium, Domain or Immobile
        By name, a `Medium` or a `Domain` for each mobile field and an `Immobile` for each other. At
        least one is mobile, and all that are have the same layers, or the same mesh.
    transfer : mapping of (str, str) to float or array_like of shape (layers,), optional
        By the names (from, to), the rate r [1/time]. It may be a `Formula`; and on a mesh, a
        mapping by region.

    Examples
    --------
    >>> wall = Medium([1, 0.5], [1, 0.2], 4, left=np.inf)
    >>> Coupled({"mobile": wall, "trap": Immobile()}, {("mobile", "trap"): [11, 0]}).transfer
    mappingproxy({('mobile', 'trap'): array([11.,  0.])})
    """

    fields: Mapping[str, Any]
    transfer: Mapping[tuple[str, str], Floats]

    @spellchecked
    def __init__(
        self,
        fields: Mapping[str, Part | Immobile],
        transfer: Mapping[tuple[str, str], Coefficients | Mapping[str, Any]] | None = None,
    ) -> None:
        parts = _parts(fields)
        within_size_limit(
            "layers × fields²", len(next(iter(parts.values())).decay) * len(parts) ** 2
        )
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
            rates[source, target] = _rates(subject, given, parts[source])
        vars(self).update(
            fields=MappingProxyType(dict(fields)),
            transfer=MappingProxyType({pair: values_in(each) for pair, each in rates.items()}),
            _stated={pair: tuple(each) for pair, each in rates.items() if each.dtype == object},
            _parts=parts,
        )

    @property
    def layers(self) -> int:
        """How many layers there are."""
        return stack_in(self).layers

    @property
    def edges(self) -> Floats:
        """The positions of the left end, the barriers and the right end."""
        return stack_in(self).edges

    def _key(self) -> tuple[Any, ...]:
        rates = {(pair, each.tobytes()) for pair, each in self.transfer.items() if each.any()}
        varying = (k for k in stated_of(self).items() if np.isnan(self.transfer[k[0]]).any())
        return tuple(self.fields.items()), frozenset([*rates, *varying])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coupled) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Coupled, (dict(self.fields), {**self.transfer, **stated_of(self)})

    def __repr__(self) -> str:
        rates = {pair: each.tolist() for pair, each in self.transfer.items()} | stated_of(self)
        return f"Coupled({dict(self.fields)!r}, transfer={reprlib.repr(rates)})"


def parts_by_field(body: Part | Coupled) -> dict[str, Part]:
    """Return the coefficients of each field by its name. An immobile one has no diffusivity."""
    return vars(body)["_parts"] if isinstance(body, Coupled) else {"u": body}


def shape_of(body: Part | Coupled) -> Part:
    """Return the first mobile field, for its layers or its mesh."""
    fields = body.fields.values() if isinstance(body, Coupled) else [body]
    return next(each for each in fields if not isinstance(each, Immobile))


def stack_in(body: Part | Coupled) -> Medium:
    if not isinstance(shape := shape_of(body), Medium):
        raise AttributeError("a mesh has no layers")
    return shape


def is_meshed(body: Part | Coupled) -> bool:
    return isinstance(shape_of(body), Regions)


def _rates(subject: str, given: Any, shape: Part) -> Array:
    item = "layer" if isinstance(shape, Medium) else "region"
    if isinstance(given, Mapping) and isinstance(shape, Regions):
        named = by_name(subject, given, shape.regions, item)
        given = [named.get(name, 0.0) for name in shape.regions]
    return each_of(subject, given, len(shape.decay), item, TRANSFER.rule)


def _parts(fields: Mapping[str, Part | Immobile]) -> dict[str, Part]:
    if not isinstance(fields, Mapping):
        raise InputError(f"fields must be a mapping by name, got {reprlib.repr(fields)}")
    whole_number("the number of fields", len(fields), 1, MAX_FIELDS)
    for name, field in fields.items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"a field's name must be text, got {name!r}")
        if not isinstance(field, Part | Immobile):
            raise InputError(
                f"the field {name!r} must be a Medium or an Immobile, or a Domain, got "
                f"{type(field).__name__}"
            )
    if not (mobile := {name: each for name, each in fields.items() if isinstance(each, Part)}):
        raise InputError("fields must have a Medium, which gives the layers, or a Domain")
    first, shape = next(iter(mobile.items()))
    for name, field in mobile.items():
        for key, ours in _outline(shape).items():
            if not np.array_equal(theirs := _outline(field).get(key, ""), ours):
                values = f"{first!r} has {ours} and {name!r} has {theirs}"
                values = values if key in SHAPE else f"{first!r} and {name!r} differ"
                raise InputError(f"all fields must have the same {key}, but {values}")
    return {
        k: each if isinstance(each, Part) else _at_rest(k, each, shape)
        for k, each in fields.items()
    }


def _outline(part: Part) -> dict[str, Any]:
    """Return what the fields of one body have in common."""
    if isinstance(part, Medium):
        return {key: getattr(part, key) for key in SHAPE}
    mesh = mesh_of(part)
    return {
        "mesh": mesh.nodes,
        "regions": np.array(mesh.names)[mesh.region],
        "axisymmetric": part.axisymmetric,
    }


def _at_rest(name: str, field: Immobile, shape: Part) -> Part:
    try:
        if isinstance(shape, Medium):
            return stagnant(_outline(shape) | vars(field))
        own = Regions(mesh_of(shape), 1, 0, **vars(field), axisymmetric=shape.axisymmetric)
    except InputError as error:
        raise InputError(f"in {name!r}: {error}") from None
    return altered(own, diffusivity=0 * own.diffusivity)
