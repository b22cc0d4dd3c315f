"""Verify each case in cases/, and keep its main figure in figures/."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from septa import Medium, read_case
from septa.compare import verify

HERE = Path(__file__).parent
KEPT = {"cells": "signal_1", "wall": "evolve", "coated_film": "outflow", "random_200": "propagator"}


def main() -> None:
    cases = {
        name: (read_case(HERE / "cases" / f"{name}.toml"), figure) for name, figure in KEPT.items()
    }
    for name, (case, figure) in {
        **cases,
        "five_layers": (Medium([1, 1.2, 1.5, 1.2, 1], 1, 0.1), "modes_l2"),
    }.items():
        report = verify(case, studies=False)
        if not report.passed:
            raise SystemExit(repr(report))
        with TemporaryDirectory() as folder:
            report.write(folder, figures=["png"])
            shutil.copy(Path(folder, "figures", f"{figure}.png"), HERE / "figures" / f"{name}.png")
        print(f"{name}: agree, to {max(each.error for each in report.comparisons):.0e}")


if __name__ == "__main__":
    main()
