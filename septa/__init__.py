"""Diffusion through layers and semi-permeable barriers, solved exactly and by finite elements."""

from typing import TYPE_CHECKING

from septa._lazy import loader
from septa._version import __version__

if TYPE_CHECKING:
    from septa.fem._layered.solver import FEMSolver
    from septa.fem._meshed.solver import MeshSolver
    from septa.io._cases.casefile import read_case
    from septa.io._meshes.domain import Domain
    from septa.io._protocols.formats import read_protocol
    from septa.model._acquisition import Acquisition
    from septa.model._case import Case, Request, Scan
    from septa.model._errors import InputError, NoSolutionError, SeptaWarning, UnresolvedError
    from septa.model._medium import Medium
    from septa.model._pulsed import PGSE, CosOGSE, DoublePGSE, NarrowPulse, SinOGSE, TrapezoidalPGSE
    from septa.model._waveforms import FunctionWaveform, LinearWaveform, Waveform
    from septa.spectral._solver import SpectralSolver

_HOMES: dict[str, list[str]] = {
    **{module: [] for module in ("compare", "plot", "spectral", "testing")},
    "fem._layered.solver": ["FEMSolver"],
    "fem._meshed.solver": ["MeshSolver"],
    "io._meshes.domain": ["Domain"],
    "io._cases.casefile": ["read_case"],
    "io._protocols.formats": ["read_protocol"],
    "model._acquisition": ["Acquisition"],
    "model._case": ["Case", "Request", "Scan"],
    "model._errors": ["InputError", "NoSolutionError", "SeptaWarning", "UnresolvedError"],
    "model._medium": ["Medium"],
    "model._pulsed": ["PGSE", "CosOGSE", "DoublePGSE", "NarrowPulse", "SinOGSE", "TrapezoidalPGSE"],
    "model._waveforms": ["FunctionWaveform", "LinearWaveform", "Waveform"],
    "spectral._solver": ["SpectralSolver"],
}

__all__ = [
    "PGSE",
    "Acquisition",
    "Case",
    "CosOGSE",
    "Domain",
    "DoublePGSE",
    "FEMSolver",
    "FunctionWaveform",
    "InputError",
    "LinearWaveform",
    "Medium",
    "MeshSolver",
    "NarrowPulse",
    "NoSolutionError",
    "Request",
    "Scan",
    "SeptaWarning",
    "SinOGSE",
    "SpectralSolver",
    "TrapezoidalPGSE",
    "UnresolvedError",
    "Waveform",
    "__version__",
    "read_case",
    "read_protocol",
]


__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
