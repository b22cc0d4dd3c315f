"""A table of someone else's results."""

import warnings
from pathlib import Path

from septa.io import _units as dimension
from septa.io._columns import Columns
from septa.io._requests import COORDINATES
from septa.io._units import Dimension, Units
from septa.model._case import Case
from septa.model._checks import Floats
from septa.model._errors import InputError, SeptaWarning

Results = dict[str, Floats]

_VALUES = {
    "eigenvalue": dimension.RATE,
    "signal": dimension.NONE,
    "signal_imag": dimension.NONE,
    "u": dimension.LEVEL,
    "flux": dimension.FLUX,
    "propagator": dimension.WAVENUMBER,
    "survival": dimension.NONE,
    "exit_density": dimension.RATE,
    "mean_exit_time": dimension.TIME,
    "mean_squared_displacement": Dimension(length=2),
    "critical_time": dimension.TIME,
    "amplitude": dimension.DIFFERENCE,
    "phase": dimension.NONE,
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
