"""How often `verify` passes a sound general problem on a stack; and how often a study in h agrees
though its levels have another diffusivity than its reference."""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibration.models import MODELS
from septa import Case
from septa.compare import verify
from septa.compare._references.answers import questions_of
from septa.compare._references.reference import Reference
from septa.compare._sweeps.families import disguise_of
from septa.compare._verifying.general_studies import GeneralStudies
from septa.io._cases.casefile import case_from

_DISGUISED = "the sweep's nonlinear family"
_COLUMNS = "sound cases", "that pass", "that disagree", "visible faults", "that agree"
_LEAST_PASSED, _MOST_MISSED = 0.95, 0.005


def _case(model: str, seed: int, index: int, factor: float = 1.0) -> Case:
    if model == _DISGUISED:
        document = disguise_of(seed, 6, index).document()
    else:
        document = MODELS[model](np.random.default_rng([seed, index]), factor)
    return case_from(document | {"tolerance": (1e-4, 1e-6)[index % 2]}, Path(), "")


def _trial(model: str, seed: int, index: int) -> Counter[str]:
    with threadpool_limits(1):
        report = verify(case := _case(model, seed, index))
        found = Counter(
            dict(zip(_COLUMNS, (1, report.passed, report.verdict == "disagree"), strict=False))
        )
        if not report.passed:
            print(f"{model}, number {index}: {report.verdict}", flush=True)
        if model == _DISGUISED or not report.passed:
            return found
        order = 1 + index // 4 % 3
        (question,) = questions_of(_case(model, seed, index, 1 + 0.1 ** (1 + index % 3)))
        studies = GeneralStudies(question, Reference(case)).on_a_stack()
        for faulty in studies[f"{question.name}, mesh size, order {order}"]():
            sound = next(each for each in report.studies if each.name == faulty.name)
            own = sound.errors[-1] * (faulty.h[-1] / sound.h[-1]) ** (order + 1)
            if faulty.errors[-1] > 3 * max(own, case.tolerance / 100):
                found.update({"visible faults": 1, "that agree": faulty.passed})
        return found


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=12, help="of each model")
    parser.add_argument("--seed", type=int, default=2030)
    options = parser.parse_args()
    found = {model: Counter[str]() for model in (*MODELS, _DISGUISED, "all")}
    trials = list(product([*found][:-1], [options.seed], range(options.cases)))
    with ProcessPoolExecutor() as pool:
        for (model, *_), counts in zip(
            trials, pool.map(_trial, *zip(*trials, strict=True)), strict=True
        ):
            found[model].update(counts)
            found["all"].update(counts)
    print(f"\n| model | {' | '.join(_COLUMNS)} |\n{'|---' * (len(_COLUMNS) + 1)}|")
    for model, counts in found.items():
        print(f"| {model} | {' | '.join(str(int(counts[each])) for each in _COLUMNS)} |")
    cases, passed, _, faults, missed = (found["all"][each] for each in _COLUMNS)
    return passed >= _LEAST_PASSED * cases and missed <= _MOST_MISSED * faults


if __name__ == "__main__":
    raise SystemExit(not main())
