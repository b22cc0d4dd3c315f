"""Projected signals against stepped ones, and the size of factors."""

from pathlib import Path

import numpy as np
import pytest
from reference import close
from scipy import sparse

from septa import (
    PGSE,
    CosOGSE,
    Domain,
    DoublePGSE,
    InputError,
    Medium,
    MeshSolver,
    NarrowPulse,
    TrapezoidalPGSE,
    Waveform,
)
from septa.fem._meshed import factors, method
from septa.fem._meshed.fill import fill_of

DISCS = Path(__file__).parents[1] / "meshes/three_discs.msh"
DIRECTIONS = np.array([[1, 0, 0], [1, 2, 0], [1, -1, 1], [0, 0, 1], [-3, 1, 0]])
TURNING = np.array([[1, 0, 0], [0, 1, 1], [-1, 0, 0], [0, -1, -1]])


@pytest.fixture
def steps(monkeypatch):
    """The gradients that were stepped."""
    seen, real = [], method.MeshBlochTorrey
    monkeypatch.setattr(
        method, "MeshBlochTorrey", lambda *given: seen.append(given[1]) or real(*given)
    )
    return seen


@pytest.mark.parametrize(
    "sequence",
    [
        PGSE(5, 12),
        NarrowPulse(8),
        TrapezoidalPGSE(5, 12, 1),
        DoublePGSE(3, 6, 2),
        CosOGSE(4, 5, 1),
    ],
    ids=repr,
)
def test_every_sequence_is_projected_within_tol(sequence, steps):
    own = {"inner": 0.02, "outer": 0.05}
    domain = Domain.read(DISCS, {"inner": 1, "middle": 0.3, "outer": 2}, 0.05, 0.1, decay=own)
    asked = {"initial": {"inner": 1, "middle": 0.5}, "per_region": True}
    many = np.array([[0.3], [1], [2]])
    found = MeshSolver(domain, 2, 1e-6).signal(sequence, many, direction=DIRECTIONS, **asked)
    assert not steps
    witness = MeshSolver(domain, 2, 1e-8, stepped=True)
    close(found[-1, 2], witness.signal(sequence, 2, direction=DIRECTIONS[2], **asked), 1e-6)
    assert steps == [0]


def test_a_waveform_that_turns_is_projected(steps):
    domain, turning = Domain.read(DISCS, 2, 0.05, np.inf), Waveform([3] * 4, TURNING)
    found = MeshSolver(domain, 2, 1e-6).signal(turning, [0.2, 0.5, 1, 2])
    assert not steps
    close(found[-1], MeshSolver(domain, 2, stepped=True).signal(turning, 2), 1e-6)


def test_a_long_body_gives_way_to_time_steps(steps):
    cells = Medium.periodic(60, 5, 2, 0.05)
    solver = MeshSolver(Domain.of(cells, 2.5), 1, 1e-6)
    found = solver.signal(PGSE(10, 20), 2)
    assert steps == [0]
    close(found, MeshSolver(solver.domain, 1, stepped=True).signal(PGSE(10, 20), 2), 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_fill_is_that_of_the_cholesky_factor(seed):
    links = sparse.random_array((120, 120), density=0.004 * (1 + seed), rng=seed, format="csr")
    matrix = 20 * np.eye(120) - (links + links.T).toarray()
    assert fill_of(sparse.csr_array(matrix)) == np.count_nonzero(np.linalg.cholesky(matrix))


def test_factors_that_would_not_fit_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(factors, "MAX_FACTOR_BYTES", 10**5)
    with pytest.raises(InputError, match="factors of this mesh's 1834 unknowns would take"):
        MeshSolver(Domain.read(DISCS, 2, 0.05)).eigenvalues(3)
