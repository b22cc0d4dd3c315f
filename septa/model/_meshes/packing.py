"""Discs or balls, placed at random in a periodic box so that none touches another.

They start anywhere, and push each other apart until there is a gap between all. That path is
chaotic: one other rounding would end in another packing, and a user's results would be judged on a
substrate that they never saw. So it uses only arithmetic that every processor rounds alike, with no
BLAS and no library's minimiser.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import (
    POSITIVE,
    Floats,
    Indices,
    number,
    numbers,
    whole_number,
)
from septa.model._basics.errors import InputError

# The fractions that many equal cells reach, and that equal cells can reach at all.
_USUAL, _DENSEST = {2: 0.75, 3: 0.55}, {2: math.pi / 12**0.5, 3: math.pi / 18**0.5}
_MOST_CELLS, _WIDEST_SPREAD = {2: 5000, 3: 500}, 100
# The gaps that are tried in turn, as shares of the sum of two radii. Narrower ones need more cells
# of the mesh. A few cells have few arrangements, so they start again until they reach the third.
_GAPS, _CELLS_OF_ALL_STARTS, _MOST_STARTS = (0.01, 0.02, 0.04, 0.08), 200, 20
# Empirical: the share of an overlap that one step removes, and the share of a step that lasts.
_PUSH, _MOMENTUM = 0.3, 0.9
# The cells push as if the gap were so much wider, which lets them reach it in a finite time.
_EAGER = 1.25
# Empirical: cells are jammed if so many steps leave more than this share of the squared overlaps.
_PATIENCE, _JAMMED = 150, 0.9
_SHIFTS = 2000


class Packing(NamedTuple):
    """The box runs from 0 to `box` along each axis, and holds all `centres`."""

    centres: Floats
    radii: Floats
    box: float

    def images(self, reach: Floats | float) -> tuple[Indices, Floats]:
        """Return the cell and the centre of each copy that is within `reach` of the box, along
        every axis."""
        steps = np.array(list(product((0, -1, 1), repeat=self.centres.shape[1])))
        places = self.centres + self.box * steps[:, None]
        is_near = np.abs(places - self.box / 2).max(axis=2) < self.box / 2 + reach
        return np.nonzero(is_near)[1], places[is_near]

    def table(self) -> dict[str, Floats]:
        places = dict(zip("xyz", self.centres.T, strict=False))
        return places | {"radius": self.radii, "box": np.full(len(self.radii), self.box)}


def packed(radii: object, fraction: object, dimension: object, seed: object) -> Packing:
    """See `Domain.packing`."""
    axes, share = whole_number("dimension", dimension, 2, 3), number("fraction", fraction, POSITIVE)
    sizes = _checked_radii(radii, axes)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    kind = "discs" if axes == 2 else "balls"
    if share >= _DENSEST[axes]:
        raise InputError(
            f"fraction is the share of the box that the {kind} fill, and must be below "
            f"{_DENSEST[axes]:.3f}, where equal ones touch in their densest lattice; got "
            f"{share:g}. Random packings reach about {_USUAL[axes]}"
        )
    largest = sizes.max()
    volume = (np.pi if axes == 2 else 4 * np.pi / 3) * math.fsum((sizes / largest) ** axes)
    box = largest * (volume / share) ** (1 / axes)
    if 2 * largest * (1 + _GAPS[0]) > box:
        raise InputError(
            f"fraction = {share:g} makes the box {box:.4g} wide, which leaves no gap between a "
            f"cell of radius {largest:g} and its own copy: give more radii, or a lower fraction"
        )
    # Single precision hides the rounding by which the same cells differ in other units.
    shares = (sizes / box).astype(np.float32).astype(float)
    if (places := _spread_out(shares, axes, random)) is None:
        raise InputError(
            f"these {len(sizes)} {kind} jam before they fill the fraction {share:g} with a gap of "
            f"{_GAPS[0]:.0%} between them. Lower the fraction: 20 or more reach {_USUAL[axes]}"
        )
    centres = box * _clear_of_the_sides(places, shares, random)
    centres.flags.writeable = sizes.flags.writeable = False
    return Packing(centres, sizes, float(box))


def _checked_radii(given: object, dimension: int) -> Floats:
    radii = np.atleast_1d(numbers("radii", given, POSITIVE))
    if radii.ndim > 1 or not 0 < len(radii) <= _MOST_CELLS[dimension]:
        raise InputError(
            f"radii must be a list with one radius for each of 1 to {_MOST_CELLS[dimension]} "
            f"cells, got {' × '.join(map(str, radii.shape))} values"
        )
    if radii.max() > _WIDEST_SPREAD * radii.min():
        raise InputError(
            f"the largest radius may be at most {_WIDEST_SPREAD} times the smallest, got "
            f"{radii.max():g} and {radii.min():g}"
        )
    return radii


def _spread_out(radii: Floats, dimension: int, random: np.random.Generator) -> Floats | None:
    """Return centres in the unit box with the widest of the gaps that they reach, if any."""
    best, reached = None, 0.0
    for _ in range(min(math.ceil(_CELLS_OF_ALL_STARTS / len(radii)), _MOST_STARTS)):
        places = random.random((len(radii), dimension))
        for gap in _GAPS:
            if (apart := _pushed_apart(places, radii, gap)) is None:
                break
            places = apart
            if gap > reached:
                best, reached = places, gap
        if reached >= _GAPS[2]:
            break
    return best


def _pushed_apart(places: Floats, radii: Floats, gap: float) -> Floats | None:
    """Descend the squared overlaps by Polyak's heavy ball. Return None if the cells jam."""
    count, dimension = places.shape
    masses, speed, before = np.prod([radii] * dimension, axis=0), 0 * places, np.inf
    reach, skin = radii * (1 + _EAGER * gap), np.median(radii) / 2
    moved, step = np.full(places.shape, np.inf), 0
    while True:
        if np.abs(moved).max() > skin / dimension:
            places, moved = places % 1, 0 * places
            own, other, offsets = _neighbours(places, reach + skin)
        apart = places[own] - places[other] - offsets
        distances = np.sqrt(sum(each * each for each in apart.T))
        if (distances >= (radii[own] + radii[other]) * (1 + gap)).all():
            return places % 1
        overlaps = np.maximum(reach[own] + reach[other] - distances, 0)
        if (step := step + 1) % _PATIENCE == 0:
            if (energy := math.fsum(overlaps * overlaps)) > _JAMMED * before:
                return None
            before = energy
        pushes = _PUSH * overlaps / distances * masses[other] / (masses[own] + masses[other])
        speed = _MOMENTUM * speed + np.transpose(
            [np.bincount(own, pushes * each, count) for each in apart.T]
        )
        places, moved = places + speed, moved + speed


def _neighbours(places: Floats, reach: Floats) -> tuple[Indices, Indices, Floats]:
    """Return each cell, in order, with every other cell and its offset whose `reach` meets its own.
    A cell's own copies count."""
    from scipy.spatial import KDTree

    cell, copies = Packing(places, reach, 1.0).images(reach + reach.max())
    found = KDTree(copies).query_ball_point(places, reach + reach.max(), return_sorted=True)
    own, copy = np.repeat(np.arange(len(places)), list(map(len, found))), np.concatenate(found)
    distances = np.linalg.norm(places[own] - copies[copy], axis=1)
    is_pair = (own != copy) & (distances < reach[own] + reach[cell[copy]])
    own, copy = own[is_pair], copy[is_pair]
    return own, cell[copy], np.rint(copies[copy] - places[cell[copy]])


def _clear_of_the_sides(places: Floats, radii: Floats, random: np.random.Generator) -> Floats:
    """Shift all centres so that no cell grazes a side, an edge or a corner of the unit box, or has
    its centre on a side. That would leave slivers to be meshed."""
    dimension = places.shape[1]
    subsets = [list(c) for k in range(dimension) for c in combinations(range(dimension), k + 1)]

    def clearance(shifted: Floats) -> float:
        away = np.minimum(shifted, 1 - shifted).T / radii
        grazing = (np.abs(np.sqrt(sum(away[k] * away[k])) - 1).min() for k in subsets)
        return min(away.min(), *grazing)

    return max(((places + each) % 1 for each in random.random((_SHIFTS, dimension))), key=clearance)
