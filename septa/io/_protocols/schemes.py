"""Protocols that list one measurement per row: Camino, FSL and MRtrix."""

from functools import cache
from pathlib import Path

import numpy as np

from septa.io._protocols.directions import (
    UNIT_LENGTH,
    built,
    frame,
    in_frame,
    require_finite,
    table,
)
from septa.io._protocols.headers import headed_table, stated_unit
from septa.io._protocols.sequences import gamma, read_sequence
from septa.io._tables.sheet import Line, Lines, Row, Sheet
from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import Array, Floats, numbers
from septa.model._basics.errors import InputError, warn
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.pulsed import PGSE
from septa.model._sequences.sequence import Sequence
from septa.model._sequences.waveforms import Waveform

# Scanners label unweighted images with up to this b, in s/mm², and no direction.
_NOMINAL_B0 = 50.0


def _places(lines: Lines) -> list[str]:
    return [f"line {line}" for line, _ in lines]


def _require_non_negative(sheet: Sheet, lines: Lines, values: Floats, name: str) -> None:
    if (bad := np.flatnonzero(~(values >= 0) | (values > 1e100))).size:
        raise sheet.error(
            lines[bad[0]].number, f"{name} must be finite and not negative, got {values[bad[0]]:g}"
        )


def stejskal_tanner(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> Acquisition:
    rows, given = headed_table(sheet, above, lines, "x y z |G| Delta delta TE")
    units, path = section.units, sheet.path
    for column, name in enumerate(("|G|", "Delta", "delta", "TE"), 3):
        _require_non_negative(sheet, lines, rows[:, column], name)
    if ("Delta" not in given and rows[:, 4].max() > 5) or (
        "|G|" not in given and rows[:, 3].max() > 100
    ):
        warn(
            f"{path}: Delta reaches {rows[:, 4].max():g} and |G| {rows[:, 3].max():g}, but this "
            "format is in s and T/m; check for ms or mT/m"
        )
    gradients = units.convert(
        str(path), rows[:, 3], given.get("|G|", "T/m"), dimension.GRADIENT, gamma(section)
    )
    timings = np.transpose(
        [
            units.convert(f"{path}: {name}", rows[:, column], given.get(name, "s"), dimension.TIME)
            for column, name in enumerate(("Delta", "delta", "TE"), 4)
        ]
    )
    undirected = ~rows[:, :3].any(axis=1)
    _warn_of_no_direction(path, _places(lines), undirected & (gradients > 0))
    gradients = np.where(undirected, 0.0, gradients)
    # A row of zeros has no echo time either, and takes that of the nearest row that has one.
    if (timed := np.flatnonzero(timings.any(axis=1))).size:
        for row in np.flatnonzero(~timings.any(axis=1) & (gradients == 0)):
            timings[row] = timings[timed[np.argmin(np.abs(timed - row))]]
    known: dict[tuple[float, ...], Sequence] = {}
    sequences, b = [], []
    for (line, _), gradient, timing in zip(lines, gradients, map(tuple, timings), strict=True):
        (separation, duration, echo), place = timing, f"{path}, line {line}"
        if gradient == 0 and duration == 0:
            timing = (echo,)
            if echo == 0:
                raise sheet.error(line, "a row with no pulses needs a positive TE, got 0")
        if timing not in known:
            known[timing] = (
                built(place, Waveform, [echo], [0.0])
                if len(timing) == 1
                else built(place, PGSE, duration, separation, echo_time=echo or None)
            )
        sequences.append(known[timing])
        b.append(known[timing].b_value(gradient))
    return Acquisition(
        sequences, b, directions=in_frame(section, path, rows[:, :3], gradients > 0, _places(lines))
    )


def gradient_waveforms(section: Section, sheet: Sheet, lines: Lines) -> Acquisition:
    if len(lines[0].values) == 1:
        raise sheet.error(
            lines[0].number,
            "this is MC/DC's waveform layout, not Camino's (K dt, then K triples, on each line); "
            "give one waveform as time and gradient columns instead",
        )
    require_finite(sheet, lines)
    path, units, rotation = str(sheet.path), section.units, frame(section)
    tesla_per_metre = units.convert(path, 1.0, "T/m", dimension.GRADIENT, gamma(section))
    second, sequences = units.convert(path, 1.0, "s", dimension.TIME), []

    @cache
    def first_line_with(values: tuple[float, ...]) -> Sequence:
        amplitudes = np.reshape(values[2:], (-1, 3)) @ rotation.T * tesla_per_metre
        durations = np.full(len(amplitudes), values[1] * second)
        return built(f"{path}, line {line}", Waveform, durations, amplitudes)

    for line, values in lines:
        if len(values) < 5 or len(values) != 2 + 3 * values[0]:
            raise sheet.error(
                line,
                f"expected K, dt and K triples, got {len(values)} numbers with K = {values[0]:g}",
            )
        sequences.append(first_line_with(tuple(values)))
    return Acquisition(sequences, [sequence.b_value() for sequence in sequences])


def b_vectors(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> Acquisition:
    rows, given = headed_table(sheet, above, lines, "x y z b")
    if "b_unit" not in section and "b" not in given:
        raise InputError(
            f'{sheet.path} does not say the unit of b: add the key b_unit = "s/mm^2" or "s/m^2"'
        )
    _require_non_negative(sheet, lines, rows[:, 3], "b")
    return _with_timings(
        section, sheet.path, rows[:, :3], rows[:, 3], _places(lines), given.get("b", "")
    )


def mrtrix(section: Section, sheet: Sheet, above: list[Row], lines: Lines) -> Acquisition:
    """As MRtrix does, b is scaled by |v|² unless all vectors are unit to within 1%."""
    rows, given = headed_table(sheet, above, lines, "x y z b")
    _require_non_negative(sheet, lines, rows[:, 3], "b")
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(rows[:, :3], axis=1)
        directed = (lengths > 0) & (lengths < 1e100)
        if np.abs(np.log(lengths[directed] ** 2)).max(initial=0) > 0.01:
            rows[directed, 3] *= lengths[directed] ** 2
        rows[directed, :3] /= lengths[directed, None]
    return _with_timings(
        section, sheet.path, rows[:, :3], rows[:, 3], _places(lines), given.get("b", "")
    )


def fsl(section: Section, path: Path) -> Acquisition:
    named_vectors = "bvec" in (path.suffix or path.name).lower()
    values = Sheet(_sibling(path, "bvec", "bval") if named_vectors else path)
    if "bvec" in section:
        vectors = Sheet(section.path("bvec"))
    else:
        vectors = Sheet(path if named_vectors else _sibling(path, "bval", "bvec"))
    flat = [Line(line, [value]) for line, row in values.matrix().lines for value in row]
    b = table(values, flat, "b")[:, 0]
    _require_non_negative(values, flat, b, "b")
    lines = vectors.matrix().lines
    if len(lines) == 3 and (
        len(lines[0].values) != 3 or (len(b) == 3 and not _only_rows_fit(lines, b))
    ):
        for line, row in lines:
            if len(row) != len(b):
                raise vectors.error(
                    line, f"expected {len(b)} numbers, one per b-value, got {len(row)}"
                )
        directions = np.transpose([row for _, row in lines])
        places = [f"column {column + 1}" for column in range(len(b))]
    else:
        directions, places = table(vectors, lines, "x y z"), _places(lines)
    if len(directions) != len(b):
        raise InputError(
            f"{vectors.path} has {len(directions)} directions, "
            f"but {values.path} has {len(b)} b-values"
        )
    if "affine" in section:
        directions = directions @ _image_axes(section).T
    return _with_timings(section, vectors.path, directions, b, places, most_undirected=_NOMINAL_B0)


def _only_rows_fit(lines: Lines, b: Floats) -> bool:
    """Whether only the rows of a 3 × 3 table are unit vectors where b needs one."""
    if any(len(line.values) != 3 for line in lines):
        return False
    square = np.array([line.values for line in lines])
    with np.errstate(all="ignore"):
        lengths = [np.linalg.norm(square, axis=axis) for axis in (1, 0)]
    rows, columns = (
        ((np.abs(each - 1) < UNIT_LENGTH) | ((b <= _NOMINAL_B0) & ~(each > 0))).all()
        for each in lengths
    )
    return bool(rows and not columns)


def _image_axes(section: Section) -> Floats:
    """From FSL's vectors to the scanner's frame. They are along the image's axes, with x negated
    if the determinant is positive."""
    affine = numbers(section.field("affine"), section.numbers("affine", dimension.NONE))
    if affine.shape not in ((3, 3), (3, 4), (4, 4)) or not (
        determinant := np.linalg.det(affine[:3, :3])
    ):
        raise InputError(f"{section.field('affine')} must be an invertible 3 × 3 or 4 × 4 matrix")
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0) * [-np.sign(determinant), 1, 1]


def _warn_of_no_direction(path: Path, places: list[str], dropped: Array) -> None:
    if dropped.any():
        warn(f"{path}, {places[np.argmax(dropped)]}: a row with no direction is taken as b = 0")


def _sibling(path: Path, own: str, other: str) -> Path:
    head, found, tail = path.name.lower().rpartition(own)
    wanted = head + other + tail
    matches = [each for each in path.parent.glob("*") if found and each.name.lower() == wanted]
    if not matches:
        raise InputError(
            f"{path} needs its {other} file beside it; or set protocol to the bval file and add "
            "the key 'bvec'"
            if path.exists()
            else f"cannot read {path}: No such file or directory"
        )
    return matches[0]


def _with_timings(
    section: Section,
    path: Path,
    directions: Floats,
    b: Floats,
    places: list[str],
    header_unit: str = "",
    most_undirected: float = np.inf,
) -> Acquisition:
    missing = [key for key in ("delta", "Delta") if key not in section]
    if missing and "sequence" not in section:
        keys = " and ".join(map(repr, missing))
        raise InputError(
            f"{path} has no pulse timings: add the key{'s' if len(missing) > 1 else ''} {keys}"
        )
    units = section.units
    unit = stated_unit(section, "b_unit", path, header_unit, dimension.B_VALUE) or "s/mm^2"
    b = units.convert(f"{section.field('b_unit')} = {unit!r}", b, unit, dimension.B_VALUE)
    in_si = b / units.convert(str(path), 1.0, "s/mm^2", dimension.B_VALUE)
    is_blank = (in_si <= _NOMINAL_B0 * (1 + 1e-12)) & np.isnan(directions).any(axis=1)
    undirected = is_blank | ((in_si <= most_undirected * (1 + 1e-12)) & ~directions.any(axis=1))
    _warn_of_no_direction(path, places, undirected & (b > 0))
    b = np.where(undirected, 0.0, b)
    return Acquisition(
        read_sequence(section, "pgse"),
        b,
        directions=in_frame(section, path, directions, b > 0, places),
    )
