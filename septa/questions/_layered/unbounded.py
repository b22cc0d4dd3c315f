"""An unbounded layer, cut off where the rest cannot be told from no end at all.

It becomes three layers. The first holds the points asked and whatever varies in the data. The
second is as wide as anything can travel, or as flow lets anything come back. With flow, the third
is a well-mixed reservoir of vast capacity, which keeps the far field's value and counts what is
carried into it.
"""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._coefficients import coefficients_of
from septa.model._stacks.data import Profile
from septa.model._stacks.delays import travel
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.far_field import FarField, far_field
from septa.questions._layered.problems import Problems

# exp(−x) is below rounding from this many decay lengths on.
DECAYED = 40.0
# The reservoir holds this many times what can flow through it.
_VAST = 1e15
# The share of `tol` that the data's tails may hold beyond the cut.
_IN_TAILS = 0.01


def direction_of(fields: Fields) -> float:
    """The sign of the flow, 0 with none, and NaN if the mobile fields differ in it."""
    signs = np.unique(np.sign(fields.table("flow")[fields.mobile]))
    return float(signs[0]) if len(signs) == 1 else np.nan


def against_the_flow(fields: Fields) -> float:
    """How far anything can ever get upstream."""
    if direction_of(fields) not in (-1, 1):
        return np.inf
    conductivity = (fields.table("capacity") * fields.table("diffusivity"))[-1, fields.mobile]
    return float(DECAYED * np.abs(conductivity / fields.table("flow")[fields.mobile]).max())


def carrying_rate(fields: Fields) -> float:
    """v²/D in the last layer: after its inverse, flow has carried further than diffusion."""
    speed = (fields.table("flow") / fields.table("capacity")[-1])[fields.mobile]
    return float((speed**2 / fields.table("diffusivity")[-1, fields.mobile]).max())


class Extent:
    """How far into the last layer the `points` and the data reach, up to the time `horizon`."""

    def __init__(
        self,
        fields: Fields,
        problems: Problems,
        points: Points,
        horizon: float,
        tol: float,
        lever: float = 0.0,
    ) -> None:
        shape, self.travel = fields.shape, travel(fields, horizon)
        depths = points.depth[(points.layer == shape.layers - 1) & (points.depth > 0)]
        self.asked = depths.max(initial=0)
        lengths = np.array(
            [shape.edges[-2], depths.min(initial=self.asked), self.travel, self.asked]
        )
        lengths = lengths[lengths > 0]
        self.length, share = lengths[0], _IN_TAILS * tol
        self.far = [
            [far_field(k, lengths, horizon, share, lever) for k in (each.initial, each.source)]
            for each in problems
        ]
        depths, bulks, self.values = np.moveaxis(np.array(self.far), -1, 0)
        self.depth, self.bulk = depths.max(), bulks.max()

    def require_settled(self) -> None:
        if self.depth == np.inf:
            raise InputError(
                "initial and source must tend to a constant in an unbounded layer, for a steady or "
                "a periodic answer"
            )

    def felt(self) -> float:
        """How far out the data can still change u at the points."""
        return min(self.depth, self.asked + self.travel)


class Cutoff:
    """The data are kept as far as `kept`, and the layer goes on for a `reach` beyond that."""

    def __init__(
        self,
        fields: Fields,
        problems: Problems,
        extent: Extent,
        kept: float,
        reach: float,
        has_reservoir: bool = True,
    ) -> None:
        shape, self._whole, self._extent = fields.shape, fields, extent
        has_reservoir = has_reservoir and direction_of(fields) != 0
        self._layers, reach = shape.layers, min(reach, against_the_flow(fields))
        self._has_the_bulk, length = kept >= extent.bulk, extent.length
        near = max(extent.asked, kept) + min(length, reach)
        self._added = [near, reach, reach][: 2 + has_reservoir]
        self._vastness = _VAST * max(extent.travel / reach, 1)
        self._parent = np.r_[: shape.layers - 1, [shape.layers - 1] * len(self._added)].astype(int)
        media = tuple(map(self._cut, fields.media))
        self.fields = Fields(fields.names, media, fields.rates[self._parent], remote=shape.layers)
        self.problems = [
            replace(
                problem,
                initial=self._clipped(problem.initial, medium, far[0], length),
                source=self._clipped(problem.source, medium, far[1], length),
            )
            for problem, medium, far in zip(problems, media, extent.far, strict=True)
        ]

    def _cut(self, medium: Medium) -> Medium:
        own = coefficients_of(medium, self._parent)
        if len(self._added) > 2:
            own["capacity"][-1] *= self._vastness
            own["diffusivity"][-1] = np.inf
        return medium.replace(
            widths=np.r_[medium.widths[:-1], self._added],
            permeability=np.r_[medium.permeability, [np.inf, 0][: len(self._added) - 1]],
            **own,
        )

    def _clipped(self, profile: Profile, medium: Medium, far: FarField, length: float) -> Profile:
        if (function := profile.function) is None:
            assert profile.per_layer is not None
            return replace(profile, medium=medium, per_layer=profile.per_layer[self._parent])
        start, stop = medium.edges[self._layers - 1 : self._layers + 1]

        def clipped(x: Floats, *t: Floats) -> Array:
            kept = (x < stop) | bool(far.value) | (far.depth == np.inf)
            return np.where(kept, function(np.minimum(x, stop), *t), 0.0)

        # Pieces that grow away from the barrier keep a long layer from hiding what is near it.
        # A tail that falls as a power needs short ones, as its small values count by their volume.
        ratio = 2.0 if far.bulk > 2 * far.depth else 8.0
        steps = start + length * ratio ** np.arange(np.log(self._added[0] / length) / np.log(ratio))
        found = replace(profile, medium=medium, function=clipped).cut_at(steps)
        if profile.varies_in_time:
            return found
        return replace(found, known_cuts=found.within(slice(0, self._layers)).cuts)

    def restored(self, state: State) -> State:
        """From a state by field. Nothing leaves by an end that is not there."""
        last = self._layers - 1
        content = state.content[..., : last + 1].copy()
        # Only where the flow lets the layer be cut short does anything reach the reservoir.
        counted = slice(last, None if direction_of(self._whole) > 0 else last + 2)
        total = state.content[..., counted].sum(axis=-1)
        content[..., last] = total if self._has_the_bulk else np.nan
        return state._replace(content=content, outflow=np.where([True, False], state.outflow, 0.0))

    def infinite_content(self, state: State, at_start: Array) -> State:
        """Of a state `restored`, at times of which some may be the start."""
        values = self._extent.values
        later = self._whole.reached(values.any(axis=1), -1)
        is_infinite = np.where(at_start[:, None], values[:, 0] != 0, later) & self._has_the_bulk
        # Once the far field has decayed, only the data know its sign.
        signs = np.unique(np.sign(values[values != 0]))
        last = state.content[..., -1]
        last[is_infinite] = np.copysign(np.inf, signs[0] if len(signs) == 1 else last[is_infinite])
        return state
