"""Verify many cases, on any executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._reports.export import require_formats
from septa.compare._sweeps.build import BUILD
from septa.compare._sweeps.cluster import require_build, require_same_build
from septa.compare._sweeps.executors import ONE_THREAD, Task, cores, most_workers, run, run_locally
from septa.compare._sweeps.families import (
    FAMILIES,
    Document,
    disguise_of,
    grid_document,
    grid_size,
    random_document,
)
from septa.compare._sweeps.journal import Journal, Record
from septa.compare._sweeps.nonlinear_family import Disguise, InDisguise
from septa.compare._sweeps.summary import SweepSummary, write_summary
from septa.compare._verifying.verify import verify
from septa.io._cases.casefile import case_from
from septa.io._cases.toml import read_document
from septa.model._basics.checks import whole_number
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.progress import Progress, silent
from septa.model._case import Case
from septa.model._equations.coupled import is_meshed, stack_in
from septa.model._stacks.geometry import bounded, conductances

_MOST_CASES = 1_000_000
_IN_FLIGHT = 256


@with_shared_entries
def sweep(
    out: str | PathLike[str],
    *,
    count: int = 100,
    seed: int = 0,
    family: str = "mild",
    max_layers: int = 50,
    case: str | PathLike[str] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> SweepSummary:
    """Verify many random media, or one case file on a grid of values.

    Parameters
    ----------
    out : path
        The folder that results go to as they finish. A repeated call resumes there.
    count : int
        How many random media. A grid has its own count.
    seed : int
        The same seed gives the same media.
    family : {"mild", "hard", "shells", "transport", "nonlinear"}
        What kind of random media.
    max_layers : int
        The most layers that a random medium may have.
    case : path, optional
        A case file with `[medium]`, in place of random media. It needs `vary`.
    vary : mapping of str to sequence, optional
        The values of some keys of that file, as in `{"medium.left": [0, 1]}`. Every combination is
        verified.
    executor : concurrent.futures.Executor, optional
        What the work runs on. By default it runs on local processes, which needs the usual
        `__main__` guard in a script.
    workers : int, optional
        How many local processes; by default one for each core.
    {progress}

    Returns
    -------
    SweepSummary
        The verdict and errors of each case. `out` also gets report.html and report.json.
    """
    recipe: dict[str, Any]
    work: Callable[[int, Case], Record] = verify_one
    if case is None and not vary:
        require_formats("family", [family], FAMILIES)
        recipe = {
            "family": family,
            "seed": whole_number("seed", seed, 0, 2**63 - 1),
            "max_layers": whole_number("max_layers", max_layers, 1, 100_000),
        }
        document = partial(random_document, family, seed, max_layers=max_layers)
        if family == "nonlinear":
            work = partial(verify_one, disguises=partial(disguise_of, seed, max_layers))
    elif case is None or not vary:
        raise InputError("a grid needs both a case file and keys to vary")
    else:
        vary = {key: np.asarray(values, object).tolist() for key, values in vary.items()}
        recipe = {"case": read_document(Path(case)), "vary": list(vary.items())}
        count = grid_size(vary)
        document = partial(grid_document, recipe["case"], Path(case).parent, vary)
    whole_number("count", count, 1, _MOST_CASES)
    workers = whole_number("workers", cores() if workers is None else workers, 1, most_workers())
    if case is not None:
        _require_a_valid_case(document, count)
    if executor is not None:
        require_same_build(executor)
    journal = Journal(Path(out), recipe)

    def waiting() -> Iterator[Task]:
        for index in sorted(set(range(count)) - journal.records.keys()):
            try:
                yield index, _layered(document(index))
            except InputError as error:
                journal.add(_failure(index, error))

    def finished(task: Task, outcome: Record | BaseException) -> None:
        if isinstance(outcome, dict | ImportError):
            require_build(
                "a worker", outcome.get("septa") if isinstance(outcome, dict) else outcome
            )
        journal.add(_failure(task[0], outcome) if isinstance(outcome, BaseException) else outcome)
        progress("media", len(journal.records), count)

    progress("media", len(journal.records), count)
    if executor is None:
        run_locally(work, waiting(), workers, finished)
    elif lost := run(executor, work, waiting(), _IN_FLIGHT, finished):
        raise BrokenExecutor("the executor broke down; run again to resume") from lost[0][1]
    journal.tidy()
    return write_summary(Path(out), [journal.records[index] for index in range(count)], document)


def _require_a_valid_case(document: Callable[[int], Document], count: int) -> None:
    """One bad value is a recorded failure; a grid with nothing else is bad input."""
    for index in range(count):
        try:
            _layered(document(index))
        except InputError:
            if index == count - 1:
                raise
        else:
            return


def _layered(document: Document) -> Case:
    if is_meshed((case := case_from(document, Path(), "")).medium):
        raise InputError("a sweep needs a case with [medium]")
    return case


def verify_one(
    index: int, case: Case, disguises: Callable[[int], Disguise] | None = None
) -> Record:
    """If the case is one of the `disguises`, what is verified is the linear problem underneath."""
    solver = None
    if disguises:
        solver = InDisguise(disguises(index), case)
        case = _layered(solver.disguise.linear)
    medium = bounded(stack_in(case.medium))
    conductance = conductances(medium)
    ratios = medium.permeability / np.sqrt(conductance[:-1] * conductance[1:])
    ratios = ratios[(ratios > 0) & (ratios < np.inf)]
    shape = {
        "layers": medium.layers,
        "permeability": np.exp(np.log(ratios).mean()) if ratios.size else None,
    }
    try:
        with ONE_THREAD:
            report = verify(case, solver, studies=False)
    except Exception as error:
        return _failure(index, error) | shape
    judged = [*report.comparisons, *report.checks]
    return {
        "index": index,
        "verdict": report.verdict,
        **shape,
        "errors": _largest_errors(judged),
        "message": "; ".join(f"{each.name}: {each.message}" for each in judged if not each),
        "septa": BUILD,
    }


def _largest_errors(judged: list[Comparison]) -> dict[str, float]:
    """Of each quantity, over all fields."""
    found: dict[str, float] = {}
    for each in judged:
        name = each.name.partition(" (")[0]
        found[name] = float(np.maximum(each.error, found.get(name, 0.0)))
    return found


def _failure(index: int, error: BaseException) -> Record:
    blank: Record = {"layers": None, "permeability": None, "errors": {}}
    message = f"{type(error).__name__}: {error}"
    return {"index": index, "verdict": "failed", **blank, "message": message, "septa": BUILD}
