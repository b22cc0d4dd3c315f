"""Put a case's questions to any object with solver methods, and lay the answers out in rows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.compare._references.oracle import ask, reference_tol
from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._case import Case, MeshCase, Request, Scan
from septa.model._quantities import COORDINATES, QUANTITIES
from septa.model._sequences.acquisition import Acquisition, listed_angles, rows_by_sequence, select
from septa.questions._layered.solver import Solver
from septa.spectral._solver import SpectralSolver

FIELDS = tuple(name for name, each in QUANTITIES.items() if "u" in each.columns)

# Empirical: how unlike two measurements are for having different sequences, where b spans 1.
_OTHER_SEQUENCE = 0.3


@dataclass(frozen=True, eq=False)
class Answer:
    """Values at coordinates, one row each. `table` is the file that `septa solve` puts it in."""

    table: str
    column: str
    coordinates: Mapping[str, Array]
    values: Array

    @property
    def name(self) -> str:
        plain = (
            self.column == "u" or self.table.startswith(self.column) or self.column in self.table
        )
        return self.table if plain else f"{self.table} {self.column}"


def exact_solver(case: Case) -> SpectralSolver:
    return SpectralSolver(case.medium, reference_tol(case.tolerance))


def named_requests(case: Case) -> Iterator[tuple[str, Request]]:
    seen: Counter[str] = Counter()
    for request in case.requests:
        seen[request.quantity] += 1
        number = seen[request.quantity]
        yield request.quantity + (f"_{number}" if number > 1 else ""), request


def column_of(request: Request) -> str:
    return "u" if request.quantity in FIELDS else request.quantity


def open_grid(axes: Mapping[str, Floats]) -> dict[str, Floats]:
    """The axes shaped to broadcast against each other, in the order of the rows."""
    names = sorted(axes, key=list(COORDINATES).index)
    return dict(zip(names, np.ix_(*(axes[name] for name in names)), strict=True))


def flattened(grid: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: each.ravel()
        for name, each in zip(grid, np.broadcast_arrays(*grid.values()), strict=True)
    }


def call(solver: Any, request: Request, at: Mapping[str, Floats]) -> Array:
    return ask(solver, request.quantity, [at[name] for name in request.axes], request.options)


def request_answers(solver: Any, name: str, request: Request, with_balance: bool) -> list[Answer]:
    """With `with_balance`, an evolving field comes with its flux, content and outflow."""
    grid = open_grid(request.axes)
    rows = flattened(grid)
    if not (with_balance and request.quantity == "evolve"):
        return [Answer(name, column_of(request), rows, call(solver, request, grid).ravel())]
    result = solver.transient(grid["x"], grid["t"], **request.options)
    times, suffix = request.axes["t"], name.removeprefix("evolve")
    by_layer = flattened({"t": times[:, None], "layer": np.arange(result.content.shape[-1])})
    by_end = flattened({"t": times[:, None], "end": np.arange(2)})
    return [
        Answer(name, "u", rows, np.ravel(result.u)),
        Answer(name, "flux", rows, np.ravel(result.flux)),
        Answer(f"content{suffix}", "content", by_layer, np.ravel(result.content)),
        Answer(f"outflow{suffix}", "outflow", by_end, np.ravel(result.outflow)),
    ]


def signals(solver: Any, acquisition: Acquisition, initial: Any = 1.0, **options: Any) -> Complexes:
    """Another solver gets only the keywords that the measurement needs, and one angle a call."""
    if callable(initial) or np.any(np.not_equal(initial, 1.0)):
        options["initial"] = initial
    if isinstance(solver, Solver):
        return solver.measure(acquisition, **options)
    values = np.empty(len(acquisition), complex)
    for sequence, rows in rows_by_sequence(acquisition).items():
        for angle in np.unique(acquisition.angle[rows]):
            chosen = rows[acquisition.angle[rows] == angle]
            oblique = {"angle": float(angle)} if angle else {}
            values[chosen] = solver.signal(sequence, b=acquisition.b[chosen], **oblique, **options)
    return values


def scan_answers(
    solver: Any, scan: Scan, rows: Indices, first: int, extras: bool, geometry: str
) -> list[Answer]:
    """The given rows of a scan, numbered from `first`. `extras` allows its optional outputs."""
    chosen = select(scan.acquisition, rows)
    where = {"b": chosen.b, "angle": listed_angles(chosen, geometry), "measurement": first + rows}
    answers = [Answer("signal", "signal", where, signals(solver, chosen, scan.initial))]
    if extras and scan.per_layer:
        shares = signals(solver, chosen, scan.initial, per_layer=True)
        places = flattened(
            {"measurement": first + rows[:, None], "layer": np.arange(shares.shape[1])}
        )
        answers.append(Answer("layer_signal", "signal", places, shares.ravel()))
    if extras and scan.moments:
        pairs = list(zip(chosen.sequences, chosen.angle.tolist(), strict=True))
        firsts = {pair: row for row, pair in reversed(list(enumerate(pairs))) if pair[0].b_value()}
        if not firsts:
            raise InputError("signal.moments needs a sequence with a gradient")
        distinct = sorted(firsts.values())
        places = {key: where[key][distinct] for key in ("measurement", "angle")}
        for column in ("adc", "kurtosis"):
            values = [getattr(solver, column)(*pairs[row]) for row in distinct]
            answers.append(Answer("moments", column, places, np.array(values)))
    return answers


def numbered_scans(case: Case | MeshCase) -> Iterator[tuple[int, Scan]]:
    """Each scan with the number of its first measurement."""
    first = 0
    for scan in case.scans:
        yield first, scan
        first += len(scan.acquisition)


def representative_rows(scan: Scan) -> Indices:
    """The strongest measurement along the normal; then, each time, the one least like those
    chosen, in b, in b along the normal and in duration. Equal rows count once."""
    acquisition = scan.acquisition
    if scan.verify == "all" or len(acquisition) <= scan.verify:
        return np.arange(len(acquisition))
    kinds = {sequence: index for index, sequence in enumerate(rows_by_sequence(acquisition))}
    kind = np.array([kinds[sequence] for sequence in acquisition.sequences])
    durations = np.array([sequence.duration for sequence in kinds])[kind]
    along = acquisition.b * np.cos(acquisition.angle) ** 2
    features = np.transpose(
        [each / (each.max() or 1) for each in (acquisition.b, along, durations)]
    )
    rows, distance = [int(np.argmax(along))], np.full(len(acquisition), np.inf)
    while len(rows) < scan.verify:
        apart = np.linalg.norm(features - features[rows[-1]], axis=1) + _OTHER_SEQUENCE * (
            kind != kind[rows[-1]]
        )
        distance = np.minimum(distance, apart)
        if not distance.any():
            break
        rows.append(int(np.argmax(distance)))
    return np.sort(rows)
