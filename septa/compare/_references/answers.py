"""A case's questions, put to any object with solver methods; and the answers, laid out in rows."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from septa.compare._references.one_field import OneField
from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._case import Case, Request, Scan, conditions_of, solution_of
from septa.model._equations.bodies import AnyBody
from septa.model._equations.coupled import Coupled, is_meshed
from septa.model._equations.properties import is_general
from septa.model._manufactured.solution import Manufactured
from septa.model._meshes.field import MeshField
from septa.model._meshes.regions import Regions
from septa.model._quantities import COORDINATES, QUANTITIES
from septa.model._sequences.acquisition import Acquisition, listed_angles, rows_by_sequence, select
from septa.model._sequences.sequence import Sequence, effective_gradient
from septa.model._stacks.medium import Medium
from septa.questions._meshed.body import unit_vectors
from septa.questions._signals import SignalQuestions, require_signal

# One of septa's solvers, or anyone's, which may have only some of their methods.
AnySolver = Any

FIELDS = tuple(name for name, each in QUANTITIES.items() if "u" in each.columns)
# Empirical: how unlike two measurements are for having different sequences, where b spans 1.
_OTHER_SEQUENCE = 0.3


@dataclass(frozen=True, eq=False)
class Answer:
    """Values at coordinates, one row each. `table` is the file that `septa solve` puts it in.

    On a mesh, `shapes` are the modes or the field that the values are of.
    """

    table: str
    column: str
    coordinates: Mapping[str, Array]
    values: Array
    shapes: MeshField | None = None
    # Among coupled fields, the one that it is of.
    field: str = ""

    @property
    def name(self) -> str:
        plain = (
            self.column == "u" or self.table.startswith(self.column) or self.column in self.table
        )
        return of_field(self.table if plain else f"{self.table} {self.column}", self.field)


def of_field(name: str, field: str) -> str:
    return f"{name} ({field})" if field else name


@dataclass(frozen=True, eq=False)
class Question(ABC):
    """A section of a case. It needs the solver's `method`, which is given the `conditions`."""

    name: str
    method: str
    conditions: Mapping[str, Any]

    @property
    def exact(self) -> Manufactured | None:
        return None

    @property
    def is_general(self) -> bool:
        """Whether only the general solver can answer it, but for a manufactured solution."""
        return False

    @abstractmethod
    def answers(self, solver: AnySolver) -> list[Answer]: ...


@dataclass(frozen=True, eq=False)
class SpectrumQuestion(Question):
    count: int

    def answers(self, solver: AnySolver) -> list[Answer]:
        is_meshed = isinstance(getattr(solver, "domain", None), Regions)
        modes = solver.eigenmodes(self.count) if is_meshed else None
        values = modes.eigenvalues if modes else solver.eigenvalues(self.count, **self.conditions)
        return [
            Answer("eigenvalues", "eigenvalue", {"index": np.arange(self.count)}, values, modes)
        ]


@dataclass(frozen=True, eq=False)
class ScanQuestion(Question):
    """Some `rows` of a scan, whose measurements are numbered from `first`. With `extras`, its
    shares and moments too."""

    scan: Scan
    rows: Indices
    first: int
    body: Medium | Regions
    extras: bool = True

    @cached_property
    def chosen(self) -> Acquisition:
        return select(self.scan.acquisition, self.rows)

    def answers(self, solver: AnySolver) -> list[Answer]:
        chosen, body, numbers = self.chosen, self.body, self.first + self.rows
        if isinstance(body, Medium):
            aims = {"angle": listed_angles(chosen, body.geometry)}
            part, parts = "layer", np.arange(body.layers)
        else:
            aims = dict(zip(("gx", "gy", "gz"), directions_of(chosen).T, strict=True))
            part, parts = "region", np.array(body.regions)
        if self.scan.powder:
            chosen, aims = (
                Acquisition(chosen.sequences, chosen.b),
                dict.fromkeys(aims, np.nan * chosen.b),
            )
        where, answers = {"b": chosen.b, **aims, "measurement": numbers}, []
        whole = np.ones(len(chosen), complex)
        if self.scan.normalised:
            whole = require_signal(self._signals(solver, unweighted(chosen)))
        if self.extras and self.scan.per_layer:
            shares = solver.measure(chosen, per_layer=True, **self.conditions) / whole[:, None]
            places = flattened({"measurement": numbers[:, None], part: parts})
            answers.append(Answer(f"{part}_signal", "signal", places, shares.ravel()))
        total = shares.sum(axis=1) if answers else self._signals(solver, chosen) / whole
        if self.extras and self.scan.moments:
            answers += self._moments(solver, {"measurement": numbers, **aims})
        return [Answer("signal", "signal", where, total), *answers]

    def _signals(self, solver: AnySolver, chosen: Acquisition) -> Complexes:
        """Another solver gets only the keywords that the measurement needs, and one angle a
        call."""
        if isinstance(solver, SignalQuestions):
            return solver.measure(chosen, **self.conditions)
        values = np.empty(len(chosen), complex)
        for sequence, rows in rows_by_sequence(chosen).items():
            for angle in np.unique(chosen.angle[rows]):
                some, oblique = (
                    rows[chosen.angle[rows] == angle],
                    {"angle": float(angle)} if angle else {},
                )
                values[some] = solver.signal(
                    sequence, b=chosen.b[some], **oblique, **self.conditions
                )
        return values

    def _moments(self, solver: AnySolver, where: Mapping[str, Array]) -> list[Answer]:
        """Once for each sequence and aim."""
        chosen, firsts = self.chosen, dict[tuple[Sequence, str], tuple[int, dict[str, Floats]]]()
        for row, sequence in enumerate(chosen.sequences):
            aim = {"angle": chosen.angle[row]}
            if "gx" in where and not effective_gradient(sequence).is_vector:
                aim = {"direction": np.array([where[key][row] for key in ("gx", "gy", "gz")])}
            if sequence.b_value() and np.any(aim.get("direction", 1)):
                firsts.setdefault((sequence, repr(aim)), (row, aim))
        if not firsts:
            raise InputError("signal.moments needs a sequence with a gradient")
        places = {key: column[[row for row, _ in firsts.values()]] for key, column in where.items()}
        calls = [(sequence, aim) for (sequence, _), (_, aim) in firsts.items()]
        return [
            Answer("moments", name, places, np.array([ask(each, **aim) for each, aim in calls]))
            for name, ask in (("adc", solver.adc), ("kurtosis", solver.kurtosis))
        ]


@dataclass(frozen=True, eq=False)
class RequestQuestion(Question):
    """With `extras`, a field that evolves in a stack comes with its flux, content and outflow."""

    request: Request
    body: AnyBody
    extras: bool = True

    @property
    def axes(self) -> Mapping[str, Floats]:
        return self.request.axes

    @property
    def exact(self) -> Manufactured | None:
        return solution_of(self.request)

    @property
    def with_laws(self) -> Mapping[str, Any]:
        """Its conditions for septa's own solvers. Another's has the laws in its code."""
        return conditions_of(self.request)

    @property
    def is_general(self) -> bool:
        return is_general(self.body, self.with_laws)

    def answers(self, solver: AnySolver) -> list[Answer]:
        if (
            self.exact
            and isinstance(solver, SignalQuestions)
            and self.conditions is self.request.options
        ):
            return replace(self, conditions=self.with_laws).answers(solver)
        of_one = self._on_mesh if is_meshed(self.body) else self._on_stack
        if not isinstance(self.body, Coupled):
            return of_one(solver)
        solved: dict[Any, Any] = {}
        return [
            replace(answer, field=name)
            for name, field in self.body.fields.items()
            for answer in of_one(OneField(solver, name, solved))
            if isinstance(field, Medium) or answer.column not in ("flux", "outflow")
        ]

    def _on_stack(self, solver: AnySolver) -> list[Answer]:
        names = sorted(self.axes, key=list(COORDINATES).index)
        grid = dict(zip(names, np.ix_(*(self.axes[name] for name in names)), strict=True))
        rows = flattened(grid)
        if not (self.extras and self.method == "evolve"):
            values = ask(solver, self.method, grid, self.conditions)
            column = "u" if self.method in FIELDS else self.method
            return [Answer(self.name, column, rows, values.ravel())]
        result = solver.transient(grid["x"], grid["t"], **self.conditions)
        times, suffix = self.axes["t"], self.name.removeprefix("evolve")
        by_layer = flattened({"t": times[:, None], "layer": np.arange(result.content.shape[-1])})
        by_end = flattened({"t": times[:, None], "end": np.arange(2)})
        return [
            Answer(self.name, "u", rows, np.ravel(result.u)),
            Answer(self.name, "flux", rows, np.ravel(result.flux)),
            Answer(f"content{suffix}", "content", by_layer, np.ravel(result.content)),
            Answer(f"outflow{suffix}", "outflow", by_end, np.ravel(result.outflow)),
        ]

    def _on_mesh(self, solver: AnySolver) -> list[Answer]:
        data, points = dict(self.conditions), self.axes["points"]
        side, field = data.pop("side", "right"), solver.field(self.axes.get("t", [np.inf]), **data)
        times = {"t": self.axes["t"][:, None]} if "t" in self.axes else {}
        rows = flattened(times | dict(zip("xyz", points.T, strict=False)))
        return [Answer(self.name, "u", rows, field(points, side=side).ravel(), field)]


def questions_of(case: Case, rows_of: Callable[[Scan], Indices] | None = None) -> list[Question]:
    """`rows_of` picks the measurements of a scan; by default all."""
    found: list[Question] = []
    if case.eigenmodes:
        harmonic = {"harmonic": case.harmonic} if case.harmonic else {}
        found.append(SpectrumQuestion("eigenvalues", "eigenvalues", harmonic, case.eigenmodes))
    first = 0
    for number, scan in enumerate(case.scans, 1):
        name = f"signal {number}" if len(case.scans) > 1 else "signal"
        rows = rows_of(scan) if rows_of else np.arange(len(scan.acquisition))
        start: dict[str, Any] = {} if starts_at_one(scan) else {"initial": scan.initial}
        start |= {"powder": True} if scan.powder else {}
        found.append(ScanQuestion(name, "signal", start, scan, rows, first, case.medium))
        first += len(scan.acquisition)
    return found + [
        RequestQuestion(name, each.quantity, each.options, each, case.medium)
        for name, each in named_requests(case)
    ]


def starts_at_one(scan: Scan) -> bool:
    return not callable(scan.initial) and bool(np.all(np.asarray(scan.initial) == 1))


def name_in_report(question: Question, answer: Answer) -> str:
    """Of several scans, each has its number."""
    is_scan = isinstance(question, ScanQuestion)
    return answer.name + (question.name.removeprefix("signal") if is_scan else "")


def require_questions(questions: list[Question]) -> None:
    if not questions:
        raise InputError(
            "the case asks nothing, and has no spectrum to show: add a section such as [evolve] or "
            "[steady_state], or in Python a Request"
        )


def named_requests(case: Case) -> Iterator[tuple[str, Request]]:
    seen: Counter[str] = Counter()
    for request in case.requests:
        seen[request.quantity] += 1
        number = seen[request.quantity]
        yield request.quantity + (f"_{number}" if number > 1 else ""), request


def ask(
    solver: AnySolver, quantity: str, at: Mapping[str, Array], options: Mapping[str, Any]
) -> Array:
    """Coordinates go by position, so another solver may name them as it likes."""
    coordinates = [at[name] for name in QUANTITIES[quantity].axes if name in at]
    result = getattr(solver, quantity)(*coordinates, **options)
    if quantity == "periodic_response":
        return result.amplitude * np.exp(1j * result.phase)
    return np.asarray(result)


def unweighted(acquisition: Acquisition) -> Acquisition:
    """The same measurements with no gradient, which give S0."""
    return select(acquisition, np.arange(len(acquisition)), 0 * acquisition.b)


def flattened(grid: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: each.ravel()
        for name, each in zip(grid, np.broadcast_arrays(*grid.values()), strict=True)
    }


def rows_on_mesh(scan: Scan, dimension: int) -> Indices:
    """A signal costs seconds on a fine mesh, so a few weighted rows stand for a scan."""
    few = scan.verify if scan.verify == "all" else min(scan.verify, 6 - dimension)
    rows = representative_rows(replace(scan, verify=few))
    weighted = rows[scan.acquisition.b[rows] > 0]
    return weighted if weighted.size else rows[:1]


def directions_of(acquisition: Acquisition) -> Floats:
    """On a mesh. NaN for a waveform with three components."""
    found = unit_vectors(
        acquisition.angle if acquisition.directions is None else acquisition.directions
    )
    return np.where(
        [[effective_gradient(each).is_vector] for each in acquisition.sequences], np.nan, found
    )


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
        apart = np.linalg.norm(features - features[rows[-1]], axis=1) + np.where(
            kind == kind[rows[-1]], 0, _OTHER_SEQUENCE
        )
        distance = np.minimum(distance, apart)
        if not distance.any():
            break
        rows.append(int(np.argmax(distance)))
    return np.sort(rows)
