"""How singular a field can be at the corners of a domain; in 3D, along its edges.

Around a corner u goes as r^α f(θ), where −(k f′)′ = α² k f on the fan of cells there, with k = w D.
Elements of any order then converge in energy as h^α, and eigenvalues and signals as h^(2α). A
re-entrant right angle has α = 2/3, a slit 1/2, and a checkerboard of high contrast nearly 0.
"""

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._meshes.ridges import Wedges, wedges_of
from septa.model._meshes.simplex import components

# Empirical: a κ or K above this share of k/h acts as an infinite one, on the scale of the cells.
_FIRM = 0.1
# Half lumped, the mass matrix of a fan gives α to a few per cent even with three cells.
_MASS, _STIFFNESS = np.array([[5, 1], [1, 5]]) / 12, np.array([[1, -1], [-1, 1]])
_HELD = 1e6
# Corners below this α are graded, with no higher power than this: cells would drown in rounding.
_SHARP, _STEEPEST = 0.85, 6


def least_exponent(domain: Regions) -> float:
    return float(exponents_of(domain)[1].min())


def exponents_of(domain: Regions) -> tuple[Wedges, Floats]:
    """The α of each wedge, or 1 if that is less. A finite κ or K acts as 0 close to the corner, and
    may act as inf further out, so both are tried."""
    mesh, links = mesh_of(domain), links_of(domain)
    conductivity, wedges = (domain.capacity * domain.diffusivity)[mesh.region], wedges_of(mesh)
    is_firm = links > _FIRM * (conductivity / mesh.sizes)[mesh.facets.cells[:, 0]]
    both = [_of_wedges(mesh, wedges, conductivity, each) for each in (is_firm, links == np.inf)]
    return wedges, np.minimum(np.minimum(*both), 1)


def grading_of(domain: Regions) -> tuple[Floats, float]:
    """The power with which cells should shrink towards each corner of each cell, in 2D; and the
    order that eigenvalues then keep, up to 2. The two sides of a seam are not graded."""
    mesh, (wedges, exponents) = mesh_of(domain), exponents_of(domain)
    if mesh.dimension == 3:
        return np.ones(mesh.corners.shape), 2 * exponents.min()
    vertex = mesh.corners[wedges.cell, 3 - wedges.sides.sum(axis=1)]
    powers = np.ones(mesh.corners.max() + 1)
    np.maximum.at(
        powers, vertex, np.where(exponents < _SHARP, 2 / np.maximum(exponents, 2 / _STEEPEST), 1)
    )
    for seam in mesh.seams:
        powers[seam.facets] = 1
    return powers[mesh.corners], min(2 * (exponents * powers[vertex]).min(), 2)


def _of_wedges(mesh: Mesh, wedges: Wedges, conductivity: Floats, is_firm: Array) -> Floats:
    """The unknowns are f on each side of each wedge. Firm facets join them, or hold them at 0."""
    facets = mesh.facet_opposite[wedges.cell[:, None], wedges.sides]
    alone = len(is_firm) + wedges.cell[:, None] * (mesh.dimension + 1) + wedges.sides
    keys = np.where(is_firm[facets], facets, alone) * mesh.dimension + wedges.ranks
    node = np.unique(keys, return_inverse=True)[1].reshape(-1, 2)
    is_held = (is_firm & mesh.facets.is_outer)[facets]
    fan_of_node = components(node.max() + 1, *node.T)
    fan, sizes = fan_of_node[node[:, 0]], np.bincount(fan_of_node)
    order = np.argsort(fan_of_node, kind="stable")
    place = np.argsort(order) - (np.cumsum(sizes) - sizes)[fan_of_node]
    # Within a region a fan is a whole turn, with α = 1.
    regions = mesh.region[mesh.facets.cells]
    is_plain = is_firm & ~mesh.facets.is_outer & (regions[:, 0] == regions[:, 1])
    is_telling = np.isin(fan, fan[~is_plain[facets].all(axis=1)])
    found, weight = np.ones(len(fan)), conductivity[wedges.cell]
    for size in np.unique(sizes[fan[is_telling]]):
        own = is_telling & (sizes[fan] == size)
        chosen = fan[own], place[node[own]], wedges.angle[own], weight[own], is_held[own]
        found[own] = _exponents(*chosen)
    return found


def _exponents(
    fan: Indices, place: Indices, angle: Floats, weight: Floats, is_held: Array
) -> Floats:
    """For the wedges of fans with the same number of unknowns."""
    _, fan = np.unique(fan, return_inverse=True)
    mass, stiffness = np.zeros((2, fan.max() + 1, place.max() + 1, place.max() + 1))
    at = fan[:, None, None], place[:, :, None], place[:, None]
    np.add.at(mass, at, (weight * angle)[:, None, None] * _MASS)
    held = _STIFFNESS + _HELD * np.eye(2) * is_held[:, None]
    np.add.at(stiffness, at, (weight / angle)[:, None, None] * held)
    inverse = np.linalg.inv(np.linalg.cholesky(mass))
    squares = np.linalg.eigvalsh(inverse @ stiffness @ inverse.swapaxes(1, 2))
    # Unless it is held somewhere, the first solution is a constant.
    first = np.where(np.bincount(fan, is_held.any(axis=1)) > 0, squares[:, 0], squares[:, 1])
    return np.sqrt(np.maximum(first, 0))[fan]
