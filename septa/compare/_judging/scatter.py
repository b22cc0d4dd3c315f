"""Judge values that come with standard errors, as from Monte Carlo.

Rows often share their walkers, so the tests that can convict hold under any correlation.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtri

from septa.compare._judging.diagnosis import likely_cause
from septa.compare._judging.fitting import Candidates, Residue, name_fault
from septa.compare._judging.levels import rms
from septa.compare._judging.verdict import Comparison, blamed
from septa.model._basics.checks import Floats

# How often a right table is told that it disagrees, at most. Half goes to each test.
FALSE_ALARMS = 0.005
# Empirical: rows whose neighbours differ by this share of what independent ones would, are taken
# as independent, if there are so many.
_INDEPENDENT, _ENOUGH = 0.75, 12
# Empirical: a named fault may leave this many standard errors, but no more than this share.
_NOISE_LEFT, _UNEXPLAINED = 2.0, 0.3


def compare_with_stderr(
    plain: Comparison, stderr: Floats, allowed: Floats, candidates: Candidates | None
) -> Comparison:
    """`plain` holds the values. A difference up to `allowed` passes whatever its standard error."""
    values, exact = plain.columns["value"], plain.columns["exact"]
    # An empty bin reports no error at all, and is as uncertain as a bin with one count.
    one_count = stderr[stderr > 0].min(initial=np.inf) if stderr.any() else 0
    stderr = np.where((stderr == 0) & (values == 0), one_count, stderr)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = np.where(values == exact, 0, values - exact)
        scores = np.where(np.abs(excess) <= allowed, 0, excess / stderr)
    scores = np.r_[scores.real, scores.imag] if np.iscomplexobj(scores) else scores
    sizes, count = np.where(np.isnan(scores), np.inf, np.abs(scores)), len(scores)
    # Bonferroni's bound; a mean square has no heavier tail than one row (Székely and Bakirov).
    most, most_rms = -ndtri(FALSE_ALARMS / 4 / count), -ndtri(FALSE_ALARMS / 4)
    worst, spread = int(np.argmax(sizes)), rms(np.minimum(sizes, 1e100))
    row = ", ".join(
        f"{key} = {column[worst % len(values)]:.6g}" for key, column in plain.columns.items()
    )
    rate = f"for a false-alarm rate of {FALSE_ALARMS:.1%} over the table"
    summary = (
        f"{sizes[worst]:.1f} standard errors at worst and {spread:.1f} in RMS, where {most:.1f} "
        f"and {most_rms:.1f} are allowed {rate}"
    )
    found = replace(plain, tolerance=np.nan, cause="")
    if sizes[worst] > most or spread > most_rms:
        doubt = np.maximum(stderr, allowed)
        residue = Residue(
            np.arange(len(values)), excess, doubt, min(_NOISE_LEFT / spread, _UNEXPLAINED)
        )
        cause = likely_cause(
            plain.name, values, exact, sizes.reshape(-1, len(values)).max(axis=0) > most_rms
        )
        found = replace(found, verdict="disagree", message=f"{summary}; the worst is at {row}")
        return blamed(found, cause or name_fault(residue, exact, candidates))
    if _scatters_too_widely(scores[scores != 0]):
        message = (
            f"{summary}; but independent rows, as these seem to be, would scatter less: run more "
            "samples"
        )
        return replace(found, verdict="unresolved", message=message)
    return replace(found, verdict="agree", message=summary)


def _scatters_too_widely(scores: Floats) -> bool:
    """The χ² test, which holds only for independent rows."""
    if len(scores) < _ENOUGH or np.mean(np.diff(scores) ** 2) / 2 < _INDEPENDENT:
        return False
    return bool(scores @ scores > chdtri(len(scores), FALSE_ALARMS / 2))
