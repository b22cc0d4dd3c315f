"""Any stack as fields with transfers between them. A `Medium` is one field, with none."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._conditions import ENDS
from septa.model._stacks.coupled import SHAPE, Coupled, Immobile, shape_of
from septa.model._stacks.medium import Medium, is_unbounded

Layered = Medium | Coupled
# A field is measured against its own size, but against no less than this share of the largest
# amount. Capacities may differ by many decades between fields, so their u cannot be compared.
FAINT = 1e-7


class _Stagnant(Medium):
    """An immobile field, as a medium with no diffusivity, no permeability and no flow."""

    def replace(self, **changes: Any) -> Medium:
        kept = {
            name: changes.get(name, getattr(self, name)) for name in (*SHAPE, *vars(Immobile()))
        }
        return _stagnant(kept)

    def __reduce__(self) -> tuple[Any, ...]:
        return _stagnant, ({name: getattr(self, name) for name in (*SHAPE, *vars(Immobile()))},)


def _stagnant(arguments: Mapping[str, Any]) -> Medium:
    found, sealed = object.__new__(_Stagnant), Medium(diffusivity=1, permeability=0, **arguments)
    vars(found).update(vars(sealed), diffusivity=0 * sealed.diffusivity)
    return found


def is_mobile(medium: Medium) -> bool:
    return not isinstance(medium, _Stagnant)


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

    def table(self, coefficient: str) -> Floats:
        """With a last axis of fields."""
        return np.stack([getattr(each, coefficient) for each in self.media], axis=-1)

    def at_least_faint(self, scales: ArrayLike) -> Floats:
        """From the size of u in each field, along a first axis."""
        amounts = np.transpose(scales) * (capacity := self.table("capacity").max(axis=0))
        return (np.maximum(amounts, FAINT * amounts.max(axis=-1, keepdims=True)) / capacity).T

    def reached(self, start: ArrayLike, layer: int | slice = slice(None)) -> Array:
        """The fields that transfers in those layers lead to, from those at the `start`."""
        steps = self.rates[layer].reshape(-1, *self.rates.shape[1:]).sum(axis=0) > 0
        return np.linalg.matrix_power(steps | np.eye(len(steps), dtype=bool), len(steps)) @ start


def fields_of(body: Layered) -> Fields:
    if isinstance(body, Medium):
        return Fields(("u",), (body,), np.zeros((body.layers, 1, 1)))
    names, shape = tuple(body.fields), {key: getattr(shape_of(body), key) for key in SHAPE}
    rates = np.zeros((body.layers, len(names), len(names)))
    for (source, target), rate in body.transfer.items():
        rates[:, names.index(target), names.index(source)] = rate
    media = (
        each if isinstance(each, Medium) else _stagnant(shape | vars(each))
        for each in body.fields.values()
    )
    return Fields(names, tuple(media), rates)


def with_field(body: Layered, name: str, medium: Medium) -> Layered:
    """With this in place of that field. The others follow its shape."""
    if isinstance(body, Medium):
        return medium
    shape = {key: getattr(medium, key) for key in SHAPE}
    fields = {
        key: each.replace(**shape) if isinstance(each, Medium) else each
        for key, each in body.fields.items()
    }
    fields[name] = medium if is_mobile(medium) else Immobile(medium.capacity, medium.decay)
    return Coupled(fields, body.transfer)


def medium_of(body: Layered, name: str) -> Medium:
    """Of that field. A `Medium` is its own."""
    return (
        body if isinstance(body, Medium) else fields_of(body).media[list(body.fields).index(name)]
    )


def inlet_of(medium: Medium) -> str:
    """The end by which the flow comes in, if it has one."""
    return "left" if medium.flow > 0 else "right" if medium.flow < 0 else ""


def open_ends(medium: Medium) -> list[str]:
    """Those whose value has any effect."""
    return [end for end in ENDS if getattr(medium, end) or end == inlet_of(medium)]


def conditions_by_field(body: Layered, conditions: Mapping[str, Any]) -> list[dict[str, Any]]:
    """From keywords that are each a mapping by field."""
    if isinstance(body, Medium):
        return [dict(conditions)]
    found: dict[str, dict[str, Any]] = {name: {} for name in body.fields}
    for keyword, given in conditions.items():
        if not isinstance(given, Mapping):
            if len(found) > 1 and not (np.isscalar(given) and given == 0):
                raise InputError(
                    f"{keyword} must say which field it is of, as in "
                    f"{{{next(iter(found))!r}: …}}; the fields are {', '.join(found)}"
                )
            given = dict.fromkeys(found, given)
        for name, each in by_name(keyword, given, found, "field").items():
            found[name][keyword] = each
    return list(found.values())


def answers_by_field(body: Layered, answers: Sequence[Any]) -> Any:
    """A medium's one answer, or a mapping."""
    return answers[0] if isinstance(body, Medium) else dict(zip(body.fields, answers, strict=True))


def require_layered(body: object) -> Layered:
    if not isinstance(body, Layered):
        raise InputError(
            f"medium must be a septa.Medium or a septa.Coupled, got {type(body).__name__}"
        )
    return body


def transport_in(body: Layered) -> list[str]:
    """What keeps it from having real eigenvalues with orthogonal modes, in words."""
    if isinstance(body, Coupled):
        own = (transport_in(each) for each in body.fields.values() if isinstance(each, Medium))
        return ["coupled fields", *dict.fromkeys(chain(*own))]
    found = ["flow"] if body.flow else []
    return [*found, "an unbounded layer"] if is_unbounded(body) else found


def require_plain(body: object, what: str, allowed: Sequence[str] = ()) -> Medium:
    """One field that only diffuses, between two ends."""
    if causes := [each for each in transport_in(require_layered(body)) if each not in allowed]:
        raise InputError(
            f"{what} is not available with {' and '.join(causes)}. Every stack answers evolve, "
            "transient, steady_state, critical_time and periodic_response"
        )
    assert isinstance(body, Medium)
    return body
