"""Plots that draw on a matplotlib `ax` (by default the current one) and return it."""

from septa.compare._reports.plots import (
    convergence,
    medium,
    modes,
    sequence,
    signal,
    work_precision,
)

__all__ = ["convergence", "medium", "modes", "sequence", "signal", "work_precision"]
