"""The suspects that a case names itself: its parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from septa.compare._faults.trial import Trial, as_factor
from septa.compare._judging.fitting import Suspect
from septa.compare._references.query import Query
from septa.model._case import formulas_of, restated
from septa.model._equations.bodies import with_formulas
from septa.model._functions.parameters import Formula, Parameters, parameters_in, scaled_parameter


def of_parameters(trial: Trial) -> Iterator[Suspect]:
    """A wrong one changes every formula that uses it. Data that were derived from a manufactured
    solution stay as they are."""
    query, stated = trial.query, list[Formula]()

    def noted(formula: Formula) -> Formula:
        stated.append(formula)
        return formula

    with_formulas(query.body, noted)
    stated += formulas_of(query.request) if query.request else []
    names = (name for each in dict.fromkeys(stated) for name in parameters_in(each))
    for name in dict.fromkeys(names):
        yield from (each._replace(is_parameter=True) for each in _of_parameter(trial, name))


def _of_parameter(trial: Trial, name: str) -> Iterator[Suspect]:
    subject, change = f"the parameter {name}", partial(_changed, trial.query, name)
    yield trial.suspect(subject, lambda a: change(np.exp(a)), lambda a: as_factor(np.exp(a)))
    yield trial.fixed(subject, partial(change, -1.0), as_factor(-1))
    yield trial.fixed(subject, partial(change, 0.0), "were 0")


def _changed(query: Query, name: str, factor: float) -> Query:
    scaled = cache(lambda given: Parameters(scaled_parameter(given, name, factor)))

    def change(formula: Formula) -> Formula:
        return (
            Formula(formula.text, scaled(formula.parameters))
            if name in formula.parameters
            else formula
        )

    found = query.on(body := with_formulas(query.body, change))
    return (
        replace(found, conditions=restated(query.request, body, change)) if query.request else found
    )
