"""Agreement, convergence, verdicts and reports, for septa's two solvers or for anyone's."""

from septa.compare._check import check
from septa.compare._export import save_table
from septa.compare._report import Report
from septa.compare._study import Study, analyse, study
from septa.compare._sweep import sweep
from septa.compare._verdict import Comparison
from septa.compare._verify import verify

__all__ = [
    "Comparison",
    "Report",
    "Study",
    "analyse",
    "check",
    "save_table",
    "study",
    "sweep",
    "verify",
]
