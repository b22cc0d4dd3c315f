"""The outcome of comparing one run with its reference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from septa.compare._judging.finding import Finding, Reason, Verdict
from septa.compare._judging.study import Study
from septa.model._basics.checks import Array, Floats

MOST_ROWS, _WORST_ROWS, _SAMPLED_ROWS = 100_000, 1000, 9000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The verdict on one quantity, as a `Report` holds it. It is true only if it agrees.

    Attributes
    ----------
    name : str
        The quantity.
    verdict : {"agree", "disagree", "unresolved"}
        It is unresolved if the evidence decides neither way.
    error : float
        The largest of `errors`; NaN if nothing could be compared.
    tolerance : float
        What `error` may be; NaN if the quantity is judged by its convergence.
    message : str
        The reason for the verdict.
    errors : ndarray of shape (rows,)
        Each row's error, relative to the exact value or to the quantity's scale [1].
    columns : mapping of str to ndarray of shape (rows,)
        Each row's coordinates, and the values compared.
    cause : str
        The likely fault, if one explains the errors.
    noise : float
        Errors up to this may be chance.
    rules_out : float
        A comparison that agrees rules out errors from this relative size up.
    """

    name: str
    verdict: Verdict
    error: float
    tolerance: float
    message: str = ""
    errors: Floats = field(default_factory=lambda: np.empty(0))
    columns: Mapping[str, Array] = field(default_factory=dict)
    cause: str = ""
    noise: float = 0.0
    rules_out: float = np.nan
    _finding: Finding | None = None

    def __bool__(self) -> bool:
        return self.verdict == "agree"

    def table(self) -> dict[str, Any]:
        """The rows, for `save_table` or a data frame.

        Returns
        -------
        dict of str to ndarray
            `columns`, and "error". A complex column is split into its real part and `name_imag`.
        """
        return {**real_columns(self.columns), "error": self.errors}

    def __repr__(self) -> str:
        sizes = f"error {self.error:.2g}, tolerance {self.tolerance:.2g}"
        return f"<{self.name}: {self.verdict} ({self.message or sizes})>"


def telling_rows(errors: Floats, most: int = MOST_ROWS) -> Array | slice:
    """All of a table. Of a huge one, the worst rows and a sample of the others."""
    if len(errors) <= most:
        return slice(None)
    worst = np.argpartition(np.nan_to_num(errors, nan=np.inf), -_WORST_ROWS)[-_WORST_ROWS:]
    return np.union1d(worst, np.random.default_rng(0).integers(len(errors), size=_SAMPLED_ROWS))


def real_columns(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Each complex column as its real part, and `_imag` beside it."""
    split = {}
    for name, values in columns.items():
        split[name] = values.real
        if np.iscomplexobj(values):
            split[f"{name}_imag"] = values.imag
    return split


def finding_of(judged: Comparison | Study) -> Finding:
    """A function, so that the finding stays off the public face of the classes."""
    return judged._finding or Finding(judged.verdict, Reason.UNKNOWN)  # noqa: SLF001
