"""The problems of a `Transport`, as sums and limits of its resolvent."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import Points, crossing_time
from septa.questions._in_time import State
from septa.questions._layered.problems import Problems
from septa.questions._layered.transport import Transport, flat
from septa.questions._refinement import converge
from septa.spectral._fields.contour import BAND, Contour, contour, require_attainable
from septa.spectral._fields.resolvent import Drive
from septa.spectral._fields.transient import ContourSum, probes_of, require_linear
from septa.spectral._transport.resolvent import TransportResolvent
from septa.spectral._transport.slowest import vanishing_rates

# A contour of about a million nodes.
_SHARPEST = 2e4
# Supplies that cancel to this share of their gross size are taken to balance.
_BALANCED = 1e-12


@dataclass(frozen=True, eq=False)
class ExactTransport(Transport):
    def transient(
        self, problems: Problems, points: Points, times: Floats, with_balance: bool
    ) -> State:
        require_linear(*problems)
        require_attainable(self.tol)
        resolvent = partial(TransportResolvent, self.solved)
        total = ContourSum(resolvent, problems, times, 0.0, with_balance, self._contour)
        return total.solve(points, self.growth, self.tol)

    def _contour(self, start: float, earliest: float) -> Contour:
        if (sharpness := float(self.delays.sharpness(BAND * start))) > _SHARPEST:
            raise UnresolvedError(
                f"flow or a cycle of transfers makes features {sharpness:.1e} times briefer than "
                f"the time asked; the limit is {_SHARPEST:.0e}"
            )
        return contour(start, earliest, sharpness)

    def _resolvent(self, problems: Problems, points: Points) -> TransportResolvent:
        require_linear(*problems)
        cuts = [data.cuts for each in problems for data in (each.initial, each.source)]
        uniform = all(each.is_uniform for each in problems)
        return TransportResolvent(self.solved, points, *cuts, uniform=uniform)

    def periodic(self, problems: Problems, points: Points, frequency: float) -> State:
        resolvent = self._resolvent(problems, points)
        drive = resolvent.constant_drive(problems)
        return flat(resolvent.unpack(resolvent.respond(np.array([1j * frequency]), drive, True)[0]))

    def steady(self, problems: Problems, points: Points) -> State:
        """By the final value theorem. At a real rate the resolvent subtracts nothing, so that rate
        can be far below any other, even where nothing can leave."""
        resolvent = self._resolvent(problems, points)
        rates = vanishing_rates(self.fields)

        def response(drive: Drive) -> Complexes:
            return resolvent.respond(rates + 0j, drive, True).real

        drive = resolvent.constant_drive(problems)
        driven, gross = (
            response(drive),
            Drive(np.abs(drive.data).sum(2)[..., None], abs(drive.ends)),
        )
        net, (early, late) = (
            resolvent.unpack(each).content for each in (driven[1], response(gross))
        )
        if (grows := late > 2 * early).any():
            if (is_net := grows & (np.abs(net) > max(self.tol, _BALANCED) * late)).any():
                raise self.accumulates(int(np.argmax(is_net.any(axis=1))))
            driven[1] = self._balanced(problems, points)
        start = Drive(resolvent.data_of(each.initial for each in problems), 0 * drive.ends)
        kept = rates[1] * response(start)[1] if start.data.any() else 0.0
        return flat(resolvent.unpack(driven[1] + kept))

    def _balanced(self, problems: Problems, points: Points) -> Floats:
        """The steady response to supplies that cancel where nothing can leave. At a vanishing rate
        their rounding would be all that is left, so it is followed in time until it rests."""
        probes = probes_of(self.medium, [each.source.cuts for each in problems])
        survey, wanted = (self._resolvent(problems, each) for each in (probes, points))

        def at(resolvent: TransportResolvent, t: float) -> Floats:
            nodes, weights = self._contour(t, t)
            responses = resolvent.respond(nodes, resolvent.constant_drive(problems), True)
            return np.tensordot(weights * np.exp(nodes * t) / nodes, responses, 1).real

        _, settled = converge(
            "steady state",
            self.tol,
            (min(self._crossings) * BAND ** np.arange(-4.0, 60)).tolist(),
            lambda t: (survey.unpack(at(survey, t)).u, t),
            lambda late, early: (late[0] - early[0]) / np.abs(late[0]).max(initial=1e-300),
            is_regular=False,
        )
        return at(wanted, settled)

    @property
    def _crossings(self) -> list[float]:
        return list(map(crossing_time, filter(is_mobile, self.fields.media)))
