"""A sequence whose second half undoes its first, f(T − t) = −f(t), needs only its first half.

The second half's propagator is then the adjoint of the first's, U. So from a uniform start, the
signal ⟨1, U† U 1⟩ is the squared norm of m at half time.
"""

import numpy as np

from septa.model._sequences.pieces import Piece
from septa.questions._layered.problems import Precession

# Pieces that differ by this share are equal but for rounding.
_ROUNDING = 1e-14


def first_half(problem: Precession) -> tuple[Piece, ...] | None:
    """None unless the problem is mirrored, and asks only for the signal from a uniform start."""
    pieces, start = problem.pieces, problem.initial.per_layer
    if problem.points is not None or problem.per_layer or problem.marks != [len(pieces)]:
        return None
    if start is None or np.iscomplexobj(start) or not start[0] or (start != start[0]).any():
        return None
    half, odd = divmod(len(pieces), 2)
    if not all(map(_undoes, pieces[: half + odd], pieces[::-1])):
        return None
    return pieces[:half] + ((pieces[half].part(0.0, 0.5),) if odd else ())


def _undoes(first: Piece, second: Piece) -> bool:
    if first.series.shape != second.series.shape or first.kick != -second.kick:
        return False
    left = first.series + (-1.0) ** np.arange(len(first.series))[:, None] * second.series
    same_length = abs(first.duration - second.duration) <= _ROUNDING * first.duration
    return same_length and bool(np.abs(left).max() <= _ROUNDING * first.peaks.max())
