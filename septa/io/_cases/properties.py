"""The properties of a layer or a barrier, as case files and layer tables name them."""

from typing import Any

from septa.io._values.numerals import unit_in
from septa.io._values.units import Units, parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, POSITIVE_OR_INF, ZERO_TO_INF

DIMENSIONS = {
    "capacity": dimension.CAPACITY,
    "widths": dimension.LENGTH,
    "radii": dimension.LENGTH,
    "diffusivity": dimension.DIFFUSIVITY,
    "conductivity": dimension.CONDUCTIVITY,
    "permeability": dimension.PERMEABILITY,
    "resistance": dimension.RESISTANCE,
    "decay": dimension.RATE,
    "T2": dimension.TIME,
}
# Their product is the capacity. Bare numbers of each are in these units, if the case has any.
FACTORS = {"density": "kg/m^3", "specific_heat": "J/(kg K)"}
HEAT_CAPACITY = "J/(m^3 K)"


def rule_of(key: str) -> str:
    special = {"permeability": ZERO_TO_INF, "resistance": ZERO_TO_INF, "T2": "above 0"}
    special |= dict.fromkeys(("diffusivity", "conductivity"), POSITIVE_OR_INF) | {
        "inner_radii": NON_NEGATIVE
    }
    return special.get(key, "finite" if key == "decay" else POSITIVE)


def adopt_capacity_unit(units: Units, given: Any) -> None:
    """If no unit of capacity is declared, the first one written serves."""
    first = given[0] if isinstance(given, list) and given else given
    if not units.capacity and isinstance(first, str) and parse_unit(unit_in(first)) is not None:
        units.capacity = unit_in(first)


def units_of_factor(key: str) -> Units:
    """Units in which a factor of the capacity converts as a capacity does."""
    return Units(capacity=FACTORS[key])
