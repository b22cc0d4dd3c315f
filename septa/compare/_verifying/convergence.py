"""The convergence studies of septa's own two solvers on a medium."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from septa.compare._judging.finding import Finding, Reason, Verdict
from septa.compare._judging.levels import plain_level
from septa.compare._judging.orders import fitted_order, slopes
from septa.compare._judging.study import Study
from septa.compare._references.mode_errors import mode_errors, slowest_free_rate
from septa.compare._references.scales import eigenvalue_scale
from septa.compare._reports.findings import study_of
from septa.compare._verifying.judge import Terms, judge_study
from septa.fem._layered.solver import FEMSolver
from septa.model._sequences.pulsed import PGSE
from septa.model._stacks.geometry import compartments
from septa.model._stacks.measure import is_round, radius_of
from septa.questions._layered.solver import Solver
from septa.spectral._solver import SpectralSolver

_MODES = 10
NOISE = 1e-11
# Modes × quadrature points beyond which a study stops refining.
_BUDGET = 2_000_000


def studies(exact: Solver, tolerance: float) -> dict[str, Callable[[], list[Study]]]:
    """Each study, by name and not yet run."""
    found: dict[str, Callable[[], list[Study]]]
    found = {f"mesh size, order {k}": partial(_in_mesh_size, exact, k) for k in (1, 2, 3)}
    found["polynomial order"] = partial(_in_order, exact, tolerance)
    found |= {f"time step, {k} stages": partial(_in_time_step, exact, k) for k in (2, 3, 5)}
    if not is_round(exact.medium):  # the paper's truncation is of a slab's modes
        found["number of exact modes"] = partial(_in_exact_modes, exact, tolerance)
    return found


def _count(exact: Solver) -> int:
    """Enough modes that some are not constants."""
    return max(_MODES, len(compartments(exact.medium)) + 2)


def _eigenvalue_error(exact: Solver, eigenvalues: np.ndarray) -> float:
    truth = exact.eigenvalues(len(eigenvalues))
    return float(np.max(np.abs(eigenvalues - truth) / eigenvalue_scale(exact, truth)))


def _in_mesh_size(exact: Solver, order: int) -> list[Study]:
    medium, count = exact.medium, _count(exact)
    parts, errors = [], []
    for level in range(9):
        modes = FEMSolver(medium, order=order, subdivisions=2**level).eigenmodes(count)
        shapes = mode_errors(exact, modes, count)
        parts.append(2.0**-level)
        errors.append((_eigenvalue_error(exact, modes.eigenvalues), shapes.angles.max()))
        if level < 2:
            continue
        of_values, of_modes = np.transpose(errors)
        found = [
            of_errors(f"eigenvalues, order {order}", parts, of_values, 2 * order, NOISE),
            of_errors(f"modes, order {order}", parts, of_modes, order + 1, 100 * NOISE),
        ]
        large = shapes.exact.values.size > _BUDGET
        if large or (level > 3 and all(study.passed for study in found)):
            break
    return found


def of_errors(
    name: str,
    h: Iterable[float],
    errors: Iterable[float],
    order: float | None,
    noise: float,
    in_time: bool = False,
) -> Study:
    """A medium so easy that every level is at round-off leaves no order to claim. A study
    `in_time` is against the same solver with more steps, so it can say nothing of the limit."""
    levels = [plain_level(np.array([each]), np.zeros(1), 1.0, noise) for each in errors]
    terms = Terms(claimed=order, may_be_trivial=True, is_independent=not in_time)
    study = judge_study(name, np.array(list(h)), levels, terms)
    return replace(study, gci=np.nan * study.gci)


def _in_time_step(exact: Solver, stages: int) -> list[Study]:
    """A short, strong PGSE on a fixed mesh, against many steps of order 9 on the same mesh."""
    medium = exact.medium
    duration = 1e-3 / max(slowest_free_rate(medium), np.ptp(medium.decay))
    sequence = PGSE(duration, duration)

    def signal(steps: int, stages: int) -> complex:
        solver = FEMSolver(medium, order=4, subdivisions=1, steps=steps, stages=stages)
        return complex(solver.signal(sequence, q=6 / radius_of(medium)))

    limit, order = signal(96, 5), 2 * stages - 1
    steps = np.array([2, 3, 4, 6, 8, 12]) * (1 if stages == 5 else 4)
    errors = [abs(signal(count, stages) / limit - 1) for count in steps]
    return [of_errors(f"time steps, {stages} stages", 1 / steps, errors, order, 2 * NOISE, True)]


def _in_order(exact: Solver, tolerance: float) -> list[Study]:
    def errors() -> Iterator[tuple[int, float]]:
        for order in range(2, 13):
            solver = FEMSolver(exact.medium, order=order, subdivisions=1)
            yield order, _eigenvalue_error(exact, solver.eigenvalues(_count(exact)))

    return [_falling("eigenvalues against the order", "order", errors(), tolerance, None)]


def _in_exact_modes(exact: Solver, tolerance: float) -> list[Study]:
    """Plain truncations of Λ and B, against the corrected and converged one."""
    # The decay that all layers share is a plain factor, which could only underflow.
    medium = exact.medium.replace(decay=exact.medium.decay - exact.medium.decay.min())
    exact, first = SpectralSolver(medium, exact.tol), len(compartments(medium)) + 3
    duration = 1 / exact.eigenvalues(first)[-1]
    sequence, q = PGSE(duration, duration), 3 / radius_of(medium)

    def errors() -> Iterator[tuple[int, float]]:
        limit = exact.signal(sequence, q=q)
        scale = np.exp(-exact.eigenvalues(1).item() * sequence.duration)
        for modes in (first + 2**power for power in range(10)):
            truncated = SpectralSolver(medium, exact.tol, modes=modes)
            yield modes, float(abs(truncated.signal(sequence, q=q) - limit) / scale)

    return [_falling("signal against the exact modes", "modes", errors(), tolerance, 5.0)]


def _falling(
    name: str,
    variable: str,
    levels: Iterator[tuple[int, float]],
    tolerance: float,
    theory: float | None,
) -> Study:
    """For convergence that is exponential or comes in steps: it must reach the tolerance."""
    sizes, errors = [], []
    for size, error in levels:
        sizes.append(size)
        errors.append(error)
        if error < 10 * NOISE and len(sizes) > 2:
            break
    counts, values = np.array(sizes, float), np.array(errors)
    used, observed = values > 10 * NOISE, np.nan
    if theory and used.sum() > 1:
        observed = -fitted_order(counts[used], values[used])
    verdict: Verdict = "agree" if errors[-1] <= tolerance else "unresolved"
    return study_of(
        name,
        Finding(verdict, Reason.REACHES_TOLERANCE, {"error": errors[-1], "tolerance": tolerance}),
        h=counts,
        errors=values,
        orders=-slopes(counts, values),
        asymptotic=used,
        gci=np.nan * counts,
        observed_order=observed,
        claimed_order=theory,
        variable=variable,
    )
