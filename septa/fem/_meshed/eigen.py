"""The lowest solutions of K u = λ M u on a mesh, by shift-inverted Lanczos.

Lanczos can pass over a member of a cluster. So it runs again, clear of the modes found, until that
finds no lower one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from septa.fem._meshed.factors import Elimination, Factor
from septa.fem._meshed.system import System
from septa.model._basics.checks import Array, Floats, within_size_limit
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._meshes.simplex import components

_SPARE, _DENSE_UP_TO = 6, 400
# Empirical: the run that only looks for a missed mode stops at this residual.
_ROUGHLY = 1e-6
# Eigenvalues below this share of the highest have lost digits to it, and are found again alone.
_FAR_BELOW = 1e-4
# The most compartments whose nearly constant modes are all found, however few are asked.
_MOST_COMPARTMENTS = 100


class Spectrum(NamedTuple):
    eigenvalues: Floats
    fields: Floats


def lowest_modes(system: System, count: int, elimination: Elimination) -> Spectrum:
    if count > len(order := elimination.order):
        raise InputError(
            f"count must not exceed the mesh's {len(order)} unknowns, got {count}: refine it, "
            "or raise the order"
        )
    compartments = system.compartment.max() + 1
    wanted = min(max(count, min(compartments, _MOST_COMPARTMENTS)) + _SPARE, len(order))
    within_size_limit("3 × modes × unknowns", 3 * wanted * system.size)
    domain = system.domain
    shift = domain.diffusivity.min() / (np.diff(system.mesh.bounds, axis=0) ** 2).sum()
    if len(order) <= max(_DENSE_UP_TO, 4 * wanted):
        fields = np.zeros((system.size, wanted))
        mass, stiffness = (
            each[order][:, order].toarray() for each in (system.mass, system.stiffness)
        )
        scaling = np.outer(*[np.diag(stiffness + shift * mass) ** -0.5] * 2)
        last = len(order) - wanted, len(order) - 1
        inverses, vectors = eigh(
            mass * scaling, (stiffness + shift * mass) * scaling, subset_by_index=last
        )
        fields[order] = vectors * np.sqrt(np.diag(scaling))[:, None] / np.sqrt(inverses)
    else:
        fields = _lanczos(
            system,
            count,
            wanted,
            shift,
            Factor(system.stiffness + shift * system.mass, elimination),
        )
    rates, fields = _ritz(system, fields)
    rates[: len(closed_parts(system))] = 0.0
    fields = fields[:, :count]
    return Spectrum(
        rates[:count] + system.floor,
        fields * np.sign(fields[np.abs(fields).argmax(axis=0), np.arange(count)]),
    )


def _lanczos(system: System, count: int, wanted: int, shift: float, factor: Factor) -> Floats:
    mass, found, rates = system.mass, np.empty((system.size, 0)), np.empty(0)
    random = np.random.default_rng(0)

    def inverse(load: Floats) -> Floats:
        u = factor.solve(load - mass @ (found @ (found.T @ load)))
        return u - found @ (found.T @ (mass @ u))

    def run(number: int, tol: float) -> tuple[Floats, Floats]:
        operator = LinearOperator(mass.shape, inverse, dtype=float)
        start = inverse(mass @ random.standard_normal(system.size))
        try:
            return eigsh(system.stiffness, number, mass, -shift, OPinv=operator, v0=start, tol=tol)
        except ArpackError as error:
            raise UnresolvedError(f"eigenvalues: Lanczos failed: {error}") from None

    # A mode that equals the last one wanted may stay unfound.
    while not rates.size or run(1, _ROUGHLY)[0].item() + shift < (
        np.sort(rates)[count - 1] + shift
    ) * (1 - 1e-10):
        values, vectors = run(wanted, 0.0)
        rates, found = np.r_[rates, values], np.c_[found, vectors]
    return found


def _ritz(system: System, fields: Floats) -> Spectrum:
    """With energies that keep weak barriers."""
    rates, rotation = eigh(system.energies(fields), fields.T @ (system.mass @ fields))
    fields, low = fields @ rotation, int((rates < _FAR_BELOW * rates[-1]).sum())
    if 0 < low < len(rates):
        rates[:low], fields[:, :low] = _ritz(system, fields[:, :low])
    return Spectrum(np.maximum(rates, 0.0), fields)


def closed_parts(system: System) -> list[Array]:
    """The unknowns of each part that loses nothing, beyond the least decay."""
    mesh, links, (cells, _) = system.mesh, system.links, system.mesh.facets
    own, outer = system.compartment[system.numbers[:, 0]], mesh.facets.is_outer
    part = components(own.max() + 1, *own[cells[~outer & (links > 0)]].T)
    losing = np.r_[own[cells[outer & (links != 0), 0]], own[system.is_decaying]]
    return [part[system.compartment] == each for each in np.setdiff1d(part, part[losing])]
