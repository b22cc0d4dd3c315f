"""Assertions for testing a solver against the exact one, and media that break solvers.

>>> from septa import SpectralSolver
>>> for hard in HARD_MEDIA:
...     assert_eigenvalues(SpectralSolver(hard.medium).eigenvalues(5), hard.medium)
"""

from septa.compare._references.catalogue import HARD_MEDIA, HARD_SHELLS, HardMedium
from septa.compare._verifying.assertions import (
    assert_eigenvalues,
    assert_field,
    assert_modes,
    assert_order,
    assert_results,
    assert_signal,
)

__all__ = [
    "HARD_MEDIA",
    "HARD_SHELLS",
    "HardMedium",
    "assert_eigenvalues",
    "assert_field",
    "assert_modes",
    "assert_order",
    "assert_results",
    "assert_signal",
]
