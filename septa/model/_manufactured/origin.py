"""Whether data were manufactured."""

from collections.abc import Mapping
from typing import Any

from septa.model._manufactured.solution import Manufactured


def manufactured_of(body: object, conditions: Mapping[str, Any]) -> Manufactured | None:
    """The solution whose body and data these are, if there is one."""
    source = conditions.get("source")
    origin = getattr(
        next(iter(source.values()), 0) if isinstance(source, dict) else source, "origin", None
    )
    if origin is None or origin.body is not body:
        return None
    return origin if all(conditions.get(key) is each for key, each in origin.data.items()) else None
