"""The finite-element solver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from septa.fem._layered.method import FEMMethod
from septa.model._basics.checks import tolerance, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_ORDER, MAX_STEPS, MAX_UNKNOWNS
from septa.model._basics.names import spellchecked
from septa.model._equations.bodies import fields_of, require_layered
from septa.model._equations.coupled import Coupled
from septa.model._stacks.medium import Medium
from septa.questions._layered.problems import posed
from septa.questions._layered.solver import Solver

if TYPE_CHECKING:
    from septa.fem._layered.general import OnAStack

# Empirical: with more, diagonalising the stage equations loses too many digits.
_MOST_STAGES = 7


class FEMSolver(Solver):
    """Finite elements on layers, discontinuous across barriers, with Radau IIA steps in time.

    Whatever is not given is refined until the result changes by less than `tol`. What is given is
    used as it is, for convergence studies.

    Parameters
    ----------
    medium : Medium or Coupled
        What is solved. It takes the equations and questions of `SpectralSolver`. Any other
        equation, with formulas or laws, answers `evolve`, `transient` and `steady_state`.
    tol : float
        The error allowed, as a share of the result's scale.
    order : int, optional
        The polynomial order of the elements.
    elements : int, optional
        The number of equal elements in each layer.
    subdivisions : int, optional
        Into how many equal parts each cell is cut: of the graded mesh, or of `elements`.
    steps : int, optional
        The number of time steps for each smooth piece of a waveform, or up to each time asked.
    stages : int, optional
        With `steps`: the stepper has the order 2 · stages − 1, by default 9.

    Examples
    --------
    >>> from math import pi
    >>> FEMSolver(Medium([pi], 1.0)).eigenvalues(4).round(7).tolist()
    [0.0, 1.0, 4.0, 9.0]
    """

    @spellchecked
    def __init__(
        self,
        medium: Medium | Coupled,
        tol: float = 1e-8,
        *,
        order: int | None = None,
        elements: int | None = None,
        subdivisions: int | None = None,
        steps: int | None = None,
        stages: int | None = None,
    ) -> None:
        medium, tol = require_layered(medium), tolerance("tol", tol)
        if stages is not None and steps is None:
            raise InputError(f"stages = {stages!r} needs steps too; otherwise tol chooses both")
        fixed: dict[str, int] = {}

        def fix(name: str, given: int | None, most: int) -> None:
            if given is not None:
                fixed[name] = whole_number(name, given, 1, most)

        fix("order", order, MAX_ORDER)
        count = len(fields_of(medium).names)
        fix("elements", elements, MAX_UNKNOWNS // (medium.layers * count * fixed.get("order", 1)))
        fix("subdivisions", subdivisions, MAX_UNKNOWNS)
        fix("steps", steps, MAX_STEPS)
        fix("stages", stages, _MOST_STAGES)
        self._medium, self._fixed = medium, fixed
        self._method = FEMMethod(fields_of(medium), tol, fixed)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value:g}" for name, value in options_of(self).items())
        return f"FEMSolver({self.medium!r}, {options})"


def one_level(
    solver: FEMSolver, number: int, memory: dict[Any, Any] | None = None, **settings: Any
) -> FEMSolver:
    """Let it solve only the level of that number, unchecked. For `memory`, see `OnAStack`."""
    fixed = {**solver._fixed, "only_level": number, **settings}  # noqa: SLF001
    solver._method = FEMMethod(fields_of(solver.medium), solver.tol, fixed, memory)  # noqa: SLF001
    return solver


def general_of(solver: FEMSolver, stated: Mapping[str, Any]) -> OnAStack:
    """Return its means of solving the general problem that has these data."""
    method = cast(FEMMethod, solver._method)  # noqa: SLF001
    return method.on_a_stack(posed(solver.medium, **stated))


def options_of(solver: FEMSolver) -> dict[str, float]:
    """What it was built with. A function, so that it stays off the public face of the class."""
    return {"tol": solver.tol, **solver._fixed}  # noqa: SLF001
