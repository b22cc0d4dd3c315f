"""The signal from a mesh's own modes, as a witness of its time steps."""

import math

import numpy as np
from scipy.linalg import expm

from septa.fem._meshed.solver import MeshSolver, spectrum_of, system_of
from septa.model._basics.checks import Floats
from septa.model._sequences.sequence import Sequence, effective_gradient, gradient_of

# The phase that one exponential of a varying waveform may span; the rule is of fourth order.
_PER_STEP = 0.25
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXING = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


class ModalSignal:
    """m' = −(Λ + i g · B + q_z² D) m in the lowest modes, by matrix exponentials."""

    def __init__(self, solver: MeshSolver, count: int) -> None:
        system, domain = system_of(solver), solver.domain
        self._rates, self._fields = spectrum_of(solver, count)
        self._system, self._dimension = system, domain.dimension
        self._terms = np.array(
            [
                self._fields.T @ (each @ self._fields)
                for each in (*system.moments, system.weighted_mass(domain.diffusivity))
            ]
        )
        self._start = system.content(self._fields).sum(axis=0) / np.sqrt(system.weights.sum())

    def __call__(self, sequence: Sequence, b: float, direction: Floats, count: int) -> complex:
        """In the first `count` modes."""
        effective = effective_gradient(sequence)
        terms = self._terms[:, :count, :count]
        m = self._start[:count] + 0j
        matrix = gradient_of(sequence, b) * (
            np.eye(3) if effective.is_vector else direction[:, None]
        )
        across, free = np.split(matrix, [self._dimension])
        reach = np.linalg.norm(np.diff(self._system.mesh.bounds, axis=0)) / 2
        for piece in effective.pieces:
            if piece.kick:
                m = expm(-1j * piece.kick * np.tensordot(across[:, 0], terms[:-1], 1)) @ m
                continue
            varies = not piece.is_constant or (free.any() and piece.peaks.any())
            steps = (
                1
                + math.ceil(
                    np.linalg.norm(matrix)
                    * np.linalg.norm(piece.peaks)
                    * reach
                    * piece.duration
                    / _PER_STEP
                )
                if varies
                else 1
            )
            for step in range(steps):
                fraction = (step + _GAUSS) / steps
                factors = np.vstack(
                    [
                        1j * across @ piece.amplitude(fraction),
                        ((free @ piece.moment(fraction)) ** 2).sum(axis=0),
                    ]
                )
                for weights in _MIXING:
                    m = (
                        expm(
                            -piece.duration
                            / steps
                            * (
                                np.diag(self._rates[:count]) / 2
                                + np.tensordot(factors @ weights, terms, 1)
                            )
                        )
                        @ m
                    )
        return complex(
            self._start[:count]
            @ m
            * np.exp(-1j * self._system.elements.centre @ across @ effective.pieces[-1].after)
        )
