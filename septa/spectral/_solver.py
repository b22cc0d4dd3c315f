"""The exact solver."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Indices, numbers, shaped, tolerance, whole_number
from septa.model._basics.errors import NoSolutionError
from septa.model._basics.guard import promises
from septa.model._basics.limits import MAX_MATRIX_MODES
from septa.model._basics.names import spellchecked
from septa.model._equations.bodies import fields_of, require_layered
from septa.model._equations.coupled import Coupled
from septa.model._equations.properties import SELF_ADJOINT, is_general, require, require_plain
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium
from septa.questions._layered.method import plain_only
from septa.questions._layered.solver import Solver
from septa.spectral._method import ExactMethod
from septa.spectral._spectrum.sweep import Stack, propagate, sweep


class SpectralSolver(Solver):
    """The exact solution on layers, by transfer matrices.

    Eigenvalues and modes are exact to rounding.

    Parameters
    ----------
    medium : Medium or Coupled
        What is solved. Its coefficients must be constant in each layer. Flow, coupled fields and an
        unbounded layer leave it no modes, and so no signals or waves. A question that cannot be
        answered is refused with the cause.
    tol : float
        The error allowed in truncating a series, as a share of the result's scale.
    modes : int, optional
        For convergence studies: it fixes the size of the signal's matrices Λ and B, and turns off
        their correction.

    Examples
    --------
    >>> SpectralSolver(Medium([np.pi], 1.0)).eigenvalues(4).round(12).tolist()
    [0.0, 1.0, 4.0, 9.0]
    """

    @spellchecked
    def __init__(
        self, medium: Medium | Coupled, tol: float = 1e-10, *, modes: int | None = None
    ) -> None:
        modes = None if modes is None else whole_number("modes", modes, 1, MAX_MATRIX_MODES)
        self._medium = require_layered(medium)
        if is_general(medium):
            require(medium, "SpectralSolver", SELF_ADJOINT)
        if modes:
            require_plain(medium, "modes")
        self._method = ExactMethod(fields_of(medium), tolerance("tol", tol), modes)

    @property
    def _stack(self) -> Stack:
        return cast(ExactMethod, self._method).stack

    def __repr__(self) -> str:
        fixed = f", modes={modes}" if (modes := getattr(self._method, "modes", None)) else ""
        return f"SpectralSolver({self.medium!r}, tol={self.tol:g}{fixed})"

    @promises(lambda values, **_: np.isinf(values))
    @plain_only
    def transfer_matrix(self, eigenvalue: ArrayLike) -> Floats:
        """The 2 × 2 matrix that takes (u, w D u') from the left end to the right.

        Parameters
        ----------
        eigenvalue : array_like
            Any rates λ, which need not be eigenvalues [1/time].

        Returns
        -------
        ndarray of shape (*eigenvalue.shape, 2, 2)
            One matrix for each λ. In long stacks its entries may overflow to ±inf.

        Raises
        ------
        NoSolutionError
            If a barrier is sealed, or the body is a solid cylinder or sphere.
        """
        if (sealed := np.flatnonzero(self.medium.permeability == 0)).size:
            raise NoSolutionError(f"no transfer matrix crosses the sealed barrier {sealed[0]}")
        if not end_areas(self.medium)[0]:
            raise NoSolutionError(
                f"no transfer matrix starts at the centre of a solid {self.medium.geometry}"
            )
        columns = []
        for start in ((1.0, 0.0), (0.0, 1.0)):
            u, p, changes, exponent = propagate(self._stack, self._rates(eigenvalue), start)
            columns.append([_assemble(part, changes, exponent) for part in (u, p)])
        return np.transpose(columns).reshape(*np.shape(eigenvalue), 2, 2)

    @promises(lambda values, **_: np.isinf(values))
    @plain_only
    def characteristic(self, eigenvalue: ArrayLike) -> Floats:
        """F(λ) = K₊ u(L) + w D u'(L) for the solution with u(0) = 1: zero at each eigenvalue.

        At an absorbing left end w D u'(0) = 1 instead, and at an absorbing right end F = u(L).
        Across sealed barriers F is the product of the compartments' F. In long stacks it may
        overflow to ±inf; `count_below` never does.

        Parameters
        ----------
        eigenvalue : array_like
            Any rates λ [1/time].

        Returns
        -------
        ndarray
            F, in the shape of `eigenvalue`. Its dimension depends on the ends, as above.
        """
        count, size, exponent = sweep(self._stack, self._rates(eigenvalue))
        return shaped(_assemble(size, count, exponent), np.shape(eigenvalue))

    @plain_only
    def count_below(self, eigenvalue: ArrayLike) -> Indices:
        """How many eigenvalues lie below each λ, with multiplicity.

        Parameters
        ----------
        eigenvalue : array_like
            Any rates λ [1/time].

        Returns
        -------
        ndarray of int
            In the shape of `eigenvalue`.
        """
        count = sweep(self._stack, self._rates(eigenvalue)).below
        return shaped(count.astype(int), np.shape(eigenvalue))

    def _rates(self, eigenvalue: ArrayLike) -> Floats:
        return numbers("eigenvalue", eigenvalue).ravel() - self._stack.floor


def _assemble(size: Floats, flips: Floats, exponent: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(size == 0, 0.0, (1 - 2 * (flips % 2)) * size * np.exp2(exponent))
