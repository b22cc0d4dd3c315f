"""`make calibrate`: print the judge's error rates, and fail if one misses its bound."""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import chain
from unittest.mock import patch

from threadpoolctl import threadpool_limits

from calibration.nonlinear import NONLINEAR, WITH_NO_FORMULA
from calibration.practice import IN_PRACTICE
from calibration.rates import RATES
from calibration.shapes import ON_SHAPES, solving_once
from calibration.solvers import SOLVERS
from calibration.stepping import EVERY_STEP
from calibration.transport import WITH_TRANSPORT
from calibration.trials import Outcome, outcomes
from septa.compare._faults import candidates

_GROUPS = {
    "layers": SOLVERS,
    "practice": IN_PRACTICE,
    "shapes": ON_SHAPES,
    "transport": WITH_TRANSPORT,
    "steps": EVERY_STEP,
    "nonlinear": NONLINEAR,
    "general": WITH_NO_FORMULA,
}
# On shapes a trial's cost is its reference, and coarse levels hide most faults.
_FAULTS_PER_TRIAL = dict.fromkeys(_GROUPS, 4) | {"layers": 3, "shapes": 5, "steps": 3}
_MEDIA = dict.fromkeys(_GROUPS, 40) | {"shapes": 24, "general": 20}
_NOISY = 8


def _trial(trial: int, seed: int, group: str) -> list[Outcome]:
    # To try every suspect of a nonlinear equation takes seconds, so only one group does that.
    unnamed = patch.object(candidates, "_BUDGET", 0) if group == "nonlinear" else nullcontext()
    with threadpool_limits(1), solving_once(), unnamed:
        return list(outcomes(trial, seed, _FAULTS_PER_TRIAL[group], _GROUPS[group]))


def _breakdown(found: list[Outcome], field: str) -> None:
    print(f"\n| {field} | " + " | ".join(RATES) + " |\n" + "|---" * (len(RATES) + 1) + "|")
    for value in dict.fromkeys(getattr(each, field) for each in found):
        own = [each for each in found if getattr(each, field) == value]
        shares = (rate.share(own) for rate in RATES.values())
        cells = (f"{share:.1%}" if count else "" for share, count in shares)
        print(f"| {value} | {' | '.join(cells)} |")


def _run(group: str, media: int, seed: int) -> tuple[list[Outcome], list[Outcome]]:
    """The outcomes that count; and with them, those that count only towards their own kind."""
    solvers = _GROUPS[group]
    with ProcessPoolExecutor() as pool:

        def run(numbers: Iterable[int]) -> list[Outcome]:
            return list(chain(*pool.map(partial(_trial, seed=seed, group=group), numbers)))

        found = run(range(planned := media * len(solvers)))
        # Noise hides most faults from Monte Carlo. Further media count only towards its own rates.
        noisy = [k for k, solver in enumerate(solvers.values()) if not solver.order]
        further = range(planned, _NOISY * planned, len(solvers))
        by_kind = found + run(first + k for first in further for k in noisy)
    _breakdown(by_kind, "solver")
    _breakdown(found, "fault")
    _breakdown(found, "format")
    return found, by_kind


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--media", type=int, help=f"for each solver; by default {_MEDIA}")
    parser.add_argument("--seed", type=int, default=2030)
    parser.add_argument("--only", choices=_GROUPS)
    options = parser.parse_args()
    groups = [options.only] if options.only else _GROUPS
    runs = {each: _run(each, options.media or _MEDIA[each], options.seed) for each in groups}
    found = {group: own for group, (own, _) in runs.items()}
    found["all"], kinds = list(chain(*found.values())), defaultdict(list)
    for outcome in chain(*(by_kind for _, by_kind in runs.values())):
        kinds[outcome.solver].append(outcome)
    print(f"\n| | {' | '.join(found)} | needed | highest of a kind |\n{'|---' * (len(found) + 3)}|")
    met = True
    for name, rate in RATES.items():
        cells = ("{:.1%} of {}".format(*rate.share(own)) for own in found.values())
        highest = max(rate.share(own)[0] for own in kinds.values())
        needed = f"at most {rate.most:.1%}" if rate.most < 1 else ""
        needed = f"at least {rate.least:.0%}" if rate.least else needed
        print(f"| {name} | {' | '.join(cells)} | {needed} | {highest:.1%} |")
        met &= rate.least <= rate.share(found["all"])[0] <= rate.most
        met &= highest <= rate.most_of_a_kind
    return met


if __name__ == "__main__":
    raise SystemExit(not main())
