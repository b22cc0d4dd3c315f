"""Pulseq sequences as measurements: one for each echo, from the centre of its excitation."""

import math
import warnings
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from septa.io._protocols.directions import built, frame
from septa.io._protocols.echoes import Echo, Shot
from septa.io._protocols.pulse_roles import PulseRoles
from septa.io._protocols.pulseq_file import Block, Pulse, read_blocks
from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.errors import InputError, warn
from septa.model._basics.progress import tracked
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import Sequence
from septa.model._sequences.waveforms import LinearWaveform

# Empirical: readouts are before the encoding if they have less than this share of the last one's
# b, and that is above this many s/m².
_BEFORE_ENCODING, _ENCODED = 0.02, 5e6
# Empirical: an echo within this share of a delay between earlier pulses is of their making.
_SAME_DELAY = 0.15


class _Excitation(NamedTuple):
    """`blocks` run from its own to its last readout, and are none if it has no readout."""

    time: float
    pulse: Pulse
    blocks: tuple[Block, ...]


def pulseq(section: Section, path: Path) -> Acquisition:
    blocks = read_blocks(path)
    roles = PulseRoles(section, path, blocks)
    excitations = _excitations(blocks, roles)
    if not any(each.blocks for each in excitations):
        raise roles.error("no excitation pulse is followed by an ADC event")
    distinct = dict.fromkeys(each.blocks for each in excitations if each.blocks)
    shots = {key: _shot(key, roles) for key in distinct}
    echoes = {key: shots[key].echoes() for key in tracked(shots, f"echoes of {path.name}")}
    _require_plain_echoes(path, excitations, echoes, roles)
    chosen = _chosen(path, excitations, echoes, roles)

    second = section.units.convert(str(path), 1.0, "s", dimension.TIME)
    unit = section.units.convert(str(path), 2 * np.pi, "1/(m*s)", dimension.GRADIENT)
    rotation, known = frame(section), dict[bytes, Sequence]()

    def sequence(shot: Shot, echo: Echo) -> Sequence:
        # Rounded to the nanosecond, repeats of one measurement come out equal.
        times, values = shot.until(echo.time)
        times, values = np.round(times, 9) * second, np.round(values, 4) @ rotation.T * unit
        if (key := times.tobytes() + values.tobytes()) not in known:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # it is as near to k = 0 as its readout comes
                known[key] = built(str(path), LinearWaveform, times, values)
        return known[key]

    rows = {
        key: [sequence(shots[key], echo) for echo in chosen[key]]
        for key in tracked(shots, f"waveforms of {path.name}")
    }
    sequences = [row for each in excitations if each.blocks for row in rows[each.blocks]]
    return Acquisition(sequences, [each.b_value() for each in sequences])


def _excitations(blocks: list[Block], roles: PulseRoles) -> list[_Excitation]:
    starts = np.cumsum([0, *(block.duration for block in blocks)])
    firsts, found = [i for i, block in enumerate(blocks) if roles[block] == "excitation"], []
    for first, stop in pairwise([*firsts, len(blocks)]):
        last = next((i for i in reversed(range(first, stop)) if blocks[i].samples.size), first - 1)
        pulse = cast(Pulse, blocks[first].pulse)
        found.append(
            _Excitation(
                starts[first] + blocks[first].centre, pulse, tuple(blocks[first : last + 1])
            )
        )
    return found


def _shot(blocks: tuple[Block, ...], roles: PulseRoles) -> Shot:
    for role in {roles[block] for block in blocks[1:]} - {"", "refocusing"}:
        if not roles.are_listed:
            raise roles.error(
                f"a pulse of the role {role!r} lies between an excitation and its readout"
            )
    return Shot(blocks, [roles[block] == "refocusing" for block in blocks])


Echoes = dict[tuple[Block, ...], list[Echo]]


def _require_plain_echoes(
    path: Path, excitations: list[_Excitation], echoes: Echoes, roles: PulseRoles
) -> None:
    """An excitation with no readout is a dummy, unless a later echo is of its making."""
    for first, second, third in zip(excitations, excitations[1:], excitations[2:], strict=False):
        if third.blocks and not (first.blocks or second.blocks):
            delay, mixing = second.time - first.time, third.time - second.time
            is_timed = any(
                abs(echo.time - delay) < _SAME_DELAY * delay for echo in echoes[third.blocks]
            )
            is_open = not any(
                echo.is_refocused or echo.offset <= echo.reach for echo in echoes[third.blocks]
            )
            if is_timed or (is_open and not math.isclose(delay, mixing, rel_tol=1e-3)):
                raise InputError(
                    f"{path}: the three pulses from {first.time:g} s on make a stimulated "
                    "echo, which is not "
                    "supported, since nothing decays by T2 in its mixing time. With no T2 in "
                    "the medium, give its "
                    "effective gradient as a sequence or a waveform"
                )
    read_out = {each.pulse for each in excitations if each.blocks}
    for first, second in pairwise(excitations):
        if second.blocks and not first.blocks and not roles.are_listed:
            delay = second.time - first.time
            is_timed = any(
                abs(echo.time - delay) < _SAME_DELAY * delay for echo in echoes[second.blocks]
            )
            if is_timed or (first.pulse not in read_out and second.pulse.use == "undefined"):
                raise roles.error(
                    f"the pulse at {second.time:g} s may excite, or refocus the one before it"
                )


def _chosen(
    path: Path, excitations: list[_Excitation], echoes: Echoes, roles: PulseRoles
) -> Echoes:
    """Shots with the same pattern of readouts keep the same ones, whatever their weighting."""
    alike: dict[tuple[int, ...], list[tuple[Block, ...]]] = defaultdict(list)
    for key, found in echoes.items():
        alike[tuple(echo.flips for echo in found)].append(key)
    chosen: Echoes = {}
    encoded = 0
    for pattern, keys in alike.items():
        strongest = max((echoes[key] for key in keys), key=lambda found: found[-1].b)
        kept = [
            place
            for place, echo in enumerate(strongest)
            if (echo.flips or not pattern[-1])
            and not (echo.b < _BEFORE_ENCODING * strongest[-1].b and strongest[-1].b > _ENCODED)
            and (echo is strongest[-1] or echo.is_refocused or echo.offset <= echo.reach)
        ]
        for key in keys:
            chosen[key] = [echoes[key][place] for place in kept if echoes[key][place].is_refocused]
            for echo in (
                echoes[key][place] for place in kept if not echoes[key][place].is_refocused
            ):
                if echo.offset > echo.reach:
                    time = next(each.time for each in excitations if each.blocks == key)
                    raise roles.error(
                        f"the shot at {time:g} s does not refocus: k is {echo.offset:.3g} /m "
                        "at its readout"
                    )
                encoded += sum(each.blocks == key for each in excitations)
    if not any(chosen.values()):
        raise roles.error("no shot refocuses: no readout passes the centre of k-space")
    if encoded:
        warn(f"{path}: {encoded} phase-encoded readouts do not refocus, and have no row")
    return chosen
