"""Which layers are so small that polynomials alone hold m, and of what degrees.

The first degrees need only be about right, since each level raises them.
"""

import math
from typing import NamedTuple

from septa.model._stacks.medium import Medium
from septa.questions._layered.problems import Precession

# Derived: winding at the rate G up to the wavenumber k damps a wave by exp(−D k³ / 3G), so with
# D k³ = 60 G it is down to exp(−20).
_ERASED = 60
# Empirical: beyond so many functions, or diffusion lengths in half a layer, exact modes are better.
_MOST_FUNCTIONS, _WIDEST = 80, 10
# A rate that is many times 1/T leaves as many roundings in the signal. The times are taken to be at
# least the second number, and may be at most the third.
_ROUNDING, _STIFFNESS = 1e-14, (100, 1e5)
# Empirical: a pulse that is briefer than this share of the sequence hardly adds to the degree.
_BRIEFEST = 0.01
# Empirical: the first degrees match m to this multiple of √tol. An integral errs by its square.
_SLACK = 0.5


class Polynomials(NamedTuple):
    """The arguments of a `PolynomialBasis`, beside its medium."""

    degrees: tuple[int, ...]
    shift: float
    is_wound: bool

    def raised(self, level: int) -> "Polynomials":
        """By at least two for each level, since m may be even or odd in a layer."""
        degrees = tuple(each + level * max(each // 5, 2) for each in self.degrees)
        return Polynomials(degrees, self.shift, self.is_wound)


def surviving_winding(medium: Medium, problem: Precession) -> list[float]:
    """The tightest winding in each layer. Diffusion erases one that builds up slowly."""
    erased = math.inf if problem.has_kicks else _ERASED * problem.steepness
    return [min(problem.wavenumber, math.cbrt(erased / k)) for k in medium.diffusivity.tolist()]


def polynomials_for(medium: Medium, problem: Precession, tol: float) -> Polynomials | None:
    if problem.points or problem.initial.function or 3 * medium.layers > _MOST_FUNCTIONS:
        return None
    duration, most = problem.times.item(-1), min(tol / _ROUNDING, _STIFFNESS[1])
    # The pulses set the time that m takes to change, and so all timings have the same degrees.
    pulse = problem.wavenumber / problem.steepness if problem.steepness else math.inf
    time = min(max(pulse, _BRIEFEST * duration), duration)
    links = [medium.left, *medium.permeability.tolist(), medium.right]
    links = [each if each < math.inf else 0.0 for each in links]
    accuracy, decays, degrees = min(_SLACK * math.sqrt(tol), 0.1), medium.decay.tolist(), []
    nats, floor = -math.log(accuracy), min(decays)
    columns = (each.tolist() for each in (medium.widths, medium.diffusivity, medium.capacity))
    rows = zip(*columns, surviving_winding(medium, problem), strict=True)
    for layer, (width, diffusivity, capacity, winding) in enumerate(rows):
        rate = max(diffusivity / width, max(links[layer : layer + 2]) / capacity) / width
        depth = width / 2 * math.sqrt((1 / time + decays[layer] - floor) / diffusivity)
        if max(rate * duration, _STIFFNESS[0]) > most or max(depth, winding * width / 4) > _WIDEST:
            return None
        # These are the laws of the Legendre coefficients of a boundary layer, of a power of r, and
        # of a wave.
        degree = max(math.sqrt(2 * depth * nats), 2)
        if medium.geometry != "slab" and (inner := medium.edges.item(layer)):
            degree = max(degree, nats / math.acosh(1 + 2 * inner / width))
        degree, phase = math.ceil(degree), max(winding * width / 2, 1)
        while (phase / 2) ** (degree + 1) / math.factorial(degree + 1) > accuracy:
            degree += 1
        degrees.append(degree)
    if sum(degrees) + len(degrees) > _MOST_FUNCTIONS:
        return None
    return Polynomials(tuple(degrees), 1 / time, problem.has_kicks)
