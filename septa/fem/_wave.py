"""The wave equation, by the same Radau steps as diffusion."""

import numpy as np

from septa.fem._fields import Reading, field_change, joined, read
from septa.fem._mesh import graded, wavenumbers
from septa.fem._radau import Step
from septa.fem._refinement import Level, Settings, converge, require_affordable
from septa.model._checks import Floats
from septa.model._data import Profile
from septa.model._medium import Medium, Points, segments
from septa.model._problems import Diffusion


def wave(
    medium: Medium,
    settings: Settings,
    problem: Diffusion,
    velocity: Profile,
    points: Points,
    times: Floats,
) -> Floats:
    source_cuts, breaks = problem.source.cuts_until(times[-1])
    cuts, speeds = (problem.initial.cuts, velocity.cuts, source_cuts), np.sqrt(medium.diffusivity)
    # Features travel, so every layer must resolve the quickest one. Slivers mark jumps, not features.
    layer, start, stop = segments(medium, *cuts)
    crossings, travel = (stop - start) / speeds[layer], (medium.widths / speeds).sum()
    features = np.r_[crossings[stop - start < medium.widths[layer]], np.diff(breaks)[:-1]]
    period = min(travel / 4, np.percentile(np.r_[features[features > 1e-4 * travel], travel], 25))
    fading = wavenumbers(medium, 0.0)[0]
    cells = settings.cells(
        medium, lambda: graded(medium, fading, 2 / (period * speeds), 2.0, *cuts)
    )
    stops = np.union1d(breaks, times)
    frequency = 1 / period + np.sqrt(np.abs(medium.decay).min())

    def solve(level: Level) -> Reading:
        space = settings.space(medium, cells, level)
        u, v = space.project(problem.initial), space.project(velocity)
        counts = [settings.step_count(frequency * span, level) for span in np.diff(stops)]
        require_affordable(sum(counts))
        probe, readings = space.probe(points), []
        for begin, end, count in zip(stops[:-1], stops[1:], counts, strict=True):
            size = (end - begin) / count
            step = Step(space, settings.stages, size, space.weighted_mass(medium.decay), True)
            for now in begin + size * np.arange(count):
                load = None
                if not problem.source.is_zero:
                    moments = now + size * step.tableau.nodes - 8 * np.spacing(times[-1])
                    load = space.mass @ space.project(problem.source, moments)
                    load = np.moveaxis(load, 2, 0)[..., None]
                stages = step.stages(step.memory(u, v), load)[0].real
                u, v = stages[-1], step.final_velocity(u, stages)
            if end in times:
                readings.append(read(space, probe, u, np.zeros(2)))
        return joined(readings)

    def difference(fine: Reading, coarse: Reading) -> Floats:
        return field_change(medium, fine, coarse, max(fine.peak.max(), problem.initial.magnitude))

    levels = settings.levels(first_order=6, timed=True, rough=True)
    return converge("wave", settings.tol, levels, solve, difference).state.u
