"""Problems for the general solver whose values are known, for its error bars."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import skfem

from calibration.point_values import KnownField, rough_square
from septa import Domain, Formula, Medium, Request, SpectralSolver, UnresolvedError
from septa.compare._references.reference import Reference
from septa.compare._sweeps.families import disguise_of
from septa.io._cases.casefile import case_from
from septa.model._equations.bodies import fields_of

_POINTS, _STACKS = 100, 40


def kirchhoff(fineness: int, random: np.random.Generator) -> KnownField:
    """The potential u + β u²/2 is harmonic, in coordinates that the tensor stretches."""
    beta, (a, b), points = 10 ** random.uniform(0, 1), random.uniform(0.5, 1.2, 2), _inside(random)
    k = [[Formula(f"{each}*(1 + {beta}*u)") for each in row] for row in ([b * b, 0], [0, a * a])]

    def solution(p: np.ndarray) -> np.ndarray:
        potential = 3.5 + np.exp(a * p[:, 0]) * np.sin(b * p[:, 1])
        return (np.sqrt(1 + 2 * beta * potential) - 1) / beta

    body = Domain(rough_square(fineness, random), conductivity=k, boundary=np.inf)
    request = Request("steady_state", points=points, boundary_value=solution)
    return KnownField(body, request, solution(points))


def fisher(fineness: int, random: np.random.Generator) -> KnownField:
    """His wave runs obliquely, and a flow carries it along."""
    (a, b), rate, points = random.uniform(0.5, 1, 2), 30, _inside(random)
    along = f"({a}*(x - t) + {b}*y)/{np.hypot(a, b)}"
    wave = Formula(f"(1 + exp(sqrt({rate}/6)*{along} - 5*{rate}*t/6 + 1))^-2")
    data = {
        "initial": Formula(wave.text.replace("*t", "*0").replace("- t", "")),
        "boundary_value": wave,
    }
    request = Request("evolve", points=points, t=0.05, source=Formula(f"{rate}*u*(1 - u)"), **data)
    ahead = (points - [0.05, 0]) @ [a, b] / np.hypot(a, b)
    exact = (1 + np.exp(np.sqrt(rate / 6) * ahead - 5 * rate * 0.05 / 6 + 1)) ** -2
    return KnownField(
        Domain(rough_square(fineness, random), 1, boundary=np.inf, flow=[1, 0]), request, exact
    )


def rod(fineness: int, random: np.random.Generator) -> KnownField:
    """A sudden start in two shells, whose rates share a factor in time."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 1 + 4 * fineness), [0, 0.3])
    mesh = mesh.with_subdomains({"core": lambda x: x[0] < 0.5, "coat": lambda x: x[0] > 0.5})
    mesh = mesh.with_boundaries({"wall": lambda x: x[0] == 1})
    core, coat, kappa = (Formula(f"{each}*(1 + 8*t)") for each in (1, 0.2, 2))
    body = Domain(mesh, {"core": core, "coat": coat}, kappa, {"wall": np.inf}, axisymmetric=True)
    points, t = random.random((_POINTS, 2)) * [1, 0.3], np.array([0.05, 0.3])
    exact = SpectralSolver(Medium([0.5, 0.5], [1, 0.2], 2, right=np.inf, geometry="cylinder"))
    values = exact.evolve(points[:, 0], np.c_[t + 4 * t**2], right_value=1)
    return KnownField(body, Request("evolve", points=points, t=t, boundary_value=1), values)


def _inside(random: np.random.Generator) -> np.ndarray:
    return random.uniform(-1, 1, (_POINTS, 2))


FIELDS: dict[str, Callable[..., KnownField]] = {
    "a tensor that depends on u": kirchhoff,
    "Fisher's wave in a flow": fisher,
    "a rod in r–z, whose rates vary in time": rod,
}


def bands_over_errors(seed: int) -> np.ndarray:
    """Those of `check`'s reference, on the stacks of the sweep's nonlinear family. The exact values
    have errors too, so smaller ones than those are left out."""
    found = []
    for index in range(_STACKS):
        disguise = disguise_of(seed, 6, index)
        case, linear = (case_from(k, Path(), "") for k in (disguise.document(), disguise.linear))
        (request,), (asked,) = case.requests, linear.requests
        x = asked.axes["x"].min() + np.ptp(asked.axes["x"]) * np.linspace(0, 1, 10)
        with suppress(UnresolvedError):
            exact = SpectralSolver(linear.medium).evolve(x, np.c_[asked.axes["t"]], **asked.options)
            name = fields_of(case.medium).names[0] if isinstance(exact, dict) else ""
            truth = np.ravel(disguise.u(exact[name] if name else exact))
            at = {"x": np.tile(x, 2), "t": np.repeat(request.axes["t"], len(x))}
            query = (reference := Reference(case)).query(request, "u", at, name)
            scale = np.full(len(truth), np.abs(truth).max() + 1e-3)
            for wanted in 1e-3, 1e-6:
                values, bands = reference.stack_ladder.refined_for(
                    query, truth, scale, wanted * scale
                )
                errors = np.abs(values - truth)
                found.append((bands / errors.clip(1e-300))[errors > 1e-10 * scale])
    return np.concatenate(found)
