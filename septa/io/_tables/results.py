"""A table of someone else's results."""

import warnings
from pathlib import Path

from septa.io._tables.columns import Columns
from septa.io._values.units import Units
from septa.model import _dimensions as dimension
from septa.model._case import Case
from septa.model._checks import Floats
from septa.model._errors import InputError, SeptaWarning
from septa.model._quantities import COORDINATES, QUANTITIES

Results = dict[str, Floats]

_VALUES = {
    "eigenvalue": dimension.RATE,
    "signal": dimension.NONE,
    "signal_imag": dimension.NONE,
    "flux": dimension.FLUX,
    **{name: kind for each in QUANTITIES.values() for name, kind in each.columns.items()},
}
_PLACES = {
    **COORDINATES,
    "b": dimension.B_VALUE,
    **dict.fromkeys(("angle", "index", "measurement", "h"), dimension.NONE),
}
_SPELLINGS = {
    "eigenvalue": ("eigenvalues", "lambda", "λ"),
    "b": ("b value", "bval"),
    "t": ("time",),
    "x": ("position",),
    "u": ("temperature", "concentration"),
}


def read_results(path: Path, case: Case) -> Results:
    """Each known column, in the case's units. An empty value is NaN, which never passes."""
    columns = {**_VALUES, **_PLACES}
    table = Columns(path, {name: _SPELLINGS.get(name, ()) for name in columns})
    if not any(name in table for name in _VALUES):
        raise InputError(f"{path} has no column of results; it needs one of {', '.join(_VALUES)}")
    if not table.rows:
        raise InputError(f"{path} has a header but no rows")
    if ignored := [header for header in table.unknown if header.lower() != "label"]:
        warnings.warn(
            f"{path}: these columns are not checked: {', '.join(ignored)}",
            SeptaWarning,
            stacklevel=2,
        )
    units = Units(case.length_unit, case.time_unit, case.capacity_unit, case.u_unit)
    return {
        name: table.numbers(name, None if name == "h" else kind, units, gaps=name in _VALUES)
        for name, kind in columns.items()
        if name in table
    }
