"""The suspects that follow from the declared coefficients and data, on any body.

What can be wrong with a coefficient follows from the rule that its values obey. Any may be off by
a factor. One that may be negative may have the wrong sign, and one that may be 0 or inf may be so
when it should not, or fail to be when it should.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from septa.compare._faults.layouts import Layout, changed_entries
from septa.compare._faults.trial import Trial, as_factor
from septa.compare._judging.fitting import Suspect
from septa.compare._references.query import Query
from septa.model._basics.checks import (
    FINITE,
    NON_NEGATIVE,
    ZERO_TO_INF,
    Array,
    Floats,
)
from septa.model._coefficients import FLOW, IN_REGIONS, ON_INTERFACES, TRANSFER, Coefficient
from septa.model._equations.coupled import Coupled, shape_of
from septa.model._equations.data import Law, OnTop, has_laws, leaves_of
from septa.model._functions.curves import scaled_data
from septa.model._meshes.data import OnFacets
from septa.model._stacks.medium import Medium
from septa.model._stated import stated_of

# Among more regions than this, only neighbours in the list are suspected of being swapped.
_FEW_REGIONS = 5


class Parameter(NamedTuple):
    """The entries of a coefficient's `values` that are its `own`. `changed` takes all of them.

    A link has a `typical` size, and may have the wrong sign if it `is_outer`.
    """

    subject: str
    coefficient: Coefficient
    values: Floats
    own: Array
    changed: Callable[[Floats], Query]
    typical: float = np.nan
    is_outer: bool = False

    def at(self, values: Floats | float) -> Query:
        return self.changed(np.where(self.own, values, self.values))


def suspects_of(trial: Trial, parameter: Parameter) -> Iterator[Suspect]:
    subject, rule = parameter.subject, parameter.coefficient.rule
    values, at = parameter.values, parameter.at
    own = values[parameter.own]
    is_finite = bool((np.isfinite(own) & (own != 0)).any())
    if is_finite and rule == FINITE:  # linear in the amount, so that a fit can change the sign
        yield trial.suspect(subject, lambda a: at(values * (1 + a)), lambda a: as_factor(1 + a))
    elif is_finite:
        yield trial.suspect(
            subject, lambda a: at(values * np.exp(a)), lambda a: as_factor(np.exp(a))
        )
    elif np.isfinite(parameter.typical) and len(set(own)) == 1:
        yield _of_an_ideal_link(trial, parameter, own[0])
    if is_finite and (rule == FINITE or (parameter.is_outer and np.isfinite(own).all())):
        yield trial.fixed(subject, partial(at, -values), as_factor(-1))
    if rule in (NON_NEGATIVE, ZERO_TO_INF) and own.any():
        yield trial.fixed(subject, partial(at, 0.0), "were 0")
    if rule == ZERO_TO_INF and np.isfinite(own).any():
        yield trial.fixed(subject, partial(at, np.inf), "were infinite")


def _of_an_ideal_link(trial: Trial, parameter: Parameter, ideal: float) -> Suspect:
    """It should be 0 or inf. A penalty of the wrong sign makes it negative, which no solver takes,
    so that effect is continued from two positive ones."""

    def link(share: float) -> float:
        return parameter.typical * (1 / share if ideal else share)

    def effect(amount: float) -> Array:
        share = np.sinh(amount)
        return (
            found.effect(share)
            if share > 0
            else found.effect(-2 * share) - 3 * found.effect(-share)
        )

    found = trial.suspect(
        parameter.subject,
        lambda share: parameter.at(link(share)),
        lambda a: f"were {link(np.sinh(a)):.3g}, not {ideal:g}",
    )
    return found._replace(effect=effect)


def of_coefficients(trial: Trial, layout: Layout, field: str = "") -> Iterator[Suspect]:
    """Those of the field of that name, which need not be the one that the rows are of."""
    values, changed, where = layout.values, layout.changed, f", in {field!r}," if field else ""

    def parameter(
        subject: str, coefficient: Coefficient, key: str, own: Array, *link: Any
    ) -> Parameter:
        return Parameter(
            subject + where, coefficient, values[key], own, lambda new: changed(**{key: new}), *link
        )

    found = [parameter(wall.subject, ON_INTERFACES, "links", *wall[1:]) for wall in layout.walls]
    if len(inner := [k.own for k in layout.walls if not k.is_outer]) > 1:
        every = np.any(inner, axis=0) & (values["links"] > 0) & (values["links"] < np.inf)
        if sum((every & own).any() for own in inner) > 1:
            found.append(parameter("every permeability", ON_INTERFACES, "links", every))
    for each in IN_REGIONS:
        name = each.name
        word = layout.conducting if name == "diffusivity" else name
        found += [
            parameter(f"the {word} of {k}", each, name, own) for k, own in layout.regions.items()
        ]
        if np.count_nonzero(values[name]) > 1:
            found.append(parameter(f"every {word}", each, name, values[name] != 0))
    found += [parameter("the flow", FLOW, "flow", np.ones(1, bool))] if "flow" in values else []
    found += [_with_its_source(trial, one) for one in found if _has_a_source(trial, one)]
    for one in found:
        # A factor in every capacity is the inverse factor in every link, which is likelier.
        is_twin = one.coefficient.name == "capacity" and bool(one.own.all())
        yield from (each._replace(is_last_resort=is_twin) for each in suspects_of(trial, one))
    yield from _of_materials(trial, layout, where)


def _has_a_source(trial: Trial, parameter: Parameter) -> bool:
    source = trial.query.conditions.get("source", 0.0)
    is_plain = isinstance(trial.query.body, Medium) and not (callable(source) or has_laws(source))
    return (
        is_plain and parameter.coefficient.name == "decay" and bool(np.any(parameter.own * source))
    )


def _with_its_source(trial: Trial, decay: Parameter) -> Parameter:
    """A loss towards an ambient value, as from a fin, is a decay and a source that go together."""

    def changed(new: Floats) -> Query:
        ratio = np.divide(new, decay.values, out=np.ones(len(new)), where=decay.values != 0)
        return decay.changed(new).given(source=ratio * trial.query.conditions["source"])

    return decay._replace(changed=changed)


def _of_materials(trial: Trial, layout: Layout, where: str) -> Iterator[Suspect]:
    """Slips that change several coefficients at once."""
    values, changed = layout.values, layout.changed
    diffusivity, capacity = values["diffusivity"], values["capacity"]

    def heavier(own: Array, amount: float) -> Query:
        factor = np.exp(amount * own)
        return changed(capacity=capacity * factor, diffusivity=diffusivity / factor)

    for name, own in layout.regions.items():
        if 0 < diffusivity[own][0] < np.inf:
            subject = f"the capacity of {name}, at the same conductivity{where or ','}"
            yield trial.suspect(subject, partial(heavier, own), lambda a: as_factor(np.exp(a)))
    if layout.varies:
        return
    if np.ptp(capacity):
        yield trial.fixed(
            f"every capacity{where}", partial(changed, capacity=np.ones(len(capacity))), "were 1"
        )
    regions = layout.regions.items()
    for (first, one), (second, other) in (
        combinations(regions, 2) if len(regions) <= _FEW_REGIONS else pairwise(regions)
    ):
        order = np.arange(len(capacity))
        order[one], order[other] = order[other], order[one]
        swaps = [{each.name: values[each.name][order] for each in IN_REGIONS}]
        if capacity[one] != capacity[other]:  # a code may hold D or k apart from the capacity
            swaps += [
                {"diffusivity": diffusivity[order] * k} for k in (1, capacity[order] / capacity)
            ]
        for swap in swaps:
            subject = f"the materials of {first} and {second}{where}"
            yield trial.fixed(subject, partial(changed, **swap), "were swapped")


def of_transfers(trial: Trial, layers: list[int]) -> Iterator[Suspect]:
    if not isinstance(body := trial.query.body, Coupled):
        return
    pairs, count = list(body.transfer), len(shape_of(body).decay)
    numbers = np.reshape([*body.transfer.values()], (-1, count))
    rates, stated = np.nan_to_num(numbers, nan=1.0), [stated_of(body).get(each) for each in pairs]

    def changed(new: Floats) -> Query:
        own = map(changed_entries, stated, numbers, new)
        return trial.query.on(Coupled(body.fields, dict(zip(pairs, own, strict=True))))

    places = {"every rate of transfer": rates > 0} if rates.any(axis=1).sum() > 1 else {}
    for pair, is_pair, own in zip(pairs, np.eye(len(pairs), dtype=bool), rates, strict=True):
        subject = "the rate from {!r} to {!r}".format(*pair)
        places[subject] = is_pair[:, None] & (own > 0)
        for layer in layers if np.count_nonzero(own) > 1 else []:
            places[f"{subject} in layer {layer}"] = np.outer(is_pair, np.arange(count) == layer)
    for subject, own in places.items():
        yield from suspects_of(trial, Parameter(subject, TRANSFER, rates, own, changed))


def _parts_of(given: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yield the parts of a datum that are not 0, each with the keys that lead to it."""
    if isinstance(given, Mapping):
        for key, each in given.items():
            yield from _parts_of(each, (*path, key))
    elif any(
        callable(k) or isinstance(k, Law | OnFacets) or np.any(np.asarray(k))
        for k in leaves_of(given)
    ):
        yield path, given


def _scaled(given: Any, path: tuple[Any, ...], factor: float) -> Any:
    """Beside a manufactured solution's own data, only the laws change."""
    if path:
        return {**given, path[0]: _scaled(given[path[0]], path[1:], factor)}
    if isinstance(given, OnTop):
        return given._replace(laws=_scaled(given.laws, (), factor))
    if isinstance(given, Law):
        return given._replace(formulas=[each * factor for each in given.formulas])
    if isinstance(given, Mapping):
        return {key: _scaled(each, (), factor) for key, each in given.items()}
    has_functions = isinstance(given, list) and not all(map(np.isscalar, given))
    return (
        [_scaled(each, (), factor) for each in given]
        if has_functions
        else scaled_data(given, factor)
    )


def of_data(trial: Trial) -> Iterator[Suspect]:
    """Each datum that is not 0, by its field, region or boundary."""
    query = trial.query
    data = dict(_parts_of({k: each for k, each in query.conditions.items() if k != "harmonic"}, ()))

    def scaled(path: tuple[Any, ...], amount: float) -> Query:
        return query.given(**_scaled(query.conditions, path, 1 + amount))

    for path in [each for each in data if not isinstance(data[each], OnFacets)]:
        subject, change = " of ".join([path[0], *map(repr, path[:0:-1])]), partial(scaled, path)
        if path[0].endswith("flux") or path[0].startswith("barrier") or has_laws(data[path]):
            yield trial.fixed(subject, partial(change, -2), as_factor(-1))
        # In a linear problem, one datum alone gives a constant factor.
        if len(data) > 1 or query.is_general:
            yield trial.fixed(subject, partial(change, -1), "were 0")
            yield trial.suspect(subject, change, lambda amount: as_factor(1 + amount))
