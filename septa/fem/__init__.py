"""Finite elements on scikit-fem, discontinuous across barriers."""

from septa.fem._layered.solver import FEMSolver
from septa.fem._meshed.solver import MeshSolver

__all__ = ["FEMSolver", "MeshSolver"]
