"""Time steps as the witness of a mesh's projected signals."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._references.answers import ScanQuestion, directions_of
from septa.compare._verifying.judge import judge_errors
from septa.fem._meshed.bloch_torrey import MeshBlochTorrey
from septa.fem._meshed.projection import Projection
from septa.fem._meshed.solver import MeshSolver, method_of
from septa.model._basics.errors import UnresolvedError
from septa.model._meshes.data import OnMesh
from septa.model._sequences.sequence import effective_gradient, gradient_of
from septa.questions._meshed.body import MeshedBody

WITNESS = "signal, stepped against modes"


def stepped_against_projected(
    solver: MeshSolver, questions: Iterable[ScanQuestion], tolerance: float
) -> Comparison:
    """Both are of the mesh as it is. Where the largest basis falls short of the tolerance, it must
    keep within its own estimate."""
    body, found = MeshedBody(solver.domain), []
    for question in questions:
        chosen, numbers = question.chosen, question.first + question.rows
        start = body.initial_magnetisation(cast(OnMesh, question.scan.initial))
        rows = zip(numbers, chosen.sequences, chosen.b, directions_of(chosen), strict=True)
        for number, sequence, b, direction in rows:
            pieces = effective_gradient(sequence).pieces
            gradient = body.gradients(pieces, gradient_of(sequence, b).ravel(), direction[None])
            posed = method_of(solver).posed(body.precession(pieces, [len(pieces)], gradient, start))
            projected, error = (each.item() for each in Projection(posed).solve(at_any_cost=True))
            stepped = MeshBlochTorrey(posed, 0).solve().item()
            found.append(
                (number, stepped, projected, error, abs(stepped - projected) / posed.scale)
            )
    *columns, estimates, errors = map(np.array, zip(*found, strict=True))
    if np.isinf(estimates).any():
        raise UnresolvedError("the signal could not be projected")
    named = dict(zip(("measurement", "stepped", "from modes"), columns, strict=True))
    return judge_errors(WITNESS, errors, max(tolerance, estimates.max()), named)
