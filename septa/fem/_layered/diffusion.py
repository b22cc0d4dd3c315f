"""Every time-dependent diffusion problem, by one loop of Radau steps."""

import numpy as np

from septa.fem._layered.fields import Reading, field_change, flux_scale, joined, read
from septa.fem._layered.mesh import Cells, graded, wavenumbers
from septa.fem._layered.network import Ladder
from septa.fem._layered.radiation import end_response, end_values, radiated_inflow, require_absolute
from septa.fem._layered.refinement import Settings, require_affordable
from septa.fem._layered.space import Space
from septa.fem._stepping.convergence import Resolution, converge
from septa.fem._stepping.intervals import BASE_STEPS, SAME_SIZE, Interval, intervals
from septa.fem._stepping.radau import Step
from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import end_areas, total_mass
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion

# Empirical: the mesh resolves a sixteenth of the briefest piece of the data, but no piece below
# this share of the whole time; with radiation, times shorter again.
_WITHIN_PIECE, _BRIEFEST, _RADIATING_ONSET = 16, 1e-6, 1e-3
# Empirical: with radiation, the ratio of early steps, their number, and how many a level adds.
_GRADING, _GRADED, _MORE_GRADED = 0.2, 7, 3


class March:
    """u exp(`rate` t) at the given times. `growth` is the rate at which it can still grow."""

    def __init__(
        self,
        medium: Medium,
        settings: Settings,
        problem: Diffusion,
        times: Floats,
        rate: float,
        growth: float,
    ) -> None:
        self._medium, self._settings, self._problem = medium, settings, problem
        self._times, self._rate, self._growth = times, rate, growth
        self._source_cuts, breaks = problem.source.cuts_until(times)
        schedules = [end.breaks_until(times) for end in problem.ends]
        self._breaks = np.unique(np.concatenate([breaks, *schedules]))

    def solve(self, points: Points, with_balance: bool) -> State:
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
            if with_balance:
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
                first, _GRADING ** np.arange(1, _GRADED + _MORE_GRADED * level.index)
            )
            stops = np.union1d(stops, early)
        return intervals(
            stops,
            self._breaks,
            lambda age: self._settings.step_count(BASE_STEPS + 2 * self._growth * age, level),
        )

    def _march(self, space: Space, level: Resolution, points: Points) -> Reading:
        problem, spans = self._problem, self._intervals(level)
        require_affordable(space, sum(count for _, _, count in spans))
        reaction, probe = space.weighted_mass(space.medium.decay - self._rate), space.probe(points)
        u, left_so_far = space.project(problem.initial), np.zeros(2)
        if problem.release is not None:
            release = space.probe(problem.release)
            u[release.cell] += np.linalg.solve(space.mass[release.cell], release.shapes[..., None])
        source = None
        if not (problem.source.is_zero or problem.source.varies_in_time):
            source = space.mass @ space.project(problem.source)
        step, readings, asked = None, [], set(self._times.tolist())
        for start, stop, count in spans:
            size = (stop - start) / count
            if step is None or abs(step.size - size) > SAME_SIZE * size:
                step = Step(Ladder(space, reaction), self._settings.stages, size)
                response = end_response(step, space) if any(problem.radiation) else None
            for now in start + size * np.arange(count):
                u, outflow = self._advance(space, step, u, now, source, response)
                left_so_far = left_so_far + size * step.tableau.weights @ outflow
            if stop in asked:
                readings.append(read(space, probe, u, left_so_far))
                if any(problem.radiation):
                    radiating = end_values(u)[np.array(problem.radiation) > 0]
                    require_absolute(radiating, readings[-1].peak.item())
        return joined(readings)

    def _advance(
        self,
        space: Space,
        step: Step,
        u: Floats,
        now: float,
        source: Floats | None,
        response: Floats | None,
    ) -> tuple[Floats, Floats]:
        problem, memory = self._problem, step.memory(u)
        if not (problem.is_driven or (problem.impulse and now == 0)):
            fields, outflow = step.stages(memory)
            return fields[-1].real, outflow[..., 0].real
        moments = step.moments(now, self._times[-1])
        factor = step.impulse() if problem.impulse else np.ones(len(moments))
        ends = np.transpose([end(moments) * factor for end in problem.ends])[..., None]
        load = None if source is None else factor[:, None, None, None] * source
        if problem.source.varies_in_time:
            load = np.moveaxis(space.mass @ space.project(problem.source, moments), 2, 0)[..., None]
        values, inflow = ends[:, :2], ends[:, 2:]
        fields, outflow = step.stages(memory, load, values, inflow)
        if response is not None:
            emission, guess = np.array(problem.radiation), end_values(u)
            extra = radiated_inflow(response, emission, values[..., 0], end_values(fields), guess)
            fields, outflow = step.stages(memory, load, values, inflow + extra[..., None])
        return fields[-1].real, outflow[..., 0].real
