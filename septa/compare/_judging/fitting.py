"""Name a fault by fitting the error with the effect of each suspect."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from septa.compare._judging.diagnosis import likely_cause, meaning_of
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError, UnresolvedError

# The amount at which a suspect's derivative is taken. Its effect is linear up to a few times this.
_SMALL = 1e-4
# Only the best few suspects are followed beyond their derivative, by this many Gauss–Newton steps,
# none longer than this. Eight such steps in a logarithm reach a factor of 1e5.
_FOLLOWED, _STEPS, _LONGEST_STEP = 8, 8, 1.5
# Empirical: a suspect fits alike if it leaves less than this many times the best one's misfit,
# or less than this share of the error.
_ALIKE, _PERFECT = 1.6, 0.004
_MOST_NAMED = 4
# Beyond this, squares overflow.
_LARGEST = 1e100
# The chance allowed that, among few rows, one of many suspects fits by accident.
_BY_CHANCE = 0.02
# Empirical: the earlier estimate of a limit's error must hold the same amount, within this share.
_CONFIRMED = 0.6


Kind = Literal["curved", "linear", "fixed"]


class Suspect(NamedTuple):
    """`effect(amount)` is the change in the exact values, and `words(amount)` says what it means.

    A linear effect may have several columns, to be mixed freely. A fixed one has the amount 1.
    Of suspects with the same `subject`, only the best is named.
    """

    subject: str
    effect: Callable[[float], Array]
    words: Callable[[float], str]
    kind: Kind = "curved"
    # The power of the mesh size with which its amount falls.
    order: int = 0
    # Whether it is named only if nothing else fits.
    is_last_resort: bool = False
    # Whether it is one of the case's own parameters, many of which may act as one coefficient does.
    is_parameter: bool = False


class Candidates(NamedTuple):
    """`suspects(rows, effort)` for at most `most_rows` rows, where the full effort is 1; and which
    rows can be used at all."""

    suspects: Callable[[Indices, float], list[Suspect]]
    most_rows: int
    usable: Callable[[Array], Array]
    has_vanishing: bool = False
    effort: float = 1.0

    def vanishing(self) -> "Candidates | None":
        """Those whose effect falls with the mesh size, if there are any."""
        only = self._replace(suspects=lambda *given: [k for k in self.suspects(*given) if k.order])
        return only if self.has_vanishing else None


class Residue(NamedTuple):
    """The `error` to explain at some `rows`, weighted by the inverse of its `doubt`.

    A suspect may leave the share `allowed` of it. `earlier` is another estimate of the same error.
    """

    rows: Indices
    error: Array
    doubt: Floats
    is_wrong: Array
    allowed: float
    earlier: Array | None = None
    # So much of it may be chance, which a wrong suspect can take up better than the right one.
    chance: float = 0.0
    # How many times coarser the `earlier` estimate's levels are.
    ratio: float = 1.0


class _Trial(NamedTuple):
    misfit: float
    amount: float
    effect: Floats
    suspect: Suspect


def name_faults(
    name: str, residue: Residue, exact: Array, candidates: Candidates | None
) -> tuple[str, ...]:
    """The faults that explain nearly all of the error in that quantity, best first."""
    with np.errstate(invalid="ignore"):
        own = exact[residue.rows]
        if mistake := likely_cause(name, own + residue.error, own, residue.is_wrong):
            return (mistake,)
    usable = np.isfinite(residue.error) & np.isfinite(exact[residue.rows]) & (residue.doubt > 0)
    if candidates:
        errors = np.zeros(len(exact))
        errors[residue.rows[usable]] = np.abs(residue.error[usable])
        usable &= candidates.usable(errors)[residue.rows]
    chosen = np.flatnonzero(usable)
    if candidates and len(chosen) > candidates.most_rows:
        # At random, since a stride could fall in step with the table's own.
        chosen = np.sort(
            np.random.default_rng(0).choice(chosen, candidates.most_rows, replace=False)
        )
    rows = residue.rows[chosen]

    def weighted(values: Array) -> Floats:
        scaled = (values.T / residue.doubt[chosen]).T
        return np.r_[scaled.real, scaled.imag] if np.iscomplexobj(exact) else scaled.real

    target = weighted(residue.error[chosen])
    if len(rows) < 2 or not 0 < np.abs(target).max() < _LARGEST:
        return ()
    # Two rows can tell a factor or an offset, but not one parameter from another.
    plain, others = (
        plain_suspects(exact[rows]),
        candidates.suspects(rows, candidates.effort) if candidates else [],
    )
    suspects = [*plain, *(each for each in others if len(rows) > 2 or each.kind == "fixed")]
    trials = _trials(suspects, target, weighted)
    allowed = min(residue.allowed, (_BY_CHANCE / len(suspects)) ** (1 / (len(rows) - 1)))
    if not trials or trials[0].misfit > allowed:
        return ()
    best, orders = trials[0], {trial.suspect.order for trial in trials}
    if residue.earlier is not None:
        before = weighted(residue.earlier[chosen]) @ best.effect / (target @ best.effect)
        doubts = {order: abs(before / residue.ratio**order - 1) for order in orders}
        nearest = np.clip(min(doubts.values()), _CONFIRMED / 2, _CONFIRMED)
        orders = {order for order in orders if doubts[order] <= nearest}
    most = min(max(_ALIKE * best.misfit, _PERFECT, residue.chance), _ALIKE * allowed)
    fitting = [each for each in trials if each.suspect.order in orders and each.misfit <= most]
    # A fault with no amount to choose explains more than one that was made to fit. Many that fit
    # alike explain nothing.
    likely = [each for each in fitting if not each.suspect.is_last_resort] or fitting
    for chosen_ones in (
        [each for each in fitting if each.suspect.kind == "fixed"],
        likely,
        [each for each in likely if each.suspect.is_parameter],
        [each for each in likely if not each.suspect.is_parameter],
        [each for each in fitting if each.suspect in plain and each.misfit < _PERFECT],
    ):
        alike = {each.suspect.subject: each for each in chosen_ones[::-1]}.values()
        if 0 < len(alike) <= _MOST_NAMED:
            return tuple(k.suspect.words(k.amount) for k in sorted(alike, key=lambda k: k.misfit))
    return ()


def _trials(
    suspects: list[Suspect], target: Floats, weighted: Callable[[Array], Floats]
) -> list[_Trial]:
    """Each suspect at its best amount, best first."""

    def effect_of(suspect: Suspect, amount: float) -> Floats | None:
        if not abs(amount) > 0:  # two longest steps can cancel exactly
            return None
        try:
            with np.errstate(all="ignore"):
                found = weighted(suspect.effect(amount))
        except (InputError, UnresolvedError):  # no such medium, or it has no answer
            return None
        return found if 0 < np.abs(found).max() < _LARGEST else None

    def trial(suspect: Suspect, amount: float, effect: Floats) -> _Trial:
        return _Trial(
            float(np.linalg.norm(target - effect) / np.linalg.norm(target)), amount, effect, suspect
        )

    def first(suspect: Suspect) -> _Trial | None:
        step = _SMALL if suspect.kind == "curved" else 1.0
        if (effect := effect_of(suspect, step)) is None:
            return None
        if suspect.kind == "fixed":
            return trial(suspect, step, effect)
        columns = effect.reshape(len(target), -1)
        if columns.shape[1] > max(1, len(target) // 3):  # so free a mixture would fit anything
            return None
        mixture, *_ = np.linalg.lstsq(columns, target)
        return trial(suspect, step * mixture[0], columns @ mixture)

    def followed(start: _Trial) -> _Trial | None:
        """By secants, from no change at all."""
        amount, effect, step, best = 0.0, 0 * target, start.amount, None
        for _ in range(_STEPS):
            step = float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            if (reached := effect_of(start.suspect, amount + step)) is None:
                break
            slope, amount, effect = (reached - effect) / step, amount + step, reached
            found = trial(start.suspect, amount, effect)
            best = found if best is None or found.misfit < best.misfit else best
            step = (target - effect) @ slope / (slope @ slope) if slope.any() else 0.0
            if abs(step) < _SMALL * abs(amount) * 10:
                break
        return best

    found = sorted(filter(None, map(first, suspects)), key=lambda each: each.misfit)
    curved = [
        each for each in found if each.suspect.kind == "curved" and abs(each.amount) > 3 * _SMALL
    ]
    straight = [each for each in found if not any(each is other for other in curved)]
    return sorted(
        [*straight, *filter(None, map(followed, curved[:_FOLLOWED]))], key=lambda each: each.misfit
    )


def plain_suspects(exact: Array) -> list[Suspect]:
    """Those that need no knowledge of the problem."""

    def factor(amount: float) -> str:
        if abs(1 + amount) < _SMALL**3:
            return "the values are all 0"
        return f"a constant factor of {1 + amount:.6g}{meaning_of(1 + amount)}"

    return [
        Suspect("factor", lambda _: exact, factor, "linear"),
        Suspect(
            "offset", lambda _: np.ones(len(exact)), "a constant offset of {:.6g}".format, "linear"
        ),
    ]
