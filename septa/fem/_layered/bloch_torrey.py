"""The Bloch–Torrey equation, stepped in time: M m' + (K + i G f X + G⊥² (∫f)² M_D) m = 0.

m has a first axis of harmonics, of which a slab has one. In a round body X couples them.
Where X is large, `unwinding` removes it.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from septa.fem._layered.mesh import Cells, graded, wavenumbers
from septa.fem._layered.network import Ladders
from septa.fem._layered.refinement import Settings, most_steps
from septa.fem._layered.space import Space, real_times
from septa.fem._layered.unwinding import (
    coupled,
    drifted,
    is_worth_unwinding,
    unwound_phase,
    unwound_rate,
)
from septa.fem._stepping.precession import Orders, base_steps
from septa.fem._stepping.radau import Step
from septa.fem._stepping.resolution import Resolution, require_step_count
from septa.model._basics.checks import Array, Complexes, Floats, within_size_limit
from septa.model._sequences.pieces import Piece
from septa.model._stacks.measure import centre_of, dimension_of, is_round, radius_of
from septa.model._stacks.medium import Medium
from septa.questions._layered.harmonics import FLAT, Harmonics, harmonics
from septa.questions._layered.problems import Precession
from septa.questions._refinement import converge
from septa.questions._signals import Gauge, change_in, require_digits

# Derived: a winding k with D k³ = 80 G is damped by exp(−80/3) while it forms.
_ERASED = 80
# Empirical: a piece briefer than this share of the first reading leaves no boundary layer to mesh.
_BRIEFEST, _BRIEFEST_AT_POINTS = 1e-3, 1e-8
# Empirical: the growth of cells from a barrier, for a total and for local readings.
_GRADING, _FINE_GRADING = 3.0, 2.0
_FIRST_ORDER = 6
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
        diffusivity = medium.diffusivity
        self._least, self._excess = diffusivity.min(), diffusivity - diffusivity.min()
        self._winding = np.full(medium.layers, self._problem.wavenumber)
        if not problem.has_kicks:
            self._winding = np.minimum(
                self._winding, np.cbrt(_ERASED * self._problem.steepness / diffusivity)
            )
        self._reach = radius_of(medium)
        self._unwinds = not settings.steps and is_worth_unwinding(medium, self._problem, expand)

    def _is_unwound(self, piece: Piece) -> bool:
        """Between its pulses a slab is wound again, since it then takes the fewest steps."""
        return self._unwinds and (self._expand or is_round(self._medium) or bool(piece.peaks.any()))

    def solve(self, gauge: Gauge) -> Complexes:
        """The readings, as marks × outputs × columns."""
        settings, cells = self._settings, self._settings.cells(self._medium, self._cells)
        levels = settings.levels(_FIRST_ORDER, timed=True)
        may_cancel = self._expand and not self._unwinds and self._problem.refocuses

        def at_level(level: Resolution) -> Complexes:
            readings = self._march(settings.space(self._medium, cells, level), level)
            if may_cancel and len(levels) > 1:
                require_digits(
                    readings, self._problem.wavenumber * self._reach, gauge, settings.tol
                )
            return readings

        return converge("signal", settings.tol, levels, at_level, change_in(gauge))

    def _cells(self) -> Cells:
        medium, problem, diffusivity = self._medium, self._problem, self._medium.diffusivity
        durations = [piece.duration for piece in problem.pieces if piece.duration]
        shortest = max(
            min(durations),
            (_BRIEFEST_AT_POINTS if problem.points else _BRIEFEST) * problem.times[0],
        )
        damping = self._transverse * max(map(problem.peak_free_moment, problem.pieces))
        evanescent, oscillatory = wavenumbers(medium, self._rate)
        evanescent = np.sqrt(evanescent**2 + (1 / shortest + damping * self._excess) / diffusivity)
        ratio = _FINE_GRADING if problem.points or problem.per_layer else _GRADING
        return graded(medium, evanescent, oscillatory + self._winding, ratio, problem.initial.cuts)

    def _step_count(self, piece: Piece, level: Resolution) -> int:
        medium, problem = self._medium, self._problem
        precession_rate = abs(self._normal) * problem.peak(piece) * self._reach
        precession_rate = (
            unwound_rate(medium, problem) if self._is_unwound(piece) else precession_rate
        )
        if self._expand:  # Taylor coefficients are the same at any strength
            precession_rate = 0.0
        damping = self._transverse * problem.peak_free_moment(piece) * self._excess.max()
        rate = precession_rate + (damping if piece.peaks.any() else 0)
        needed = base_steps(rate, piece.duration, problem.times[0])
        return self._settings.step_count(needed, level)

    def _harmonics(self, level: Resolution) -> Harmonics:
        medium = self._medium
        if not is_round(medium):
            return FLAT
        phase = (self._winding * medium.edges[1:]).max()
        phase = unwound_phase(medium, self._problem) if self._unwinds else phase
        top = math.ceil(phase + _SPARE_HARMONICS * (np.cbrt(phase) + level.number)) + 1
        if len(self._settings.levels(_FIRST_ORDER, timed=True)) == 1:  # nothing checks it then
            top += 3 * _SPARE_HARMONICS
        return harmonics(dimension_of(medium), 2 if self._expand else top, self._problem.turns)

    def _march(self, space: Space, level: Resolution) -> Complexes:
        medium, problem = self._medium, self._problem
        counts = [self._step_count(piece, level) for piece in problem.pieces]
        angles = self._harmonics(level)
        require_step_count(sum(counts) * len(angles.degree), most_steps(space.mass))
        if is_round(medium):
            within_size_limit(
                "harmonics × element entries × 25", 25 * len(angles.degree) * space.mass.size
            )
        m = np.zeros((len(angles.degree), *space.shape, self._orders.columns), complex)
        m[0, ..., :1] = space.project(problem.initial)
        probe = space.probe(problem.points) if problem.points else None
        readings, weighting, taken_out = {}, 0.0, 0.0

        def rewound(m: Complexes, moment: float) -> Complexes:
            """With the winding of `moment` taken out, in place of that which is."""
            phase = (taken_out - moment) * space.position[..., None]
            if moment == taken_out:
                return m
            return space.fit(self._times_exponential(space.sample(m), phase, 0.0))

        for passed, (piece, count) in enumerate(zip(problem.pieces, counts, strict=True), 1):
            unwound = self._is_unwound(piece)
            if not is_round(medium):
                m = rewound(m, piece.before[0] if unwound else 0.0)
                taken_out = piece.after[0] if unwound else 0.0
            if piece.kick and not unwound:
                cosines, rotation = angles.plane_wave()
                phase = piece.kick * np.multiply.outer(cosines, space.position)[..., None]
                turned = self._times_exponential(
                    space.sample(np.tensordot(rotation.T, m, 1)), phase, 0.0
                )
                m = np.tensordot(rotation, space.fit(turned), 1)
            elif not piece.kick:
                m = self._cross(space, angles, piece, count, m)
            weighting += problem.free_weighting(piece)
            if passed in problem.marks:
                m, taken_out = rewound(m, 0.0), 0.0
                values = probe.values(m[0]) if probe else space.content(m[0]) / space.masses.sum()
                values = values if probe or problem.per_layer else values.sum(0, keepdims=True)
                phase, damping = piece.after[0] * centre_of(medium), weighting * self._least
                readings[passed] = self._times_exponential(values, phase, damping)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(
        self, space: Space, angles: Harmonics, piece: Piece, count: int, m: Complexes
    ) -> Complexes:
        """What varies in time or couples harmonics goes to the right-hand side, and is iterated."""
        problem, spread, middle = self._problem, space.weighted_mass(self._excess), np.array(0.5)
        is_coupled = is_round(self._medium) and self._normal and problem.peak(piece)
        unwound = self._is_unwound(piece)
        diffusion = space.weighted_mass(self._medium.diffusivity)
        held_normal = (
            0.0 if self._expand or is_coupled or unwound else problem.amplitude(piece, middle)[0]
        )
        held_transverse = 0.0 if self._expand else problem.free_moment(piece, middle)
        reaction = space.weighted_mass(self._medium.decay - self._rate) + (
            1j * self._normal * held_normal * space.moment
            + self._transverse * held_transverse * spread
        )
        step = Step(
            Ladders(space, reaction, angles.degree), self._settings.stages, piece.duration / count
        )
        oblique = self._transverse and self._excess.any()
        is_iterated = unwound or self._expand or is_coupled
        varies = is_iterated or not piece.is_constant or (oblique and piece.peaks.any())

        def forcing(fraction: Floats, stages: Complexes) -> Complexes:
            if unwound:
                q = self._normal * piece.moment(fraction)[problem.axes.across]
                load = drifted(space, angles, -1j * q, self._orders.raised(stages, 1))
                squares = (q**2).sum(axis=0).reshape(-1, 1, 1, 1, 1)
                load -= squares * real_times(diffusion, self._orders.raised(stages, 2))
            else:
                along = -1j * self._normal * (problem.amplitude(piece, fraction) - held_normal)
                moments = real_times(space.moment, self._orders.raised(stages, 1))
                load = coupled(angles.couplings, along, moments)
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
