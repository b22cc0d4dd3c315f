"""Verify each case in cases/, and keep its main figure in figures/."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from septa import read_case
from septa.compare import verify

HERE = Path(__file__).parent
KEPT = {
    "cells": "signal_1",
    "wall": "evolve",
    "coated_film": "outflow",
    "random_200": "propagator",
    "axon": "signal",
    "coated_bead": "content",
    "pipe": "evolve",
    "cells_in_a_bath": "mesh",
    "decay_chain": "evolve_np237",
    "time_lag": "outflow_mobile",
    "desorption": "evolve_flux_mobile",
}


def main() -> None:
    for name, figure in KEPT.items():
        report = verify(read_case(HERE / "cases" / f"{name}.toml"), studies=False)
        if not report.passed:
            raise SystemExit(repr(report))
        with TemporaryDirectory() as folder:
            report.write(folder, figures=["png"])
            shutil.copy(Path(folder, "figures", f"{figure}.png"), HERE / "figures" / f"{name}.png")
        print(f"{name}: agree")


if __name__ == "__main__":
    main()
