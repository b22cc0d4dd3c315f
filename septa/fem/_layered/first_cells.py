"""Where the general solver starts on a stack: the cells, and the breaks of the data in time."""

from collections import defaultdict
from functools import cached_property
from typing import cast

import numpy as np

from septa.fem._general.assembly import Assembly
from septa.fem._general.course import legs_of
from septa.fem._general.discretisation import Discretisation
from septa.fem._general.march import March, for_leaps, steepness_of
from septa.fem._general.scales import Scales
from septa.fem._general.start import initial_samples, projected
from septa.fem._general.weak_form import kinds_of
from septa.fem._layered.lobatto import SLIVER, LobattoCells, PosedStack
from septa.fem._layered.mesh import Cells, graded
from septa.fem._layered.refinement import Settings
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._equations.problem import Problem
from septa.model._functions.expression import ZERO, Expression, T, X
from septa.model._functions.formula_data import AtAnEnd, InSpaceFormula
from septa.model._functions.history import Schedule, schedule
from septa.model._stacks.data import Profile, profile
from septa.model._stacks.geometry import Points, bounded, radial_cuts, segments
from septa.model._stacks.medium import Medium, is_unbounded
from septa.questions._in_time import require_constant

# An unbounded layer ends so many times further out than anything comes in time, or than the body
# is long in a steady state. Each level goes further, and the last part of it is not resolved.
_FAR, _FAR_AT_REST, _FURTHER, _REMOTE = 1e3, 1e12, 4.0, 30
# Empirical: the first cells are graded by this ratio, for a boundary layer no thinner than this
# share of their layer. In a shell, their radii are within the last ratio.
_GRADING, _THINNEST, _WIDEST_SHELL = 3.0, 1e-5, 3.0
# The most cells that are added to follow a front. A study splits each into as many as 128.
_MOST_ADDED = 64


class FirstCells:
    """For ascending `times` that are all finite, or only inf; and for points up to `reach`.
    For `is_folded`, see `kinds_of`."""

    def __init__(
        self, problem: Problem, settings: Settings, times: Floats, reach: float, is_folded: bool
    ) -> None:
        self.problem, self._settings, self.times = problem, settings, times
        self._whole = shape = cast(Medium, problem.geometry.shape)
        self.reach, self._is_steady = reach if is_unbounded(shape) else 0.0, times[0] == np.inf
        self.kinds = kinds_of(problem, self._is_steady, is_folded)
        self._asked = np.ones(1) if self._is_steady or not times[-1] else times[times > 0]
        self._near = self._posed(bounded(shape, reach).widths, np.inf, 0.0)

    def _parts(self, of_walls: bool) -> list[tuple[str, int, list[tuple[str, Expression]]]]:
        """Return for each layer or wall the parts of its formulas that have no unknowns."""
        return [
            (kind.field, owner, kind.known_parts(owner))
            for kind in self.kinds
            if bool(kind.field) == of_walls
            for owner in kind.formulas
        ]

    @cached_property
    def _schedules(self) -> list[Schedule]:
        """Those that vary."""
        found = {
            (part, 0.0): name
            for *_, own in self._parts(False)
            for name, part in own
            if not part.has(X)
        }
        for field, wall, own in self._parts(True):
            x = self.problem.walls[field][wall].points.item()
            found |= {(part, x if part.has(X) else 0.0): name for name, part in own if part.has(T)}
        data = (k for kind in self.kinds if kind.field for k in kind.data if k.key != "initial")
        parts = [schedule(name, AtAnEnd(*key)) for key, name in found.items()]
        return [*(schedule(each.key, each.given) for each in data), *parts]

    def _profiles(self, shape: Medium, landmarks: Floats) -> dict[tuple[str, str], Profile]:
        """Return those of the data by their field and key, and those of the formulas' parts."""
        data = [k for kind in self.kinds if not kind.field for k in kind.data]
        data += filter(
            None, (self.problem.given(each, "initial", 0)[1] for each in self.problem.fields)
        )
        given = {(each.field, each.key): each.given for each in data}
        parts: dict[tuple[str, str], list[Expression]] = defaultdict(lambda: [ZERO] * shape.layers)
        for _, layer, own in self._parts(False):
            for number, (name, part) in enumerate(each for each in own if each[1].has(X)):
                parts[f"part {number}", name][layer] = part
        given |= {key: InSpaceFormula(each, shape.edges[1:-1]) for key, each in parts.items()}
        found = {
            k: profile(k[1], each, shape, timed=k[1] != "initial") for k, each in given.items()
        }
        return {k: each.cut_at(landmarks) for k, each in found.items()}

    def _is_calm(self, data: Profile | Schedule) -> bool:
        """A search for smooth pieces would take as long as the solution, and is mostly needless."""
        last = self._asked[-1]
        if isinstance(data, Schedule):
            return bool(data.formula and data.formula.in_time(data.field, last).is_calm)
        if not (formula := data.formula):
            return False
        surveys = (formula.in_space, formula.in_time)[: 1 + data.varies_in_time]
        return all(each(data.field, last, data.medium.edges).is_calm for each in surveys)

    def _posed(self, widths: Floats, remote: float, length: float) -> tuple[PosedStack, Floats]:
        """Return it with the breaks in time."""
        shape = Medium(
            widths, 1, 0, geometry=self._whole.geometry, inner_radius=self._whole.inner_radius
        )
        far = (
            np.geomspace(length, remote, int(np.log(remote / length)) + 2)
            if length
            else np.empty(0)
        )
        profiles = self._profiles(shape, shape.edges[-2] + far)
        if self._is_steady:
            varying = [each.field for each in profiles.values() if each.varies_in_time]
            require_constant(varying + [each.field for each in self._schedules])
        found = [k.cuts_until(self._asked) for k in profiles.values() if not self._is_calm(k)]
        last = Points(np.full(len(far), shape.layers - 1), far)
        layer, start, stop = segments(shape, last, *(cuts for cuts, _ in found))
        is_kept = (start == 0) | (
            (stop - start > SLIVER * stop)
            & (start > SLIVER * np.minimum(widths[layer], length or np.inf))
        )
        cuts = Cells(*segments(shape, Points(layer, start).take(is_kept)))
        posed = PosedStack(
            self.problem, shape, profiles, cuts, cuts, remote, length or shape.length
        )
        return posed, np.concatenate([np.zeros(1), *(breaks for _, breaks in found)])

    @cached_property
    def breaks(self) -> Floats:
        posed = self._far(0) if is_unbounded(self._whole) else self._near
        sudden = (k.breaks_until(self._asked) for k in self._schedules if not self._is_calm(k))
        return np.unique(np.concatenate([posed[1], *sudden]))

    @cached_property
    def _speeds(self) -> Floats:
        """The largest D, velocity and steepness of each field, as 3 × fields × layers. They are
        those of the initial state, at the first and the last time."""
        posed = self._near[0]
        assembly = Assembly(self.problem, self.kinds, LobattoCells(posed, posed.cuts, 4, False))
        y = projected(assembly, initial_samples(assembly))[None]
        moments = assembly.at(self._asked[[0, -1]] * (not self._is_steady), 0 * y[0])
        w, k, flow = (moments.read_all(name, y) for name in ("capacity", "conductivity", "flow 0"))
        found = np.abs([k / w, flow / w, steepness_of(moments, y)])
        sizes = np.nan_to_num(found, posinf=0).max(axis=(2, 4))
        return np.maximum.reduceat(
            sizes, np.searchsorted(posed.cuts.layer, range(posed.shape.layers)), axis=2
        )

    def _far(self, number: int) -> tuple[PosedStack, Floats]:
        (diffusivity, velocity, _), time = self._speeds[..., -1].max(axis=1), self._asked[-1]
        travel = 0.0 if self._is_steady else 4 * np.sqrt(diffusivity * time) + velocity * time
        length = max(self.reach, self._whole.edges[-2], travel) or 1.0
        width = length * (_FAR_AT_REST if self._is_steady else _FAR) * _FURTHER**number
        return self._posed(np.r_[self._whole.widths[:-1], width], width / _REMOTE, length)

    def _cells(self, posed: PosedStack) -> Cells:
        """Grade them for the boundary layers of the time that is soonest after a break."""
        shape, cuts = posed.shape, Points(*posed.cuts[:2])
        widths = np.minimum(shape.widths, posed.length)
        ages = self._asked - self.breaks[np.searchsorted(self.breaks, self._asked) - 1]
        slowest = np.where(self._speeds[0] > 0, self._speeds[0], np.inf).min(axis=0)
        depths = np.sqrt(slowest * (np.inf if self._is_steady else ages.min()))
        steepness = 1 / np.maximum(depths, _THINNEST * widths)
        near = Medium(widths, 1, 0)
        inner = cuts.take(cuts.depth < widths[cuts.layer])
        if self._settings.is_adaptive:
            inner = Points(*(each[:0] for each in inner))
        layer, start, _ = graded(near, steepness, 0 * steepness, _GRADING, inner)
        radial = radial_cuts(shape, _WIDEST_SHELL)
        found = Cells(*segments(shape, cuts, Points(layer, start), radial))
        # Two ways of cutting may meet at one place, to within rounding.
        is_close = np.r_[
            False,
            found.stop[:-1] - found.start[:-1]
            < 1e-3 * np.minimum(found.stop[1:] - found.start[1:], found.start[1:]),
        ]
        is_spare = (is_close | np.roll(is_close, -1)) & (found.start > 0)
        return Cells(*segments(shape, cuts, Points(found.layer, found.start).take(~is_spare)))

    def started(self, level: Resolution, tol: float, stages: int | None) -> March:
        """Return a march on cells that resolve the initial state."""
        settings = self._settings
        posed = self._far(level.number)[0] if is_unbounded(self._whole) else self._near[0]
        posed = posed.cut_for(self._speeds[2].max(axis=0))
        cells = settings.cells(posed.shape, lambda: self._cells(posed))
        if settings.needed:
            cells = cells.as_fine_as(settings.needed, len(cells.layer) + _MOST_ADDED)
        parts = level.parts * (settings.subdivisions or 1)
        first = LobattoCells(posed, cells.split(parts), level.order, settings.is_adaptive)
        space: Discretisation | None = first
        leg = None if self._is_steady else legs_of(self._asked, self.breaks)[0]
        while space:
            assembly = Assembly(self.problem, self.kinds, space)
            y = projected(assembly, samples := initial_samples(assembly))
            scales, leaps = Scales(assembly, y, tol), assembly.in_cells(y) - samples
            space = space.refined(samples / assembly.in_cells(scales.allowed), 1.0)
            space = space or (leg and for_leaps(assembly, leg, y, leaps, scales))
        return March(assembly, y, scales, stages or settings.stages)
