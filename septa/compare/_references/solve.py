"""The reference's answers to a case, as the files of `septa solve`."""

import re

import numpy as np

from septa.compare._judging.comparison import real_columns
from septa.compare._references.answers import Answer, ScanQuestion, questions_of, require_questions
from septa.compare._references.reference import Reference
from septa.io._cases.pasting import pasteable
from septa.io._meshes.domain import as_vtu
from septa.model._basics.checks import Array
from septa.model._basics.errors import warn
from septa.model._basics.progress import Progress, silent
from septa.model._case import Case
from septa.model._equations.coupled import is_meshed
from septa.model._meshes.field import MeshModes
from septa.model._meshes.regions import mesh_of
from septa.model._quantities import QUANTITIES

_OF_SIGNALS = ("signal", "layer_signal", "region_signal", "moments")
_OTHER_TABLES = ("eigenvalues", "content", "outflow", "packing", *_OF_SIGNALS)

ByColumn = dict[str, Array]


def solve(case: Case, progress: Progress = silent) -> tuple[dict[str, ByColumn], dict[str, bytes]]:
    """The tables; and as files, the modes and fields on a mesh, and manufactured data."""
    reference, questions = Reference(case), questions_of(case)
    require_questions(questions)
    tables, files = dict[str, ByColumn](), dict[str, bytes]()
    for done, question in enumerate(questions):
        progress(question.name, done, len(questions))
        answers = question.answers(
            solver := reference.as_posed(question.conditions, question.exact)
        )
        if question.is_general and not (question.exact or is_meshed(case.medium)):
            warn(
                f"{question.name} has no exact solution. Its values are from finite elements, "
                f"refined until they changed by less than {solver.tol:g} of their scale"
            )
        own = _tables(answers)
        if isinstance(question, ScanQuestion) and "angle" in (signal := own["signal"]):
            order = ("b", "signal", "signal_imag", "angle", "measurement")
            own["signal"] = {key: signal[key] for key in order} | {
                "label": np.full(len(question.rows), question.scan.label)
            }
        for name, table in own.items():
            earlier = tables.get(name)
            tables[name] = (
                {key: np.r_[earlier[key], table[key]] for key in table} if earlier else table
            )
        if question.exact:
            files |= pasteable(question.exact, f"{question.name}_data")
        if shapes := {
            each.field or "u": each.shapes for each in answers if each.shapes is not None
        }:
            file = question.name
            if isinstance(first := next(iter(shapes.values())), MeshModes):
                file, shapes = "modes", {"mode": first}
            files[f"{file}.vtu"] = as_vtu(first.domain, shapes)
    if is_meshed(case.medium) and (packing := mesh_of(case.domain).packing):
        tables["packing"] = packing.table()
    return tables, files


def _tables(answers: list[Answer]) -> dict[str, ByColumn]:
    tables: dict[str, ByColumn] = {}
    for answer in answers:
        where, values = dict(answer.coordinates), answer.values
        if answer.column == "periodic_response":
            columns = {"amplitude": np.abs(values), "phase": np.angle(values)}
        elif answer.column == "outflow":
            where, columns = {"t": where["t"][::2]}, {"left": values[::2], "right": values[1::2]}
        else:
            columns = real_columns({answer.column: values})
        if field := answer.field:
            columns = {field if k == "u" else f"{k}_{field}": each for k, each in columns.items()}
        tables.setdefault(answer.table, where).update(columns)
    return tables


def is_table_name(stem: str) -> bool:
    """Whether `solve` would give some case a table of this name."""
    return re.sub(r"_\d+$", "", stem) in (*QUANTITIES, *_OTHER_TABLES)
