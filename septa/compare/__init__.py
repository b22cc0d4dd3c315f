"""Agreement, convergence, verdicts and reports, for septa's two solvers or for anyone's."""

from typing import TYPE_CHECKING

from septa._lazy import loader

if TYPE_CHECKING:
    from septa.compare._judging.analysis import analyse, study
    from septa.compare._judging.study import Study
    from septa.compare._judging.verdict import Comparison
    from septa.compare._reports.export import save_table
    from septa.compare._reports.report import Report
    from septa.compare._sweeps.sweep import sweep
    from septa.compare._verifying.check import check
    from septa.compare._verifying.verify import verify

_HOMES = {
    "_judging.analysis": ["analyse", "study"],
    "_judging.study": ["Study"],
    "_judging.verdict": ["Comparison"],
    "_reports.export": ["save_table"],
    "_reports.report": ["Report"],
    "_sweeps.sweep": ["sweep"],
    "_verifying.check": ["check"],
    "_verifying.verify": ["verify"],
}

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

__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
