"""The signal from a mesh's own modes, as a witness of its time steps."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np
from scipy.linalg import expm

from septa.compare._judging.verdict import Comparison, judge
from septa.compare._references.answers import Answer, ScanQuestion, directions_of
from septa.fem._meshed.solver import MeshSolver, method_of
from septa.model._basics.checks import Floats
from septa.model._meshes.data import OnMesh
from septa.model._sequences.sequence import Sequence, effective_gradient, gradient_of
from septa.questions._meshed.body import MeshedBody

# Empirical: the modes of the witness, and how many times its own truncation it may differ by.
_WITNESS_MODES, _TRUNCATIONS = 160, 3
# The phase that one exponential of a varying waveform may span; the rule is of fourth order.
_PER_STEP = 0.25
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXING = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


class ModalSignal:
    """m' = −(Λ + i g · B + q_z² D) m in the lowest modes, by matrix exponentials."""

    def __init__(self, solver: MeshSolver, count: int) -> None:
        system, domain = method_of(solver).system, solver.domain
        self._rates, self._fields = method_of(solver).spectrum(count)
        self._system, self._dimension = system, domain.dimension
        terms = (*system.moments, system.weighted_mass(domain.diffusivity))
        self._terms = np.array([self._fields.T @ (each @ self._fields) for each in terms])
        self._means = system.content(self._fields).sum(axis=0) / system.weights.sum()

    def __call__(
        self, sequence: Sequence, b: float, direction: Floats, initial: OnMesh, count: int
    ) -> complex:
        """In the first `count` modes."""
        effective = effective_gradient(sequence)
        terms = self._terms[:, :count, :count]
        body = MeshedBody(self._system.domain)
        start = body.initial_magnetisation(initial).in_cells(self._system.points)
        m = self._fields[:, :count].T @ self._system.cell_load(start[..., None])[:, 0] + 0j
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
            phase = np.linalg.norm(matrix) * np.linalg.norm(piece.peaks) * reach * piece.duration
            steps = 1 + math.ceil(phase / _PER_STEP) if varies else 1
            for step in range(steps):
                fraction = (step + _GAUSS) / steps
                squares = ((free @ piece.moment(fraction)) ** 2).sum(axis=0)
                factors = np.vstack([1j * across @ piece.amplitude(fraction), squares])
                for weights in _MIXING:
                    rates = np.diag(self._rates[:count]) / 2 + np.tensordot(
                        factors @ weights, terms, 1
                    )
                    m = expm(-piece.duration / steps * rates) @ m
        phase = self._system.elements.centre @ across @ effective.pieces[-1].after
        return complex(self._means[:count] @ m * np.exp(-1j * phase))


def against_modes(
    solver: MeshSolver, stepped: Mapping[ScanQuestion, Answer], tolerance: float
) -> Comparison:
    """Both are of the mesh as it is. The modes' truncation is measured by halving their number."""
    count = min(_WITNESS_MODES, int((~method_of(solver).system.held).sum()))
    modal = ModalSignal(solver, count)
    found = []
    for question in stepped:
        chosen, initial = question.chosen, cast(OnMesh, question.scan.initial)
        for row in zip(chosen.sequences, chosen.b, directions_of(chosen), strict=True):
            found.append([modal(*row, initial, modes) for modes in (count, count // 2)])
    whole, half = np.transpose(found)
    values = np.concatenate([each.values for each in stepped.values()])
    numbers = np.concatenate([each.coordinates["measurement"] for each in stepped.values()])
    columns = {"measurement": numbers, "stepped": values, "from modes": whole}
    allowed = max(tolerance, _TRUNCATIONS * np.abs(whole - half).max())
    return judge("signal, stepped against modes", np.abs(values - whole), allowed, columns)
