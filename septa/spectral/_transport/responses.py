"""Stationary states with flow or coupled fields, as values and limits of their resolvent."""

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import Points, crossing_time
from septa.questions._in_time import State, flat
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Problems, resonance
from septa.questions._refinement import converge
from septa.spectral._fields.contour import BAND, Contour, contour
from septa.spectral._fields.resolvent import Drive
from septa.spectral._fields.transient import probes_of
from septa.spectral._transport.resolvent import TransportResolvent
from septa.spectral._transport.slowest import vanishing_rates

# A contour of about a million nodes.
_SHARPEST = 2e4
# Supplies that cancel to this share of their gross size are taken to balance.
_BALANCED = 1e-12
# The upper half of a circle, and its radii as shares of a typical rate.
_AROUND, _RADII = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 6), 0.03 ** np.arange(1, 11)


def contour_of(method: Method, start: float, earliest: float) -> Contour:
    if (sharpness := float(method.delays.sharpness(BAND * start))) > _SHARPEST:
        raise UnresolvedError(
            f"flow or a cycle of transfers makes features {sharpness:.1e} times briefer than "
            f"the time asked; the limit is {_SHARPEST:.0e}"
        )
    return contour(start, earliest, sharpness)


def _resolvent(method: Method, problems: Problems, points: Points) -> TransportResolvent:
    cuts = [data.cuts for each in problems for data in (each.initial, each.source)]
    uniform = all(each.is_uniform for each in problems)
    return TransportResolvent(method.solved, points, *cuts, uniform=uniform)


def _crossing(method: Method) -> float:
    return min(map(crossing_time, filter(is_mobile, method.fields.media)))


def stationary(method: Method, problems: Problems, points: Points, shift: complex) -> State:
    resolvent, decay = _resolvent(method, problems, points), method.fields.table("decay")
    drive = resolvent.constant_drive(problems)
    if shift.imag or shift.real + decay.min() > 0:
        return flat(resolvent.unpack(resolvent.respond(np.array([shift + 0j]), drive, True)[0]))
    # A part of the stack may resonate where the whole does not, and would cost its digits. So the
    # value is the mean over a circle (Cauchy), which must be small enough to show no residue.
    survey = _resolvent(method, problems, probes_of(method.medium, []))
    size = max(abs(shift), -decay.min()) or 1 / _crossing(method)
    for radius in size * _RADII:
        rates = shift + radius * _AROUND
        u = survey.unpack(survey.respond(rates, survey.constant_drive(problems), False)).u
        residue = np.abs((u.T @ _AROUND).real).max() / len(rates)
        if residue <= method.tol * np.abs(u.real.mean(axis=0)).max():
            return flat(resolvent.unpack(resolvent.respond(rates, drive, True).real.mean(axis=0)))
    if residue > np.abs(u).max() / 10:
        raise resonance(-shift.real + 0.0)
    raise UnresolvedError(
        f"Helmholtz: s = {-shift.real + 0.0:.12g} is so near an eigenvalue that rounding exceeds "
        f"tol = {method.tol:g}"
    )


def limit(method: Method, problems: Problems, points: Points) -> State:
    """By the final value theorem. At a real rate the resolvent subtracts nothing, so that rate can
    be far below any other, even where nothing can leave."""
    resolvent, rates = _resolvent(method, problems, points), vanishing_rates(method.fields)

    def response(drive: Drive) -> Complexes:
        return resolvent.respond(rates + 0j, drive, True).real

    drive = resolvent.constant_drive(problems)
    driven, gross = response(drive), Drive(np.abs(drive.data).sum(2)[..., None], abs(drive.ends))
    net, (early, late) = (resolvent.unpack(each).content for each in (driven[1], response(gross)))
    if (grows := late > 2 * early).any():
        if (is_net := grows & (np.abs(net) > max(method.tol, _BALANCED) * late)).any():
            raise method.accumulates(int(np.argmax(is_net.any(axis=1))))
        driven[1] = _balanced(method, problems, points)
    start = Drive(resolvent.data_of(each.initial for each in problems), 0 * drive.ends)
    kept = rates[1] * response(start)[1] if start.data.any() else 0.0
    return flat(resolvent.unpack(driven[1] + kept))


def _balanced(method: Method, problems: Problems, points: Points) -> Floats:
    """The steady response to supplies that cancel where nothing can leave. At a vanishing rate
    their rounding would be all that is left, so it is followed in time until it rests."""
    probes = probes_of(method.medium, [each.source.cuts for each in problems])
    survey, wanted = (_resolvent(method, problems, each) for each in (probes, points))

    def at(resolvent: TransportResolvent, t: float) -> Floats:
        nodes, weights = contour_of(method, t, t)
        responses = resolvent.respond(nodes, resolvent.constant_drive(problems), True)
        return np.tensordot(weights * np.exp(nodes * t) / nodes, responses, 1).real

    _, settled = converge(
        "steady state",
        method.tol,
        (_crossing(method) * BAND ** np.arange(-4.0, 60)).tolist(),
        lambda t: (survey.unpack(at(survey, t)).u, t),
        lambda late, early: (late[0] - early[0]) / np.abs(late[0]).max(initial=1e-300),
        is_regular=False,
    )
    return at(wanted, settled)
