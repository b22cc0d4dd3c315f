"""Finite elements on scikit-fem, discontinuous across barriers."""

from septa.fem._layered.solver import FEMSolver

__all__ = ["FEMSolver"]
