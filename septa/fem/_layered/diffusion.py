"""Every time-dependent diffusion problem, by one loop of Radau steps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from septa.fem._layered.blocks import BlockLadder
from septa.fem._layered.fields import Reading, field_change, flux_scale, joined
from septa.fem._layered.mesh import Cells, graded
from septa.fem._layered.network import Ladder
from septa.fem._layered.refinement import Settings, most_steps
from septa.fem._layered.spaces import Spaces, state_of, wavenumbers_of
from septa.fem._stepping.march import Interval, intervals, march
from septa.fem._stepping.radau import Operator, Solution, Step
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._conditions import INFLOW, VALUE
from septa.model._functions.history import History
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import end_areas, total_mass
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion, Problems
from septa.questions._refinement import converge

# Empirical: the mesh resolves a sixteenth of the briefest piece of the data, but no piece below
# this share of the next time asked.
_WITHIN_PIECE, _BRIEFEST = 16, 1e-6
# An interval below this share of the time is brief: four digits of its fluxes would be lost.
_BRIEF = 1e-4


class InTimeSteps:
    """u exp(`rate` t) at the given times. `growth` is the rate at which it can still grow."""

    def __init__(
        self,
        fields: Fields,
        settings: Settings,
        problems: Problems,
        times: Floats,
        with_balance: bool,
        rate: float,
        growth: float,
        sharpness: Callable[[Floats], Floats] = np.ones_like,
    ) -> None:
        self._fields, self._settings, self._problems = fields, settings, problems
        self._times, self._rate, self._growth, self._sharpness = times, rate, growth, sharpness
        self._source_cuts, breaks = zip(
            *(k.source.cuts_until(times) for k in problems), strict=True
        )
        values, inflows = (
            [end for k in problems for end in k.at_ends[kind]] for kind in (VALUE, INFLOW)
        )
        self._slopes = [end.derivative(times) for end in values] if with_balance else []
        schedules = [each.breaks for each in self._slopes]
        schedules += [end.breaks_until(times) for end in (*values, *inflows)[len(self._slopes) :]]
        self._breaks = np.unique(np.concatenate([*breaks, *schedules]))

    def solve(self, points: Points) -> State:
        fields, settings, problems = self._fields, self._settings, self._problems
        cells = settings.cells(fields.shape, self._cells)

        def difference(fine: list[Reading], coarse: list[Reading]) -> Floats:
            if problems[0].local:
                return coarse[0].state.u / fine[0].state.u - 1
            scales = fields.at_least_faint(list(map(self._scale, problems, fine)))
            return np.concatenate(list(map(self._change, fields.media, fine, coarse, scales)))

        def at(level: Resolution) -> list[Reading]:
            return self._march(Spaces(fields, settings, cells, level), level, points)

        levels = settings.levels(first_order=8, timed=True)
        return state_of(converge("field in time", settings.tol, levels, at, difference))

    def _scale(self, problem: Diffusion, reading: Reading) -> Floats:
        medium = problem.initial.medium
        if problem.release is not None:
            return np.maximum(reading.peak, 1 / total_mass(medium))
        if problem.impulse:
            return reading.peak
        # How large a held end has been by each time, which u at that time may no longer show.
        moments = np.outer(self._times, np.linspace(0.01, 1, 16))
        ends = zip(problem.ends, (medium.left, medium.right), strict=False)
        held = [np.abs(end(moments)).max(axis=1) for end, contact in ends if contact == np.inf]
        so_far = np.maximum(np.maximum.accumulate(reading.peak), problem.initial.magnitude)
        return np.max([so_far, *held], axis=0)

    def _change(self, medium: Medium, fine: Reading, coarse: Reading, scale: Floats) -> Floats:
        changes, times = [field_change(medium, fine, coarse, scale)], self._times
        if self._slopes:
            flux = flux_scale(medium, fine, scale, 1 / times)
            amount = np.maximum(
                flux * times * end_areas(medium).max(),
                np.abs(fine.state.outflow).max(axis=1, initial=1e-300),
            )
            changes.append(((fine.state.flux - coarse.state.flux) / flux[:, None]).ravel())
            changes.append(((fine.state.outflow - coarse.state.outflow) / amount[:, None]).ravel())
        return np.concatenate(changes)

    def _cells(self) -> Cells:
        problems, times, breaks = self._problems, self._times, self._breaks
        shortest = (times - breaks[np.searchsorted(breaks, times) - 1]).min()
        if any(each.varying for each in problems):
            following = times[np.searchsorted(times, breaks[1:]).clip(max=len(times) - 1)]
            briefest = np.maximum(np.diff(breaks), _BRIEFEST * following).min()
            shortest = min(shortest, briefest / _WITHIN_PIECE)
        numbers = wavenumbers_of(self._fields, self._rate - self._growth, 1 / shortest)
        singular = [*(each.initial.cuts for each in problems), *self._source_cuts]
        singular += filter(None, [problems[0].release])
        return graded(self._fields.shape, *numbers, 2.0, *singular)

    def _intervals(self, level: Resolution) -> list[Interval]:
        stops = np.union1d(self._times, self._breaks)
        count = partial(self._settings.step_count, level=level)
        return intervals(stops, self._breaks, self._growth, count, self._sharpness)

    def _march(self, spaces: Spaces, level: Resolution, points: Points) -> list[Reading]:
        problems, probes, (space, *others) = self._problems, spaces.probes(points), spaces.each
        operator: Operator = BlockLadder(spaces)
        if not (others or space.medium.flow):
            operator = Ladder(space, space.weighted_mass(space.medium.decay - self._rate))
        u = spaces.project(each.initial for each in problems)
        steps = _Steps(spaces, problems, self._slopes)
        if problems[0].release is not None:
            release = space.probe(problems[0].release)
            u[release.cell] += np.linalg.solve(space.mass[release.cell], release.shapes[..., None])
        readings, spans, stages = [], self._intervals(level), self._settings.stages
        for field in march(
            operator, stages, spans, self._times, u, steps.advance, most_steps(spaces.mass)
        ):
            readings.append(spaces.read(probes, field, steps.left_so_far))
        return [joined(list(each)) for each in zip(*readings, strict=True)]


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

    def __init__(self, spaces: Spaces, problems: Problems, slopes: list[History]) -> None:
        self._spaces, self._problems, self._slopes = spaces, problems, slopes
        self._last: _Taken | None = None
        self._ends = [end for kind in (VALUE, INFLOW) for k in problems for end in k.at_ends[kind]]
        self._sources = sources = [each.source for each in problems]
        self._varies = any(each.varies_in_time for each in sources)
        self.left_so_far, self._source = np.zeros(2 * len(problems)), None
        if not (self._varies or all(each.is_zero for each in sources)):
            self._source = spaces.mass @ spaces.project(sources)

    def advance(self, step: Step, u: Floats, span: Interval, number: int) -> Floats:
        now = span.start + number * step.size
        load, values, inflow = self._data(step, now)
        is_brief = bool(self._slopes and self._last) and span.stop - span.start < _BRIEF * span.stop
        if is_brief:
            found = self._by_change(step, load, self._rises(step, span, number), inflow)
        else:
            found = step.stages(step.memory(u), load, values, inflow)
        fields, outflow = found.fields.real, found.outflow.real
        self.left_so_far = self.left_so_far + step.size * step.tableau.weights @ outflow[..., 0]
        if self._slopes:
            self._last = _Taken(step, fields if is_brief else fields - u, load, inflow, outflow)
        return u + fields[-1] if is_brief else fields[-1]

    def _data(self, step: Step, now: float) -> tuple[Floats | None, Floats, Floats]:
        """The load, the end values and the inflow, at each stage."""
        spaces, moments = self._spaces, step.moments(now)
        factor = np.ones(len(moments))
        if self._problems[0].impulse:
            factor = step.impulse() if now == 0 else 0 * factor
        ends = np.transpose([end(moments) * factor for end in self._ends])[..., None]
        load = None if self._source is None else factor[:, None, None, None] * self._source
        if self._varies:
            load = np.moveaxis(spaces.mass @ spaces.project(self._sources, moments), 2, 0)[
                ..., None
            ]
        return load, ends[:, : len(self.left_so_far)], ends[:, len(self.left_so_far) :]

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
        total = np.array([self._spaces.mass @ last.step.final_velocity(last.changes)] * len(rises))
        if load is not None and last.load is not None:
            total += load - last.load[-1]
        changes, outflow = step.stages(0j * total, total, rises, inflow - last.inflow[-1])
        return Solution(changes, outflow + last.outflow[-1])
