"""A body and the questions asked of it, as a case file states them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from septa.model._basics.checks import Floats, numbers, tolerance, whole_number, within_size_limit
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError, warn
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._basics.names import nearest, require_keywords
from septa.model._equations.bodies import AnyBody
from septa.model._equations.coupled import Coupled, is_meshed, shape_of
from septa.model._equations.data import has_laws, leaves_of, on_top, with_functions
from septa.model._equations.equation import Equation
from septa.model._equations.properties import has_modes, require_modes, require_signals
from septa.model._equations.validity import require_valid_terms
from septa.model._functions.parameters import Formula
from septa.model._manufactured.data import data_of
from septa.model._manufactured.solution import Manufactured
from septa.model._manufactured.stating import manufactured
from septa.model._meshes.data import OnMesh
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions
from septa.model._quantities import MESH_QUANTITIES, POSITIONS, QUANTITIES
from septa.model._sequences.acquisition import Acquisition, aimed
from septa.model._stacks.data import InSpace
from septa.model._stacks.geometry import mode_count
from septa.model._stacks.measure import Harmonic, checked_harmonic
from septa.model._stacks.medium import Medium
from septa.model._stated import each_formula

SOLUTION_KEYS = ("exact", "barrier_data", "corrected")


@dataclass(frozen=True, init=False, eq=False)
class Request:
    """A call of the solver method `quantity`, on every combination of its coordinates.

    Parameters
    ----------
    quantity : str
        The name of the method, such as "evolve" or "survival".
    **arguments
        Its arguments, by name. Coordinates, such as `x` and `t`, are lists of values. On a mesh,
        `points` (n × d) take the place of x. Data may be a `Formula`.

        "evolve" and "steady_state" also take `barrier_jump` and `barrier_source`; or in place of
        all data a manufactured solution, `exact`, with the switches `barrier_data` and `corrected`.
        That is a `Formula` or its text, or those by field and then by layer or region.

    Attributes
    ----------
    axes : mapping of str to ndarray
        The coordinates, each flattened; `points` stay n × d.
    options : mapping
        The other arguments. In a `Case`, formulas have become functions, and `exact` has become the
        data that were derived from it.

    Examples
    --------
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
        on_mesh, axes = "points" in arguments and quantity in MESH_QUANTITIES, {}
        declared = (MESH_QUANTITIES if on_mesh else QUANTITIES)[quantity]
        sides = ["side"] if {"points", *POSITIONS} & {*declared.axes} else []
        of_a_solution = SOLUTION_KEYS if quantity in MESH_QUANTITIES else ()
        require_keywords(quantity, arguments, (*declared.keys, *sides, *of_a_solution))
        for name in declared.axes:
            if name in arguments:
                given = arguments.pop(name)
                rule = "between 0 and inf" if name == "t" else "finite"
                values = numbers(f"{quantity}.{name}", given, rule)
                axes[name] = np.atleast_2d(values) if name == "points" else values.ravel()
                if not axes[name].size:
                    raise InputError(f"{quantity}.{name} must have at least one value, got none")
            elif name not in declared.optional_axes:
                on_meshes = ", or on a mesh points" * (name == "x" and quantity in MESH_QUANTITIES)
                raise InputError(f"{quantity} needs {name}{on_meshes}")
        within_size_limit(quantity, float(np.prod([float(len(axis)) for axis in axes.values()])))
        vars(self).update(quantity=quantity, axes=axes, options=arguments)
        vars(self).update(_solution=None, _stated=arguments, _conditions=arguments)


def solution_of(request: Request | None) -> Manufactured | None:
    return vars(request)["_solution"] if request else None


def conditions_of(request: Request) -> dict[str, Any]:
    """Return its options, with the laws that a manufactured solution keeps beside its data."""
    return dict(vars(request)["_conditions"])


def without_side(conditions: Mapping[str, Any]) -> dict[str, Any]:
    """Return those that pose the problem. The side only says where it is read."""
    return {k: each for k, each in conditions.items() if k != "side"}


def restated(
    request: Request, body: AnyBody, change: Callable[[Formula], Formula]
) -> dict[str, Any]:
    """Return its conditions on another body, with each formula changed. Derived data stay."""
    stated = {
        k: each for k, each in vars(request)["_stated"].items() if k not in ("side", *SOLUTION_KEYS)
    }
    data = with_functions(Equation(body), each_formula(stated, change), "t" in request.axes)
    derived = without_side(request.options)
    return on_top(body, data, derived) if solution_of(request) else data


def formulas_of(request: Request) -> list[Formula]:
    """Return those of its data, as they were stated."""
    stated = {k: each for k, each in vars(request)["_stated"].items() if k != "exact"}
    return [each for each in leaves_of(stated) if isinstance(each, Formula)]


def posed_on(equation: Equation, request: Request, name: str = "") -> Request:
    """Return the request with its formulas as functions, and with the data of any solution.

    One that was posed on another body keeps its data, which its solution no longer solves.
    """
    place, times, found = f"{name or request.quantity}.", request.axes.get("t"), copy(request)
    solution, data = solution_of(request), dict(request.options)
    if solution is not None:
        if solution.equation.body is not equation.body:
            vars(found)["_solution"] = None
            warn(
                f"{place}exact was derived for another body. Its data are kept, and the formula "
                "no longer counts. To derive them for this body, give a new Request"
            )
        return found
    kept = {key: data.pop(key) for key in ("side", *SOLUTION_KEYS) if key in data}
    data, sides = with_functions(equation, data, times is not None, place), kept.keys() & {"side"}
    if "exact" in kept:
        solution = manufactured(
            equation, data | {k: kept[k] for k in kept.keys() - sides}, times, place
        )
        laws, data = data, data_of(solution)
    elif switches := sorted(k for k in kept.keys() - sides if kept[k]):
        raise InputError(f"{place}{switches[0]} has no use without exact")
    data |= {key: kept[key] for key in sides}
    conditions = on_top(equation.body, laws, data) if solution else data
    vars(found).update(options=data, _solution=solution, _conditions=conditions)
    return found


@with_shared_entries
@dataclass(frozen=True, eq=False)
class Scan:
    """Diffusion-MRI measurements that a case asks for.

    Parameters
    ----------
    acquisition : Acquisition
        The measurements.
    label : str
        A name for them in tables and reports.
    {initial magnetisation}
    verify : int or "all"
        How many representative rows a verification checks.
    moments : bool
        Add the apparent diffusion coefficient and the kurtosis.
    per_layer : bool
        Add each layer's or region's share of the signal.
    normalised : bool
        Divide the signals by S0, the signal of the same timing with no gradient.
    powder : bool
        Take the mean over all orientations of the body.
    """

    acquisition: Acquisition
    label: str = ""
    initial: InSpace | OnMesh = 1.0
    verify: int | Literal["all"] = 12
    moments: bool = False
    per_layer: bool = False
    normalised: bool = False
    powder: bool = False

    def __post_init__(self) -> None:
        if self.powder and self.moments:
            raise InputError("moments are of single directions, and so cannot go with powder")


class MeshPlan(NamedTuple):
    """A mesh of the medium, as a third solver: the user's own, or else one of that `size`."""

    dimension: int
    size: float | None = None
    mesh: Mesh | None = None


class _Unstated(int):
    """A default that the user did not choose, and so does not insist on."""


_UNSTATED_HARMONIC = _Unstated(0)
Body = TypeVar("Body", Medium, Coupled, Regions)


@dataclass(frozen=True, eq=False)
class Case(Generic[Body]):
    """A body, and what to compute on it. `read_case` makes one from a file.

    Each argument is also an attribute.

    Parameters
    ----------
    medium : Medium, Coupled or Domain
        The body.
    title : str
        The heading of its reports.
    eigenmodes : int or None
        How many modes: by default 20, or 8 on a domain, or all if there are fewer. None leaves the
        spectrum out, as any equation does that has no modes.
    scans : sequence of Scan
        The signals to compute.
    requests : sequence of Request
        The other questions.
    tolerance : float
        The agreement that a verification demands, as a share of each quantity's scale.
    length_unit, time_unit, capacity_unit, u_unit : str
        The units that every number is already in, such as "mm"; "" means dimensionless. They
        label output, and results that state other units are converted to them.
    states_eigenmodes : bool
        A strict check demands eigenvalues only if `eigenmodes` is given, if nothing else is asked,
        or with this.
    harmonic : int or "all"
        Whose modes they are, in a round body.
    mesh : optional
        A mesh of the medium, as a third solver. `read_case` sets it from the table `[mesh]`.
    order : int
        The order of the elements on a mesh.
    """

    medium: Body
    _: KW_ONLY
    title: str = "Untitled case"
    eigenmodes: int | None = _Unstated(20)
    scans: tuple[Scan, ...] = ()
    requests: tuple[Request, ...] = ()
    tolerance: float = 1e-6
    length_unit: str = ""
    time_unit: str = ""
    capacity_unit: str = ""
    u_unit: str = ""
    states_eigenmodes: bool = False
    harmonic: Harmonic = _UNSTATED_HARMONIC
    mesh: MeshPlan | None = None
    order: int = 2

    def __post_init__(self) -> None:
        body, count, scans = self.medium, self.eigenmodes, self.scans
        tolerance("tolerance", self.tolerance)
        if not isinstance(body, AnyBody):
            raise InputError(
                f"medium must be a septa.Medium or a septa.Coupled, or a Domain, got "
                f"{type(body).__name__}"
            )
        if is_meshed(body) and (self.harmonic or self.mesh):
            raise InputError("harmonic and mesh have a meaning only beside a Medium")
        if scans:
            require_signals(body, "signal")
        if not has_modes(body):
            has_spectrum = self.harmonic or not isinstance(count, _Unstated | None)
            for what in (
                k for k, each in {"eigenmodes": has_spectrum, "mesh": self.mesh}.items() if each
            ):
                require_modes(body, what)
            count = None
        elif not isinstance(body, Medium):
            default = 8
        else:
            harmonic = checked_harmonic("eigenmodes.harmonic", self.harmonic, body)
            default = int(min(20, mode_count(body, 0 if harmonic == "all" else harmonic)))
            scans = tuple(
                replace(each, acquisition=aimed(each.acquisition, body.geometry)) for each in scans
            )
        if isinstance(count, _Unstated):
            count = _Unstated(default)
        elif count is not None:
            whole_number("eigenmodes.count", count, 1, MAX_EIGENVALUES)
        requests: tuple[Request, ...] = tuple(self.requests)
        for request in requests:
            if ("points" in request.axes) != is_meshed(body):
                raise InputError(
                    f"{request.quantity} does not fit this body: a Medium takes x, and a Domain "
                    f"takes points in {' and '.join(MESH_QUANTITIES)}"
                )
        if (equation := Equation(body)).terms:
            times = np.concatenate([[], *(each.axes.get("t", []) for each in requests)])
            last = times.max(initial=0, where=times < np.inf)
            require_valid_terms(equation, np.linspace([last / 8], [last], 8), {})
        requests = tuple(posed_on(equation, each) for each in requests)
        # The body's modes are not those of an equation that has further laws.
        is_unasked = isinstance(count, _Unstated) and not self.states_eigenmodes
        count = None if is_unasked and any(has_laws(conditions_of(k)) for k in requests) else count
        vars(self).update(eigenmodes=count, scans=tuple(scans), requests=requests)

    @property
    def domain(self) -> Regions:
        """The body if that is a `Domain`, or the first among coupled ones."""
        if not isinstance(shape := shape_of(self.medium), Regions):
            raise AttributeError("this case is of a layered medium, and has no domain")
        return shape


def insists_on_spectrum(case: Case) -> bool:
    """By stating it, or by asking nothing else."""
    is_stated = case.states_eigenmodes or not isinstance(case.eigenmodes, _Unstated)
    return bool(case.eigenmodes) and (is_stated or not (case.scans or case.requests))


def states_harmonic(case: Case) -> bool:
    return not isinstance(case.harmonic, _Unstated)
