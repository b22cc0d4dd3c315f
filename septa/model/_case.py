"""A medium and the questions asked of it, as a case file states them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, numbers, tolerance, whole_number, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._basics.names import nearest, require_keywords
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions
from septa.model._quantities import POSITIONS, QUANTITIES
from septa.model._sequences.acquisition import Acquisition, aimed
from septa.model._stacks.measure import require_harmonic
from septa.model._stacks.medium import Medium, require_medium


@dataclass(frozen=True, init=False, eq=False)
class Request:
    """A call of the solver method `quantity`, on every combination of its coordinates.

    >>> list(Request("evolve", x=[0.1, 0.5], t=[1, 2], left_value=1.0).axes)
    ['x', 't']
    """

    quantity: str
    axes: Mapping[str, Floats]
    options: Mapping[str, Any]

    def __init__(self, quantity: str, **arguments: Any) -> None:
        if quantity not in QUANTITIES:
            raise InputError(
                f"quantity cannot be {quantity!r}: {nearest(str(quantity), QUANTITIES)}"
            )
        declared, axes = QUANTITIES[quantity], {}
        sided = any(name in POSITIONS for name in declared.axes)
        require_keywords(quantity, arguments, (*declared.keys, *["side"] * sided))
        for name in declared.axes:
            if name in arguments:
                given = arguments.pop(name)
                rule = "between 0 and inf" if name == "t" else "finite"
                axes[name] = numbers(f"{quantity}.{name}", given, rule).ravel()
                if not axes[name].size:
                    raise InputError(f"{quantity}.{name} must have at least one value, got none")
            elif name not in declared.optional_axes:
                raise InputError(f"{quantity} needs {name}")
        within_size_limit(quantity, float(np.prod([float(len(axis)) for axis in axes.values()])))
        vars(self).update(quantity=quantity, axes=axes, options=arguments)


@dataclass(frozen=True, eq=False)
class Scan:
    """Measurements to simulate.

    `verify` is how many representative rows a verification checks, or "all". `moments` adds the
    apparent diffusion coefficient and kurtosis, and `per_layer` each layer's share of the signal.
    """

    acquisition: Acquisition
    label: str = ""
    initial: Any = 1.0
    verify: int | Literal["all"] = 12
    moments: bool = False
    per_layer: bool = False


class MeshPlan(NamedTuple):
    """A mesh of the medium, as a third solver: the user's own, or else one of that `size`."""

    dimension: int
    order: int = 2
    size: float | None = None
    mesh: Mesh | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """A medium and what to compute on it.

    `tolerance` is the agreement that a verification demands. The units only label output: every
    number is already in them, and "" means dimensionless. `states_eigenmodes` makes a strict
    check ask for eigenvalues even at the default count. In a round body they are those of
    `harmonic`.
    """

    medium: Medium
    title: str = field(default="Untitled case", kw_only=True)
    eigenmodes: int = field(default=20, kw_only=True)
    scans: tuple[Scan, ...] = field(default=(), kw_only=True)
    requests: tuple[Request, ...] = field(default=(), kw_only=True)
    tolerance: float = field(default=1e-6, kw_only=True)
    length_unit: str = field(default="", kw_only=True)
    time_unit: str = field(default="", kw_only=True)
    capacity_unit: str = field(default="", kw_only=True)
    u_unit: str = field(default="", kw_only=True)
    states_eigenmodes: bool = field(default=False, kw_only=True)
    harmonic: int | Literal["all"] = field(default=0, kw_only=True)
    mesh: MeshPlan | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_medium(self.medium)
        whole_number("eigenmodes.count", self.eigenmodes, 1, MAX_EIGENVALUES)
        tolerance("tolerance", self.tolerance)
        require_harmonic("eigenmodes.harmonic", self.harmonic, self.medium)
        scans = (
            replace(each, acquisition=aimed(each.acquisition, self.medium.geometry))
            for each in self.scans
        )
        vars(self).update(scans=tuple(scans), requests=tuple(self.requests))


class FieldRequest(NamedTuple):
    """u on a mesh, at `points` and ascending `times`, under the `conditions` of
    `MeshSolver.field`."""

    name: str
    points: Floats
    times: Floats
    conditions: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class MeshCase:
    """A domain with no exact answer, and what to compute on it. The rest is as in `Case`."""

    domain: Regions
    order: int = 2
    title: str = "Untitled case"
    eigenmodes: int = 8
    scans: tuple[Scan, ...] = ()
    fields: tuple[FieldRequest, ...] = ()
    tolerance: float = 1e-6
    length_unit: str = ""
    time_unit: str = ""
    capacity_unit: str = ""
    u_unit: str = ""

    def __post_init__(self) -> None:
        whole_number("eigenmodes.count", self.eigenmodes, 1, MAX_EIGENVALUES)
        tolerance("tolerance", self.tolerance)
