"""The faults that could have changed an oracle's values: each parameter, and the usual slips."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._faults.slips import (
    rate_suspect,
    stationary,
    step_suspects,
    times,
    unit_suspects,
    with_negative_end,
)
from septa.compare._judging.diagnosis import meaning_of
from septa.compare._judging.fitting import Kind, Suspect
from septa.compare._references.oracle import Oracle, SignalOracle
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import NoSolutionError
from septa.model._basics.work import metered
from septa.model._conditions import ENDS
from septa.model._stacks.geometry import conductances
from septa.model._stacks.medium import GEOMETRIES

# If trying every parameter would take more work than this, about a minute's, only the cheap slips
# are tried.
_BUDGET = 6e7


Change = Callable[[float], Oracle]
# One layer or barrier, all of them, or an end.
Index = int | slice | tuple[()]


def as_factor(factor: float) -> str:
    if abs(factor - 1) < 0.45:
        share = f"{abs(factor - 1) * 100:#.2g}".rstrip(".")
        return f"were {share}% {'higher' if factor > 1 else 'lower'}"
    if abs(factor + 1) < 0.02:
        return "had the opposite sign"
    return f"were {factor:.3g} times as large{meaning_of(factor)}"


def _as_shift(unit: float, forwards: str, backwards: str, amount: float) -> str:
    return f"were {abs(amount) * unit:.3g} {forwards if amount > 0 else backwards}"


class Suspects:
    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._medium = oracle, oracle.medium
        with metered() as spent:
            self._values = oracle.values()
        self._work = sum(spent)

    def every(self, layers: Iterable[int]) -> list[Suspect]:
        medium, layers = self._medium, list(layers)
        barriers = [i for i in range(medium.layers - 1) if i in layers or i + 1 in layers]
        found = [
            *(each for layer in layers for each in self._of_layer(layer)),
            *(each for barrier in barriers for each in self._of_barrier(barrier)),
            *(each for end in ENDS for each in self._of_end(end)),
            *self._of_all_layers(),
            *self._of_conditions(),
            *self._of_coordinates(),
            *unit_suspects(self._oracle, self._values),
        ]
        return [
            *(found if 2 * len(found) * self._work < _BUDGET else []),
            *self._of_the_column(),
        ]

    def _suspect(
        self, subject: str, change: Change, words: Callable[[float], str], kind: Kind = "curved"
    ) -> Suspect:
        def effect(amount: float) -> Array:
            changed = change(amount)
            try:
                return changed.values() - self._values
            except NoSolutionError:
                return stationary(changed).values().real - self._values

        return Suspect(subject, effect, lambda a: f"behaves as if {subject} {words(a)}", kind)

    def _with(self, **changes: object) -> Oracle:
        return self._oracle.on(self._medium.replace(**changes))

    def _set(self, name: str, index: Index, value: ArrayLike) -> dict[str, Floats]:
        values = np.array(getattr(self._medium, name))
        values[index] = value
        return {name: values}

    def _scaled(self, subject: str, index: Index, **powers: int) -> Suspect:
        """The named parameters times exp(amount), each to its power."""

        def change(amount: float) -> Oracle:
            changes: dict[str, Floats] = {}
            for name, power in powers.items():
                old = np.array(getattr(self._medium, name))[index]
                changes |= self._set(name, index, old * np.exp(power * amount))
            return self._with(**changes)

        return self._suspect(subject, change, lambda amount: as_factor(np.exp(amount)))

    def _of_layer(self, i: int) -> Iterator[Suspect]:
        medium = self._medium
        yield self._scaled(f"the capacity of layer {i}", i, capacity=1)
        if np.isfinite(medium.diffusivity[i]):
            yield self._scaled(f"the diffusivity of layer {i}", i, diffusivity=1)
            subject = f"the capacity of layer {i}, at the same conductivity,"
            yield self._scaled(subject, i, capacity=1, diffusivity=-1)
        if medium.decay[i]:
            yield self._decay(f"the decay of layer {i}", i)
        for stretch in (False, True) if self._oracle.position else (False,):
            change = partial(self._resized, np.eye(1, medium.layers, i)[0] * medium.widths, stretch)
            yield self._suspect(f"the width of layer {i}", change, lambda a: as_factor(1 + a))

    def _decay(self, subject: str, index: Index) -> Suspect:
        def change(amount: float) -> Oracle:
            return self._with(**self._set("decay", index, self._medium.decay[index] * (1 + amount)))

        return self._suspect(subject, change, lambda amount: as_factor(1 + amount))

    def _resized(self, growth: Floats, stretch: bool, amount: float) -> Oracle:
        """With `stretch`, the solver lists its points where they would be in the right stack."""
        old, changed = self._medium, self._with(widths=self._medium.widths + amount * growth)
        if (name := changed.position) is None:
            return changed
        if "x_left" in changed.at:
            new = changed.medium.edges
            knots = (old.edges, new) if stretch else (new[[0, -1]],) * 2
            return changed.moved(
                **{key: np.interp(changed.at[key], *knots) for key in ("x_left", "x_right")}
            )
        x, layer, edges = changed.at[name], changed.at["layer"], changed.medium.edges
        # A point on a barrier or an end moves with it.
        share = (x - old.edges[layer]) / old.widths[layer]
        moves = stretch | (share <= 0) | (share >= 1)
        x = np.where(moves, edges[layer] + share * changed.medium.widths[layer], x)
        return changed.moved(**{name: np.clip(x, edges[layer], edges[layer + 1])})

    def _of_link(
        self, place: str, subject: str, name: str, index: Index, layer: int
    ) -> Iterator[Suspect]:
        value = np.array(getattr(self._medium, name))[index]
        typical = conductances(self._medium)[layer]

        def at(new: float) -> Oracle:
            return self._with(**self._set(name, index, new))

        if value == np.inf:
            yield self._suspect(
                place, lambda a: at(typical / a), lambda a: f"had a resistance of {a / typical:.3g}"
            )
        elif value == 0:
            words = "leaked, with a permeability of {:.3g}".format
            yield self._suspect(place, lambda a: at(typical * a), lambda a: words(a * typical))
        else:
            yield self._scaled(subject, index, **{name: 1})
        if value != 0:
            yield self._suspect(subject, lambda _: at(0.0), lambda _: "were 0", "fixed")
        if value != np.inf:
            yield self._suspect(subject, lambda _: at(np.inf), lambda _: "were infinite", "fixed")

    def _of_barrier(self, i: int) -> Iterator[Suspect]:
        yield from self._of_link(
            f"barrier {i}", f"the permeability of barrier {i}", "permeability", i, i
        )
        step = self._medium.widths[i : i + 2].min()
        growth = (
            step
            * (np.eye(1, self._medium.layers, i) - np.eye(1, self._medium.layers, i + 1)).ravel()
        )
        for stretch in (False, True) if self._oracle.position else (False,):
            change = partial(self._resized, growth, stretch)
            yield self._suspect(
                f"barrier {i}", change, partial(_as_shift, step, "further right", "further left")
            )

    def _of_end(self, end: str) -> Iterator[Suspect]:
        subject = f"the coefficient K of the {end} end"
        yield from self._of_link(f"the {end} end", subject, end, (), -ENDS.index(end))
        if 0 < getattr(self._medium, end) < np.inf and not isinstance(self._oracle, SignalOracle):
            negated = partial(with_negative_end, self._oracle, end)
            yield self._suspect(subject, lambda _: negated(), lambda _: as_factor(-1), "fixed")

    def _of_all_layers(self) -> Iterator[Suspect]:
        medium, every = self._medium, slice(None)
        for other in [name for name in GEOMETRIES if name != medium.geometry]:
            if other != "slab" or not medium.inner_radius:
                words = partial(lambda name, _: f"were a {name}", other)
                yield self._suspect("the geometry", partial(self._reshaped, other), words, "fixed")
        if medium.layers > 1:
            yield self._scaled("every diffusivity", every, diffusivity=1)
        if np.count_nonzero((medium.permeability > 0) & (medium.permeability < np.inf)) > 1:
            yield self._scaled("every permeability", every, permeability=1)
        if np.count_nonzero(medium.decay) > 1:
            yield self._decay("every decay rate", every)
        if np.ptp(medium.capacity):
            yield self._suspect(
                "every capacity", lambda _: self._with(capacity=1.0), lambda _: "were 1", "fixed"
            )

    def _reshaped(self, geometry: str, _: float) -> Oracle:
        return self._with(geometry=geometry)

    def _of_conditions(self) -> Iterator[Suspect]:
        conditions = self._oracle.conditions
        data = {name: each for name, each in conditions.items() if name != "harmonic"}
        given = [name for name, each in data.items() if callable(each) or np.any(each)]
        # With one condition alone, scaling it is a constant factor.
        for name in given if len(given) > 1 else []:

            def change(amount: float, name: str = name) -> Oracle:
                return replace(
                    self._oracle,
                    conditions={**conditions, name: times(conditions[name], 1 + amount)},
                )

            yield self._suspect(name, change, lambda amount: as_factor(1 + amount))

    def _of_coordinates(self) -> Iterator[Suspect]:
        oracle, at = self._oracle, self._oracle.at
        for name in [
            name for name in ("t", "b") if name in at and oracle.column not in ("adc", "kurtosis")
        ]:
            yield self._suspect(
                f"every {name}",
                lambda amount, name=name: oracle.moved(**{name: at[name] * np.exp(amount)}),  # type: ignore[misc]
                lambda amount: as_factor(np.exp(amount)),
            )
        if "t" in at and (is_later := (at["t"] > 0) & (at["t"] < np.inf)).any():
            unit = at["t"][is_later].min()

            def delayed(amount: float) -> Oracle:
                return oracle.moved(t=np.maximum(at["t"] + np.where(is_later, amount * unit, 0), 0))

            yield self._suspect("every t", delayed, partial(_as_shift, unit, "later", "earlier"))
            yield from step_suspects(oracle, self._values, unit)

    def _of_the_column(self) -> Iterator[Suspect]:
        oracle, values = self._oracle, self._values
        if oracle.column == "outflow":
            yield rate_suspect(oracle, values)
        if oracle.column not in ("u", "concentration") or not np.ptp(
            capacity := self._medium.capacity[oracle.at["layer"]]
        ):
            return
        if oracle.column == "u":
            words = (
                "the values are concentrations, capacity × u: head their column concentration, "
                "or say so with --column"
            )
            yield Suspect("column", lambda _: (capacity - 1) * values, lambda _: words, "fixed")
        else:
            words = "the values are u, not the concentration capacity × u: head their column u"
            yield Suspect("column", lambda _: (1 / capacity - 1) * values, lambda _: words, "fixed")
