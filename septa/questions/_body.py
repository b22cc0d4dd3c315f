"""What the general questions need to know of the thing in which diffusion happens."""

from typing import Literal, Protocol, TypeVar

from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Grid, Side
from septa.model._meshes.data import OnMesh
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.pieces import Piece
from septa.model._stacks.data import InSpace

# Points, profiles and problems are of the body's own types. Questions only pass them on.
Places = TypeVar("Places")
Start = TypeVar("Start")
Problem = TypeVar("Problem", covariant=True)
# The turns that leave a body as it is: all, those about the first axis of its frame, or none.
Symmetry = Literal["all", "axis", "none"]


class Body(Protocol[Places, Start, Problem]):
    """A stack of layers, or a mesh of regions."""

    @property
    def diffusivity(self) -> Floats:
        """One value for each layer or region."""

    @property
    def frame(self) -> Floats:
        """Columns: the directions, in x, y and z, of a waveform's three components."""

    @property
    def symmetry(self) -> Symmetry: ...

    def grid(self, x: ArrayLike, t: Floats, side: Side, region: str | None) -> tuple[Grid, Places]:
        """The distinct places and times, and those places as points."""

    def initial_magnetisation(self, given: InSpace | OnMesh) -> Start:
        """The caller's `initial`, as a profile that can be called at points."""

    def gradients(self, pieces: tuple[Piece, ...], strength: Floats, aim: Floats) -> Floats:
        """The body's components of each gradient, as columns. Equal columns are solved once.

        `aim` has an angle or a unit vector for each strength. For three components it is 0; or
        on a body with no symmetry, a matrix that turns them.
        """

    def aims(self, acquisition: Acquisition) -> Floats:
        """Those of its rows."""

    def precession(
        self,
        pieces: tuple[Piece, ...],
        marks: list[int],
        gradients: Floats,
        initial: Start,
        points: Places | None = None,
        per_layer: bool = False,
    ) -> Problem:
        """The Bloch–Torrey problem, read after each count of pieces in `marks`."""
