"""What each pulse of a Pulseq sequence does."""

import json
import math
from pathlib import Path

from septa.io._protocols.pulseq_file import Block, Pulse
from septa.io._values.section import Section
from septa.model._basics.errors import InputError

ROLES = ("excitation", "refocusing", "inversion", "saturation", "preparation", "other")
# Flip angles in degrees. Between and beyond these, a pulse could be either.
_MOST_EXCITING, _REFOCUSING = 110, (119, 250)


class PulseRoles:
    """From the key `pulses`, or else the file's `use`, or else the flip angle."""

    def __init__(self, section: Section, path: Path, blocks: list[Block]) -> None:
        self._path, self._field = path, section.field("pulses")
        self._pulses = list(dict.fromkeys(block.pulse for block in blocks if block.pulse))
        self.are_listed = "pulses" in section
        self._roles = {pulse: _role(pulse) for pulse in self._pulses}
        if self.are_listed:
            listed = section.raw("pulses")
            if not isinstance(listed, list | tuple) or len(listed) != len(self._pulses):
                raise self.error(f"{self._field} must have {len(self._pulses)} roles")
            for pulse, role in zip(self._pulses, listed, strict=True):
                self._roles[pulse] = Section(
                    section.name, {"pulses": role}, ["pulses"], section.units
                ).choice("pulses", ROLES)
        elif "" in self._roles.values():
            raise self.error(
                "the flip angle of a pulse does not tell its role, as with multiband or "
                "adiabatic pulses"
            )

    def __getitem__(self, block: Block) -> str:
        return self._roles[block.pulse] if block.pulse else ""

    def error(self, problem: str) -> InputError:
        described = ", ".join(
            f"{'no single flip angle' if math.isnan(each.flip) else f'{each.flip:g}°'} in "
            f"{each.duration * 1e3:g} ms"
            for each in self._pulses
        )
        exciting = [each for each in self._pulses if self._roles[each] in ("excitation", "")]
        guess = [
            ("excitation" if each is exciting[0] else "refocusing")
            if each in exciting
            else self._roles[each]
            for each in self._pulses
        ]
        return InputError(
            f"{self._path}: {problem}. Its different pulses, in the order first played, are: "
            f"{described}. "
            "To name the role of each, add to [[signal]] a line such as pulses = "
            f"{json.dumps(guess)}"
        )


def _role(pulse: Pulse) -> str:
    if pulse.use != "undefined":
        return pulse.use
    if pulse.is_off_resonance:
        return "saturation"
    if pulse.flip <= _MOST_EXCITING:
        return "excitation"
    return "refocusing" if _REFOCUSING[0] <= pulse.flip <= _REFOCUSING[1] else ""
