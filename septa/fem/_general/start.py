"""The initial state, as its L² projection. That keeps its content."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from septa.fem._general.assembly import Assembly
from septa.model._basics.checks import Floats
from septa.model._equations.problem import Datum
from septa.model._meshes.simplex import components


def initial_samples(assembly: Assembly) -> Floats:
    """Return it as fields × cells × points of quadrature."""
    sites, problem = assembly.space.interior, assembly.problem
    found = np.zeros((len(problem.fields), *sites.weights.shape))
    for values, field in zip(found, problem.fields, strict=True):
        given = [problem.given(field, "initial", k) for k in range(len(problem.geometry.regions))]
        values += np.array([formula.value for formula, _ in given])[sites.owner, None]
        functions: dict[int, Datum] = {id(each.given): each for _, each in given if each}
        keys = np.array([id(each and each.given) for _, each in given])[sites.owner]
        for key, function in functions.items():
            rows = np.flatnonzero(keys == key)
            sample = assembly.space.sampler(function, sites.take(rows), True)
            values[rows] += sample(np.zeros(1)).reshape(len(rows), -1)
    return found


def projected(assembly: Assembly, samples: Floats) -> Floats:
    """A capacity that varies is known only once there is a state, so that takes two passes."""
    y = np.zeros(assembly.size)
    if not samples.any():
        return y
    y[: assembly.first_account] = _fitted(assembly, samples, 1.0)
    moments = assembly.at(np.zeros(1), 0 * y)
    capacity = np.array([moments.read("capacity", k, y[None])[0] for k in assembly.problem.fields])
    if np.ptp(capacity, axis=-1).any() and (np.isfinite(capacity) & (capacity > 0)).all():
        y[: assembly.first_account] = _fitted(assembly, samples, capacity)
    return y


def _fitted(assembly: Assembly, samples: Floats, capacity: Floats | float) -> Floats:
    sites, shape = assembly.space.interior, (samples.size, assembly.first_account)
    columns, table = np.broadcast_arrays(assembly.numbers[:, :, None], sites.shapes[0])
    starts = np.arange(samples.size + 1) * table.shape[-1]
    read = sparse.csr_array((table.flatten(), columns.flatten(), starts), shape=shape)
    read.eliminate_zeros()
    weights = np.broadcast_to(capacity * sites.weights, samples.shape).ravel()
    tested = read.T @ sparse.diags_array(weights)
    mass, volumes = tested @ read, tested.sum(axis=1)
    # Parts may differ widely in size, so each is fitted from its own mean, and in its own unit.
    part = components(assembly.first_account, *mass.nonzero())
    own = part[read.indices[read.indptr[:-1]]]
    means = np.bincount(own, weights * samples.ravel()) / np.bincount(own, weights)
    rest = samples.ravel() - means[own]
    rest[np.abs(rest) <= 1e-14 * np.abs(means[own])] = 0
    sizes = np.bincount(own, weights * np.abs(rest)) / np.bincount(part, np.abs(volumes)) + 1e-300
    scaling = sparse.diags_array(1 / mass.diagonal())
    found = cg(mass, tested @ (rest / sizes[own]), rtol=1e-14, maxiter=2000, M=scaling)[0]
    return means[part] + sizes[part] * found
