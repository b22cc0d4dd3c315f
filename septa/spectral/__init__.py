"""The exact solver, closed forms of regular stacks, estimates and sensitivities."""

from septa.spectral import estimates
from septa.spectral._closed.norms import mode_norms, mode_parities
from septa.spectral._closed.periodic import PeriodicStack, infinite_periodic_signal, slab_signal
from septa.spectral._closed.repeated import RepeatedBlock, TwoScaleStack, closed_form
from septa.spectral._sensitivities import SignalSensitivities, signal_sensitivities
from septa.spectral._solver import SpectralSolver
from septa.spectral._spectrum.sensitivities import Sensitivities, sensitivities

__all__ = [
    "PeriodicStack",
    "RepeatedBlock",
    "Sensitivities",
    "SignalSensitivities",
    "SpectralSolver",
    "TwoScaleStack",
    "closed_form",
    "estimates",
    "infinite_periodic_signal",
    "mode_norms",
    "mode_parities",
    "sensitivities",
    "signal_sensitivities",
    "slab_signal",
]
