"""The suspects for some rows, and which of the rows and layers the search for a fault looks at."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from septa.compare._faults import layouts
from septa.compare._faults.mesh_slips import of_domains
from septa.compare._faults.parameters import of_parameters
from septa.compare._faults.slips import STEP, of_coordinates, of_readings
from septa.compare._faults.stack_slips import of_flow, of_shape
from septa.compare._faults.suspects import of_coefficients, of_data, of_transfers
from septa.compare._faults.trial import Trial
from septa.compare._faults.walkers import of_walkers
from septa.compare._judging.fitting import Candidates, Suspect
from septa.compare._references.rows import Rows
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.work import metered
from septa.model._equations.bodies import fields_of, require_layered
from septa.model._equations.coupled import is_meshed
from septa.model._equations.properties import Property, is_general, obstacles

# Rows used in a fit: signals cost a solve each, cell means a quadrature, points in a stack with
# transport a panel, and the rest little. On a mesh, each time costs steps.
_MOST_ROWS, _MOST_MEANS, _MOST_SIGNALS, _MOST_TIMES = 300, 60, 24, 3
# Layers suspected one by one. Of more, those at the rows with the largest errors.
_MOST_LAYERS = 12
# Empirical: a row this near a barrier, as a share of its layer, and with this many times the usual
# error, lies on the other side of the solver's own barrier.
_NEAR, _OUTLIER = 0.05, 10
# If trying every suspect would take more work than this, about a minute's, only the readings are
# tried; or for the general solver, the likeliest that fit in that. Each unknown of a mesh adds so
# much work to a solve.
_BUDGET, _PER_UNKNOWN = 6e7, 100
# A wrong sign may make a nonlinear problem blow up. A suspect gets so many times the usual work.
_HARDER = 20


def candidates_of(
    rows: Rows, flags: Mapping[str, str] = MappingProxyType({}), refines_step: bool = False
) -> Candidates:
    """For `flags`, see `of_readings`."""
    query, worst_layers = rows.query, list[int]()

    def usable(errors: Floats) -> Array:
        if is_meshed(query.body) and "t" in query.at:
            times = np.unique(query.at["t"][errors > 0])
            chosen = np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int)
            return np.isin(query.at["t"], times[chosen[: len(times) * _MOST_TIMES]])
        if query.position is None:
            return np.ones(len(errors), bool)
        x, layer, medium = query.at[query.position], query.at["layer"], query.shown
        worst_layers[:] = dict.fromkeys(layer[np.argsort(-errors)].tolist())
        gap = np.minimum(x - medium.edges[layer], medium.edges[layer + 1] - x)
        near = (gap < _NEAR * medium.widths[layer]) & (medium.layers > 1)
        # On a barrier, the value itself may have chosen the side, and a large fault the wrong one.
        is_on = np.isin(x, medium.edges[1:-1])
        is_doubtful = (errors > _OUTLIER * errors[~near].max(initial=0)) | (
            is_on & (is_on.mean() < 0.5)
        )
        return ~(near & is_doubtful) | near.all()

    def suspects(chosen: Indices, effort: float) -> list[Suspect]:
        own, work = replace(query.take(chosen), solved={}), 0.0
        # A fault is the change that it makes in one solver, whose own error so cancels.
        if is_meshed(query.body):
            ladder = rows.reference.ladder
            own, work = own.on(ladder.small_body), _PER_UNKNOWN * ladder.small.unknowns
        elif query.is_general:
            own = own.on(copy(query.body))
        with metered() as meter:
            own = replace(own, typical=query.typical)
            values = rows.reference.values(own)
        work += meter.spent
        trial = Trial(rows.reference, own, values, _HARDER * work if query.is_general else np.inf)
        found = list(_costly(trial, worst_layers, rows.stderr is not None))
        found = [each for each in found if not (refines_step and each.subject == STEP)]
        most = effort * _BUDGET / (2 * work + 1)
        if len(found) >= most:
            likeliest = sorted(
                (k for k in found if k.kind == "curved"), key=lambda k: not k.is_parameter
            )
            found = likeliest[: int(most) * query.is_general]
        slips = of_domains(trial) if is_meshed(query.body) else ()
        return [*of_readings(trial, flags), *slips, *found]

    lacking = obstacles(query.body)
    most = _MOST_MEANS if "x_left" in query.at or (lacking and not query.is_general) else _MOST_ROWS
    most = _MOST_SIGNALS if query.quantity == "signal" else most
    has_vanishing = Property.NO_FLOW in lacking and not is_general(query.body)
    return Candidates(suspects, most, usable, has_vanishing)


def _costly(trial: Trial, worst_layers: list[int], is_sampled: bool) -> Iterator[Suspect]:
    query, body = trial.query, trial.query.body
    names, layers = fields_of(body).names if query.field_name else [""], []
    if is_meshed(body):
        found = {name: layouts.of_mesh(query, name) for name in names}
    else:
        stack = require_layered(body)
        is_short = stack.layers <= _MOST_LAYERS
        layers = list(range(stack.layers)) if is_short else sorted(worst_layers[:_MOST_LAYERS])
        found = {name: layouts.of_stack(query, name, layers) for name in names}
        # A walker has no grid to misplace a barrier on.
        yield from (k._replace(is_last_resort=is_sampled) for k in of_shape(trial, stack, layers))
        yield from of_flow(trial, stack) if not is_general(body) else ()
    yield from of_transfers(trial, layers)
    for name, layout in found.items():
        yield from of_coefficients(trial, layout, name)
    if is_sampled and query.column == "signal":
        yield from of_walkers(trial, found[""])
    yield from of_data(trial)
    yield from of_parameters(trial)
    yield from of_coordinates(trial)
