"""Any body as fields by name, and its data and answers by field. A lone part is the field u."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._equations.coupled import Coupled, Immobile, Part, is_meshed, parts_by_field
from septa.model._stacks.fields import SHAPE, Fields, is_mobile
from septa.model._stacks.medium import Medium

AnyBody = Part | Coupled
Layered = Medium | Coupled


def fields_of(body: AnyBody) -> Fields:
    """A coefficient that varies is NaN. Of a mesh, only the tables and the rates have a meaning."""
    parts: dict[str, Any] = parts_by_field(body)
    names, media = tuple(parts), tuple(parts.values())
    rates = np.zeros((len(media[0].decay), len(names), len(names)))
    for (source, target), rate in body.transfer.items() if isinstance(body, Coupled) else ():
        rates[:, names.index(target), names.index(source)] = rate
    return Fields(names, media, rates)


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


def part_of(body: AnyBody, name: str) -> Part:
    return parts_by_field(body)[name] if isinstance(body, Coupled) else body


def medium_of(body: AnyBody, name: str) -> Medium:
    found = part_of(body, name)
    assert isinstance(found, Medium)
    return found


def conditions_by_field(body: AnyBody, conditions: Mapping[str, Any]) -> list[dict[str, Any]]:
    """From keywords that are each a mapping by field. A lone field need not be named."""
    if not isinstance(body, Coupled):
        return [dict(conditions)]
    found: dict[str, dict[str, Any]] = {name: {} for name in body.fields}
    for keyword, given in conditions.items():
        is_by_field = isinstance(given, Mapping) and (
            len(found) > 1 or given.keys() <= found.keys()
        )
        if not is_by_field:
            if len(found) > 1 and not (np.isscalar(given) and given == 0):
                raise InputError(
                    f"{keyword} must say which field it is of, as in "
                    f"{{{next(iter(found))!r}: …}}; the fields are {', '.join(found)}"
                )
            given = dict.fromkeys(found, given)
        for name, each in by_name(keyword, given, found, "field").items():
            found[name][keyword] = each
    return list(found.values())


def answers_by_field(body: AnyBody, answers: Sequence[Any]) -> Any:
    """Return a lone part's one answer, or else a mapping."""
    return dict(zip(body.fields, answers, strict=True)) if isinstance(body, Coupled) else answers[0]


def require_layered(body: object) -> Layered:
    if not isinstance(body, Layered) or is_meshed(body):
        kind = "fields on a mesh" if isinstance(body, Coupled) else type(body).__name__
        raise InputError(f"medium must be a septa.Medium or a septa.Coupled, got {kind}")
    return body
