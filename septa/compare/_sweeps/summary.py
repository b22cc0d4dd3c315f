"""What a sweep found: the distribution of errors, where they lie, and the worst cases."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from septa.compare._reports.document import as_json, versions
from septa.compare._sweeps.families import Document
from septa.compare._sweeps.journal import FORMAT_VERSION, Record
from septa.io._tables.writers import as_csv
from septa.io._values.files import write_files
from septa.model._basics.checks import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORST = 5
_MOST_SAVED = 100
_VERDICTS = ("agree", "disagree", "unresolved", "failed")


@dataclass(frozen=True, repr=False)
class SweepSummary:
    """What `sweep` found. It is true only if every case agrees.

    Attributes
    ----------
    records : list of dict
        One for each case, as in results.jsonl: its `index`, `verdict`, `layers`, `permeability`,
        `errors` by quantity, and `message`.
    """

    records: list[Record]

    @property
    def counts(self) -> dict[str, int]:
        """How many cases have each verdict: "agree", "disagree", "unresolved" and "failed"."""
        found = Counter(record["verdict"] for record in self.records)
        return {verdict: found[verdict] for verdict in _VERDICTS}

    @property
    def passed(self) -> bool:
        """Whether every case agrees."""
        return self.counts["agree"] == len(self.records)

    def __bool__(self) -> bool:
        return self.passed

    def table(self) -> dict[str, Any]:
        """The distribution of each quantity's error, for `save_table` or a data frame.

        Returns
        -------
        dict of str to list
            The columns "quantity", "cases", "median", "99%" and "largest".
        """
        errors = {name: _errors(self.records, name) for name in _names(self.records)}
        found = {name: values[~np.isnan(values)] for name, values in errors.items()}
        found = {name: values for name, values in found.items() if values.size}
        shares = {"median": 0.5, "99%": 0.99, "largest": 1.0}
        return {"quantity": list(found), "cases": list(map(len, found.values()))} | {
            name: [float(f"{np.quantile(e, share, method='higher'):.1e}") for e in found.values()]
            for name, share in shares.items()
        }

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in self.counts.items())
        return f"<sweep of {len(self.records)} cases: {counts}>"


def _names(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record["errors"]))


def _errors(records: list[Record], name: str) -> Floats:
    return np.array([record["errors"].get(name) for record in records], float)


def _largest(record: Record) -> float:
    return float(np.nanmax(np.array([0.0, *record["errors"].values()], float)))


def write_summary(
    folder: Path, records: list[Record], document: Callable[[int], Document]
) -> SweepSummary:
    from septa.compare._reports.page import render

    summary = SweepSummary(records)
    ranked = sorted(records, key=lambda record: (record["verdict"] == "agree", -_largest(record)))
    saved = ranked[: min(max(_WORST, len(records) - summary.counts["agree"]), _MOST_SAVED)]
    worst = {f"worst/case_{record['index']}.toml": record for record in saved}
    plain = {
        key: [record[key] for record in records]
        for key in ("index", "verdict", "layers", "permeability")
    }
    errors = {name: [record["errors"].get(name) for record in records] for name in _names(records)}
    overview = {
        "format_version": FORMAT_VERSION,
        "passed": summary.passed,
        "counts": summary.counts,
    }
    overview |= {"errors": summary.table(), "worst": list(worst), "versions": versions()}
    page = render(
        "sweep.html", summary=summary, figure=_figure(records), worst=worst, largest=_largest
    )
    files = {name: tomli_w.dumps(document(record["index"])) for name, record in worst.items()}
    files["results.csv"] = as_csv(
        plain | errors | {"message": [each["message"] for each in records]}
    )
    write_files(folder, files | {"report.html": page, "report.json": as_json(overview)})
    return summary


def _figure(records: list[Record]) -> Figure:
    from septa.compare._reports.panels import panels

    figure, (left, right) = panels(2, height=3.8)
    decades = np.log10(np.clip([_largest(record) for record in records], 1e-16, 1))
    solved = np.array([bool(record["errors"]) for record in records])
    left.hist(decades[solved], bins=np.arange(-16, 0.1, 0.25).tolist())
    left.set(xlabel="log₁₀ of a case's largest error", ylabel="cases")
    ratio, layers = (
        np.array([record[key] for record in records], float) for key in ("permeability", "layers")
    )
    order = np.argsort(decades)  # the worst on top
    dots = right.scatter(
        ratio[order], layers[order], 14, decades[order], rasterized=len(records) > 500
    )
    bad = np.array([record["verdict"] != "agree" for record in records])
    right.plot(ratio[bad], layers[bad], "x", color="red")
    if np.isfinite(ratio).any():
        right.set(xscale="log", yscale="log")
    right.set(xlabel="κ l / (w D), geometric mean over barriers", ylabel="layers")
    figure.colorbar(dots, label="log₁₀ error")
    return figure
