"""Print the table of docs/performance.md."""

import argparse
import compileall
import os
import platform
import sys
from itertools import chain
from pathlib import Path

import bodies
import cells
import fields
import fitting
import general
import growth
import judging
import peers
import stacks
import transport


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protocol", type=Path)
    parser.add_argument("--run", type=Path, help="a folder with a case.toml and an Exodus file")
    options = parser.parse_args()
    # As pip does on installing, so that a process is not timed on reading its source.
    compileall.compile_dir(Path(__file__).parents[1] / "septa", quiet=1)
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores\n")
    print("| job | against | measured | target |\n|---|---|---|---|")
    missed = 0
    for row in chain(
        peers.eigenvalues(),
        peers.pgse(),
        fitting.twenty_signals(),
        fitting.one_value(),
        fitting.a_fit(),
        peers.protocol(options.protocol),
        peers.transient(),
        peers.small_job(),
        growth.start_up(),
        growth.cold_start(),
        growth.first_verdicts(),
        fields.a_year(),
        fields.many_points(),
        judging.a_million_values(),
        judging.every_step_on_a_mesh(options.run),
        bodies.three_shells(),
        bodies.many_shells(),
        bodies.meshes(),
        cells.against_eigenvalues(),
        cells.moments(),
        cells.against_ngsolve(),
        stacks.cells(),
        stacks.shells(),
        stacks.many_modes(),
        transport.breakthrough(),
        transport.tenfold(),
        general.desorption(),
        general.tenfold(),
        growth.tenfold(),
        growth.stepping(),
        growth.large_jobs(),
        growth.clusters(),
    ):
        print(f"| {' | '.join(row[:4])}{'' if row.met else ' (missed)'} |", flush=True)
        missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
