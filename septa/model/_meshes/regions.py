"""A mesh with its coefficients."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping
from copy import copy
from itertools import pairwise
from typing import Any, Self, TypeVar
from warnings import catch_warnings

import numpy as np

from septa.model._basics.checks import Array, Floats, whole_number
from septa.model._basics.errors import InputError, SeptaWarning
from septa.model._basics.names import by_name, spellchecked
from septa.model._coefficients import CONDUCTIVITY, FLOW, IN_REGIONS, Coefficient, coefficients_of
from septa.model._functions.parameters import Formula
from septa.model._meshes.groups import from_scikit_fem
from septa.model._meshes.links import ByName, ByPair, FacetLinks, warn_of_unused_membranes
from septa.model._meshes.mesh import SAME_PLACE, Mesh
from septa.model._meshes.refining import refined
from septa.model._meshes.validity import require_valid
from septa.model._stacks.medium import Medium
from septa.model._stated import (
    Entry,
    depth_of,
    each_formula,
    each_of,
    entry_of,
    stated_of,
    tensor_of,
    value_of,
    values_in,
    vector_of,
)


class Regions:
    """See `septa.Domain`, which adds files to this."""

    diffusivity: Floats
    capacity: Floats
    decay: Floats

    @spellchecked
    def __init__(
        self,
        mesh: object,
        diffusivity: Any = None,
        permeability: ByPair | None = None,
        boundary: ByName = 0.0,
        capacity: ByName = 1.0,
        decay: ByName = 0.0,
        *,
        conductivity: Any = None,
        flow: Any = None,
        axisymmetric: bool = False,
    ) -> None:
        given = locals()
        self._mesh = mesh = mesh if isinstance(mesh, Mesh) else require_valid(from_scikit_fem(mesh))
        declared = (*IN_REGIONS, CONDUCTIVITY, FLOW)
        own = {each.name: self._per_region(each, given[each.name]) for each in declared}
        self._settle(own)
        # The order of the regions as they were listed gives each barrier its left and its right.
        keys = (
            k for each in (diffusivity, conductivity) if isinstance(each, Mapping) for k in each
        )
        self._listed = tuple(dict.fromkeys([*map(str, keys), *mesh.names]))
        self.axisymmetric = _checked_symmetry(axisymmetric, mesh)
        self._given: dict[str, Any] = {
            k: copy(given[k]) for k in (*own, "permeability", "boundary")
        }
        self._laws = FacetLinks(mesh, permeability, boundary)
        self._links = self._laws.values
        warn_of_unused_membranes(mesh, permeability)

    def _settle(self, own: Mapping[str, tuple[Entry | None, ...]]) -> None:
        for name, *both in zip(self.regions, own["diffusivity"], own["conductivity"], strict=True):
            if both.count(None) != 1:
                lack = "no diffusivity" if None in both else "both diffusivity and conductivity"
                raise InputError(f"the region {name!r} has {lack}")
        values = {key: np.array(list(map(value_of, each))) for key, each in own.items()}
        is_stated = [each is not None for each in own["diffusivity"]]
        derived = values["conductivity"] / values["capacity"]
        values["diffusivity"] = np.where(is_stated, values["diffusivity"], derived)
        if np.isinf(values["diffusivity"]).any():
            raise InputError("a mesh cannot have a well-mixed layer: diffusivity must be finite")
        vars(self).update({each.name: values_in(values[each.name]) for each in IN_REGIONS})
        vars(self)["_stated"] = own

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the regions, in the order of every array that has one value for each."""
        return self._mesh.names

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the mesh's named sets of facets."""
        return tuple(self._mesh.boundaries)

    @property
    def dimension(self) -> int:
        """2 for triangles, and 3 for tetrahedra."""
        return self._mesh.dimension

    def refined(self, parts: int = 2) -> Self:
        """The same domain on a finer mesh. Curved cells keep their shape.

        Parameters
        ----------
        parts : int
            Into how many parts every edge is cut.

        Returns
        -------
        Domain
            With the same names and coefficients.
        """
        return remeshed(self, refined(self._mesh, whole_number("parts", parts, 1, 1000)))

    def _per_region(self, coefficient: Coefficient, given: Any) -> tuple[Entry | None, ...]:
        """A flat list is a vector for a flow, and otherwise has a value for each region."""
        field, _, rule, default = coefficient
        is_flow, may_be_tensor = coefficient is FLOW, default is None

        def entry(subject: str, value: Any) -> Entry | None:
            if value is None:
                return None if is_flow else default
            if is_flow:
                return vector_of(subject, value, self.dimension)
            if may_be_tensor and depth_of(value):
                return tensor_of(subject, value, self.dimension)
            return entry_of(subject, value, rule)

        if isinstance(given, Mapping):
            named = by_name(field, given, self.regions, "region")
            return tuple(entry(f"{field} of {k!r}", named.get(k)) for k in self.regions)
        if depth_of(given) == 1 and not is_flow:
            return tuple(each_of(field, given, len(self.regions), "region", rule).tolist())
        return (entry(field, given),) * len(self.regions)

    def __repr__(self) -> str:
        kind = "triangles" if self.dimension == 2 else "tetrahedra"
        kind = f"curved {kind}" if self._mesh.is_curved else kind
        return (
            f"<Domain of {len(self._mesh.region)} {kind}; regions {reprlib.repr(self.regions)}, "
            f"boundaries {self.boundaries}>"
        )


def _checked_symmetry(given: object, mesh: Mesh) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"axisymmetric must be true or false, got {given!r}")
    if given and (mesh.dimension != 2 or mesh.bounds[0, 0] < -SAME_PLACE * mesh.sizes.min()):
        raise InputError(
            "axisymmetric needs a 2D mesh whose x is the radius, and so is not negative; got one "
            f"in {mesh.dimension}D, from x = {mesh.bounds[0, 0]:g}"
        )
    if given and any(seam.period[0] for seam in mesh.seams):
        raise InputError("an axisymmetric mesh cannot be periodic in x, which is the radius")
    return given


Kind = TypeVar("Kind", bound=Regions)


def mesh_of(domain: Regions) -> Mesh:
    return domain._mesh  # noqa: SLF001


def layered_coefficients(medium: Medium, mesh: Mesh) -> dict[str, Any]:
    """The arguments of a domain whose regions are the medium's layers, in order."""
    return coefficients_of(medium) | {
        "permeability": dict(zip(pairwise(mesh.names), medium.permeability, strict=True)),
        "boundary": {end: getattr(medium, end) for end in mesh.boundaries},
    }


def remeshed(domain: Kind, mesh: Mesh, change: Callable[[Formula], Formula] = lambda k: k) -> Kind:
    """On another mesh with the same names; and with that change to each formula."""
    given = each_formula(domain._given, change)  # noqa: SLF001
    with catch_warnings(action="ignore", category=SeptaWarning):  # they have been given
        return type(domain)(mesh, **given, axisymmetric=domain.axisymmetric)


def with_entries(
    domain: Regions, entries: Mapping[str, tuple[Entry | None, ...]], laws: FacetLinks
) -> Regions:
    """As `altered`, for coefficients that need not be numbers."""
    other = altered(domain, laws.values, _laws=laws)
    other._settle({**stated_of(domain), **entries})  # noqa: SLF001
    return other


def altered(domain: Regions, links: Floats | None = None, **coefficients: Any) -> Regions:
    """To be solved as it is: other `links` would not survive a refinement."""
    other = copy(domain)
    vars(other).update(coefficients, _links=links_of(domain) if links is None else links)
    return other


def links_of(domain: Regions) -> Floats:
    """For each facet: K on the outside, κ on a barrier, inf within a region, NaN if it varies."""
    return domain._links  # noqa: SLF001


def laws_of(domain: Regions) -> FacetLinks:
    return domain._laws  # noqa: SLF001


def listed_regions(domain: Regions) -> tuple[str, ...]:
    return domain._listed  # noqa: SLF001


def walls_of(domain: Regions) -> Array:
    """Whether each facet is on the outside, between regions, or a barrier."""
    mesh = mesh_of(domain)
    first, second = mesh.region[mesh.facets.cells].T
    return mesh.facets.is_outer | (first != second) | (links_of(domain) != np.inf)
