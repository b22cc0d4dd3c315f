"""Fields on meshes whose values are known at every point, for the error bars of point values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.spatial import Delaunay

from septa import Case, Domain, Medium, Request, SpectralSolver
from septa.compare import verify

_POINTS = 100
_WALL = Medium([1, 0.6, 1], [1, 0.05, 2], [0.5, 5], np.inf, 2, [1, 3, 0.5])


class KnownField(NamedTuple):
    """Its `values` are at the request's points, as times × points."""

    domain: Domain
    request: Request
    values: np.ndarray


def rough_square(fineness: int, random: np.random.Generator) -> skfem.MeshTri:
    """From −1 to 1, with its inner nodes moved at random."""
    grid = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 1 + 4 * fineness)] * 2).p
    points = grid + random.uniform(-0.15, 0.15, grid.shape) / fineness * (np.abs(grid) < 1)
    return skfem.MeshTri(points, np.ascontiguousarray(Delaunay(points.T).simplices.T))


def _held_at(mesh: skfem.Mesh, solution: Callable[..., Any], points: np.ndarray) -> KnownField:
    request = Request("steady_state", points=points, boundary_value=solution)
    return KnownField(Domain(mesh, 1, boundary=np.inf), request, solution(points))


def harmonic(fineness: int, random: np.random.Generator) -> KnownField:
    wave = random.uniform(1, 2) * np.exp(2j * np.pi * random.random())
    points = random.uniform(-1, 1, (_POINTS, 2))
    return _held_at(
        rough_square(fineness, random), lambda p: np.exp(wave * (p @ [1, 1j])).real, points
    )


def singular(fineness: int, random: np.random.Generator) -> KnownField:
    """The field of the L-shape's corner."""
    points = random.uniform(-1, 1, (2 * _POINTS, 2))
    mesh = skfem.MeshTri.init_lshaped().refined(fineness)

    def solution(p: np.ndarray) -> np.ndarray:
        return ((p @ [1, 1j] * np.exp(0.75j * np.pi) + 0j) ** (2 / 3)).real

    return _held_at(mesh, solution, points[(points < 0).any(axis=1)][:_POINTS])


def heated(dimension: int, fineness: int, random: np.random.Generator) -> KnownField:
    points = random.random((_POINTS, dimension)) * [_WALL.length, 0.4, 0.4][:dimension]
    times = np.array([0.1, 2])
    request = Request("evolve", points=points, t=times, boundary_value={"left": 1})
    exact = SpectralSolver(_WALL).evolve(points[:, 0], times[:, None], left_value=1)
    return KnownField(Domain.of(_WALL, 0.4 / fineness, dimension, height=0.4), request, exact)


def spot(fineness: int, random: np.random.Generator) -> KnownField:
    """A Gaussian that is far narrower than the cells, with its images in the walls."""
    centre, width = random.uniform(-0.5, 0.5, 2), 10 ** random.uniform(-3, -1.5)
    points, times = random.uniform(-1, 1, (_POINTS, 2)), np.array([0.2, 30])

    def spread(p: np.ndarray, t: Any = 0.0) -> np.ndarray:
        turns, variance = np.arange(-60, 61)[:, None, None] if np.any(t) else 0, width**2 + 2 * t
        images = 2 * turns + (-1.0) ** turns * centre + 0 * p[None]
        return (np.exp(-((p - images) ** 2) / (2 * variance)).sum(axis=0)).prod(axis=1) / variance

    request = Request("evolve", points=points, t=times, initial=lambda p: spread(p))
    exact = np.array([spread(points, t) for t in times])
    return KnownField(Domain(rough_square(fineness, random), 1), request, exact)


FIELDS: dict[str, Callable[..., KnownField]] = {
    "points in a harmonic field": harmonic,
    "points near a re-entrant corner": singular,
    "points in heated layers": partial(heated, 2),
    "points in heated layers in 3D": partial(heated, 3),
    "points around a narrow spot": spot,
}


def bars_over_errors(known: KnownField, order: int) -> np.ndarray:
    case = Case(known.domain, order=order, eigenmodes=None, requests=[known.request])
    columns = verify(case).comparisons[0].columns
    values, bands = columns["value"], columns["gci"]
    return bands * np.abs(values).max() / np.abs(values - known.values.ravel()).clip(1e-300)
