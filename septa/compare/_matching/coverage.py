"""What the case asks for, and the results do not give."""

from collections import defaultdict

import numpy as np

from septa.compare._matching.matching import Match
from septa.compare._matching.series import refinement_of
from septa.compare._references.answers import named_requests, of_field
from septa.io._results.results import Results
from septa.io._results.times import SAME_TIME, is_among
from septa.model._case import Case, insists_on_spectrum
from septa.model._equations.coupled import Coupled

_MOST_TIMES = 5


class Coverage:
    def __init__(self, case: Case) -> None:
        self._case = case
        # By section and field: the times that were given, or that the user has left out.
        self._given = defaultdict[str, dict[str, set[float]]](dict)

    def add(self, table: Results, found: list[Match]) -> None:
        """In a study, only a time that every level has is judged."""
        for match in found:
            times = self._given[match.section].setdefault(table.field, set())
            if match.request is None or "t" not in table:
                continue
            asked, (first, last) = match.request.axes.get("t", np.empty(0)), table.window
            is_met = np.all(
                [is_among(asked, table["t"][k]) for k in refinement_of(table).rows], axis=0
            )
            is_met |= (asked < first * (1 - SAME_TIME)) | (asked > last * (1 + SAME_TIME))
            times.update(asked[is_met | ((asked == 0) & (match.column == "flux"))].tolist())

    def lacking(self) -> list[str]:
        """Sections, and fields of the others."""
        case = self._case
        sections = {"eigenvalues": insists_on_spectrum(case), "signal": bool(case.scans)}
        fields, found = list(case.medium.fields) if isinstance(case.medium, Coupled) else [], []
        for name in [*filter(sections.get, sections), *dict(named_requests(case))]:
            given = self._given.get(name)
            found += [of_field(name, k) for k in fields if k not in given] if given else [name]
        return found

    def lacking_times(self) -> list[str]:
        found = []
        for name, request in named_requests(self._case):
            for field, given in self._given.get(name, {}).items():
                if times := sorted(set(request.axes.get("t", np.empty(0)).tolist()) - given):
                    listed = [
                        *map("{:.6g}".format, times[:_MOST_TIMES]),
                        *["…"] * bool(times[_MOST_TIMES:]),
                    ]
                    found.append(f"{of_field(name, field)} at t = {', '.join(listed)}")
        return found
