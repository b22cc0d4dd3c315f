"""The few problems to which every public question reduces."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from septa.model._checks import NON_NEGATIVE, Array, Floats, number
from septa.model._data import InSpace, InTime, Profile, Schedule, profile, schedule
from septa.model._errors import InputError, NoSolutionError
from septa.model._geometry import Points
from septa.model._medium import Medium
from septa.model._pieces import Piece


@dataclass(frozen=True, eq=False)
class Diffusion:
    """∂u/∂t = D u'' − ρ u + source, from `initial`, with this flux into the stack at each end:

        flux + K (value − u) + radiation (value⁴ − u⁴)

    `ends` holds the left and right value, then the left and right flux. `release` adds a unit
    amount at one point. With `impulse`, the source and the ends act as δ(t), which gives the time
    derivative of their step response. With `local`, u must be accurate relative to its own value
    at the points asked, however large it is elsewhere.
    """

    initial: Profile
    source: Profile
    ends: tuple[Schedule, ...]
    radiation: tuple[float, float] = (0.0, 0.0)
    release: Points | None = None
    impulse: bool = False
    local: bool = False

    @property
    def is_driven(self) -> bool:
        idle = self.source.is_zero and all(end.is_zero for end in self.ends)
        return not (self.impulse or (idle and not any(self.radiation)))

    @property
    def varying(self) -> list[str]:
        """The names of the data that change in time."""
        names = [end.field for end in self.ends if end.function is not None]
        return names + ["source"] * self.source.varies_in_time

    def within(self, span: slice) -> "Diffusion":
        """The problem on a compartment."""
        outer = (span.start == 0, span.stop == self.initial.medium.layers)
        return replace(
            self,
            initial=self.initial.within(span),
            source=self.source.within(span),
            ends=tuple(
                end if outer[index % 2] else Schedule(end.field)
                for index, end in enumerate(self.ends)
            ),
            radiation=(self.radiation[0] * outer[0], self.radiation[1] * outer[1]),
        )


def diffusion(
    medium: Medium,
    initial: InSpace = 0.0,
    left_value: InTime = 0.0,
    right_value: InTime = 0.0,
    left_flux: InTime = 0.0,
    right_flux: InTime = 0.0,
    source: InSpace = 0.0,
    left_radiation: float = 0.0,
    right_radiation: float = 0.0,
) -> Diffusion:
    ends = (
        schedule("left_value", left_value),
        schedule("right_value", right_value),
        schedule("left_flux", left_flux),
        schedule("right_flux", right_flux),
    )
    radiation = (
        number("left_radiation", left_radiation, NON_NEGATIVE),
        number("right_radiation", right_radiation, NON_NEGATIVE),
    )
    for side, flux, radiates in zip(("left", "right"), ends[2:], radiation, strict=True):
        if getattr(medium, side) == np.inf and (radiates or not flux.is_zero):
            name = f"{side}_radiation" if radiates else flux.field
            raise InputError(
                f"{name} needs a finite {side}: with {side} = inf, u is held at {side}_value"
            )
    return Diffusion(
        profile("initial", initial, medium),
        profile("source", source, medium, timed=True),
        ends,
        radiation,
    )


class State(NamedTuple):
    """A solution, with a first axis of times where it depends on time.

    `u` and `flux` are at the points asked, `content` is ∫ w u of each layer, and `outflow` is what
    has left by the two ends (for a stationary state, per unit time).
    """

    u: Array
    flux: Array
    content: Array
    outflow: Array


@dataclass(frozen=True, eq=False)
class Precession:
    """∂m/∂t = D m'' − (ρ + i `normal` f x + `transverse` D (∫f)²) m, for a list of gradients.

    m is read after each count of pieces in `marks`: at `points` if there are any, or else as
    ∫ w m / ∫ w, layer by layer if `per_layer`.
    """

    pieces: tuple[Piece, ...]
    marks: list[int]
    normal: Floats
    transverse: Floats
    initial: Profile
    points: Points | None = None
    per_layer: bool = False

    @property
    def times(self) -> Floats:
        return np.cumsum([0.0, *(piece.duration for piece in self.pieces)])[self.marks]

    @property
    def wavenumber(self) -> float:
        """The tightest winding of the phase along x."""
        return np.abs(self.normal).max() * max(piece.peak_moments[0] for piece in self.pieces)


def resonance(s: float) -> NoSolutionError:
    return NoSolutionError(
        f"s = {s:.12g} is an eigenvalue of the medium to the solver's precision, "
        "so the Helmholtz equation has no unique solution"
    )
