"""The stack of layers."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    ZERO_TO_INF,
    Floats,
    number,
    numbers,
    one_each,
    whole_number,
)
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_LAYERS
from septa.model._basics.names import nearest, spellchecked
from septa.model._coefficients import CONDUCTIVITY, FLOW, IN_REGIONS, ON_BOUNDARIES, ON_INTERFACES
from septa.model._conditions import ENDS
from septa.model._functions.parameters import Formula
from septa.model._stated import (
    Coefficients,
    Entry,
    depth_of,
    each_of,
    has_formula,
    stated_of,
    values_in,
)

# The dimensions in which the layers curve, and one more.
GEOMETRIES = {"slab": 1, "cylinder": 2, "sphere": 3}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Medium:
    """Layers separated by semi-permeable barriers, in any consistent units.

    ::

        in a layer     w ∂u/∂t = −∂J/∂x − w ρ u,   flux J = q u − w D ∂u/∂x
        at a barrier   J is continuous,  J = q u_upstream + κ (u_left − u_right)
        at an end      the same, with K for κ and the end's value outside

    Where there is one value per layer or barrier, a single number repeats. A medium is frozen. Each
    argument but `conductivity` is also an attribute, with those values as read-only arrays.

    Any coefficient may be a `Formula`, or a list with some. Its attribute is NaN where it varies.

    Parameters
    ----------
    widths : array_like of shape (layers,)
        From left to right, or from the inside outwards [length]. A last width of inf makes that
        layer unbounded.
    diffusivity : float or array_like of shape (layers,)
        D [length²/time]. inf makes a layer well mixed.
    permeability : float or array_like of shape (layers − 1,)
        κ of each barrier, from 0 (sealed) to inf (perfect contact) [w·length/time]. A single layer
        needs none.
    left, right : float
        K₋ and K₊ of the ends, from 0 (reflecting) to inf (absorbing, or held at the end's value)
        [w·length/time]. A solid round body has no left end, and an unbounded layer no right end.
    capacity : float or array_like of shape (layers,)
        w: a spin density, a heat capacity per volume or a partition coefficient [w].
    decay : float or array_like of shape (layers,)
        ρ, such as 1/T2 or a reaction rate [1/time]. Below 0 it is growth.
    geometry : {"slab", "cylinder", "sphere"}
        In a cylinder or a sphere the layers are shells, x is the radius, and u'' is the radial
        Laplacian. κ, K and J stay per area.
    inner_radius : float
        The radius of a round body's inner wall; 0 for a solid one [length].
    flow : float or array_like of shape (layers,)
        q, towards larger x: Darcy's flux, or velocity × capacity [w·length/time]. The exact
        solver takes one number, in a slab.
    conductivity : float or array_like of shape (layers,), optional
        k = w D, in place of `diffusivity` [w·length²/time].

    Examples
    --------
    >>> Medium(widths=[5, 6, 7.5], diffusivity=2.0, permeability=0.02)
    Medium(widths=[5, 6, 7.5], diffusivity=2, permeability=0.02)
    """

    widths: Floats
    diffusivity: Floats
    permeability: Floats
    left: float
    right: float
    capacity: Floats
    decay: Floats
    geometry: str
    inner_radius: float
    flow: float

    @spellchecked
    def __init__(
        self,
        widths: ArrayLike,
        diffusivity: Coefficients | None = None,
        permeability: Coefficients | None = None,
        left: float | Formula = 0.0,
        right: float | Formula = 0.0,
        capacity: Coefficients = 1.0,
        decay: Coefficients = 0.0,
        geometry: str = "slab",
        inner_radius: float = 0.0,
        flow: Coefficients = 0.0,
        *,
        conductivity: Coefficients | None = None,
    ) -> None:
        given = locals()
        widths = np.atleast_1d(numbers("widths", widths, "a number"))
        numbers("widths", widths[:-1], POSITIVE)
        numbers("widths", widths, POSITIVE_OR_INF if np.isinf(widths).any() else POSITIVE)
        layers = whole_number("the number of widths", widths.size, 1, MAX_LAYERS)
        if permeability is None:
            if layers > 1:
                raise InputError(
                    f"permeability is needed between {layers} layers; inf is perfect contact"
                )
            permeability = ()
        if (diffusivity is None) == (conductivity is None):
            raise InputError("a medium needs either diffusivity or conductivity")
        first = IN_REGIONS[0] if conductivity is None else CONDUCTIVITY
        require_no_tensor(first.name, given[first.name])
        own, stated = vars(self), dict[str, tuple[Entry, ...]]()

        def settle(name: str, count: int, item: str, rule: str) -> Floats:
            if (found := each_of(name, given[name], count, item, rule)).dtype == object:
                stated[name] = tuple(found)
            return values_in(found)

        def single(name: str, rule: str) -> float:
            if isinstance(given[name], Formula):
                return settle(name, 1, "medium", rule).item()
            return number(name, given[name], rule)

        given["permeability"] = permeability
        own["widths"] = one_each("widths", widths, layers, "layer", POSITIVE_OR_INF)
        own |= {c.name: settle(c.name, layers, "layer", c.rule) for c in (first, *IN_REGIONS[1:])}
        if conductivity is not None:
            if stated.keys() & {"conductivity", "capacity"}:
                stated.setdefault("conductivity", tuple(own["conductivity"].tolist()))
            own["diffusivity"] = values_in(own.pop("conductivity") / self.capacity)
        own["permeability"] = settle("permeability", layers - 1, "barrier", ON_INTERFACES.rule)
        own |= {end: single(end, ON_BOUNDARIES.rule) for end in ENDS}
        own.update(
            geometry=geometry, inner_radius=number("inner_radius", inner_radius, NON_NEGATIVE)
        )
        if depth_of(flow):
            flows = settle("flow", layers, "layer", FLOW.rule)
            own["flow"] = float(flows[0]) if (flows == flows[0]).all() else np.nan
            stated.setdefault("flow", tuple(flows.tolist()))
        else:
            own["flow"] = single("flow", FLOW.rule)
        own["_stated"] = stated
        self._require_consistent()

    def _require_consistent(self) -> None:
        geometry = self.geometry
        if not isinstance(geometry, str) or geometry not in GEOMETRIES:
            raise InputError(
                f"geometry cannot be {geometry!r}: {nearest(str(geometry), GEOMETRIES)}"
            )
        if is_unbounded(self) and self.right:
            raise InputError(
                f"right must be 0, since an unbounded layer has no right end, got {self.right:g}"
            )
        if is_unbounded(self) and self.diffusivity[-1] == np.inf:
            raise InputError(
                "diffusivity must be finite in an unbounded layer. A bath that is well mixed and "
                "unbounded is an end: give its K as right, and its u as right_value"
            )
        if geometry == "slab" and self.inner_radius:
            raise InputError('inner_radius needs the geometry "cylinder" or "sphere"')
        if geometry != "slab" and self.left and not self.inner_radius:
            raise InputError(
                f"left must be 0 for a solid {geometry}, which has no inner wall, got {self.left:g}"
            )

    @classmethod
    @with_shared_entries
    def periodic(
        cls, cells: int, width: float, diffusivity: float, permeability: float, **others: Any
    ) -> Self:
        """A stack of identical cells.

        Parameters
        ----------
        cells : int
            How many.
        {cell}
        permeability : float
            κ between cells [w·length/time].
        **others
            Further arguments of `Medium`.

        Returns
        -------
        Medium
            With `cells` layers.
        """
        widths = np.full(whole_number("cells", cells, 1, MAX_LAYERS), number("width", width))
        return cls(widths, diffusivity, permeability, **others)

    @classmethod
    def bi_periodic(
        cls,
        repeats: int,
        widths: ArrayLike,
        diffusivity: ArrayLike,
        permeability: float,
        **others: Any,
    ) -> Self:
        """A pair of layers, repeated.

        Parameters
        ----------
        repeats : int
            How many pairs.
        widths : float or array_like of shape (2,)
            Of the two layers [length].
        diffusivity : float or array_like of shape (2,)
            D of the two layers [length²/time].
        permeability : float
            κ of every barrier [w·length/time].
        **others
            Further arguments of `Medium`. `capacity` and `decay` take one value or two.

        Returns
        -------
        Medium
            With 2 · `repeats` layers.
        """
        repeats = whole_number("repeats", repeats, 1, MAX_LAYERS // 2)
        arguments = {"widths": widths, "diffusivity": diffusivity, **others}
        for name in arguments.keys() & {"widths", *(each.name for each in IN_REGIONS)}:
            pair = each_of(name, arguments[name], 2, "layer of the pair")
            arguments[name] = np.tile(pair, repeats)
        return cls(permeability=permeability, **arguments)

    @classmethod
    @with_shared_entries
    def two_scale(
        cls,
        blocks: int,
        cells: int,
        width: float,
        diffusivity: float,
        permeability: float,
        block_permeability: float,
        **others: Any,
    ) -> Self:
        """Groups of identical cells, with another barrier between the groups.

        Parameters
        ----------
        blocks : int
            How many groups.
        cells : int
            How many cells in each.
        {cell}
        permeability : float
            κ within a group [w·length/time].
        block_permeability : float
            κ between groups [w·length/time].
        **others
            Further arguments of `Medium`.

        Returns
        -------
        Medium
            With `blocks` · `cells` layers.
        """
        cells = whole_number("cells", cells, 1, MAX_LAYERS)
        layers = whole_number("blocks", blocks, 1, MAX_LAYERS // cells) * cells
        barriers = np.full(layers - 1, number("permeability", permeability, ZERO_TO_INF))
        barriers[cells - 1 :: cells] = number("block_permeability", block_permeability, ZERO_TO_INF)
        return cls(np.full(layers, number("width", width)), diffusivity, barriers, **others)

    @classmethod
    def random(
        cls,
        layers: int,
        seed: int,
        *,
        widths: ArrayLike = (0.3, 3.0),
        diffusivity: ArrayLike = (0.3, 3.0),
        permeability: ArrayLike = (0.1, 10.0),
        capacity: ArrayLike = 1.0,
        **others: Any,
    ) -> Self:
        """A stack whose values are drawn log-uniformly from their ranges.

        Parameters
        ----------
        layers : int
            How many.
        seed : int
            The same seed gives the same medium.
        widths, diffusivity, permeability, capacity : (float, float) or float
            The range (low, high) of that argument of `Medium`. A single number is fixed.
        **others
            Further arguments of `Medium`.

        Returns
        -------
        Medium
            With `layers` layers.
        """
        layers = whole_number("layers", layers, 1, MAX_LAYERS)
        generator = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))

        def draw(name: str, bounds: ArrayLike, count: int) -> ArrayLike:
            fractions = generator.random(count)  # always drawn: one range never shifts another
            if np.ndim(bounds) == 0:
                return np.full(count, number(name, bounds, ZERO_TO_INF))
            low, high = one_each(name, bounds, 2, "end of its range", POSITIVE)
            return low * (high / low) ** fractions

        return cls(
            draw("widths", widths, layers),
            draw("diffusivity", diffusivity, layers),
            draw("permeability", permeability, layers - 1),
            capacity=draw("capacity", capacity, layers),
            **others,
        )

    @property
    def layers(self) -> int:
        """How many layers there are."""
        return len(self.widths)

    @cached_property
    def edges(self) -> Floats:
        """The positions of the left end, the barriers and the right end: layers + 1 of them."""
        edges = self.inner_radius + np.concatenate([[0.0], np.cumsum(self.widths)])
        edges.flags.writeable = False
        return edges

    @property
    def length(self) -> float:
        """The distance from the left end to the right."""
        return float(np.cumsum(self.widths)[-1] if self.inner_radius else self.edges[-1])

    def replace(self, **changes: Any) -> Medium:
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of `Medium`.

        Returns
        -------
        Medium
            The copy.
        """
        kept = arguments_of(self)
        if changes.keys() & {"diffusivity", "conductivity"}:
            kept |= {"diffusivity": None, "conductivity": None}
        return Medium(**{**kept, **changes})

    def mirrored(self) -> Medium:
        """The same stack, seen from its other end. It must be a slab with two ends.

        Returns
        -------
        Medium
            With the layers and the ends in reverse order, and the flow reversed.
        """
        if self.geometry != "slab":
            raise InputError(
                f"a mirror image has a meaning only for slabs, not for a {self.geometry}"
            )
        if is_unbounded(self):
            raise InputError("a stack with an unbounded layer has no other end to be seen from")
        if varying := _varying(self):
            raise InputError(f"a medium whose {next(iter(varying))} varies has no mirror image")
        flipped = {
            name: np.flip(value) for name, value in arguments_of(self).items() if np.ndim(value)
        }
        return self.replace(**flipped, left=self.right, right=self.left, flow=0.0 - self.flow)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Medium) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        values = {**_numbers_of(self), "geometry": GEOMETRIES[self.geometry]}.values()
        return *(np.add(value, 0.0).tobytes() for value in values), *_varying(self).items()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Medium, **as_stated(self)), ()  # so a copy is read-only too

    def __repr__(self) -> str:
        defaults = dict.fromkeys((*ENDS, "inner_radius", FLOW.name), 0.0) | {
            each.name: each.default for each in IN_REGIONS if each.default is not None
        }
        shown = []
        for name, value in arguments_of(self).items():
            if name == "geometry":
                shown += [] if value == "slab" else [f"geometry={value!r}"]
                continue
            if has_formula(value):
                shown.append(f"{name}={value!r}")
                continue
            values = np.atleast_1d(value)
            if (values == defaults.get(name, np.nan)).all():
                continue
            repeats = name != "widths" and (values == values[0]).all()
            shown.append(f"{name}={f'{values[0]:g}' if repeats else _abridged(values)}")
        return f"Medium({', '.join(shown)})"


def _abridged(values: Floats) -> str:
    if len(values) > 8:
        return f"[{values[0]:g}, {values[1]:g}, ... {len(values)} in all ..., {values[-1]:g}]"
    return f"[{', '.join(f'{value:g}' for value in values)}]"


def _numbers_of(medium: Medium) -> dict[str, Any]:
    return {field.name: getattr(medium, field.name) for field in fields(medium)}


def _varying(medium: Medium) -> dict[str, tuple[Entry, ...]]:
    """Return what was stated of the coefficients that numbers cannot stand for."""
    return {
        name: entries
        for name, entries in stated_of(medium).items()
        if np.isnan(getattr(medium, name, medium.diffusivity)).any()
    }


def _with(medium: Medium, stated: dict[str, tuple[Entry, ...]]) -> dict[str, Any]:
    found = _numbers_of(medium)
    if "conductivity" in stated:
        del found["diffusivity"]
    return found | {k: each[0] if len(set(each)) == 1 else list(each) for k, each in stated.items()}


def as_stated(medium: Medium) -> dict[str, Any]:
    """Return its arguments, with every formula."""
    return _with(medium, stated_of(medium))


def arguments_of(medium: Medium) -> dict[str, Any]:
    """A formula that is constant is given as its number."""
    return _with(medium, _varying(medium))


def is_unbounded(medium: Medium) -> bool:
    return bool(medium.widths[-1] == np.inf)


def require_no_tensor(field: str, given: object) -> None:
    is_nested = isinstance(given, list | tuple) and any(isinstance(k, list | tuple) for k in given)
    has_components = isinstance(given, dict) and given.keys() & {"xx", "yy", "zz", "x", "y", "z"}
    if is_nested or has_components or getattr(given, "ndim", 0) > 1:
        raise InputError(
            f"{field} must be a single number or have one value per layer. A stack varies only "
            "across its layers, so of a tensor give the component in that direction, such as the "
            "xx or the radial one"
        )
