"""Random problems, in a form that the solvers can get wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from septa import Medium


@dataclass(frozen=True)
class Problem:
    """As `Medium`, with its conditions and with no checks: K may be negative."""

    widths: np.ndarray
    diffusivity: np.ndarray
    permeability: np.ndarray
    left: float
    right: float
    capacity: np.ndarray
    decay: np.ndarray
    initial: np.ndarray
    left_value: float
    right_value: float
    source: float | np.ndarray = 0.0
    first_order_end: bool = False
    geometry: str = "slab"
    inner_radius: float = 0.0
    flow: float = 0.0
    is_upwinded: bool = False
    # The rates into a trap and out of it.
    trapping: float = 0.0
    release: float = 0.0
    left_flux: float = 0.0
    # Slips that no `Medium` can state, by name.
    slip: str = ""
    # These are explained in `manufactured`.
    nonlinearity: float = 0.0
    anisotropy: float = 0.0
    is_axisymmetric: bool = False
    pasted: Mapping[str, Any] | None = None
    iteration_tolerance: float = 1e-10

    @property
    def edges(self) -> np.ndarray:
        return self.inner_radius + np.r_[0, np.cumsum(self.widths)]

    @property
    def crossing_time(self) -> float:
        return float((self.widths / np.sqrt(self.diffusivity)).sum() ** 2)

    @property
    def medium(self) -> Medium:
        layers = (self.widths, self.diffusivity, self.permeability)
        shape = {"geometry": self.geometry, "inner_radius": self.inner_radius, "flow": self.flow}
        return Medium(*layers, self.left, self.right, self.capacity, self.decay, **shape)

    @property
    def conditions(self) -> dict[str, object]:
        names = ("initial", "left_value", "right_value", "source")
        inflow = {"left_flux": self.left_flux} if self.left_flux else {}
        return {name: getattr(self, name) for name in names} | inflow

    def counted_from(self, zero: float) -> "Problem":
        """The same problem for u + zero."""
        data = {
            name: getattr(self, name) + zero for name in ("initial", "left_value", "right_value")
        }
        return replace(self, **data, source=self.source + zero * self.decay)


def log_uniform(random: np.random.Generator, low: float, high: float, size: int) -> np.ndarray:
    return low * (high / low) ** random.random(size)


def random_problem(random: np.random.Generator) -> Problem:
    layers = int(random.integers(2, 5))
    barriers = log_uniform(random, 0.1, 10, layers - 1)
    robin = log_uniform(random, 0.2, 5, 2)
    return Problem(
        widths=log_uniform(random, 0.4, 2, layers),
        diffusivity=log_uniform(random, 0.1, 3, layers),
        permeability=np.where(random.random(layers - 1) < 0.2, np.inf, barriers),
        left=random.choice([np.inf, np.inf, robin[0]]),
        right=random.choice([0, np.inf, robin[1], robin[1]]),
        capacity=log_uniform(random, 0.5, 3, layers) ** random.integers(2),
        decay=random.uniform(0, 0.5, layers) * (random.random() < 0.3),
        initial=random.random(layers) * (random.random() < 0.3),
        left_value=1.0,
        right_value=random.choice([0, 0, -0.5]),
    )
