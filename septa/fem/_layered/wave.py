"""The wave equation, by the same Radau steps as diffusion."""

from itertools import pairwise

import numpy as np

from septa.fem._layered.fields import Reading, field_change, joined, read
from septa.fem._layered.mesh import graded, wavenumbers
from septa.fem._layered.network import Ladder
from septa.fem._layered.refinement import Settings, most_steps
from septa.fem._stepping.radau import Step
from septa.fem._stepping.resolution import Resolution, require_step_count
from septa.model._basics.checks import Floats
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, crossing_time, segments
from septa.model._stacks.medium import Medium
from septa.questions._layered.problems import Diffusion
from septa.questions._refinement import converge

# Empirical, as shares of the time to cross the stack: a feature too brief to count, and the longest
# period that the coarsest mesh is fitted to. It is fitted to the lower quartile of the features.
_SLIVER, _LONGEST_PERIOD, _QUICK_PERCENTILE = 1e-4, 0.25, 25
# An interval below this share of the whole time only marks a jump in the source.
_INSTANT = 1e-11


def wave(
    medium: Medium,
    settings: Settings,
    problem: Diffusion,
    velocity: Profile,
    points: Points,
    times: Floats,
) -> Floats:
    source_cuts, breaks = problem.source.cuts_until(times)
    cuts, speeds = (problem.initial.cuts, velocity.cuts, source_cuts), np.sqrt(medium.diffusivity)
    # Features travel, so every layer must resolve the quickest. Slivers only mark jumps.
    layer, start, stop = segments(medium, *cuts)
    crossings, travel = (stop - start) / speeds[layer], np.sqrt(crossing_time(medium))
    features = np.r_[crossings[stop - start < medium.widths[layer]], np.diff(breaks)[:-1]]
    features = np.r_[features[features > _SLIVER * travel], travel]
    period = min(_LONGEST_PERIOD * travel, np.percentile(features, _QUICK_PERCENTILE))
    evanescent = wavenumbers(medium, 0.0).evanescent
    cells = settings.cells(
        medium, lambda: graded(medium, evanescent, 2 / (period * speeds), 2.0, *cuts)
    )
    frequency = 1 / period + np.sqrt(np.abs(medium.decay).min())

    def solve(level: Resolution) -> Reading:
        space = settings.space(medium, cells, level)
        ladder = Ladder(space, space.weighted_mass(medium.decay))
        probe, readings = space.probe(points), []
        counts = [settings.step_count(frequency * span, level) for span in np.diff(breaks)]
        require_step_count(sum(counts), most_steps(space.mass))

        def advance(step: Step, now: float) -> Floats:
            load = None
            if not problem.source.is_zero:
                moments = step.moments(now)
                load = space.mass @ space.project(problem.source, moments)
                load = np.moveaxis(load, 2, 0)[..., None]
            return step.stages(step.memory(u, v), load).fields.real

        # A very short step would lose the velocity to rounding. So the march keeps its own pace,
        # and each time asked is a side step from it.
        u, v, waiting = space.project(problem.initial), space.project(velocity), times.tolist()
        for begin, end, count in zip(breaks[:-1], breaks[1:], counts, strict=True):
            step = Step(ladder, settings.stages, (end - begin) / count, inertia=True)
            for now, then in pairwise(np.linspace(begin, end, count + 1)):
                while waiting and waiting[0] <= then:
                    side = Step(ladder, settings.stages, waiting.pop(0) - now, inertia=True)
                    readings.append(read(space, probe, advance(side, now)[-1], np.zeros(2)))
                if end - begin > _INSTANT * times[-1]:
                    stages = advance(step, now)
                    u, v = stages[-1], step.final_velocity(stages - u)
        return joined(readings)

    def difference(fine: Reading, coarse: Reading) -> Floats:
        return field_change(medium, fine, coarse, max(fine.peak.max(), problem.initial.magnitude))

    levels = settings.levels(first_order=6, timed=True, rough=True)
    return converge("wave", settings.tol, levels, solve, difference).state.u
