"""From the scanner's axes to the layers', which every protocol format needs."""

import warnings
from pathlib import Path

import numpy as np

from septa.io._tables.sheet import Lines, Sheet
from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import Array, Floats, numbers
from septa.model._basics.errors import InputError, warn
from septa.model._sequences.sequence import Sequence

# A vector is of unit length to within this.
UNIT_LENGTH = 0.02


def frame(section: Section) -> Floats:
    """Three orthonormal rows, the first along `axis`: the layer normal, or a cylinder's axis."""
    axis = np.array([1.0, 0.0, 0.0])
    if "axis" in section:
        axis = numbers(section.field("axis"), section.numbers("axis", dimension.NONE))
    if axis.shape != (3,) or not axis.any():
        raise InputError(
            f"{section.field('axis')} must be three numbers, not all 0, got {axis.tolist()}"
        )
    axis = axis / np.abs(axis).max()
    axis /= np.linalg.norm(axis)
    second = np.cross(np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))]), axis)
    second /= np.linalg.norm(second)
    return np.array([axis, second, np.cross(axis, second)])


def table(sheet: Sheet, lines: Lines, layout: str) -> Floats:
    """The lines as an array, each with as many numbers as `layout` has words."""
    width = len(layout.split())
    for line, values in lines:
        if len(values) != width:
            raise sheet.error(line, f"expected {width} numbers ({layout}), got {len(values)}")
    return np.array([values for _, values in lines]).reshape(-1, width)


def require_finite(sheet: Sheet, lines: Lines, skip: int = 0) -> None:
    for line, values in lines:
        for column, value in enumerate(values[skip:], skip + 1):
            if not abs(value) < 1e100:
                raise sheet.error(line, f"column {column} must be finite, got {value}")


def in_frame(
    section: Section, path: Path, directions: Floats, weighted: Array, places: list[str]
) -> Floats:
    """The directions, the first component along `axis`. Only `weighted` rows need one."""
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(directions, axis=1)
    missing = weighted & ~((lengths > 0) & (lengths < np.inf))
    if missing.any():
        row = np.argmax(missing)
        raise InputError(
            f"{path}, {places[row]}: a weighted row needs a direction, got {directions[row]}"
        )
    if (off := weighted & (np.abs(lengths - 1) > UNIT_LENGTH)).any():
        warn(
            f"{path}, {places[np.argmax(off)]}: the direction has length {lengths[off][0]:.3g}, "
            "and is taken as a unit vector; b is not scaled"
        )
    return np.where(weighted[:, None], directions, 0.0) @ frame(section).T


def built(place: str, kind: type[Sequence], *arguments: object, **options: object) -> Sequence:
    """A sequence, with its errors and warnings traced to a place in a file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            sequence = kind(*arguments, **options)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    for warning in caught:
        warnings.warn(f"{place}: {warning.message}", warning.category, stacklevel=2)
    return sequence
