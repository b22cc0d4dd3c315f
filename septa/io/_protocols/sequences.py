"""A sequence and its strengths, as the keys of a [[signal]] table give them."""

import numpy as np

from septa.io._values.numerals import split_quantity
from septa.io._values.section import Section, within
from septa.io._values.units import PROTON_GAMMA, parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import NON_NEGATIVE, Floats, number, numbers
from septa.model._basics.errors import InputError
from septa.model._sequences.pulsed import (
    PGSE,
    CosOGSE,
    DoublePGSE,
    NarrowPulse,
    SinOGSE,
    TrapezoidalPGSE,
)
from septa.model._sequences.sequence import Sequence, gradient_of
from septa.model._sequences.waveforms import LinearWaveform, Waveform

_KINDS: dict[str, tuple[type[Sequence], tuple[str, ...]]] = {
    "pgse": (PGSE, ("delta", "Delta")),
    "narrow_pulse": (NarrowPulse, ("Delta",)),
    "double_pgse": (DoublePGSE, ("delta", "Delta", "pause", "block_angle")),
    "trapezoidal_pgse": (TrapezoidalPGSE, ("delta", "Delta", "rise")),
    "cos_ogse": (CosOGSE, ("delta", "Delta", "periods")),
    "sin_ogse": (SinOGSE, ("delta", "Delta", "periods")),
    "waveform": (Waveform, ("durations", "amplitudes")),
    "linear_waveform": (LinearWaveform, ("times", "amplitudes")),
}
_TIMINGS = tuple(dict.fromkeys(key for _, keys in _KINDS.values() for key in keys))
SEQUENCE_KEYS = ("sequence", *_TIMINGS, "echo_time")
STRENGTH_KEYS = ("b", "q", "gradient")


def read_sequence(section: Section, default: str | None = None) -> Sequence:
    name = section.choice("sequence", _KINDS, default)
    kind, keys = _KINDS[name]
    for key in _TIMINGS:
        if key in section and key not in keys:
            raise InputError(
                f"{section.field(key)} is not used by {name}, which takes {', '.join(keys)}"
            )
    kinds = dict.fromkeys(("periods", "amplitudes", "block_angle"), dimension.NONE)
    # The key `angle` aims the whole sequence, so that between the blocks has a longer name.
    given = (key for key in keys if key != "block_angle" or key in section)
    arguments = {
        key.removeprefix("block_"): section.numbers(key, kinds.get(key, dimension.TIME))
        for key in given
    }
    with within(section.field("")):
        return kind(**arguments, echo_time=echo_time(section))


def echo_time(section: Section) -> float | None:
    return section.number("echo_time", dimension.TIME) if "echo_time" in section else None


def gamma(section: Section) -> float:
    """The gyromagnetic ratio in rad/(s T), whatever the case's units."""
    given = section.raw("gamma", PROTON_GAMMA)
    value, unit = split_quantity(str(given)) or (given, "")
    if unit:
        parsed = parse_unit(unit)
        if parsed is None or not parsed.is_compatible_with("1/(s*T)"):
            raise InputError(
                f"{section.field('gamma')} must be in rad/(s T) or MHz/T, got {given!r}"
            )
        cycles = 2 * np.pi if "hertz" in str(parsed) else 1.0
        value = cycles * (value * parsed).to("1/(s*T)").magnitude
    if not number(section.field("gamma"), value):
        raise InputError(f"{section.field('gamma')} must not be 0")
    return float(value)


def read_strengths(section: Section, sequence: Sequence) -> tuple[Floats, Floats]:
    """The b-values, and whether each gradient is reversed."""
    key = section.one_of(*STRENGTH_KEYS)
    if key is None:
        raise InputError(f"{section.name} needs its strength: add the key 'b', 'q' or 'gradient'")
    kind = {"b": dimension.B_VALUE, "q": dimension.WAVENUMBER, "gradient": dimension.GRADIENT}[key]
    values = section.numbers(key, kind, gamma(section) if key == "gradient" else 0.0).ravel()
    with within(section.field("")):
        if key == "b":
            gradient_of(sequence, b=values)
            return numbers("b", values, NON_NEGATIVE), 0 * values
        gradient = gradient_of(sequence, **{key: values})
        with np.errstate(over="ignore"):
            return sequence.b_value(gradient), 1.0 * (gradient < 0)
