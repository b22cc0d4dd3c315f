"""Why a solution cannot go on, with where and when."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from septa.fem._general.assembly import Assembly, KindAtSites, Moments
from septa.fem._general.forms import Breach, Guard
from septa.fem._general.newton import least_in
from septa.fem._general.scales import Scales
from septa.model._basics.checks import Floats
from septa.model._basics.errors import NoSolutionError, UnresolvedError

_RULES, _VALUES = attrgetter("rules"), attrgetter("values")
_WORDS = {
    Breach.NEGATIVE: "turns negative",
    Breach.NOT_DEFINITE: "is no longer positive definite",
    Breach.NO_REAL_VALUE: "takes a root of a negative number",
}
# It blows up if it would grow by its range within this share of the time so far.
_SUDDEN = 1e-6
# A coefficient vanishes if a change by this share of the range would make it negative.
_VANISHING = 1e-3


def when(t: float) -> str:
    return f"at t = {t:.6g}" if t < np.inf else "in the steady state"


def where(assembly: Assembly, cell: int, point: Floats, values: Floats) -> str:
    """The fields have these `values` at that `point`."""
    problem = assembly.problem
    # Formulas are evaluated a little inside their cell.
    decimals = 11 - int(np.log10(assembly.space.length))
    place = ", ".join(f"{round(each, decimals) + 0:.6g}" for each in point.tolist())
    region = problem.geometry.describe(int(assembly.space.interior.owner[cell]))
    state = ", ".join(f"{k} = {each:.6g}" for k, each in zip(problem.fields, values, strict=True))
    return f"at {f'({place})' if point[1:].size else f'x = {place}'} in {region}, where {state}"


def on_patch(assembly: Assembly, patch: KindAtSites, point: int, y: Floats) -> str:
    row, k = divmod(point, patch.sites.points.shape[1])
    cell = patch.sites.cells[0][row]
    values = assembly.in_cells(y)[:, cell] @ patch.sites.shapes[0][row, k]
    return where(assembly, cell, patch.sites.points[row, k], values)


def near(assembly: Assembly, unknown: int, y: Floats) -> str:
    own = assembly.space.interior
    _, cell, node = np.argwhere(assembly.numbers == unknown)[0]
    point = own.points[cell, own.shapes[0][cell, :, node].argmax()]
    return where(assembly, cell, point, assembly.in_cells(y)[:, cell, node])


def keeps_the_rules(moments: Moments, y: Floats) -> bool:
    if not any(each.form.guards for each in moments.assembly.patches):
        return True
    return all(np.min(k) >= 0 for _, own in moments.evaluated(_RULES, y, 0 * y) for k in own)


def is_regular(moments: Moments, y: Floats) -> bool:
    """Return whether every coefficient has a value, and none that must be positive is 0."""
    values = (k for _, own in moments.evaluated(_VALUES, y[None], 0 * y[None]) for k in own)
    rules = (
        values
        for patch, own in moments.evaluated(_RULES, y[None], 0 * y[None])
        for guard, values in zip(patch.form.guards, own, strict=True)
        if guard.is_vital
    )
    return all(np.isfinite(k).all() for k in values) and all(np.min(k) > 0 for k in rules)


def _guards(
    assembly: Assembly, t: float, y: Floats, doubt: Floats, scales: Scales
) -> Iterator[tuple[KindAtSites, Guard, Floats]]:
    """Yield the values of each, as moves × points, where the fields move by their `doubt`."""
    alone = assembly.field_numbers == np.arange(len(assembly.numbers))[:, None]
    moves = doubt * np.r_[alone, [np.ones(len(y))]]
    tried, moments = y + np.r_[[0 * y], moves, -moves], assembly.at(np.array([t]), least_in(scales))
    for patch, results in moments.evaluated(_RULES, tried, 0 * tried):
        for guard, values in zip(patch.form.guards, results, strict=True):
            yield patch, guard, np.broadcast_to(values, (len(tried), patch.size))


def breach(
    assembly: Assembly, t: float, y: Floats, doubt: Floats, scales: Scales
) -> Exception | None:
    """Return the error for a coefficient that breaks its rule by more than the `doubt` explains."""
    for patch, guard, values in _guards(assembly, t, y, doubt, scales):
        if (best := values.max(axis=0)).min() < 0:
            place = f"{when(t)}, {on_patch(assembly, patch, int(best.argmin()), y)}"
            if guard.breach == Breach.BELOW_ABSOLUTE_ZERO:
                return NoSolutionError(
                    f"radiation needs an absolute temperature, and has none {place}"
                )
            return UnresolvedError(f"{guard.subject} {_WORDS[guard.breach]} {place}")
    return None


def require_values(assembly: Assembly, t: float, y: Floats, scales: Scales) -> None:
    moments = assembly.at(np.array([t]), least_in(scales))
    for patch, results in moments.evaluated(_VALUES, y[None], 0 * y[None], is_careful=True):
        for (subject, _), values in zip(patch.form.coefficients, results, strict=True):
            if (is_lost := ~np.isfinite(np.broadcast_to(values, (1, patch.size)))).any():
                place = on_patch(assembly, patch, int(is_lost.argmax()), y)
                raise UnresolvedError(f"{subject} has no finite value {when(t)}, {place}")


def stalled(
    assembly: Assembly, t: float, y: Floats, rates: Floats, errors: Floats, scales: Scales
) -> UnresolvedError:
    """Return the error for collapsed steps. u had these `rates`, times the time so far."""
    sizes = scales.sizes[: assembly.first_account]
    is_extreme = np.abs(y[: len(sizes)]) > 0.9 * np.maximum(scales.high, -scales.low)[scales.key]
    growth = (rates * np.sign(y))[: len(sizes)] / sizes * is_extreme
    if growth[worst := int(growth.argmax())] * _SUDDEN > 1:
        return UnresolvedError(f"the solution blows up {when(t)}, {near(assembly, worst, y)}")
    excess = np.nan_to_num(np.abs(errors) / scales.allowed, nan=np.inf).reshape(-1, len(y))
    worst = int(excess.max(axis=0)[: len(sizes)].argmax())
    place, nearby = near(assembly, worst, y), (assembly.numbers == worst).any(axis=(0, 2))
    for patch, guard, values in _guards(assembly, t, y, _VANISHING * scales.sizes, scales):
        rows = values.min(axis=0).reshape(len(patch.sites.label), -1)[nearby[patch.sites.cells[0]]]
        if guard.is_vital and (rows < 0).any():
            return UnresolvedError(
                f"{guard.subject} falls to 0, and would turn negative, {when(t)}, {place}"
            )
    return UnresolvedError(
        f"the iteration does not converge {when(t)}, however short the step, {place}. A law may "
        "have a jump or a pole there"
    )
