"""How often the error bars of `verify` hold the truth, on shapes whose values are known."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.optimize import brentq
from scipy.spatial import Delaunay
from scipy.special import jv

from calibration import general_values, point_values
from septa import PGSE, Acquisition, Case, Domain, Medium, Scan, SpectralSolver
from septa.compare import verify

LEAST_HELD, MOST_MEDIAN = 0.99, 10
# A point's bar must hold anywhere in its cell, so most points are well within it.
MOST_MEDIAN_AT_POINTS = 30
# The L-shape of three unit squares: absorbing, by R. S. Jones; reflecting, by M. Duruflé.
_L_ABSORBING = 9.639723844021941
_L_REFLECTING = [np.nan, 1.47562182397, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979]


class Known(NamedTuple):
    """The lowest eigenvalues, NaN where one is not known; and perhaps the signal of a scan."""

    domain: Domain
    eigenvalues: list[float] | np.ndarray
    scan: Scan | None = None
    signal: np.ndarray | None = None


def triangle(fineness: int) -> Known:
    """Lamé's equilateral one."""
    one = skfem.MeshTri(np.array([[0, 1, 0.5], [0, 0, 0.75**0.5]]), np.array([[0], [1], [2]]))
    mesh = one.refined(fineness + 2)
    sums = sorted(m * m + m * n + n * n for m, n in product(range(1, 5), repeat=2))
    return Known(Domain(mesh, 1, boundary=np.inf), 16 * np.pi**2 / 9 * np.array(sums[:6]))


def l_shape(boundary: float, fineness: int) -> Known:
    domain = Domain(skfem.MeshTri.init_lshaped().refined(fineness + 1), 1, boundary=boundary)
    return Known(domain, [_L_ABSORBING] if boundary else _L_REFLECTING)


def l_prism(fineness: int) -> Known:
    box = skfem.MeshTet.init_tensor(*[np.linspace(-1, 1, 1 + 2 * (fineness + 1))] * 2, [0, 0.5, 1])
    mesh = box.restrict(lambda x: (x[0] < 0) | (x[1] < 0))
    return Known(Domain(mesh, 1), _L_REFLECTING[:4])


def drum(fineness: int) -> Known:
    """The first of Gordon, Webb and Wolpert's two, with the value of T. A. Driscoll."""
    points = [[-1, 1, 1, 3, 3, -1, -1, -3, 1], [-1, -1, -3, -1, 1, 1, 3, 1, 1]]
    cells = [[1, 1, 3, 0, 0, 0, 5], [2, 3, 4, 1, 8, 5, 6], [3, 8, 8, 8, 5, 7, 7]]
    mesh = skfem.MeshTri(np.array(points, float), np.array(cells)).refined(fineness)
    return Known(Domain(mesh, 1, boundary=np.inf), [2.53794399980])


def uneven_checkerboard(fineness: int) -> Known:
    """The values are from P4 on 160 rings of cells graded towards the cross, and good to 1e-4."""
    board = skfem.MeshTri.init_tensor([-1, 0, 1.3], [-0.8, 0, 1]).refined(fineness)
    colours = {"same": lambda x: x[0] * x[1] > 0, "other": lambda x: x[0] * x[1] < 0}
    domain = Domain(board.with_subdomains(colours), {"same": 1, "other": 100}, np.inf)
    return Known(domain, [np.nan, 4.53934, 7.82767])


def _bessel_zeros(order: float, below: float = 9.0) -> list[float]:
    x = np.linspace(0.1 + order, below + order, 200)
    signs = np.flatnonzero(np.diff(np.sign(jv(order, x))))
    return [brentq(partial(jv, order), x[k], x[k + 1], xtol=1e-14) for k in signs]


def _disc(fineness: int) -> skfem.Mesh:
    """Of radius 1, in curved cells whose edges follow the axes."""
    rings = 2 + 2 * fineness
    ring = np.repeat(np.arange(rings + 1), np.maximum(8 * np.arange(rings + 1), 1))
    turns = np.concatenate([[0], *(np.arange(8 * k) / (8 * k) for k in range(1, rings + 1))])
    places = ring / rings * np.exp(2j * np.pi * turns)
    points = np.array([places.real, places.imag])
    mesh = skfem.MeshTri2.from_mesh(skfem.MeshTri(points, Delaunay(points.T).simplices.T))
    rim = mesh.dofs.facet_dofs[0, mesh.boundary_facets()]
    # The middles lie where the area is the disc's, which leaves an error far below any here.
    angle = 2 * np.pi / (8 * rings)
    middle = np.cos(angle / 2) + 3 * (angle - np.sin(angle)) / (8 * np.sin(angle / 2))
    mesh.doflocs[:, rim] *= middle / np.linalg.norm(mesh.doflocs[:, rim], axis=0)
    quadrants = {
        str(k): np.flatnonzero(
            np.angle([1, 1j] @ points[:, mesh.t].mean(axis=1)) // (np.pi / 2) % 4 == k
        )
        for k in range(4)
    }
    x, y = points[:, mesh.facets].mean(axis=1)
    slit = np.flatnonzero((np.abs(y) < 1e-9) & (x > 0))
    return mesh.with_subdomains(quadrants).with_boundaries({"slit": slit})


def sectors(capacity: list[float], is_slit: bool, fineness: int) -> Known:
    """An absorbing disc with D = 1, whose quadrants differ in capacity. Its modes are
    J_α(kr) f(θ), and f is carried around the quadrants by transfer matrices."""

    def mismatch(alpha: float) -> float:
        cos, sin, whole = np.cos(alpha * np.pi / 2), np.sin(alpha * np.pi / 2), np.eye(2)
        for w in capacity:
            whole = np.array([[cos, sin / w], [-w * sin, cos]]) @ whole
        return whole[1, 0] if is_slit else np.trace(whole) - 2

    grid = np.linspace(0.003, 1.93, 1500)
    signs = np.flatnonzero(np.diff(np.sign([mismatch(each) for each in grid])))
    orders = [0, *(brentq(mismatch, grid[k], grid[k + 1], xtol=1e-14) for k in signs)]
    # Higher orders start above the first zero of J₁.₉₃.
    zeros = sorted(each for order in orders for each in _bessel_zeros(order) if each < 5)
    pairs = {(str(k), str((k + 1) % 4)): np.inf for k in range(4)}
    links = pairs | {"slit": 0 if is_slit else np.inf}
    return Known(Domain(_disc(fineness), 1, links, np.inf, capacity), np.square(zeros))


def layers(medium: Medium, dimension: int, fineness: int) -> Known:
    """A box that is too narrow for a low mode to vary along the layers."""
    exact, rows = SpectralSolver(medium), Acquisition(PGSE(0.5, 1), [0.5, 2])
    domain = Domain.of(medium, 0.4 / fineness, dimension, height=0.1)
    return Known(domain, exact.eigenvalues(4), Scan(rows), exact.measure(rows))


SHAPES: dict[str, Callable[[int], Known]] = {
    "equilateral triangle": triangle,
    "L-shape, absorbing": partial(l_shape, np.inf),
    "L-shape, reflecting": partial(l_shape, 0),
    "L-shaped prism": l_prism,
    "isospectral drum": drum,
    "slit disc": partial(sectors, [1, 1, 1, 1], True),
    "slit disc, contrast 30": partial(sectors, [30, 1, 1, 30], True),
    "a quadrant of contrast 100": partial(sectors, [100, 1, 1, 1], False),
    "junction of three": partial(sectors, [1, 10, 100, 100], False),
    "checkerboard, contrast 5": partial(sectors, [1, 5, 1, 5], False),
    "checkerboard, contrast 100": partial(sectors, [1, 100, 1, 100], False),
    "checkerboard, contrast 1000": partial(sectors, [1, 1000, 2, 500], False),
    "uneven checkerboard, contrast 100": uneven_checkerboard,
    "layers with barriers": partial(layers, Medium([1, 0.6, 1], [1, 0.05, 2], [0.5, 5], 2), 2),
    "layers in 3D": partial(layers, Medium([1, 1], [1, 0.2], 0.3, np.inf), 3),
}


def bars_over_errors(known: Known, order: int) -> Iterator[float]:
    scans, count = (known.scan,) if known.scan else (), len(known.eigenvalues)
    report = verify(Case(known.domain, order=order, eigenmodes=count, scans=scans))
    for name, truth in (("eigenvalues", known.eigenvalues), ("signal", known.signal)):
        if truth is not None:
            values, bands = (report[name].columns[key] for key in ("value", "gci"))
            scale = np.abs(values) if name == "eigenvalues" else np.abs(values).max()
            is_known = np.abs(truth) > 0
            yield from (bands * scale)[is_known] / np.abs(values - truth)[is_known]


def _measured(
    kinds: Mapping[str, Callable[[int], Any]], ratios: Callable[..., Iterable[float]]
) -> dict[str, np.ndarray]:
    found = {}
    for name, build in kinds.items():
        shapes = [build(fineness) for fineness in (1, 2)]
        runs = [(each, order) for each in shapes for order in range(1, 6 - each.domain.dimension)]
        found[name] = np.array([ratio for run in runs for ratio in ratios(*run)])
    return found


def _meets_its_bounds(found: dict[str, np.ndarray], most: float) -> bool:
    print("\n| shape | bars | that hold | median bar / error | least |\n|---|---|---|---|---|")
    found["all"] = every = np.concatenate(list(found.values()))
    for name, own in found.items():
        figures = f"{np.mean(own >= 1):.1%} | {np.median(own):.1f} | {own.min():.2f}"
        print(f"| {name} | {len(own)} | {figures} |")
    return np.mean(every >= 1) >= LEAST_HELD and np.median(every) <= most


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026, help="of the points and their fields")
    parser.add_argument("--general", action="store_true", help="try the general solver's instead")
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    known = (general_values if options.general else point_values).FIELDS
    fields = {name: partial(build, random=random) for name, build in known.items()}
    if options.general:
        on_stacks = {"bands on stacks": general_values.bands_over_errors(options.seed)}
        on_meshes = _measured(fields, point_values.bars_over_errors)
        return _meets_its_bounds(on_meshes, np.inf) & _meets_its_bounds(on_stacks, np.inf)
    at_points = _measured(fields, point_values.bars_over_errors)
    on_shapes = _measured(SHAPES, bars_over_errors)
    return _meets_its_bounds(at_points, MOST_MEDIAN_AT_POINTS) & _meets_its_bounds(
        on_shapes, MOST_MEDIAN
    )


if __name__ == "__main__":
    raise SystemExit(not main())
