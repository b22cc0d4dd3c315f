"""Slips that only a mesh allows: in its symmetry, and in a tensor."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from septa.compare._faults.trial import Trial
from septa.compare._judging.fitting import Suspect
from septa.compare._references.query import Query
from septa.model._equations.bodies import with_domains, with_field
from septa.model._equations.coupled import parts_by_field
from septa.model._meshes.regions import Regions, altered, laws_of, with_entries
from septa.model._stated import scaled_entry, stated_of


def of_domains(trial: Trial) -> Iterator[Suspect]:
    query = trial.query
    domains = {
        k: each for k, each in parts_by_field(query.body).items() if isinstance(each, Regions)
    }
    if any(each.axisymmetric for each in domains.values()):
        flat = partial(with_domains, query.body, partial(altered, axisymmetric=False))
        words = "were plane, as when a factor r is missing"
        yield trial.fixed("the geometry", lambda: query.on(flat()), words)
    for name, domain in domains.items():
        stated, of = stated_of(domain), f" of {name!r}" if query.field_name else ""
        for key in ("diffusivity", "conductivity"):
            if any(isinstance(each, tuple) for each in stated.get(key, ())):
                for factor, words in (-1.0, "had the opposite sign"), (0.0, "were 0"):
                    change = partial(_with_mixed_terms, query, name, domain, key, factor)
                    yield trial.fixed(f"the off-diagonal {key}{of}", change, words)


def _with_mixed_terms(query: Query, name: str, domain: Regions, key: str, factor: float) -> Query:
    def changed(entry: Any) -> Any:
        if not isinstance(entry, tuple):
            return entry
        size = domain.dimension + 1
        return tuple(scaled_entry(each, factor if k % size else 1) for k, each in enumerate(entry))

    entries = {key: tuple(map(changed, stated_of(domain)[key]))}
    return query.on(with_field(query.body, name, with_entries(domain, entries, laws_of(domain))))
