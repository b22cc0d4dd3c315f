"""A signal together with its derivatives, as the readings of one problem."""

from functools import partial
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._stacks.geometry import effusivities, positions
from septa.model._stacks.links import links
from septa.model._stacks.measure import area, dimension_of, total_mass
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import diffusivity_or
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Precession
from septa.questions._refinement import converge
from septa.questions._signals import change_in
from septa.spectral._memory import Memory
from septa.spectral._signals import adjoint as kind
from septa.spectral._signals.adjoint import Adjoint
from septa.spectral._signals.bloch_torrey import BlochTorrey
from septa.spectral._signals.gradients import Gradients
from septa.spectral._signals.plan import plan_adjoint
from septa.spectral._signals.refinement import LEVELS, pace_of
from septa.spectral._signals.truncation import matrices_for

# A derivative may err by so many times `tol`, so that the levels of the signal serve for it too.
_SLACK = 4


class Parts(NamedTuple):
    """A signal, and something for each argument of a `Medium`, each with a first axis of entries.
    The `links` are the left end, the barriers and the right end."""

    signal: Array
    widths: Array
    diffusivity: Array
    capacity: Array
    decay: Array
    links: Array
    inner_radius: Array


def units_of(medium: Medium, duration: float, memory: Memory) -> Floats:
    """Return the change in each argument that moves the signal by at most about 1."""
    return memory.recall(duration, lambda: np.concatenate(_units(medium, duration)), np.size)


def _units(medium: Medium, duration: float) -> Parts:
    one = np.ones(1)
    filling = np.minimum(medium.capacity * medium.widths, effusivities(medium) * duration**0.5)
    least = np.minimum(np.r_[np.inf, filling], np.r_[filling, np.inf]) / duration
    permeability = np.r_[medium.left, medium.permeability, medium.right]
    return Parts(
        one,
        medium.widths,
        diffusivity_or(medium, 1.0),
        medium.capacity,
        np.full(medium.layers, 1 / duration),
        np.where(permeability < np.inf, np.maximum(permeability, least), 1.0),
        one * (min(medium.inner_radius, medium.length) or 1.0),
    )


def with_derivatives(method: Method, problem: Precession, memory: Memory) -> Complexes:
    """Return the `Parts` in their units, one after another, as entries × gradients."""
    medium, tol, duration = method.medium, method.tol, problem.times.item()
    wanted = Gradients(problem.normal, problem.transverse)
    plan = plan_adjoint(medium, problem, wanted, tol)
    units = units_of(medium, duration, memory)
    weighting = sum(map(problem.free_weighting, problem.pieces))

    def solve(level: int) -> Complexes:
        matrices = matrices_for(plan, level, tol, None, memory)
        pace = pace_of(level, tol, False)._replace(is_sampled=True)
        found = Adjoint(solved := BlochTorrey(matrices, plan, pace, tol, memory))
        key = matrices.key and (matrices.key, "contraction")
        weights = memory.recall(key, lambda: _contraction(medium, solved), np.size)
        terms = np.vstack([*found.integrals, found.links, found.signal])
        # G⊥² is a factor of each wanted gradient, which the columns need not tell apart.
        free = slice(*found.integrals.shape[1] * np.array([kind.OBLIQUE, kind.OBLIQUE + 1]))
        along = plan.to_wanted(weights[:, free] @ terms[free]) * wanted.transverse
        terms[free] = 0
        values = (plan.to_wanted(weights @ terms) + along) * units[:, None]
        phase = problem.pieces[-1].after[0] * matrices.centre
        values = wanted.rotate(values, phase, weighting * solved.least)
        return values * np.exp((method.slowest_rate - matrices.slowest) * duration)

    # The derivatives of a signal that has decayed by exp(−λT) are λT times as large.
    slack = np.r_[1, np.full(len(units) - 1, _SLACK * max(abs(method.slowest_rate) * duration, 1))]
    change = change_in(partial(np.multiply, 1 / slack[:, None]))
    found = converge("sensitivities", tol, range(LEVELS), solve, change, is_regular=False)
    return found * np.exp(-method.slowest_rate * duration)


def _contraction(medium: Medium, solved: BlochTorrey) -> Floats:
    """Return the matrix from an `Adjoint`'s integrals, links and signal to the `Parts`. The basis
    is on the same `medium`, but with thick shells cut."""
    basis, parents = solved.matrices.basis, solved.plan.window.targets
    cut, layer, count = basis.medium, basis.nodes.layer, len(basis.root_weights)
    radii, power = positions(cut, basis.nodes), dimension_of(medium) - 1
    diffusivity, unit = diffusivity_or(cut, 0.0)[layer], np.eye(6)[..., None]
    spread = unit[kind.RADIAL] + unit[kind.ANGULAR] / radii**2
    # These are ℓ at each node, and its derivatives as the node moves, and as it is stretched.
    density = (
        unit[kind.STORED]
        + unit[kind.OVERLAP] * (cut.decay[layer] - solved.matrices.slowest)
        + unit[kind.OBLIQUE] * np.maximum(diffusivity - solved.least, 0)
        + unit[kind.PHASE] * solved.matrices.x
        + spread * diffusivity
    )
    bent = density * power - 2 * diffusivity * (spread - unit[kind.RADIAL])
    moved, stretched = (
        unit[kind.PHASE] + bent / radii,
        density - 2 * diffusivity * unit[kind.RADIAL],
    )
    # Each layer's nodes; and how far each node and link moves with its width, and with r₀.
    is_in = parents[layer] == np.arange(medium.layers)[:, None]
    shifts = np.clip((radii - medium.edges[:-1, None]) / medium.widths[:, None], 0, 1)
    link_shifts = np.tri(medium.layers + 1, k=-1).T[:-1]
    own_links = np.r_[0, np.flatnonzero(np.diff(parents)) + 1, cut.layers]
    permeability, areas = links(medium).permeability, area(medium, medium.edges)
    areas = np.where(permeability < np.inf, areas, 0)
    growth = power * np.where(areas, permeability, 0) * areas / np.maximum(medium.edges, 1e-100)
    masses = basis.root_weights**2 / (mass := total_mass(medium))

    def rows(nodes: Floats, at_links: Floats | None = None) -> Floats:
        """From ∂ℓ as entries × kinds × nodes. The signal is over ∫ w, whose change counts too."""
        found = np.zeros((len(nodes), 6 * count + cut.layers + 2))
        found[:, : 6 * count] = -np.broadcast_to(nodes, (len(nodes), 6, count)).reshape(
            len(nodes), -1
        )
        found[:, 6 * count + own_links] = 0 if at_links is None else -at_links
        found[:, -1] = -nodes[:, kind.STORED] @ masses
        return found

    within, by_width = is_in[:, None], (is_in / medium.widths[:, None])[:, None]
    parts = Parts(
        np.eye(1, 6 * count + cut.layers + 2, 6 * count + cut.layers + 1),
        rows(shifts[:, None] * moved + by_width * stretched, link_shifts * growth),
        rows(within * (spread + unit[kind.OBLIQUE]) * (diffusivity > 0)),
        rows(within * density / cut.capacity[layer]),
        rows(within * unit[kind.OVERLAP]),
        rows(np.zeros((len(areas), 6, count)), np.diag(areas)),
        rows(moved[None], growth[None]) * bool(medium.inner_radius),
    )
    return np.vstack(parts) / mass
