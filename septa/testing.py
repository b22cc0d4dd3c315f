"""Assertions for testing a solver against the exact one, and media that break solvers.

>>> from septa import SpectralSolver
>>> for hard in HARD_MEDIA:
...     assert_eigenvalues(SpectralSolver(hard.medium).eigenvalues(5), hard.medium)
"""

from septa.compare._assertions import (
    assert_eigenvalues,
    assert_field,
    assert_modes,
    assert_order,
    assert_signal,
)
from septa.compare._catalogue import HARD_MEDIA, HardMedium

__all__ = [
    "HARD_MEDIA",
    "HardMedium",
    "assert_eigenvalues",
    "assert_field",
    "assert_modes",
    "assert_order",
    "assert_signal",
]
