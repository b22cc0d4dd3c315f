"""m as exp(−i q · x) times an unwound field, with q = G ∫f, whose equation has no x in it.

Otherwise the steps grow in number with the size of the body, and in a round one the harmonics too.
The stiffness gains i q · (`drift` + `angular_drift`) + q² M_D.
"""

import math

import numpy as np
from scipy import sparse

from septa.fem._layered.space import Space, real_times
from septa.model._basics.checks import Complexes
from septa.model._stacks.measure import angular_eigenvalue, is_round
from septa.model._stacks.medium import Medium
from septa.questions._layered.harmonics import Harmonics
from septa.questions._layered.problems import Precession

# Empirical: a stack is unwound if it has so many layers, and that saves this factor in work; for
# moments, if it is longer than the root of this many times D t. Steps are per q² D t, doubled.
_MANY_LAYERS, _WORTH_UNWINDING, _LONG, _PACE = 12, 1.5, 16, 3
# Empirical: the unwound field varies with the angle as a wave of this many rms phases does.
_DEVIATIONS = 2.5


def unwound_rate(medium: Medium, problem: Precession) -> float:
    """The terms in q are iterated on, which converges if q² D times the step is small."""
    return _PACE * problem.wavenumber**2 * medium.diffusivity.max()


def unwound_phase(medium: Medium, problem: Precession) -> float:
    """What stands for q r, to count the harmonics of the unwound field."""
    return _DEVIATIONS * math.sqrt(2 * problem.weighting * medium.diffusivity.max())


def is_worth_unwinding(medium: Medium, problem: Precession, only_moments: bool) -> bool:
    size, duration = medium.edges[-1], problem.times[-1]
    # A round body cannot be wound again to be read: that would take all the harmonics.
    if is_round(medium) and not problem.refocuses:
        return False
    if only_moments:  # whichever are the smaller, and so cancel less
        return size**2 > _LONG * medium.diffusivity.max() * duration
    cost = _WORTH_UNWINDING * unwound_rate(medium, problem)
    if not is_round(medium):
        return medium.layers >= _MANY_LAYERS and problem.steepness * size / 2 > cost
    wound, unwound = problem.wavenumber * size, _WORTH_UNWINDING * unwound_phase(medium, problem)
    return wound > unwound and wound * (1 + problem.sweep * size) > cost * duration * unwound


def drifted(space: Space, harmonics: Harmonics, q: Complexes, fields: Complexes) -> Complexes:
    """q · ∫ w D (∇u v − u ∇v), with q as components × stages."""
    radial = coupled(harmonics.couplings, q, real_times(space.drift, fields))
    if not is_round(space.medium):
        return radial
    angular = sparse.diags_array(angular_eigenvalue(space.medium, harmonics.degree))
    commutators = [each @ angular - angular @ each for each in harmonics.couplings]
    return radial + coupled(commutators, q, real_times(space.angular_drift, fields))


def coupled(matrices: list[sparse.csr_array], factors: Complexes, fields: Complexes) -> Complexes:
    """Σ factor × matrix: fields are stages × harmonics × …, factors components × stages."""
    if fields.shape[1] == 1:
        return factors.reshape(-1, 1, 1, 1, 1) * fields
    flat = fields.swapaxes(0, 1).reshape(fields.shape[1], -1)
    parts = (
        (matrix @ flat).reshape(len(flat), len(fields), -1) * factor[:, None]
        for matrix, factor in zip(matrices, factors, strict=True)
    )
    return sum(parts, np.zeros(1)).swapaxes(0, 1).reshape(fields.shape)
