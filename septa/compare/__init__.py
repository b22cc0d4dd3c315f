"""Agreement, convergence, verdicts and reports, for septa's two solvers or for anyone's."""

from septa.compare._judging.analysis import analyse, study
from septa.compare._judging.study import Study
from septa.compare._judging.verdict import Comparison
from septa.compare._reports.export import save_table
from septa.compare._reports.report import Report
from septa.compare._sweeps.sweep import sweep
from septa.compare._verifying.check import check
from septa.compare._verifying.verify import verify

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
