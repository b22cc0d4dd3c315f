"""The weak forms on a mesh. The `weight` is w, w D or w x in cells, and the area on facets."""

from typing import Any

from skfem import BilinearForm
from skfem.helpers import dot, grad


@BilinearForm
def product(u: Any, v: Any, fields: Any) -> Any:
    """∫ weight · u v: the mass, the moment, a barrier's κ [u][v] and a boundary's K u v."""
    return fields.weight * u * v


@BilinearForm
def energy(u: Any, v: Any, fields: Any) -> Any:
    """∫ weight · ∇u·∇v."""
    return fields.weight * dot(grad(u), grad(v))


@BilinearForm
def oblique_energy(u: Any, v: Any, fields: Any) -> Any:
    """∫ weight · ∂u ∂v, along one `axis` and an `other`: the part of one component of a tensor."""
    return fields.weight * grad(u)[fields.axis] * grad(v)[fields.other]


@BilinearForm
def current(u: Any, v: Any, fields: Any) -> Any:
    """∫ weight · (v ∂u − u ∂v) along one `axis`: a gradient's term in a periodic domain."""
    return fields.weight * (v * grad(u)[fields.axis] - u * grad(v)[fields.axis])
