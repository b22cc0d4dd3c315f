"""What the general questions need to know of the thing in which diffusion happens."""

from typing import Any, Protocol

from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Grid, Side
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.pieces import Piece
from septa.model._sequences.sequence import Sequence


class Body(Protocol):
    """A stack of layers, or a mesh of regions.

    Points, profiles and problems are of the body's own types. Questions only pass them on.
    """

    @property
    def diffusivity(self) -> Floats:
        """One value for each layer or region."""

    def grid(self, x: ArrayLike, t: Floats, side: Side) -> tuple[Grid, Any]:
        """The distinct places and times, and those places as points."""

    def initial_magnetisation(self, given: Any) -> Any:
        """The caller's `initial`, as a profile that can be called at points."""

    def gradients(self, sequence: Sequence, strength: Floats, angle: Floats) -> Floats:
        """The body's components of each gradient, as columns. Equal columns are solved once."""

    def orientations(self, acquisition: Acquisition) -> Floats:
        """What `gradients` takes as the angle of each row."""

    def precession(
        self,
        pieces: tuple[Piece, ...],
        marks: list[int],
        gradients: Floats,
        initial: Any,
        points: Any = None,
        per_layer: bool = False,
    ) -> Any:
        """The Bloch–Torrey problem, read after each count of pieces in `marks`."""
