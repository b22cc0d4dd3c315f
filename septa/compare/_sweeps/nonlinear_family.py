"""Random problems for the general solver, which the exact solver can still check.

Each is a linear problem in disguise. Its field is Kirchhoff's potential u + β u²/2, and its time is
the integral of a factor exp(growth × t) that all rates share.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from septa.compare._references.reference import general_tol
from septa.compare._sweeps.transport_family import transport_document
from septa.fem._layered.solver import FEMSolver
from septa.model._basics.checks import Floats
from septa.model._case import Case
from septa.model._equations.bodies import require_layered


class Disguise(NamedTuple):
    """`linear` is the document of the problem underneath."""

    linear: dict[str, Any]
    beta: float
    growth: float

    def potential(self, u: Floats) -> Floats:
        return u + self.beta * u**2 / 2

    def u(self, potential: Any) -> Any:
        own = np.asarray(potential)
        return (2 * own / (1 + np.sqrt(1 + 2 * self.beta * own))).tolist()

    def t(self, linear_time: Any) -> Floats:
        return np.log1p(self.growth * np.asarray(linear_time)) / self.growth

    def document(self) -> dict[str, Any]:
        medium, asked = self.linear["medium"], self.linear["evolve"]
        values = {name: self.u(each) for name, each in asked["left_value"].items()}
        fields = {
            name: self._field(name, each, values.get(name, 0.0))
            for name, each in ({medium["name"]: medium} | self.linear["fields"]).items()
        }
        return {
            "parameters": {"beta": self.beta, "pace": {"formula": f"exp({self.growth}*t)"}},
            "medium": fields.pop(medium["name"]),
            "fields": fields,
            "transfer": [
                each | {"rate": _times(each["rate"], _first_order(each["from"]))}
                for each in self.linear["transfer"]
            ],
            "evolve": {
                "x": asked["x"],
                "t": self.t(asked["t"]).tolist(),
                "initial": {name: self.u(each) for name, each in asked["initial"].items()},
                "source": {
                    k: _times(v, f"pace/(1 + beta*{k})") for k, v in asked["source"].items()
                },
                "left_value": values,
            },
        }

    def _field(self, name: str, linear: dict[str, Any], left_value: float) -> dict[str, Any]:
        """A link passes a difference of potentials, which is that of u times a mean slope."""
        factors = {
            "capacity": f"(1 + beta*{name})",
            "decay": _first_order(name),
            "diffusivity": "pace",
            "flow": "pace",
            "permeability": f"pace*(1 + beta*({name}_left + {name}_right)/2)",
            "left": f"pace*(1 + beta*({name} + {left_value})/2)",
            "right": f"pace*(1 + beta*{name}/2)",
        }
        return {k: _times(each, factors[k]) if k in factors else each for k, each in linear.items()}


def _first_order(name: str) -> str:
    return f"pace*(1 + beta*{name}/2)/(1 + beta*{name})"


def _times(given: Any, factor: str) -> Any:
    if isinstance(given, list):
        return [_times(each, factor) for each in given]
    return {"formula": f"{given}*{factor}"} if 0 < abs(given) < np.inf else given


def random_disguise(generator: np.random.Generator, *ranges: Any) -> Disguise:
    """The `ranges` are those of `transport_document`. What a flow brings in has no potential."""
    linear = transport_document(generator, *ranges)
    del linear["periodic_response"]
    asked, fields = linear["evolve"], (linear["medium"], *linear["fields"].values())
    asked["left_value"] = dict.fromkeys(asked["left_value"], 1.0)
    beta, rise = (10 ** generator.uniform(-1, [1.3, 2])).tolist()
    flows = any(each.get("flow") for each in fields)
    return Disguise(linear, 0.0 if flows else beta, rise / asked["t"][-1])


class InDisguise(NamedTuple):
    """A solver of the linear problem, by way of the nonlinear `case`."""

    disguise: Disguise
    case: Case

    def evolve(self, x: Floats, t: Floats, **_: Any) -> Any:
        solver = FEMSolver(require_layered(self.case.medium), general_tol(self.case))
        found = solver.evolve(x, self.disguise.t(t), **self.case.requests[0].options)
        if isinstance(found, Mapping):
            return {name: self.disguise.potential(each) for name, each in found.items()}
        return self.disguise.potential(found)
