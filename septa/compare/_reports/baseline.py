"""A report against an earlier one: what has got worse, though it may still agree."""

import json
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.finding import Finding, Reason
from septa.compare._reports.findings import Findings, comparison_of
from septa.compare._reports.report import FORMAT_VERSION
from septa.io._values.files import as_text, read_as, read_bytes
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

_SUFFIX = " against the baseline"
_GROWTH, _FALL = 2.0, 0.2
# What double precision may cost a solver.
_ROUNDING = 1e-10
# Below this share of its tolerance, the error of one of septa's own solvers is a matter of chance.
_OWN_NOISE = 0.01


class Baseline(NamedTuple):
    """By quantity. `distances` are the largest |value − exact|, from a report whose errors may have
    another scale: one whose comparisons do not say what they rule out."""

    errors: dict[str, float]
    orders: dict[str, float]
    distances: dict[str, float]


def read_baseline(given: str | PathLike[str] | None) -> Baseline | None:
    """A `report.json`, or its folder."""
    if given is None:
        return None
    path = Path(given, "report.json") if Path(given).is_dir() else Path(given)
    with read_as(path, "a report.json"):
        stored = json.loads(as_text(path, read_bytes(path, MAX_UNPACKED_BYTES)))
        if not isinstance(stored, dict) or "comparisons" not in stored:
            raise ValueError("it has no comparisons")
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format_version is {stored['format_version']}")
        found = Baseline({}, {}, {})
        for each in stored["comparisons"] + stored["checks"]:
            if not (name := each["name"]).endswith(_SUFFIX):
                found.errors[name] = float(each["error"] if each["error"] is not None else "nan")
            rows = each["rows"]
            if (
                "rules_out" not in each
                and {"exact", "value"} <= rows.keys()
                and "index" not in rows
            ):
                found.distances[name] = _distance(rows["value"], rows["exact"])
        for each in stored["studies"]:
            found.orders[each["name"]] = float(each["observed_order"] or "nan")
    return found


def _distance(values: object, exact: object) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.nanmax(np.abs(np.array(values, float) - np.array(exact, float)), initial=0))


def hold_to(findings: Findings, baseline: Baseline | None, is_own: bool = False) -> None:
    """Add a comparison for each quantity that has got worse. septa's solver `is_own`."""
    if baseline is None:
        return
    now = {each.name: each for each in (*findings.comparisons, *findings.checks)}
    orders = {each.name: each.observed_order for each in findings.studies}
    names = list(dict.fromkeys([*baseline.errors, *baseline.orders]))
    if not any(name in now or name in orders for name in names):
        raise InputError(
            f"the baseline has {', '.join(names) or 'nothing'}, but this run {', '.join(now)}"
        )
    found = {}
    for name in names:
        worse = _grown(now[name], baseline, is_own) if name in now else {}
        was, order = (each.get(name, np.nan) for each in (baseline.orders, orders))
        if order <= was - _FALL:
            worse["orders"] = was, order
        if worse:
            found[name] = Finding("disagree", Reason.WORSE_THAN_BASELINE, worse)
        elif name not in now and name not in orders:
            found[name] = Finding("unresolved", Reason.ONLY_IN_BASELINE)
    findings.comparisons += [comparison_of(name + _SUFFIX, each) for name, each in found.items()]
    if not found:
        findings.notes.append(f"None of the baseline's {len(names)} quantities has got worse.")


def _grown(now: Comparison, baseline: Baseline, is_own: bool) -> dict[str, tuple[float, float]]:
    was = baseline.errors.get(now.name, np.nan)
    is_older = now.name in baseline.distances and {"exact", "value"} <= now.columns.keys()
    if is_older and (distance := _distance(now.columns["value"].real, now.columns["exact"].real)):
        was = now.error * baseline.distances[now.name] / distance
    noise = np.nanmax([_ROUNDING, now.noise, _OWN_NOISE * now.tolerance if is_own else 0])
    return {"errors": (was, now.error)} if now.error > max(_GROWTH * was, noise) else {}
