"""Random models of the kinds that people solve, as case documents. None has an exact solution.

Each is built from a `factor` on its diffusivity, which is 1 unless a fault is planted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Document = dict[str, Any]


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _formula(text: str) -> dict[str, str]:
    return {"formula": text}


def _trap(capture: str, sites: float, release: float | dict[str, str]) -> Document:
    return {
        "fields": {"trap": {}},
        "transfer": [
            {"from": "mobile", "to": "trap", "rate": _formula(f"{capture}*({sites} - trap)")},
            {"from": "trap", "to": "mobile", "rate": release},
        ],
    }


def permeation(random: np.random.Generator, factor: float) -> Document:
    """A sudden start drives a front through a trap that fills."""
    sites, capture = _between(random, 0.3, 30), _between(random, 3, 300)
    right = random.choice([np.inf, _formula(f"{_between(random, 1, 1e3)}*mobile")])
    times = (1 + sites) * _between(random, 0.02, 0.3) * np.array([0.1, 0.4, 1])
    return _trap(str(capture), sites, capture * _between(random, 1e-3, 1)) | {
        "medium": {
            "name": "mobile",
            "widths": 1,
            "diffusivity": factor,
            "left": np.inf,
            "right": right,
        },
        "evolve": {"x": [0.1, 1], "t": times.tolist(), "left_value": {"mobile": 1}},
    }


def implantation(random: np.random.Generator, factor: float) -> Document:
    """In SI: a beam stops within nanometres of the surface, and is switched off."""
    depth, flux, last = (_between(random, *k) for k in ((3e-9, 3e-8), (1e18, 3e19), (20, 200)))
    source = f"on*{flux / depth}*exp(-2*(x/{depth} - 1)^2)"
    ends = {"left": np.inf, "right": np.inf}
    return _trap(str(_between(random, 1e-21, 5e-20)), 6e25, _between(random, 1e-3, 1)) | {
        "parameters": {"on": {"t": [0, last, last], "value": [1, 1, 0]}},
        "medium": {"name": "mobile", "widths": 2e-5, "diffusivity": 2e-10 * factor, **ends},
        "evolve": {
            "x": [0, 1e-6],
            "t": [0.1 * last, last, 1.5 * last],
            "source": {"mobile": _formula(source)},
        },
    }


def desorption(random: np.random.Generator, factor: float) -> Document:
    """A ramp empties a trap, and the surface recombines."""
    filled = _formula(f"{random.uniform(0.2, 1)}*exp(-(x/{_between(random, 0.1, 2)})^2)")
    release = _formula(f"{_between(random, 3, 300)}*exp({random.uniform(10, 25)}*(1 - 2/(1 + t)))")
    medium = {
        "name": "mobile",
        "widths": 1,
        "diffusivity": _formula(f"{factor * _between(random, 1, 30)}*exp(6*(1 - 2/(1 + t)))"),
        "left": random.choice([np.inf, _formula(f"{_between(random, 10, 1e4)}*mobile")]),
    }
    evolve = {"x": [0, 0.5], "t": [0.6, 0.9, 1.2], "initial": {"trap": filled}}
    return _trap(str(_between(random, 10, 1e3)), 1, release) | {"medium": medium, "evolve": evolve}


def melting(random: np.random.Generator, factor: float) -> Document:
    """A latent heat in the capacity of one layer, behind a wall that radiates."""
    width, latent = _between(random, 0.03, 0.2), _between(random, 0.1, 2)
    medium = {
        "widths": [_between(random, 0.1, 1), 1],
        "conductivity": [_formula(f"{factor}*(1 + {random.uniform(0, 2)}*u)"), factor],
        "capacity": [1, _formula(f"1 + {latent / width}*exp(-((u - 0.3)/{width})^2)")],
        "permeability": random.choice([np.inf, _between(random, 3, 100)]),
        "left": _formula(f"{_between(random, 1, 30)}*((1 + u)^2 + 4)*(3 + u)"),
        "geometry": str(random.choice(["slab", "cylinder", "sphere"])),
    }
    medium |= {"inner_radius": 0.5} if medium["geometry"] != "slab" else {}
    times = _between(random, 0.3, 2) * np.array([0.1, 0.4, 1])
    return {"medium": medium, "evolve": {"x": [0.6, 1], "t": times.tolist(), "left_value": 1}}


def reaction(random: np.random.Generator, factor: float) -> Document:
    """One reactant flows in, and eats its way through another."""
    rate, ends = _between(random, 10, 3e3), {"left": np.inf, "flow": _between(random, 0.1, 10)}
    return {
        "medium": {
            "name": "a",
            "widths": 1,
            "diffusivity": factor,
            "decay": _formula(f"{rate}*b"),
            **ends,
        },
        "fields": {"b": {"diffusivity": _between(random, 0.01, 1), "decay": _formula(f"{rate}*a")}},
        "evolve": {
            "x": [0.2, 0.5],
            "t": (_between(random, 0.03, 0.3) * np.array([0.1, 0.4, 1])).tolist(),
            "initial": {"b": _between(random, 0.3, 3)},
            "left_value": {"a": 1},
        },
    }


def starved_sphere(random: np.random.Generator, factor: float) -> Document:
    """Michaelis and Menten's uptake at rest, which may leave the core empty."""
    uptake = _formula(f"{_between(random, 1, 100)}/({_between(random, 3e-3, 1)} + u)")
    medium = {
        "widths": [1, 0.2],
        "diffusivity": [factor, 3],
        "decay": [uptake, 0],
        "geometry": "sphere",
    }
    return {
        "medium": medium | {"permeability": _between(random, 3, 300), "right": np.inf},
        "steady_state": {"x": [0.5, 1.1], "right_value": 1},
    }


MODELS: dict[str, Callable[[np.random.Generator, float], Document]] = {
    each.__name__.replace("_", " "): each
    for each in (permeation, implantation, desorption, melting, reaction, starved_sphere)
}
