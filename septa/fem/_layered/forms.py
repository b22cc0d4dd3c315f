"""The weak forms within layers. Those of barriers and ends are the links of `network`."""

from typing import Any

from skfem import BilinearForm
from skfem.helpers import dot, grad


@BilinearForm
def mass(u: Any, v: Any, fields: Any) -> Any:
    """∫ w u v."""
    return fields.capacity * u * v


@BilinearForm
def stiffness(u: Any, v: Any, fields: Any) -> Any:
    """∫ w D u' v'."""
    return fields.capacity * fields.diffusivity * dot(grad(u), grad(v))


@BilinearForm
def moment(u: Any, v: Any, fields: Any) -> Any:
    """∫ w x u v."""
    return fields.capacity * fields.position * u * v
