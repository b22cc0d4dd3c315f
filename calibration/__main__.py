"""`make calibrate`: print the judge's error rates, and fail if one misses its bound."""

import argparse
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from calibration.faults import FAULTS
from calibration.rates import RATES
from calibration.solvers import SOLVERS
from calibration.trials import Outcome, outcomes

_FAULTS_PER_TRIAL, _NOISY = 3, 8


def _trial(trial: int, seed: int) -> list[Outcome]:
    with threadpool_limits(1):
        return list(outcomes(trial, seed, _FAULTS_PER_TRIAL))


def _breakdown(found: list[Outcome], field: str, values: list[str]) -> None:
    print(f"\n| {field} | " + " | ".join(RATES) + " |\n" + "|---" * (len(RATES) + 1) + "|")
    for value in values:
        shares = (
            rate.share([each for each in found if getattr(each, field) == value])
            for rate in RATES.values()
        )
        print(
            f"| {value} | "
            + " | ".join(f"{share:.1%}" if count else "" for share, count in shares)
            + " |"
        )


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--media", type=int, default=40, help="for each solver")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:

        def run(numbers: Iterable[int]) -> list[Outcome]:
            return list(chain(*pool.map(partial(_trial, seed=options.seed), numbers)))

        kinds, planned = len(SOLVERS), options.media * len(SOLVERS)
        found = run(range(planned))
        # Noise hides most faults from Monte Carlo. Further media count only towards its own rates.
        noisy = [k for k, solver in enumerate(SOLVERS.values()) if not solver.order]
        more = run(first + k for first in range(planned, _NOISY * planned, kinds) for k in noisy)
    _breakdown(by_kind := found + more, "solver", list(SOLVERS))
    _breakdown(found, "fault", list(FAULTS))
    _breakdown(found, "format", sorted({each.format for each in found}))
    print("\n| | measured | of | needed | highest of a kind |\n|---|---|---|---|---|")
    met = True
    for name, rate in RATES.items():
        share, count = rate.share(found)
        highest = max(rate.share([e for e in by_kind if e.solver == kind])[0] for kind in SOLVERS)
        needed = f"at most {rate.most:.1%}" if rate.most < 1 else ""
        needed = f"at least {rate.least:.0%}" if rate.least else needed
        print(f"| {name} | {share:.1%} | {count} | {needed} | {highest:.1%} |")
        met &= rate.least <= share <= rate.most and highest <= rate.most_of_a_kind
    return met


if __name__ == "__main__":
    raise SystemExit(not main())
