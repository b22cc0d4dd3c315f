"""The Bloch–Torrey equation, stepped in time: M m' + (K + i G f X + G⊥² (∫f)² M_D) m = 0.

m has a first axis of harmonics, of which a slab has one. In a round body X couples them.

In a long slab X is large, and would need as many steps as the stack is long. There m is written as
exp(−i q x) times an unwound field, with q = G ∫f, whose equation has no x in it.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from septa.fem._layered.mesh import Cells, graded, wavenumbers
from septa.fem._layered.network import Ladders
from septa.fem._layered.refinement import Settings, require_affordable
from septa.fem._layered.space import Space, centre_of
from septa.fem._stepping.convergence import Level, converge
from septa.fem._stepping.precession import Orders, base_steps
from septa.fem._stepping.radau import Step
from septa.model._checks import Array, Complexes, Floats, within_size_limit
from septa.model._measure import dimension_of, is_round
from septa.model._medium import Medium
from septa.model._mixing import finite_diffusivity, is_mixed
from septa.model._pieces import Piece
from septa.questions._layered.harmonics import Harmonics, harmonics
from septa.questions._layered.problems import Precession
from septa.questions._signals import Gauge

# Derived: a winding k with D k³ = 80 G is damped by exp(−80/3) while it forms.
_ERASED = 80
# Empirical: a piece briefer than this share of the first reading leaves no boundary layer to mesh.
_BRIEFEST, _BRIEFEST_AT_POINTS = 1e-3, 1e-8
# Empirical: the growth of cells from a barrier, for a total and for local readings.
_GRADING, _FINE_GRADING = 3.0, 2.0
_FIRST_ORDER = 6
# Empirical: a stack is unwound if it has so many layers, and that saves this factor in steps; for
# moments, if it is longer than the root of this many times D t. Steps are per q² D t, doubled.
_MANY_LAYERS, _WORTH_UNWINDING, _LONG, _UNWOUND_PACE = 12, 1.5, 16, 3
# Empirical: the harmonics beyond k r, as a multiple of its cube root; each level adds as many.
_SPARE_HARMONICS = 2


class BlochTorrey:
    """m exp(`rate` t) for one gradient; with `expand`, its Taylor coefficients as columns."""

    def __init__(
        self,
        medium: Medium,
        settings: Settings,
        problem: Precession,
        index: int,
        rate: float,
        expand: bool = False,
    ) -> None:
        self._medium, self._settings, self._rate, self._expand = medium, settings, rate, expand
        self._normal, self._transverse = problem.normal[index], problem.transverse[index]
        self._problem = replace(problem, normal=problem.normal[[index]])
        self._orders = Orders(
            expand, 0.0 if settings.steps else settings.tol, problem.initial.magnitude
        )
        # The part of the transverse decay that all layers share is a plain factor.
        diffusivity = finite_diffusivity(medium)
        self._least, self._excess = diffusivity.min(), diffusivity - diffusivity.min()
        self._winding = np.full(medium.layers, self._problem.wavenumber)
        if not problem.has_kicks:
            self._winding = np.minimum(
                self._winding, np.cbrt(_ERASED * self._problem.steepness / diffusivity)
            )

        self._unwinds = self._is_long()

    def _is_long(self) -> bool:
        medium, problem = self._medium, self._problem
        if (
            is_round(medium)
            or is_mixed(medium).any()
            or self._settings.steps
            or medium.layers < _MANY_LAYERS
        ):
            return False
        if self._expand:  # whichever moments are the smaller, and so cancel less
            return medium.length**2 > _LONG * medium.diffusivity.max() * problem.times[-1]
        return problem.steepness * medium.length / 2 > _WORTH_UNWINDING * self._unwound_rate

    @property
    def _unwound_rate(self) -> float:
        """The terms in q are iterated on, which converges if q² D times the step is small."""
        return _UNWOUND_PACE * self._problem.wavenumber**2 * self._medium.diffusivity.max()

    def _is_unwound(self, piece: Piece) -> bool:
        return self._unwinds and (self._expand or bool(piece.peaks.any()))

    def solve(self, gauge: Gauge) -> Complexes:
        """The readings, as marks × outputs × columns."""
        settings, cells = self._settings, self._settings.cells(self._medium, self._cells)
        return converge(
            "signal",
            settings.tol,
            settings.levels(_FIRST_ORDER, timed=True),
            lambda level: self._march(settings.space(self._medium, cells, level), level),
            lambda fine, coarse: gauge(fine) - gauge(coarse),
        )

    def _cells(self) -> Cells:
        medium, problem, diffusivity = self._medium, self._problem, self._medium.diffusivity
        durations = [piece.duration for piece in problem.pieces if piece.duration]
        shortest = max(
            min(durations),
            (_BRIEFEST_AT_POINTS if problem.points else _BRIEFEST) * problem.times[0],
        )
        damping = self._transverse * max(map(problem.peak_free_moment, problem.pieces))
        fading, waving = wavenumbers(medium, self._rate)
        fading = np.sqrt(fading**2 + (1 / shortest + damping * self._excess) / diffusivity)
        ratio = _FINE_GRADING if problem.points or problem.per_layer else _GRADING
        return graded(medium, fading, waving + self._winding, ratio, problem.initial.cuts)

    def _step_count(self, piece: Piece, level: Level) -> int:
        medium, problem = self._medium, self._problem
        turning = abs(self._normal) * problem.peak(piece) * (medium.edges[-1] - centre_of(medium))
        turning = self._unwound_rate if self._is_unwound(piece) else turning
        turning *= not self._expand  # Taylor coefficients are the same at any strength
        damping = self._transverse * problem.peak_free_moment(piece) * self._excess.max()
        needed = base_steps(turning + damping * piece.peaks.any(), piece.duration, problem.times[0])
        return self._settings.step_count(needed, level)

    def _harmonics(self, level: Level) -> Harmonics:
        medium = self._medium
        if not is_round(medium):
            return Harmonics(np.zeros(1, int), [sparse.csr_array([[1.0]])])
        phase = (self._winding * medium.edges[1:]).max()
        top = math.ceil(phase + _SPARE_HARMONICS * (np.cbrt(phase) + level.index)) + 1
        if len(self._settings.levels(_FIRST_ORDER, timed=True)) == 1:  # nothing checks it then
            top += 3 * _SPARE_HARMONICS
        return harmonics(dimension_of(medium), 2 if self._expand else top, self._problem.turns)

    def _march(self, space: Space, level: Level) -> Complexes:
        medium, problem = self._medium, self._problem
        counts = [self._step_count(piece, level) for piece in problem.pieces]
        coupled = self._harmonics(level)
        require_affordable(space, sum(counts) * len(coupled.degree))
        within_size_limit(
            "harmonics × element entries × 25",
            25 * len(coupled.degree) * space.mass.size * is_round(medium),
        )
        m = np.zeros((len(coupled.degree), *space.shape, self._orders.columns), complex)
        m[0, ..., :1] = space.project(problem.initial)
        probe = space.probe(problem.points) if problem.points else None
        readings, weighting, taken_out = {}, 0.0, 0.0

        def rewound(m: Complexes, moment: float) -> Complexes:
            """With the winding of `moment` taken out, in place of that which is."""
            phase = (taken_out - moment) * space.position[..., None]
            return (
                m
                if moment == taken_out
                else space.fit(self._times_exponential(space.sample(m), phase, 0.0))
            )

        for passed, (piece, count) in enumerate(zip(problem.pieces, counts, strict=True), 1):
            unwound = self._is_unwound(piece)
            m, taken_out = rewound(m, unwound * piece.before[0]), unwound * piece.after[0]
            if piece.kick and not unwound:
                cosines, rotation = coupled.plane_wave()
                phase = piece.kick * np.multiply.outer(cosines, space.position)[..., None]
                turned = self._times_exponential(
                    space.sample(np.tensordot(rotation.T, m, 1)), phase, 0.0
                )
                m = np.tensordot(rotation, space.fit(turned), 1)
            elif not piece.kick:
                m = self._cross(space, coupled, piece, count, m)
            weighting += problem.free_weighting(piece)
            if passed in problem.marks:
                m, taken_out = rewound(m, 0.0), 0.0
                values = probe.values(m[0]) if probe else space.content(m[0]) / space.masses.sum()
                values = values if probe or problem.per_layer else values.sum(0, keepdims=True)
                phase, damping = piece.after[0] * centre_of(medium), weighting * self._least
                readings[passed] = self._times_exponential(values, phase, damping)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(
        self, space: Space, coupled: Harmonics, piece: Piece, count: int, m: Complexes
    ) -> Complexes:
        """What varies in time or couples harmonics goes to the right-hand side, and is iterated."""
        problem, spread, middle = self._problem, space.weighted_mass(self._excess), np.array(0.5)
        is_coupled = is_round(self._medium) and self._normal and problem.peak(piece)
        unwound = self._is_unwound(piece)
        diffusion = space.weighted_mass(finite_diffusivity(self._medium))
        held_normal = (
            0.0 if self._expand or is_coupled or unwound else problem.amplitude(piece, middle)[0]
        )
        held_transverse = 0.0 if self._expand else problem.free_moment(piece, middle)
        reaction = space.weighted_mass(self._medium.decay - self._rate) + (
            1j * self._normal * held_normal * space.moment
            + self._transverse * held_transverse * spread
        )
        step = Step(
            Ladders(space, reaction, coupled.degree), self._settings.stages, piece.duration / count
        )
        oblique = self._transverse and self._excess.any()
        varies = (
            unwound
            or self._expand
            or is_coupled
            or not piece.is_constant
            or (oblique and piece.peaks.any())
        )

        def forcing(fraction: Floats, stages: Complexes) -> Complexes:
            if unwound:
                q = self._normal * piece.moment(fraction)[0].reshape(-1, 1, 1, 1, 1)
                load = -1j * q * _times(
                    space.drift, self._orders.raised(stages, 1)
                ) - q**2 * _times(diffusion, self._orders.raised(stages, 2))
            else:
                along = -1j * self._normal * (problem.amplitude(piece, fraction) - held_normal)
                load = _coupled(
                    coupled, along, _times(space.moment, self._orders.raised(stages, 1))
                )
            if oblique:
                across = -self._transverse * (
                    problem.free_moment(piece, fraction) - held_transverse
                )
                load += across.reshape(-1, 1, 1, 1, 1) * (spread @ self._orders.raised(stages, 2))
            return load

        for index in range(count):
            m = self._orders.advanced(
                step, m, partial(forcing, (index + step.tableau.nodes) / count) if varies else None
            )
        return m

    def _times_exponential(self, values: Array, phase: Floats, damping: float) -> Complexes:
        return self._orders.times_exponential(
            values, self._normal * phase, self._transverse * damping
        )


def _coupled(coupled: Harmonics, factors: Complexes, fields: Complexes) -> Complexes:
    """Σ factor × coupling: fields are stages × harmonics × …, factors components × stages."""
    if len(coupled.degree) == 1:
        return factors.reshape(-1, 1, 1, 1, 1) * fields
    flat = fields.swapaxes(0, 1).reshape(len(coupled.degree), -1)
    parts = (
        (matrix @ flat).reshape(len(flat), len(fields), -1) * factor[:, None]
        for matrix, factor in zip(coupled.couplings, factors, strict=True)
    )
    return sum(parts, np.zeros(1)).swapaxes(0, 1).reshape(fields.shape)


def _times(matrices: Floats, fields: Complexes) -> Complexes:
    """Real element matrices, in real arithmetic."""
    return (matrices @ np.ascontiguousarray(fields).view(float)).view(complex)
