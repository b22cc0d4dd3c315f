"""The comparison layer's verdicts, as assertions. Tolerances are as in `septa check`."""

from __future__ import annotations

from collections.abc import Mapping
from collections.abc import Sequence as Levels
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.study import Study
from septa.compare._matching.sides import into_stack, place
from septa.compare._references.answers import flattened
from septa.compare._references.mode_errors import mode_errors
from septa.compare._references.mode_samples import AnyModes
from septa.compare._references.query import signal_query, spectrum_query
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows
from septa.compare._reports.report import Report
from septa.compare._verifying.analysis import ROUND_OFF, analyse
from septa.compare._verifying.check import check
from septa.compare._verifying.comparing import compared
from septa.compare._verifying.mode_checks import against_exact_modes
from septa.io._cases.casefile import read_case
from septa.io._results.reading import Given
from septa.model._basics.checks import NON_NEGATIVE, Array, number, numbers, tolerance
from septa.model._basics.digits import precision_of
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._case import Case, Request, Scan
from septa.model._equations.coupled import Coupled, stack_in
from septa.model._equations.properties import require_plain
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import Sequence, gradient_of
from septa.model._stacks.data import InSpace
from septa.model._stacks.measure import Harmonic
from septa.model._stacks.medium import Medium


def _exact(medium: Any, rtol: float, atol: float | None = None) -> Reference:
    allowed = max(number("rtol", rtol, NON_NEGATIVE), number("atol", atol or 0, NON_NEGATIVE))
    return Reference(Case(medium, tolerance=tolerance("the larger of rtol and atol", allowed)))


def _require(*comparisons: Comparison) -> None:
    __tracebackhide__ = True
    if failures := [
        f"{each.name}: {each.message}" for each in comparisons if each.verdict != "agree"
    ]:
        raise AssertionError("\n".join(failures))


def _require_shape(actual: ArrayLike, exact: Array) -> None:
    __tracebackhide__ = True
    if np.squeeze(actual).shape != exact.squeeze().shape or not exact.size:
        raise AssertionError(f"expected values of shape {exact.shape}, got {np.shape(actual)}")


@with_shared_entries
def assert_eigenvalues(
    actual: ArrayLike,
    medium: Medium,
    *,
    rtol: float = 1e-6,
    atol: float | None = None,
    harmonic: Harmonic = 0,
) -> None:
    """Assert that some values are the lowest eigenvalues of a medium.

    Parameters
    ----------
    actual : array_like of shape (count,)
        Ascending, and with multiplicity [1/time].
    medium : Medium
        Whose eigenvalues they should be.
    {tolerances}
    harmonic : int or "all"
        As in `SpectralSolver.eigenvalues`.

    Raises
    ------
    AssertionError
        If they are not. The message says where and by how much, and names any likely cause.
    """
    __tracebackhide__ = True
    reference, count = _exact(medium, rtol, atol), np.size(actual)
    if not count:
        raise AssertionError("there are no eigenvalues to compare")
    query = spectrum_query(medium, np.arange(count), harmonic)
    rows = Rows(
        "eigenvalues", query.at, np.asarray(actual), reference.values(query), query, reference
    )
    _require(compared(rows, rtol, atol))


def assert_modes(modes: AnyModes, medium: Medium, *, rtol: float = 1e-6, harmonic: int = 0) -> None:
    """Assert that some functions are the lowest modes, up to sign, norm and mixing in a cluster.

    Parameters
    ----------
    modes : function of x
        For x of shape (n,), it gives modes × n. If it has a method `flux(x)`, the error in energy
        is checked too.
    medium : Medium
        Whose modes they should be.
    rtol : float
        The error allowed, relative to a mode's norm.
    harmonic : int
        In a round body, the harmonic whose radial factors they are.

    Raises
    ------
    AssertionError
        If they are not. The message says where and by how much, and names any likely cause.
    """
    __tracebackhide__ = True
    require_plain(medium, "modes")
    count = len(modes(medium.inner_radius + np.array([0.3, 0.6]) * medium.length))
    if not count:
        raise AssertionError("there are no modes to compare")
    errors = mode_errors(_exact(medium, rtol).as_posed(), modes, count, harmonic)
    _require(*against_exact_modes(errors, rtol))


@with_shared_entries
def assert_signal(
    actual: ArrayLike,
    medium: Medium,
    sequence: Sequence,
    *,
    b: ArrayLike | None = None,
    q: ArrayLike | None = None,
    gradient: ArrayLike | None = None,
    angle: ArrayLike = 0.0,
    initial: InSpace = 1.0,
    rtol: float = 1e-6,
    atol: float | None = None,
) -> None:
    """Assert that some values are the exact `signal` of the same arguments.

    Parameters
    ----------
    actual : array_like
        In the broadcast shape of the strength and `angle` [1]. Real values are compared with the
        real part.
    medium : Medium
        Whose signal it should be.
    {sequence}
    {strength}
    {angle}
    initial : float, array_like of shape (layers,) or function of x
        The magnetisation at t = 0.
    {tolerances}

    Raises
    ------
    AssertionError
        If they are not. The message says where and by how much, and names any likely cause.
    """
    __tracebackhide__ = True
    reference = _exact(medium, rtol, atol)
    exact = reference.as_posed().signal(
        sequence, b, q=q, gradient=gradient, angle=angle, initial=initial
    )
    _require_shape(actual, exact)
    where = {
        "b": sequence.b_value(gradient_of(sequence, b, q, gradient)),
        "angle": np.asarray(angle),
    }
    truth = exact.ravel() if np.iscomplexobj(actual) else exact.real.ravel()
    rows = flattened(where)
    reverses = np.broadcast_to(gradient_of(sequence, b, q, gradient) < 0, exact.shape).ravel()
    measured = Acquisition(
        sequence, rows["b"], np.where(reverses, np.pi - rows["angle"], rows["angle"])
    )
    query = signal_query(
        medium, (Scan(measured, initial=initial),), np.zeros(1, int), measured, "signal"
    )
    query = replace(query, is_real=not np.iscomplexobj(actual))
    _require(
        compared(Rows("signal", rows, np.asarray(actual), truth, query, reference), rtol, atol)
    )


@with_shared_entries
def assert_field(
    actual: ArrayLike | Mapping[str, ArrayLike],
    medium: Medium | Coupled,
    x: ArrayLike,
    t: ArrayLike,
    *,
    rtol: float = 1e-6,
    atol: float | None = None,
    **conditions: Any,
) -> None:
    """Assert that some values are the exact `evolve(x, t, **conditions)`.

    Parameters
    ----------
    actual : array_like or mapping
        u, in the broadcast shape of `x` and `t` [u]. For a `Coupled`, a mapping with some or all of
        its fields.
    medium : Medium or Coupled
        What was solved.
    x : array_like
        Positions [length]. One that is a barrier's to within its digits may mean either side,
        unless `side` says which.
    {t}
    {tolerances}
    **conditions
        The keywords of `SpectralSolver.evolve`, such as `initial` and `left_value`.

    Raises
    ------
    AssertionError
        If they are not. The message says where and by how much, and names any likely cause.
    """
    __tracebackhide__ = True
    if isinstance(medium, Coupled):
        if not (isinstance(actual, Mapping) and actual):
            raise InputError(f"actual must be a mapping by field: {', '.join(medium.fields)}")
        values: dict[str, Any] = by_name("actual", actual, medium.fields, "field")
    else:
        values = {"": actual}
    reference = _exact(medium, rtol, atol)
    rounding = precision_of(np.atleast_1d(numbers("x", x))).rounding.reshape(np.shape(x))
    rounding = np.maximum(
        rounding, np.spacing(np.abs(x)) if np.asarray(x).dtype == np.float32 else 0
    )
    x = into_stack(numbers("x", x), rounding, stack_in(medium))
    where, found = flattened({"x": x, "t": np.asarray(t, float)}), []
    solved = reference.as_posed(conditions).evolve(x, t, **conditions)
    request = Request("evolve", x=np.unique(x), t=np.unique(where["t"]), **conditions)
    for name, given in values.items():
        query, exact = (
            reference.query(request, "u", where, name),
            solved[name] if name else solved,
        )
        _require_shape(given, exact)
        truth = exact.ravel()
        if np.asarray(given).dtype.kind in "iuf":
            side = np.full(exact.size, {"left": -1, "right": 1}.get(conditions.get("side", ""), 0))
            slack = np.broadcast_to(rounding, exact.shape).ravel()
            query, truth = place(
                reference, query, np.ravel(given), slack, side, [np.arange(exact.size)]
            )
        rows = Rows(name or "u", where, np.asarray(given), truth, query, reference)
        found.append(compared(rows, rtol, atol))
    _require(*found)


@with_shared_entries
def assert_order(
    h: ArrayLike,
    values: Levels[ArrayLike] | Array,
    exact: ArrayLike,
    order: float,
    *,
    noise: float = ROUND_OFF,
) -> Study:
    """Assert that values at two or more sizes h tend to the exact ones, at a claimed order.

    Parameters
    ----------
    {levels}
    exact : array_like
        The exact values, which broadcast to a level's shape. To judge errors, pass them as
        `values` with `exact=0`.
    order : float
        The order in h that the method claims.
    {noise}

    Returns
    -------
    Study
        The study, which agrees.

    Raises
    ------
    AssertionError
        If it disagrees or is unresolved. The message holds the convergence table.
    """
    __tracebackhide__ = True
    result = analyse(h, values, exact, order=order, noise=noise)
    if not result.passed:
        raise AssertionError(repr(result))
    return result


def assert_results(
    case: Case | str | PathLike[str],
    *results: Given,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> Report:
    """Assert that `septa.compare.check` agrees with some results.

    Parameters
    ----------
    case : Case or path
        The problem that was solved, or its file.
    *results : path or mapping of arrays
        One table, or one for each level.
    out : path, optional
        The folder that the report is written to. By default it is written only on failure, to a
        new temporary folder.
    **options
        The keywords of `septa.compare.check`, such as `order` and `atol`.

    Returns
    -------
    Report
        The report, which agrees.

    Raises
    ------
    AssertionError
        If it disagrees or is unresolved. The message says why, and where the report is.
    """
    __tracebackhide__ = True
    given = results[0] if len(results) == 1 else list(results)
    report = check(case if isinstance(case, Case) else read_case(case), given, **options)
    if out is not None or not report.passed:
        report.write(out := Path(out or mkdtemp(prefix="septa-")))
    if not report.passed:
        raise AssertionError(
            f"{report!r}\nThe report is {Path(out or '', 'report.html').absolute()}"
        )
    return report
