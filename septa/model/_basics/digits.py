"""How finely numbers were saved, as the numbers themselves show."""

from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats

# Digits beyond these cannot be told from a double's own rounding, and do not matter.
_MOST_DIGITS = 13
# A few round numbers, such as 0.5 and 1.25, are more likely exact than cut short. So fewer digits
# than the first are believed only of this many different values, and never fewer than the second.
_FEW_DIGITS, _FEWEST_DIGITS, _MANY_VALUES = 4, 3, 10
# A single has 24 bits, which take 8 or 9 digits to write. A round number has far fewer bits.
_SINGLE_DIGITS, _ROUND_BITS = 8, 17
_SAMPLE = 200
# In roundings: gaps that differ by less are even, and by less than the second they waver.
_EVEN, _WAVERS = 0.01, 4.01
# Coordinates that agree to this many bits are the same, also in single precision.
SAME_BITS = 21


class Precision(NamedTuple):
    """`rounding` is the most that saving can have moved each value. 0 `digits` means all."""

    rounding: Floats
    digits: int = 0
    is_single: bool = False

    def take(self, rows: Any) -> "Precision":
        return self._replace(rounding=self.rounding[rows] if self.rounding.ndim else self.rounding)


def precision_of(values: Array) -> Precision:
    """Serves a fixed number of significant digits, a fixed number of decimals, and singles."""
    if np.iscomplexobj(values):
        both = precision_of(np.stack([values.real, values.imag]))
        return both._replace(rounding=np.hypot(*both.rounding))
    sizes = np.abs(values).astype(float)
    usable = (sizes > 1e-290) & (sizes < np.inf)
    if not usable.any():
        return Precision(np.zeros(sizes.shape))
    found, rounding = sizes[usable], np.zeros(sizes.shape)
    decades = np.floor(np.log10(found))
    digits, last_place = _digits_needed(found / 10.0**decades, decades)
    if digits <= _MOST_DIGITS:
        is_many = digits >= _FEW_DIGITS or len(np.unique(found)) >= _MANY_VALUES
        added = max((_FEWEST_DIGITS if is_many else _FEW_DIGITS) - digits, 0)
        digits += added
        rounding[:] = 10.0 ** (last_place + 1 - added) / 2
        rounding[usable] = np.maximum(rounding[usable], 10.0 ** (decades + 1 - digits) / 2)
    is_single = values.dtype == np.float32 or (
        digits >= _SINGLE_DIGITS and _are_singles(found, rounding[usable])
    )
    if is_single:
        rounding[usable] += found * 2.0**-24
    return Precision(rounding, digits if digits <= _MOST_DIGITS else 0, is_single)


def may_be_rounded(places: Floats, precision: Precision) -> bool:
    """Coordinates are often round numbers, and then exact. Rounding shows in a grid whose gaps
    waver by one last digit; with no grid, only many digits suggest it."""
    distinct, first = np.unique(places[np.isfinite(places)], return_index=True)
    rounding = precision.rounding[np.isfinite(places)][first]
    if not rounding.any():
        return False
    wavers = np.abs(np.diff(distinct, 2)) / np.maximum(rounding[2:], rounding[:-2]).clip(1e-300)
    is_even = wavers < _EVEN
    if precision.is_single or (~is_even & (wavers < _WAVERS)).any():
        return True
    is_grid = len(distinct) > 3 and is_even.mean() >= 0.5
    return not is_grid and precision.digits > _FEW_DIGITS - (len(distinct) >= _MANY_VALUES)


def _digits_needed(mantissas: Floats, decades: Floats) -> tuple[int, float]:
    """The most that any value has, and the lowest decade that any leaves out. A sample proposes
    both, and the values that need more join it."""
    chosen = np.arange(0, len(mantissas), len(mantissas) // _SAMPLE + 1)
    while True:
        used = np.full(len(chosen), _MOST_DIGITS + 1)
        for digits in range(_MOST_DIGITS, 0, -1):
            used[_ends_by(mantissas[chosen], digits)] = digits
        most, last_place = int(used.max()), (decades[chosen] - used).min()
        if most > _MOST_DIGITS or len(chosen) == len(mantissas):
            return most, last_place
        longer = np.flatnonzero(~_ends_by(mantissas, np.minimum(most, decades - last_place)))
        if not (longer := np.setdiff1d(longer, chosen, assume_unique=True)).size:
            return most, last_place
        chosen = np.r_[chosen, longer[:: len(longer) // len(chosen) + 1]]


def _ends_by(mantissas: Floats, digits: Floats | int) -> Array:
    scaled = mantissas * 10.0 ** (digits - 1)
    return np.abs(scaled - np.rint(scaled)) <= 4 * np.finfo(float).eps * scaled


def _are_singles(sizes: Floats, rounding: Floats) -> bool:
    """Held as they are, written with a fixed number of digits, or with as few as identify each."""
    inside = np.flatnonzero(
        (sizes > np.finfo(np.float32).tiny) & (sizes < np.finfo(np.float32).max)
    )
    chosen = inside[:: len(inside) // _SAMPLE + 1]
    sizes, singles = sizes[chosen], sizes[chosen].astype(np.float32)
    mantissas, _ = np.frexp(singles)
    if np.count_nonzero(np.unique(mantissas) * 2.0**_ROUND_BITS % 1) < _FEW_DIGITS:
        return False
    shortest = np.array([float(str(each)) for each in singles])
    return bool((np.abs(sizes - singles) <= rounding[chosen]).all() or (sizes == shortest).all())


def significant(values: Array) -> Floats:
    """Without the last bits, in which the same coordinate may differ from file to file."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2.0**SAME_BITS), exponents - SAME_BITS)
