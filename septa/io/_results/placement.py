"""Where the body lies among points in 2D or 3D, and so their positions across the layers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from septa.io._results.flags import Flags
from septa.io._results.results import Results
from septa.io._results.roles import VALUES
from septa.model._basics.checks import Floats
from septa.model._basics.digits import Precision, precision_of
from septa.model._basics.errors import InputError
from septa.model._stacks.medium import Medium

_AXES, _FACES = ("x", "y", "z"), ("x_left", "x_right")
# A normal with so many digits was rounded; one with fewer, such as 1,1,0, is meant as it stands.
_ROUNDED_NORMAL = 3
# A position this far outside the stack, as a share of its length, is its end, whatever its digits.
PAST_THE_END = 1e-6
# The chords of a round hole may come this near to its centre, as a share of its radius.
_COARSEST_CHORD = 0.7
# Empirical: values follow another direction if it explains this share more of their variance.
_FOLLOWS_BETTER, _DEGREE, _SAMPLE = 0.3, 5, 5000


class Placement(NamedTuple):
    """`normal` runs across a slab, or along a cylinder. `centre` is a point where x is 0."""

    geometry: str
    normal: Floats
    centre: Floats
    guess: str = ""
    # Whether it is the mirror image of the first reading, which the points fit as well.
    is_mirrored: bool = False

    def coordinates(self, points: Floats) -> Floats:
        """x across the layers, and two more that tell points apart: lengths, or else angles."""
        unit = self.normal / np.linalg.norm(self.normal)
        first = np.cross(np.eye(3)[np.argmin(np.abs(unit))], unit)
        first /= np.linalg.norm(first)
        offsets = points - self.centre
        along, a, b = (offsets @ each for each in (unit, first, np.cross(unit, first)))
        if self.geometry == "slab":
            return np.stack([along, a, b])
        aside, azimuth = np.hypot(a, b), np.arctan2(b, a)
        if self.geometry == "cylinder":
            return np.stack([aside, azimuth, along])
        return np.stack([np.hypot(aside, along), azimuth, np.arctan2(along, aside)])

    @property
    def flags(self) -> str:
        normal, centre = (",".join(f"{x + 0:.10g}" for x in each) for each in self[1:3])
        if np.count_nonzero(self.normal) == 1:
            normal = ("-" if self.normal.sum() < 0 else "") + _AXES[np.argmax(self.normal != 0)]
        words = [] if self.geometry == "sphere" else [f"--normal {normal}"]
        return " ".join(words + ([f"--centre={centre}"] if self.centre.any() else []))


def with_radius_as_x(table: Results, geometry: str) -> Results:
    """Beside r, a column z makes an axisymmetric half plane. x and y make r needless."""
    if "r" not in table:
        return table
    if "x" in table and geometry == "slab":
        return table.without("r")
    radii = table.with_column("x", table["r"], table.precision["r"]).without("r", "y")
    if "x" not in table:
        return radii
    # The radius stands, since the centre is not known. The others still tell points apart.
    aside = table["x"] + np.pi * table.columns.get("y", 0) + np.e * table.columns.get("z", 0)
    return radii.without("z").with_column("aside", aside)


def _points(table: Results) -> Floats:
    return np.column_stack([table.columns.get(name, np.zeros(len(table))) for name in _AXES])


def placements_of(table: Results, flags: Flags, medium: Medium) -> list[Placement]:
    """The likeliest, and then its rivals."""
    found = _likeliest(table, flags, medium)
    if flags.normal is not None or ("x" not in table and medium.geometry != "slab"):
        return [found]
    if medium.geometry == "cylinder" and "y" in table and not np.ptp(table.columns.get("z", 0)):
        # A half section has its radius along one of x and y, and its axis along the other.
        axes = [each for each in np.eye(3)[1::-1] if not np.array_equal(each, found.normal)]
        return [found, *(found._replace(normal=each, guess="") for each in axes)]
    reach = found.centre @ found.normal / np.linalg.norm(found.normal) + medium.length
    if medium.geometry == "slab" and found.guess and abs(reach) <= PAST_THE_END * medium.length:
        # The points end at 0, as depths do. So the left end is there, or where they start.
        return [found, Placement("slab", -found.normal, np.zeros(3), is_mirrored=True)]
    return [found]


def _likeliest(table: Results, flags: Flags, medium: Medium) -> Placement:
    """As the flags say, or else in the standard position.

    If the points do not span the body there, but do so exactly in another, that is the guess. The
    values never place it, but they can put the standard position in doubt.
    """
    names = [name for name in _AXES if name in table]
    axis = np.eye(3)[_AXES.index((names or ["x"])[0]) if medium.geometry == "slab" else 2]
    stated = Placement(
        medium.geometry,
        axis if flags.normal is None else flags.normal,
        np.zeros(3) if flags.centre is None else flags.centre,
    )
    if not names or (flags.normal is not None and flags.centre is not None):
        return stated
    points, values = _last_field(table)
    if not np.isfinite(points).all():
        return stated
    hull = points if table.cells is None else np.vstack([points, *table.cells.swapaxes(0, 1)])
    slack = PAST_THE_END * medium.length + sum(table.precision[k].rounding.max() for k in names)
    low, high = medium.edges[[0, -1]]
    lowest = _COARSEST_CHORD * low

    def fits(placement: Placement) -> tuple[bool, bool]:
        """Whether the points lie in the body, and whether they reach across it."""
        x = placement.coordinates(hull)[0]
        inside = lowest - slack <= x.min() and x.max() <= high + slack
        has_no_wall = medium.geometry != "slab" and not low
        return inside, inside and x.max() >= high - slack and (
            has_no_wall or x.min() <= low + slack
        )

    chosen = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]

    def explained(placement: Placement) -> float:
        return _explained(placement.coordinates(points[chosen])[0], values[chosen])

    inside, spans = fits(stated)
    if len(names) == 1 and inside:
        return stated
    others = list(_other_placements(stated, flags, hull))
    if medium.geometry == "slab" and flags.normal is None:  # it cannot lie along a missing axis
        others = [each for each in others if set(np.compress(each.normal, _AXES)) <= set(names)]
    spanning = [] if spans else [each for each in others if fits(each)[1]]
    best = max(spanning, key=lambda each: round(explained(each), 6), default=None)
    if best and (not inside or explained(best) > max(explained(stated) - 1e-6, _FOLLOWS_BETTER)):
        return best._replace(guess=best.flags)
    best = max([stated, *others], key=explained)
    if explained(best) > explained(stated) + _FOLLOWS_BETTER:
        return stated._replace(guess=f"{stated.flags} (the values suggest {best.flags})")
    return stated


def _last_field(table: Results) -> tuple[Floats, Floats]:
    """The points and values of the last time."""
    last = table.take(table["t"] >= np.nanmax(table["t"])) if "t" in table else table
    values = np.nan_to_num(
        next(last[name].real for name in VALUES if name in last), posinf=0, neginf=0
    )
    return _points(last), values


def _other_placements(stated: Placement, flags: Flags, points: Floats) -> Iterator[Placement]:
    """Along each axis of the coordinates and of the points' own spread, moved or not."""
    spread = points - points.mean(axis=0)
    own = np.linalg.eigh(spread.T @ spread).eigenvectors.T
    own = own * np.sign(own[range(3), np.argmax(np.abs(own), axis=1)])[:, None]
    normals = [*np.eye(3), *own[np.abs(own).max(axis=1) < 1 - 1e-9]]
    is_free = flags.normal is None and stated.geometry != "sphere"
    for is_moved, normal in product((False, True), normals if is_free else [stated.normal]):
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        if stated.geometry == "slab":
            centre = normal * (points @ normal).min() / (normal @ normal)
        if not (is_moved and flags.centre is not None):
            yield stated._replace(normal=normal, centre=centre if is_moved else stated.centre)


def _explained(x: Floats, values: Floats) -> float:
    """The share of the values' variance that is a smooth function of x."""
    values = values / (np.abs(values).max() or 1)
    if not (values.var() and np.ptp(x) > 1e-9 * np.abs(x).max()):
        return 0.0
    degree = int(np.clip(len(x) // 4, 1, _DEGREE))
    basis = np.polynomial.legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, degree)
    return 1 - (values - basis @ np.linalg.lstsq(basis, values)[0]).var() / values.var()


def placed(table: Results, placement: Placement, flags: Flags) -> Results:
    """With x across the layers, in its columns and in its `cells`."""
    names, (geometry, normal, centre, guess, _) = [k for k in _AXES if k in table], placement
    if "x_left" in table and "x_right" in table and geometry == "slab" and not normal[1:].any():
        sign = int(np.sign(normal[0]))
        faces = [sign * (table[key] - centre[0]) for key in _FACES[::sign]]
        for key, values in zip(_FACES, faces, strict=True):
            table = table.with_column(key, values, _moved(table.precision[key], table[key], centre))
    elif not names and (flags.normal is not None or flags.centre is not None):
        raise InputError("--normal and --centre need points, in columns x, y and z")
    if table.cells is not None:
        table = replace(table, cells=placement.coordinates(table.cells)[0])
    if table.topology:
        table = replace(
            table, topology=table.topology._replace(across=lambda at: placement.coordinates(at)[0])
        )
    is_standard = names[:1] == ["x"] and not centre.any() and not guess
    if geometry == "slab":
        is_standard &= normal.tolist() == [1, 0, 0]
    else:
        is_standard = is_standard and names == ["x"] and bool((table["x"] >= 0).all())
    if not names or is_standard:
        return table
    for name in np.compress(normal, _AXES) if geometry == "slab" else ():
        if name not in table:
            raise InputError(
                f"--normal has a part along {name}, but the table has no column {name}"
            )
    points, unit = _points(table), normal / np.linalg.norm(normal)
    shares = dict(zip(_AXES, np.abs(unit) if geometry == "slab" else np.ones(3), strict=True))
    roughest = max(names, key=lambda name: shares[name] * table.precision[name].rounding.max())
    rounding = np.sum([shares[name] * table.precision[name].rounding for name in names], axis=0)
    precision = _moved(table.precision[roughest]._replace(rounding=rounding), points, centre)
    if max(len(f"{abs(x):.15g}".strip("0.").replace(".", "")) for x in normal) >= _ROUNDED_NORMAL:
        tilt = precision_of(normal).rounding.max() / np.linalg.norm(normal)
        turned = tilt * np.linalg.norm(points - centre, axis=1)
        precision = precision._replace(
            rounding=precision.rounding + turned, digits=max(precision.digits, 6)
        )
    x, y, z = placement.coordinates(points)
    table = table.with_column("x", x, precision).with_column("y", y).with_column("z", z)
    words = "x, " + {"slab": "along", "cylinder": "the radius about"}.get(geometry, "the radius")
    words += "" if geometry == "sphere" else f" {np.round(unit, 6).tolist()}"
    words += f" from {np.round(centre, 12).tolist()}" if centre.any() else ""
    return table.noting(", ".join(names), words, *filter(None, [guess]))


def _moved(precision: Precision, values: Floats, centre: Floats) -> Precision:
    """Arithmetic on coordinates rounds them again."""
    size = max(np.abs(values).max(), np.abs(centre).max())
    return precision._replace(rounding=precision.rounding + 4 * np.spacing(size))
