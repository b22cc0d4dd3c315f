"""Every time-dependent diffusion problem, by one loop of Radau steps."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from septa.fem._layered.fields import Reading, field_change, flux_scale, joined, read
from septa.fem._layered.mesh import Cells, graded, wavenumbers
from septa.fem._layered.network import Ladder
from septa.fem._layered.radiation import end_response, end_values, radiated_inflow, require_absolute
from septa.fem._layered.refinement import Settings, most_steps
from septa.fem._layered.space import Space
from septa.fem._stepping.march import Interval, intervals, march
from septa.fem._stepping.radau import Solution, Step
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._conditions import VALUE
from septa.model._functions.history import History
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import end_areas, total_mass
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion
from septa.questions._refinement import converge

# Empirical: the mesh resolves a sixteenth of the briefest piece of the data, but no piece below
# this share of the whole time; with radiation, times shorter again.
_WITHIN_PIECE, _BRIEFEST, _RADIATING_ONSET = 16, 1e-6, 1e-3
# Empirical: with radiation, the ratio of early steps, their number, and how many a level adds.
_GRADING, _GRADED, _MORE_GRADED = 0.2, 7, 3
# An interval below this share of the time is brief: four digits of its fluxes would be lost.
_BRIEF = 1e-4


class InTimeSteps:
    """u exp(`rate` t) at the given times. `growth` is the rate at which it can still grow."""

    def __init__(
        self,
        medium: Medium,
        settings: Settings,
        problem: Diffusion,
        times: Floats,
        rate: float,
        growth: float,
        with_balance: bool,
    ) -> None:
        self._medium, self._settings, self._problem = medium, settings, problem
        self._times, self._rate, self._growth = times, rate, growth
        self._source_cuts, breaks = problem.source.cuts_until(times)
        self._slopes = (
            [end.derivative(times) for end in problem.at_ends[VALUE]] if with_balance else []
        )
        schedules = [each.breaks for each in self._slopes]
        schedules += [end.breaks_until(times) for end in problem.ends[len(self._slopes) :]]
        self._breaks = np.unique(np.concatenate([breaks, *schedules]))

    def solve(self, points: Points) -> State:
        medium, settings, problem, times = self._medium, self._settings, self._problem, self._times
        cells, mass = settings.cells(medium, self._cells), total_mass(medium)

        def difference(fine: Reading, coarse: Reading) -> Floats:
            if problem.local:
                return coarse.state.u / fine.state.u - 1
            scale = fine.peak
            if problem.release is not None:
                scale = np.maximum(scale, 1 / mass)
            elif not problem.impulse:
                scale = np.maximum(np.maximum.accumulate(scale), problem.initial.magnitude)
                scale = np.maximum(scale, self._end_scale())
            changes = [field_change(medium, fine, coarse, scale)]
            if self._slopes:
                flux = flux_scale(medium, fine, scale, 1 / times)
                amount = np.maximum(
                    flux * times * end_areas(medium).max(), np.abs(fine.state.outflow).max(axis=1)
                )
                changes.append(((fine.state.flux - coarse.state.flux) / flux[:, None]).ravel())
                changes.append(
                    ((fine.state.outflow - coarse.state.outflow) / amount[:, None]).ravel()
                )
            return np.concatenate(changes)

        def at(level: Resolution) -> Reading:
            return self._march(settings.space(medium, cells, level), level, points)

        levels = settings.levels(first_order=8, timed=True)
        return converge("field in time", settings.tol, levels, at, difference).state

    def _end_scale(self) -> Floats:
        """How large a held end has been by each time, which u at that time may no longer show."""
        moments = np.outer(self._times, np.linspace(0.01, 1, 16))
        ends = zip(self._problem.ends, (self._medium.left, self._medium.right), strict=False)
        held = [np.abs(end(moments)).max(axis=1) for end, contact in ends if contact == np.inf]
        return np.max(held, axis=0) if held else 0 * self._times

    def _cells(self) -> Cells:
        medium, problem, times, breaks = self._medium, self._problem, self._times, self._breaks
        shortest = (times - breaks[np.searchsorted(breaks, times) - 1]).min()
        if problem.varying or any(problem.radiation):
            shortest = min(
                shortest, max(np.diff(breaks).min(), _BRIEFEST * times[-1]) / _WITHIN_PIECE
            )
        shortest *= _RADIATING_ONSET if any(problem.radiation) else 1.0
        evanescent, oscillatory = wavenumbers(medium, self._rate - self._growth)
        evanescent = np.hypot(evanescent, 1 / np.sqrt(medium.diffusivity * shortest))
        singular = [problem.initial.cuts, self._source_cuts, *filter(None, [problem.release])]
        return graded(medium, evanescent, oscillatory, 2.0, *singular)

    def _intervals(self, level: Resolution) -> list[Interval]:
        stops = np.union1d(self._times, self._breaks)
        if any(self._problem.radiation) and self._settings.steps is None:
            # The nonlinear flux inherits the √t of a sudden start, so there grading does pay.
            first = stops[np.searchsorted(stops, self._breaks[:-1]) + 1] - self._breaks[:-1]
            early = self._breaks[:-1, None] + np.outer(
                first, _GRADING ** np.arange(1, _GRADED + _MORE_GRADED * level.number)
            )
            stops = np.union1d(stops, early)
        return intervals(
            stops, self._breaks, self._growth, partial(self._settings.step_count, level=level)
        )

    def _march(self, space: Space, level: Resolution, points: Points) -> Reading:
        problem, probe = self._problem, space.probe(points)
        operator = Ladder(space, space.weighted_mass(space.medium.decay - self._rate))
        u, steps = (
            space.project(problem.initial),
            _Steps(space, problem, self._times[-1], self._slopes),
        )
        if problem.release is not None:
            release = space.probe(problem.release)
            u[release.cell] += np.linalg.solve(space.mass[release.cell], release.shapes[..., None])
        readings, spans, stages = [], self._intervals(level), self._settings.stages
        for field in march(
            operator, stages, spans, self._times, u, steps.advance, most_steps(space)
        ):
            readings.append(read(space, probe, field, steps.left_so_far))
            if any(problem.radiation):
                require_absolute(
                    end_values(field)[np.array(problem.radiation) > 0], readings[-1].peak.item()
                )
        return joined(readings)


class _Taken(NamedTuple):
    """A step, with at each stage: the change in u, the load, the inflow and the outflow."""

    step: Step
    changes: Floats
    load: Floats | None
    inflow: Floats
    outflow: Floats


class _Steps:
    """One step after another, with their data. `slopes` are those of the end values, if the flux is
    wanted."""

    def __init__(
        self, space: Space, problem: Diffusion, horizon: float, slopes: list[History]
    ) -> None:
        self._space, self._problem, self._horizon, self._slopes = space, problem, horizon, slopes
        self._last: _Taken | None = None
        self._response = lru_cache(1)(partial(end_response, space=space))
        self.left_so_far, self._source = np.zeros(2), None
        if not (problem.source.is_zero or problem.source.varies_in_time):
            self._source = space.mass @ space.project(problem.source)

    def advance(self, step: Step, u: Floats, span: Interval, number: int) -> Floats:
        problem, now = self._problem, span.start + number * step.size
        load, values, inflow = self._data(step, now)
        is_brief = bool(self._slopes and self._last) and span.stop - span.start < _BRIEF * span.stop
        if is_brief:
            solve = partial(self._by_change, step, load, self._rises(step, span, number))
        else:
            solve = partial(step.stages, step.memory(u), load, values)
        found = solve(inflow)
        if any(problem.radiation):
            free = end_values(found.fields + u if is_brief else found.fields)
            emission, response = np.array(problem.radiation), self._response(step)
            radiated = radiated_inflow(response, emission, values[..., 0], free, end_values(u))
            inflow = inflow + radiated[..., None]
            found = solve(inflow)
        fields, outflow = found.fields.real, found.outflow.real
        self.left_so_far = self.left_so_far + step.size * step.tableau.weights @ outflow[..., 0]
        if self._slopes:
            self._last = _Taken(step, fields if is_brief else fields - u, load, inflow, outflow)
        return u + fields[-1] if is_brief else fields[-1]

    def _data(self, step: Step, now: float) -> tuple[Floats | None, Floats, Floats]:
        """The load, the end values and the inflow, at each stage."""
        problem, space, moments = self._problem, self._space, step.moments(now, self._horizon)
        factor = np.ones(len(moments))
        if problem.impulse:
            factor = step.impulse() if now == 0 else 0 * factor
        ends = np.transpose([end(moments) * factor for end in problem.ends])[..., None]
        load = None if self._source is None else factor[:, None, None, None] * self._source
        if problem.source.varies_in_time:
            load = np.moveaxis(space.mass @ space.project(problem.source, moments), 2, 0)[..., None]
        return load, ends[:, :2], ends[:, 2:]

    def _rises(self, step: Step, span: Interval, number: int) -> Floats:
        """How far the end values change up to each stage, with none of their own rounding."""
        rises = []
        for slopes in self._slopes:
            piece = slopes.piece(np.array(span.stop))
            local = slopes.local(piece, span.start + (number + step.tableau.nodes) * step.size)
            jump = slopes.impulse_at(np.array(span.start)) if number == 0 else 0.0
            rises.append(jump + step.integrals(chebyshev.chebval(local, slopes.series[piece])))
        return np.transpose(rises)[..., None]

    def _by_change(
        self, step: Step, load: Floats | None, rises: Floats, inflow: Floats
    ) -> Solution:
        """Solve for the change in u. Over a brief step, the rounding of u itself would be a large
        rate of change, and so a large flux."""
        last = self._last
        assert last is not None
        total = np.array([self._space.mass @ last.step.final_velocity(last.changes)] * len(rises))
        if load is not None and last.load is not None:
            total += load - last.load[-1]
        changes, outflow = step.stages(0j * total, total, rises, inflow - last.inflow[-1])
        return Solution(changes, outflow + last.outflow[-1])
