"""Small discretisations in space, written as their users would. They share nothing with septa."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh

from calibration.problems import Problem

# The amplitude that is left of modes with these rates at a time.
Stepper = Callable[[np.ndarray, float], np.ndarray]


class System(NamedTuple):
    """M u' + K u = load, on nodes at `x` in `layer`. `probe` gives the weights for other points."""

    mass: np.ndarray
    stiffness: np.ndarray
    load: np.ndarray
    x: np.ndarray
    layer: np.ndarray
    probe: Callable[[np.ndarray], np.ndarray]
    # From the unknowns to the nodes: u = spread @ unknowns + held.
    spread: np.ndarray
    held: np.ndarray

    def reduced(self, matrix: np.ndarray) -> np.ndarray:
        spread = sparse.csr_array(self.spread.T)
        return spread @ (spread @ matrix).T

    def eigenvalues(self, count: int) -> np.ndarray:
        matrices = map(self.reduced, (self.stiffness, self.mass))
        return eigh(*matrices, eigvals_only=True, subset_by_index=(0, count - 1))

    def evolve(self, initial: np.ndarray, times: np.ndarray, stepper: Stepper) -> np.ndarray:
        """u as times × nodes."""
        stiffness = self.reduced(self.stiffness)
        rates, modes = eigh(stiffness, self.reduced(self.mass))
        force = self.spread.T @ (self.load - self.stiffness @ self.held)
        steady = self.spread @ np.linalg.solve(stiffness, force) + self.held
        modes = self.spread @ modes
        start = modes.T @ (self.mass @ (initial[self.layer] - steady))
        return np.array([steady + modes @ (start * stepper(rates, t)) for t in times])

    def integrate(self, initial: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        """By the method of lines, for finite volumes."""
        rates = sparse.csc_array(self.stiffness / self.mass.diagonal()[:, None])
        inflow = self.load / self.mass.diagonal()
        span, start = (0, times[-1]), initial[self.layer]
        settings = {"jac": -rates, "rtol": rtol, "atol": rtol / 100}
        found = solve_ivp(lambda t, u: inflow - rates @ u, span, start, "BDF", times, **settings)
        u = np.full((len(times), len(start)), np.nan)  # it gives up where a wrong sign overflows
        u[: len(found.t)] = np.reshape(found.y, (len(start), -1)).T
        return u


def exact_in_time(rates: np.ndarray, t: float) -> np.ndarray:
    return np.exp(-np.maximum(rates * t, -50))


def backward_euler(dt: float) -> Stepper:
    return lambda rates, t: (1 + rates * dt) ** -round(t / dt)


def crank_nicolson(dt: float) -> Stepper:
    """With Rannacher's start of four damped half steps."""

    def left(rates: np.ndarray, t: float) -> np.ndarray:
        half = rates * dt / 2
        return (1 + half) ** -4 * ((1 - half) / (1 + half)) ** (round(t / dt) - 2)

    return left


def bdf2(dt: float) -> Stepper:
    """From one step of backward Euler, as MOOSE starts it."""

    def left(rates: np.ndarray, t: float) -> np.ndarray:
        before, now = np.ones(len(rates)), 1 / (1 + rates * dt)
        for _ in range(round(t / dt) - 1):
            before, now = now, (4 * now - before) / (3 + 2 * rates * dt)
        return now

    return left


def mesh(problem: Problem, cells: int, jitter: float = 0.0) -> np.ndarray:
    """The faces, as layers × (cells + 1)."""
    places = np.tile(np.arange(cells + 1.0), (len(problem.widths), 1))
    random = np.random.default_rng([cells, int(1e9 * problem.diffusivity[0]) // 10**8])
    places[:, 1:-1] += jitter * random.uniform(-1, 1, places[:, 1:-1].shape)
    return problem.edges[:-1, None] + problem.widths[:, None] * places / cells


def _layer_of(problem: Problem, x: np.ndarray) -> np.ndarray:
    return np.searchsorted(problem.edges[1:-1], x)


def finite_volumes(problem: Problem, faces: np.ndarray) -> System:
    """Cell-centred, with resistances in series. Probes extend the nearest two centres linearly."""
    size, cells = np.diff(faces).ravel(), faces.shape[1] - 1
    layer = np.repeat(np.arange(len(faces)), cells)
    x, mass = faces[:, :-1].ravel() + size / 2, problem.capacity[layer] * size
    half = size / (2 * (problem.capacity * problem.diffusivity)[layer])
    between = half[:-1] + half[1:]
    between[cells - 1 :: cells] += 1 / problem.permeability
    with np.errstate(divide="ignore"):
        ends = 1 / np.array([problem.left, problem.right], float)
    # The fault: the end's value is placed a whole cell from the first centre.
    left, right = 1 / (ends + half[[0, -1]] * [1 + problem.first_order_end, 1])
    stiffness = np.diag(
        np.r_[left, 1 / between] + np.r_[1 / between, right] + problem.decay[layer] * mass
    )
    stiffness -= np.diag(1 / between, 1) + np.diag(1 / between, -1)
    load = problem.source * mass
    load[[0, -1]] += left * problem.left_value + problem.left_flux, right * problem.right_value

    def probe(places: np.ndarray) -> np.ndarray:
        first = cells * _layer_of(problem, places)
        before = np.clip(np.searchsorted(x, places) - 1, first, first + cells - 2)
        share = ((places - x[before]) / (x[before + 1] - x[before]))[:, None]
        return (1 - share) * np.eye(len(x))[before] + share * np.eye(len(x))[before + 1]

    return System(np.diag(mass), stiffness, load, x, layer, probe, np.eye(len(x)), 0 * x)


_MASS = {1: np.array([[2, 1], [1, 2]]) / 6, 2: np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30}
_STIFFNESS = {
    1: np.array([[1, -1], [-1, 1]]),
    2: np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3,
}
_SHAPES = {
    1: lambda s: [1 - s, s],
    2: lambda s: [(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)],
}


def lagrange(problem: Problem, faces: np.ndarray, degree: int) -> System:
    """P1 or P2, with two nodes at each barrier."""
    layers, cells = len(faces), faces.shape[1] - 1
    per_layer, start, size = degree * cells + 1, faces[:, :-1].ravel(), np.diff(faces).ravel()
    of_cell, layer = np.repeat(np.arange(layers), cells), np.repeat(np.arange(layers), per_layer)
    nodes = (degree * np.arange(len(size)) + of_cell)[:, None] + np.arange(degree + 1)
    x = np.empty(len(layer))
    x[nodes] = start[:, None] + np.outer(size, np.linspace(0, 1, degree + 1))

    def assembled(factor: np.ndarray, local: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(x), len(x)))
        np.add.at(matrix, (nodes[:, :, None], nodes[:, None]), factor[:, None, None] * local)
        return matrix

    capacity = problem.capacity[of_cell]
    mass = assembled(capacity * size, _MASS[degree])
    stiffness = assembled(capacity * problem.diffusivity[of_cell] / size, _STIFFNESS[degree])
    stiffness += problem.decay[layer] * mass
    load, held, unknown = problem.source * mass.sum(axis=1), 0 * x, np.arange(len(x))
    load[0] += problem.left_flux
    for after, kappa in zip(per_layer * np.arange(1, layers), problem.permeability, strict=True):
        if kappa == np.inf:
            unknown[after] = after - 1
        else:
            stiffness[after - 1 : after + 1, after - 1 : after + 1] += kappa * _STIFFNESS[1]
    for node, contact, value in (
        (0, problem.left, problem.left_value),
        (-1, problem.right, problem.right_value),
    ):
        if contact == np.inf:
            unknown[node], held[node] = -1, value
        else:
            stiffness[node, node] += contact
            load[node] += contact * value

    def probe(places: np.ndarray) -> np.ndarray:
        cell = np.searchsorted(start, places, side="right") - 1
        weights = np.zeros((len(places), len(x)))
        shapes = _SHAPES[degree]((places - start[cell]) / size[cell])
        np.put_along_axis(weights, nodes[cell], np.transpose(shapes), axis=1)
        return weights

    spread = 1.0 * (unknown[:, None] == np.unique(unknown[unknown >= 0]))
    return System(mass, stiffness, load, x, layer, probe, spread, held)
