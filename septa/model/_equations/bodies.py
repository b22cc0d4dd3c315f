"""Any body as fields by name, and its data and answers by field. A lone part is the field u."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._equations.coupled import Coupled, Immobile, Part, is_meshed, parts_by_field
from septa.model._functions.parameters import Formula
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of, remeshed
from septa.model._stacks.fields import SHAPE, Fields
from septa.model._stacks.medium import Medium, as_stated
from septa.model._stated import each_formula, stated_of

AnyBody = Part | Coupled
Layered = Medium | Coupled
Body = TypeVar("Body", bound=AnyBody)


def fields_of(body: AnyBody) -> Fields:
    """A coefficient that varies is NaN. Of a mesh, only the tables and the rates have a meaning."""
    parts: dict[str, Any] = parts_by_field(body)
    names, media = tuple(parts), tuple(parts.values())
    rates = np.zeros((len(media[0].decay), len(names), len(names)))
    for (source, target), rate in body.transfer.items() if isinstance(body, Coupled) else ():
        rates[:, names.index(target), names.index(source)] = rate
    return Fields(names, media, rates)


def with_field(body: Body, name: str, part: Part) -> Body:
    """With this in place of that field. In a stack, the others follow its shape."""
    if not isinstance(body, Coupled):
        return cast(Body, part)
    fields = dict(body.fields)
    if isinstance(part, Medium):
        shape = {key: getattr(part, key) for key in SHAPE}
        fields |= {
            k: each.replace(**shape) for k, each in fields.items() if isinstance(each, Medium)
        }
    own = (list(stated_of(part).get(key, getattr(part, key))) for key in ("capacity", "decay"))
    fields[name] = part if isinstance(fields[name], Part) else Immobile(*own)
    return cast(Body, Coupled(fields, rates_of(body)))


def rates_of(body: Coupled) -> dict[tuple[str, str], Any]:
    """Return them as they were stated."""
    return {**body.transfer, **stated_of(body)}


def with_domains(body: Body, change: Callable[[Regions], Regions]) -> Body:
    """Return a body on a mesh with that change to each of its mobile fields."""
    if not isinstance(body, Coupled):
        return cast(Body, change(cast(Regions, body)))
    fields = {
        k: change(each) if isinstance(each, Regions) else each for k, each in body.fields.items()
    }
    return cast(Body, Coupled(fields, rates_of(body)))


def on_mesh(body: Body, mesh: Mesh) -> Body:
    """Return it on another mesh with the same names."""
    return with_domains(body, lambda each: remeshed(each, mesh))


def with_formulas(body: Any, change: Callable[[Formula], Formula]) -> Any:
    """Return a body or a field with that change to each of its formulas."""
    if isinstance(body, Coupled):
        fields = {name: with_formulas(each, change) for name, each in body.fields.items()}
        return Coupled(fields, each_formula(rates_of(body), change))
    if isinstance(body, Regions):
        return remeshed(body, mesh_of(body), change)
    arguments = as_stated(body) if isinstance(body, Medium) else vars(body)
    return type(body)(**each_formula(arguments, change))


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
