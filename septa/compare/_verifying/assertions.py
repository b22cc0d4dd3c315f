"""The comparison layer's verdicts, as assertions. Tolerances are as in `septa check`."""

from collections.abc import Sequence as Levels
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.analysis import analyse
from septa.compare._judging.study import Study
from septa.compare._judging.verdict import Comparison, compare
from septa.compare._references.answers import flattened
from septa.compare._references.candidates import candidates_of
from septa.compare._references.mode_errors import compare_modes
from septa.compare._references.oracle import eigenvalue_oracle, field_oracle, signal_oracle
from septa.compare._references.scales import eigenvalue_scale, field_scale, signal_scale
from septa.compare._references.sides import into_stack, place
from septa.model._basics.checks import NON_NEGATIVE, Array, number, numbers, tolerance
from septa.model._basics.digits import precision_of
from septa.model._case import Request
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import Sequence, gradient_of
from septa.model._stacks.medium import Medium
from septa.questions._layered.spectrum import Harmonic
from septa.spectral._solver import SpectralSolver


def _exact(medium: Medium, rtol: float, atol: float | None = None) -> SpectralSolver:
    allowed = max(number("rtol", rtol, NON_NEGATIVE), number("atol", atol or 0, NON_NEGATIVE))
    return SpectralSolver(medium, max(tolerance("rtol", allowed) / 1e4, 1e-12))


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


def assert_eigenvalues(
    actual: ArrayLike,
    medium: Medium,
    *,
    rtol: float = 1e-6,
    atol: float | None = None,
    harmonic: Harmonic = 0,
) -> None:
    """`actual` must be the lowest eigenvalues, ascending and with multiplicity."""
    __tracebackhide__ = True
    solver, count = _exact(medium, rtol, atol), np.size(actual)
    if not count:
        raise AssertionError("there are no eigenvalues to compare")
    exact = solver.eigenvalues(count, harmonic)
    index = {"index": np.arange(count)}
    scale = eigenvalue_scale(solver, exact)
    suspects = candidates_of(eigenvalue_oracle(medium, index["index"], harmonic))
    _require(compare("eigenvalues", actual, exact, scale, index, rtol, atol, suspects))


def assert_modes(modes: Any, medium: Medium, *, rtol: float = 1e-6, harmonic: int = 0) -> None:
    """`modes(x)` must give the lowest modes as rows, up to sign, norm and mixing within a cluster.

    If there is a `modes.flux(x)`, the error in energy is checked too.
    """
    __tracebackhide__ = True
    count = len(modes(medium.inner_radius + np.array([0.3, 0.6]) * medium.length))
    if not count:
        raise AssertionError("there are no modes to compare")
    _require(*compare_modes(_exact(medium, rtol), modes, count, rtol, harmonic).comparisons)


def assert_signal(
    actual: ArrayLike,
    medium: Medium,
    sequence: Sequence,
    *,
    b: ArrayLike | None = None,
    q: ArrayLike | None = None,
    gradient: ArrayLike | None = None,
    angle: ArrayLike = 0.0,
    initial: Any = 1.0,
    rtol: float = 1e-6,
    atol: float | None = None,
) -> None:
    """`actual` must be `signal` of the same arguments. If it is real, the real part."""
    __tracebackhide__ = True
    solver = _exact(medium, rtol, atol)
    exact = solver.signal(sequence, b, q=q, gradient=gradient, angle=angle, initial=initial)
    _require_shape(actual, exact)
    where = {
        "b": sequence.b_value(gradient_of(sequence, b, q, gradient)),
        "angle": np.asarray(angle),
    }
    truth = exact.ravel() if np.iscomplexobj(actual) else exact.real.ravel()
    scale = signal_scale(solver, (sequence,), initial)
    rows = flattened(where)
    reverses = np.broadcast_to(gradient_of(sequence, b, q, gradient) < 0, exact.shape).ravel()
    measured = Acquisition(
        sequence, rows["b"], np.where(reverses, np.pi - rows["angle"], rows["angle"])
    )
    oracle = signal_oracle(medium, solver.tol, measured, [initial] * exact.size)
    suspects = candidates_of(replace(oracle, is_real=not np.iscomplexobj(actual)))
    _require(compare("signal", actual, truth, scale, rows, rtol, atol, suspects))


def assert_field(
    actual: ArrayLike,
    medium: Medium,
    x: ArrayLike,
    t: ArrayLike,
    *,
    rtol: float = 1e-6,
    atol: float | None = None,
    **conditions: Any,
) -> None:
    """`actual` must be `evolve(x, t, **conditions)`.

    A position that is a barrier's to within its digits may mean either side, unless `side` says.
    """
    __tracebackhide__ = True
    solver = _exact(medium, rtol, atol)
    rounding = precision_of(np.atleast_1d(numbers("x", x))).rounding.reshape(np.shape(x))
    rounding = np.maximum(
        rounding, np.spacing(np.abs(x)) if np.asarray(x).dtype == np.float32 else 0
    )
    x = into_stack(numbers("x", x), rounding, medium)
    exact = solver.evolve(x, t, **conditions)
    _require_shape(actual, exact)
    where = flattened({"x": np.asarray(x, float), "t": np.asarray(t, float)})
    request = Request("evolve", x=x, t=t, **conditions)
    oracle, truth = field_oracle(medium, solver.tol, request, "u", where), exact.ravel()
    if np.asarray(actual).dtype.kind in "iuf":
        side = np.full(exact.size, {"left": -1, "right": 1}.get(conditions.get("side", ""), 0))
        oracle, truth = place(
            oracle,
            np.ravel(actual),
            np.broadcast_to(rounding, exact.shape).ravel(),
            side,
            [np.arange(exact.size)],
        )
    scale = field_scale(solver, request, where, truth)
    _require(compare("u", actual, truth, scale, where, rtol, atol, candidates_of(oracle)))


def assert_order(
    h: ArrayLike,
    values: Levels[ArrayLike] | Array,
    exact: ArrayLike,
    order: float,
    *,
    noise: float = 1e-12,
) -> Study:
    """`values` at the sizes `h` must tend to `exact` at that order. For errors, pass `exact=0`."""
    __tracebackhide__ = True
    result = analyse(h, values, exact, order=order, noise=noise)
    if not result.passed:
        raise AssertionError(repr(result))
    return result
