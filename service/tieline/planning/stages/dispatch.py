"""Dispatches generators through a plan.

Tieline is not told what a dispatchable generator gives now, and advice is an order to set it. So the model's
output must never be advised just because no stage looked for a better one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.dsr.reduced.units import output_ranges
from tieline.grid.arrays import Complexes
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow
from tieline.grid.model.powers import Powers
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.stages.journal import Journal
from tieline.planning.switching.operations import Plan
from tieline.planning.switching.sequence import Sequencer
from tieline.planning.switching.verify import Verified

# Of the way from one dispatch to another, tried in turn until one is safe.
_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
_ROUNDING_KW = 1e-3


def redispatch(sequencer: Sequencer, adopted: Verified | None, journal: Journal) -> Iterator[Plan]:
    """The adopted plan again, at the best dispatch for the state that it ends in."""
    situation, final = sequencer.situation, adopted and adopted.final
    best = final and best_dispatch(situation, final, journal)
    if adopted and final and best and (flow := dispatched_safely(sequencer, final.powers, best)):
        yield Plan(adopted.plan.operations, flow.powers)


def best_dispatch(situation: Situation, final: Flow, journal: Journal) -> Flow | None:
    """Find the best dispatch for a final state. Return None if there is nothing to dispatch, or no time."""
    if (
        not any(unit.dispatch for unit in situation.grid.network.generators)
        or journal.stopwatch.out_of_time()
    ):
        return None
    nothing, model = np.zeros_like(final.closed), situation.settings.voltage_model
    problem = Problem(
        final,
        nothing,
        situation.objective,
        situation.limits,
        situation.bounds,
        voltage_model=model,
        protection=protection_of(situation),
    )
    search = Reconfiguration(problem, journal.stopwatch)
    best = search.check(search.present_edges)
    journal.record(search)
    return best.flow if best else None


def dispatched_safely(sequencer: Sequencer, safe: Powers, target: Flow) -> Flow | None:
    """Move the target's dispatch towards a `safe` one, until it can be set before any switch moves.

    Return None if that takes the target outside the bounds.
    """
    start, bounds, flows = sequencer.situation.isolation.flow, sequencer.situation.bounds, sequencer.flows
    for share in _SHARES if start else ():
        powers = _between(flows.grid, safe, target.powers.generation_kva, share)
        waiting = start and flows.once_dispatched(start, powers)
        if waiting is start or (waiting and not bounds.excess(waiting).any()):
            flow = target if share == 1 else flows.of(target.closed, powers, target)
            return flow if flow and (flow is target or not bounds.excess(flow).any()) else None
    return None if start else target


def with_dispatch_of(advised: Flow, later: Powers) -> Powers:
    return as_dispatched(advised.grid, advised.powers, later)


def as_dispatched(grid: Grid, advised: Powers, later: Powers) -> Powers:
    """Dispatchable units are taken to keep the output that is advised now, as far as they can.

    Controls on manual keep their positions.
    """
    output_kva, dispatchable = advised.generation_kva, grid.is_dispatchable
    held_back = output_kva.real < advised.available_kw
    kept_kw = np.where(held_back, np.minimum(output_kva.real, later.available_kw), later.available_kw)
    kept_kva = later.generation_kva.copy()
    kept_kva[dispatchable] = kept_kw[dispatchable]
    legs, min_kva, max_kva = output_ranges(grid, later)
    kept_kva.imag[legs] = np.clip(output_kva.imag[legs], min_kva.imag, max_kva.imag)
    return replace(later, generation_kva=kept_kva, manual=advised.manual)


def _between(grid: Grid, powers: Powers, generation_kva: Complexes, share: float) -> Powers:
    """Move the generators' output part of the way to another.

    A unit that would fall below its minimum stays put.
    """
    if not share:
        return powers
    blend_kva = generation_kva + ((1 - share) * (powers.generation_kva - generation_kva)).round(4)
    legs, min_kva, _ = output_ranges(grid, powers)
    too_low = legs[(blend_kva[legs].real > 0) & (blend_kva[legs].real < min_kva.real - _ROUNDING_KW)]
    blend_kva[too_low] = powers.generation_kva[too_low]
    return replace(powers, generation_kva=blend_kva)
