"""Print the table of docs/performance.md: python benchmarks/run.py [PROTOCOL_FILE]"""

import os
import platform
import sys
from itertools import chain
from pathlib import Path

import growth
import peers


def main() -> int:
    protocol = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores\n")
    print("| job | against | measured | target |\n|---|---|---|---|")
    missed = 0
    for row in chain(
        peers.eigenvalues(),
        peers.against_finite_elements(),
        peers.pgse(),
        peers.protocol(protocol),
        peers.transient(),
        peers.small_job(),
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
