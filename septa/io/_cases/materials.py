"""The coefficients of layers and regions, under the names that case files and tables give them."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from septa.io._cases.formulas import combined, read_coefficient
from septa.io._values.numerals import unit_in
from septa.io._values.section import Section, within
from septa.io._values.units import Units, parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, ZERO_TO_INF, broadcast, numbers
from septa.model._basics.errors import InputError
from septa.model._coefficients import CONDUCTIVITY, IN_REGIONS, ON_INTERFACES, Coefficient
from septa.model._functions.parameters import Formula, constant_value
from septa.model._stated import entry_of, has_formula

_DECLARED = {each.name: each for each in (*IN_REGIONS, ON_INTERFACES)}
# Other ways to give one of those, each under the name that it stands for.
_STAND_INS = {
    "diffusivity": CONDUCTIVITY,
    "permeability": Coefficient("resistance", dimension.RESISTANCE, ZERO_TO_INF),
    "decay": Coefficient("T2", dimension.TIME, "above 0"),
}
PROPERTIES = _DECLARED | {each.name: each for each in _STAND_INS.values()}
_SHORT_NAMES = dict.fromkeys(("k", "lambda"), "conductivity")
# Their product is the capacity. Bare numbers of each are in these units, if the case has any.
FACTORS = {"density": "kg/m^3", "specific_heat": "J/(kg K)"}
HEAT_CAPACITY = "J/(m^3 K)"
MATERIAL_KEYS = (*PROPERTIES, *FACTORS, *_SHORT_NAMES)
INTERFACE_KEYS = ("permeability", "resistance")


def adopt_capacity_unit(units: Units, given: object) -> None:
    """If no unit of capacity is declared, the first one written serves."""
    first = given[0] if isinstance(given, list) and given else given
    if not units.capacity and isinstance(first, str) and parse_unit(unit_in(first)) is not None:
        units.capacity = unit_in(first)


def units_of_factor(key: str) -> Units:
    """Units in which a factor of the capacity converts as a capacity does."""
    return Units(capacity=FACTORS[key])


def find_capacity_unit(section: Section) -> None:
    """Before any value is read whose unit has the capacity's in it."""
    adopt_capacity_unit(section.units, section.raw("capacity", 1.0))
    factors = (np.ravel(np.array(section.raw(key, 1.0), object)) for key in FACTORS)
    if any(isinstance(each, str) and unit_in(each) for given in factors for each in given):
        adopt_capacity_unit(section.units, f"1 {HEAT_CAPACITY}")


def read_material(
    section: Section, keys: Iterable[str], listed: Mapping[str, Any]
) -> dict[str, Any]:
    """Return arguments of a body, from the section's `keys` and what a table has `listed`."""
    values, name = dict(listed), section.name
    section.one_of("conductivity", *_SHORT_NAMES)
    for key in [key for key in keys if key in section]:
        if (meant := _SHORT_NAMES.get(key, key)) in values:
            raise InputError(f"{section.field(key)} is also a column of {section.raw('layers')}")
        if key in FACTORS:
            values[key] = read_coefficient(
                section.in_units(units_of_factor(key)), key, dimension.CAPACITY
            )
        else:
            values[meant] = read_coefficient(section, key, PROPERTIES[meant].dimension)
    if FACTORS.keys() & values.keys():
        values["capacity"] = _heat_capacity(section, values)
    if section.units.capacity and "capacity" not in values:
        raise InputError(
            f"{name}.capacity is missing: with units.capacity = {section.units.capacity!r}, "
            "barriers, ends and fluxes depend on it"
        )
    for meant, (key, _, rule, _) in _STAND_INS.items():
        if key not in values:
            continue
        if meant in values:
            raise InputError(f"{name} must have only one of {meant} and {key}")
        if key != CONDUCTIVITY.name:
            values[meant] = inverse(f"{name}.{key}", values.pop(key), rule)
        elif not ("capacity" in values or section.may_lack_capacity):
            raise InputError(
                f"{name}.capacity is missing: conductivity needs it to give the diffusivity"
            )
    return values


def inverse(field: str, given: Any, rule: str) -> Any:
    if isinstance(given, list):
        return [inverse(f"{field}[{k}]", each, rule) for k, each in enumerate(given)]
    if isinstance(given, Formula):
        return (
            np.inf if constant_value(given) == 0 else combined("1/{}", entry_of(field, given, rule))
        )
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.abs(numbers(field, given, rule))


def _heat_capacity(section: Section, values: dict[str, Any]) -> Any:
    if "capacity" in values or FACTORS.keys() - values.keys():
        raise InputError(
            f"{section.name} must have both density and specific_heat, or else capacity"
        )
    field, unit = f"{section.name}: density × specific_heat", 1.0
    if section.units.capacity:
        unit = float(section.units.convert(field, unit, HEAT_CAPACITY, dimension.CAPACITY))
    factors = {key: values.pop(key) for key in FACTORS}
    with within(f"{section.name}."):
        if has_formula(factors):
            pairs = broadcast(**{key: np.array(each, object) for key, each in factors.items()})
            return np.asarray(np.frompyfunc(partial(_product, unit), 2, 1)(*pairs)).tolist()
        density, heat = broadcast(**{k: numbers(k, each, POSITIVE) for k, each in factors.items()})
    return density * heat * unit


def _product(unit: float, *factors: Any) -> Any:
    if has_formula(factors):
        return combined("{}*{}" + f"*{unit!r}" * (unit != 1), *factors)
    return unit * np.prod(factors)
