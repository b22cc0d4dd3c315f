"""How the exact signal chooses its basis.

The basis is every mode up to a cutoff in λ, and corrections that stand for all the others. A mode
is worth keeping for one of three reasons, and the cutoff is the largest that they ask for:

1. it is still alive at the first reading;
2. the gradient winds the phase as tightly as the mode waves;
3. m is read at points, where an error is not averaged away.

The corrections then resolve whatever winding the modes do not. None of this has to be right, only
cheap: each level raises the cutoff and the corrections, until the result stands still. So every
empirical constant below affects the speed alone.

Small layers need no modes, but only polynomials: see `small`. In a round body the same functions
serve every harmonic, up to the highest that the winding reaches.
"""

import math
from dataclasses import replace
from functools import lru_cache
from operator import mul
from typing import NamedTuple

import numpy as np
from scipy.special import jv

from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_COUPLED_HARMONICS, MAX_MATRIX_MODES
from septa.model._basics.progress import tracked
from septa.model._stacks.geometry import crossing_time, mode_count
from septa.model._stacks.measure import dimension_of
from septa.model._stacks.medium import Medium
from septa.questions._layered.harmonics import Harmonics, harmonics
from septa.questions._layered.problems import Precession
from septa.spectral._memory import Memory
from septa.spectral._signals.chain import Chain
from septa.spectral._signals.gradients import Expansion
from septa.spectral._signals.matrices import Matrices
from septa.spectral._signals.plan import WindowPlan
from septa.spectral._signals.rings import Rings, phase_deviation, reach_of
from septa.spectral._signals.round_matrices import RoundMatrices
from septa.spectral._signals.small import Polynomials, polynomials_for, surviving_winding
from septa.spectral._spectrum.basis import Basis, ModalBasis
from septa.spectral._spectrum.corrections import Corrections
from septa.spectral._spectrum.polynomials import PolynomialBasis
from septa.spectral._spectrum.roots import lowest_roots
from septa.spectral._spectrum.sweep import count_below, stack_of

# Empirical: a mode that has decayed by exp(−25) at the first reading is left to the corrections.
_LIFETIMES = 25
# Empirical: the cutoff's margin over the eigenvalue D k² of that winding.
_WINDING_MARGIN = 1.3
# Empirical: each level raises the cutoff by this factor, which adds 30% more modes.
_CUTOFF_GROWTH = 1.7
# Empirical: readings at points take a cutoff this much higher, and the factor grows with the level;
_POINTS_FACTOR, _POINTS_GROWTH = 8, 1.5
# but they need no more half waves than this in each layer. That cap on λ doubles with the level.
_PLENTY_PER_LAYER = 30
# Empirical: the corrections start at three times the error allowed, and gain sixfold with a level.
_FIRST_SLACK, _ACCURACY_GAIN = 3, 6

# Derived: the kurtosis is of fourth order in the gradient, which goes up two harmonics and back.
_FEWEST_HARMONICS = 2
# Below this phase, the first term of its series is a close bound on a Bessel function.
_SMALL_PHASE = 6
# The values of a normal variable that are likelier than rounding.
_DEVIATIONS = np.linspace(0, 8, 17)


class _Modes(NamedTuple):
    """All that a `ModalBasis` is made from, beside its medium. Its rates have that `span`."""

    span: float
    winding: tuple[float, ...]
    accuracy: float
    level: int
    wavenumber: float

    @property
    def shift(self) -> float:
        return self.span / _LIFETIMES


def matrices_for(
    plan: WindowPlan, level: int, tol: float, modes: int | None, memory: Memory
) -> Matrices:
    """`modes` is the size of the paper's truncation, which has no corrections."""
    medium, problem = plan.window.medium, plan.window.problem
    accuracy, is_flat = _accuracy(problem, level, tol), dimension_of(medium) == 1

    def coupled(phase: float, deviation: float, narrowing: float = math.inf) -> Harmonics:
        top = _top_harmonic(phase, deviation, narrowing, accuracy) + level
        top = _FEWEST_HARMONICS if isinstance(plan.columns, Expansion) and not modes else top
        return harmonics(dimension_of(medium), top, problem.turns)

    if plan.blocks:
        bases = []
        for span in tracked(plan.blocks, "modes of the blocks"):
            own = replace(problem, initial=problem.initial.within(span))
            block = own.initial.medium
            recipe = _recipe(polynomials_for(block, own, tol), block, own, level, tol)
            bases.append(_basis_from(recipe, block, own, tol))
        if plan.representation == "chain":
            return Chain(medium, plan.blocks, bases)
        phase = problem.wavenumber * max(reach_of(each.medium) for each in bases)
        return Rings(
            medium, plan.blocks, bases, coupled(phase, phase_deviation(medium, problem)), problem
        )
    recipe, angles = _recipe(plan.polynomials, medium, problem, level, tol), None
    if not is_flat:
        radii, slowest = medium.edges[1:].tolist(), min(medium.diffusivity.tolist())
        phase = max(map(mul, surviving_winding(medium, problem), radii))
        narrowing = math.inf if problem.has_kicks else problem.steepness * radii[-1] ** 3 / slowest
        angles = coupled(phase, 0.0, narrowing)
    is_kept = plan.is_whole and not (modes or problem.initial.function)
    key = (recipe, angles) if is_kept else None

    def build() -> Matrices:
        basis = (
            _modal(medium, problem, modes, None)
            if modes
            else _basis_from(recipe, medium, problem, tol)
        )
        found = RoundMatrices(basis, angles, recipe.shift) if angles else Matrices(basis)
        found.key = key
        return found

    return memory.recall(key, build, lambda each: len(each.rates) * each.cost_per_row)


def _recipe(
    small: Polynomials | None, medium: Medium, problem: Precession, level: int, tol: float
) -> Polynomials | _Modes:
    if small:
        return small.raised(level)
    winding = surviving_winding(medium, problem)
    span = _range_of_rates(medium, problem, np.array(winding), level)
    # Rounded, so that the basis serves other timings too.
    span = _CUTOFF_GROWTH ** round(math.log(span, _CUTOFF_GROWTH))
    wavenumber = problem.wavenumber * problem.has_kicks
    return _Modes(span, tuple(winding), _accuracy(problem, level, tol), level, wavenumber)


def _basis_from(
    recipe: Polynomials | _Modes, medium: Medium, problem: Precession, tol: float
) -> Basis:
    if isinstance(recipe, Polynomials):
        return PolynomialBasis(medium, *recipe)
    stack = stack_of(medium)
    cutoff = stack.floor + lowest_roots(stack, 1).item() + recipe.span
    count = max(count_below(stack, cutoff - stack.floor), 1)
    corrections = Corrections(medium, cutoff, np.array(recipe.winding), *recipe[2:4])
    if (size := count + corrections.count) > MAX_MATRIX_MODES:
        raise UnresolvedError(
            f"it needs {size:.0f} modes to reach tol = {tol:g}, and the limit is "
            f"{MAX_MATRIX_MODES}; the gradient is too strong or the time too short for these layers"
        )
    return _modal(medium, problem, count, corrections)


def _modal(
    medium: Medium, problem: Precession, count: int, corrections: Corrections | None
) -> Basis:
    # An instant pulse multiplies m by a plane wave, which the quadrature must resolve.
    wavenumber = problem.wavenumber * problem.has_kicks
    return ModalBasis(
        medium, int(min(count, mode_count(medium))), corrections, wavenumber, problem.initial.cuts
    )


@lru_cache(64)
def _top_harmonic(phase: float, deviation: float, narrowing: float, accuracy: float) -> int:
    """A wave exp(i k x) has about the part Jₙ(k r) in harmonic n. Here k r is a `phase` and a
    normal variable of that `deviation`. But harmonic n also decays at least as D n²/r², and so has
    at most the share G r³/2 D n² of the one before. That G r³/D is the `narrowing`."""
    phases, chances = phase + deviation * _DEVIATIONS, np.exp(-(_DEVIATIONS**2) / 2)
    share, top = 1.0, 0
    while top < MAX_COUPLED_HARMONICS:
        share = min(
            share * min(phase + 8 * deviation, narrowing / (top + 1)) / (2 * top + 2), 1e300
        )
        if share <= accuracy:
            break
        is_beyond = top >= phase + deviation and (deviation or phase > _SMALL_PHASE)
        if is_beyond and (chances * jv(top + 1, np.minimum(phases, top + 1))).max() <= accuracy:
            break
        top += 1
    return max(top, _FEWEST_HARMONICS)


def _range_of_rates(medium: Medium, problem: Precession, winding: Floats, level: int) -> float:
    """How far above the slowest mode the cutoff lies."""
    alive = _LIFETIMES / problem.times[0]
    # The least over the layers: where the winding is tighter than that, the corrections carry it.
    wound = (
        _WINDING_MARGIN * (medium.diffusivity * winding**2).min()
        if mode_count(medium) == np.inf
        else 0.0
    )
    needed = max(alive, wound) * _CUTOFF_GROWTH**level
    if problem.points is None:
        return needed
    plenty = (_PLENTY_PER_LAYER * np.pi * medium.layers) ** 2 / crossing_time(medium) * 2**level
    return max(needed, min(_POINTS_FACTOR * _POINTS_GROWTH**level * needed, plenty))


def _accuracy(problem: Precession, level: int, tol: float) -> float:
    """How closely the corrections must match m. An integral of m errs by the square of that."""
    allowed = math.sqrt(tol) if problem.points is None else tol
    return allowed * _FIRST_SLACK / _ACCURACY_GAIN**level
