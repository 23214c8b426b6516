"""Feeding what an outage leaves dark: the most load, then the fewest operations, then the least loss."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow.exact import Flow, solve_or_approximate
from tieline.grid.flow.limits import Limits
from tieline.planning.loads.cold_load import cold
from tieline.planning.loads.worth import load_worth_kw
from tieline.planning.present.isolation import isolate
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.stages.dispatch import best_dispatch
from tieline.planning.stages.journal import Journal
from tieline.planning.stages.margins import extremes_ahead, margins_for
from tieline.planning.stages.reach import reach
from tieline.planning.switching.movable import movable, to_empty_spurs
from tieline.planning.switching.operations import Plan, openings
from tieline.planning.switching.sequence import Sequencer, Sequencing, Start
from tieline.planning.switching.switch_graph import SwitchGraph
from tieline.planning.switching.verify import Verified

OPERATION_COST_KW = 50.0
"""While customers wait, an operation is spent on a violation only if that is as bad as this much loss."""
# A customer who draws nothing just now, or a cable out of service, is still worth any number of operations.
_MIN_WORTH_KW = 1e-6


def restore(sequencer: Sequencer, isolated: Verified | None, journal: Journal) -> Iterator[Plan]:
    """For planned work too, whose sections are cut out last, once their load has moved."""
    situation = sequencer.situation
    start = Start(situation.isolation.closed, isolated.final if isolated else None)
    powers = situation.pickup_powers
    closed = (start.closed & ~situation.work.must_stay_open) | _idle_disconnectors(situation)
    present = sequencer.flows.of(closed, powers, start.flow) or solve_or_approximate(
        situation.grid, closed, powers
    )
    operable = movable(situation, closed) & ~_on_standing_loops(situation, present)
    aims, worth_kw = _aims(situation), _worth_kw(situation, present, operable)
    # Opening one would only disguise a refused state as a new one, unless a relay must reach its end.
    if not protection_of(situation):
        operable &= ~to_empty_spurs(present, operable, worth_kw > 0)
    is_unsound = situation.has_outage and (not present.is_exact or aims.excess(present).any())
    if not (worth_kw.any() or is_unsound or situation.work.are_active):
        return
    journal.method = "restoration"
    is_planned = situation.has_outage and not situation.faults.is_emergency and start.flow
    settings, bounds = situation.settings, _bounds(situation, present, journal)
    problem = Problem(
        present,
        operable,
        situation.objective,
        aims.within(bounds),
        bounds,
        is_firm=np.ones(len(aims.excess(present)), dtype=bool),
        worth_kw=worth_kw,
        margins=margins_for(situation, start.flow, extremes_ahead(situation))
        if is_planned and start.flow
        else None,
        voltage_model=settings.voltage_model,
        operation_cost_kw=OPERATION_COST_KW,
        max_operations=settings.most_operations,
        seed=settings.seed,
        effort=settings.effort,
        protection=protection_of(situation),
    )
    search = Reconfiguration(problem, journal.stopwatch)

    def sequencing_to(target: Flow) -> Sequencing:
        found = sequencer.find(start, target.closed, target.powers, operable)
        if situation.work.are_active and not found.complete:
            return _break_before_make(sequencer, start, target, operable)
        return found

    # The last resort for work is to cut it out, and pick nothing up.
    last_resort = [search.staying()] if situation.work.are_active else []
    sequences = reach(
        search, chain(search.proposals(), filter(None, last_resort)), sequencer, sequencing_to, journal
    )
    journal.record(search)
    for sequence in sequences:
        yield Plan.after_isolation(situation, sequence.operations, sequence.end.powers)


def _break_before_make(sequencer: Sequencer, start: Start, target: Flow, operable: Bools) -> Sequencing:
    """Where no parallel is safe, the work is cut out first, and its neighbours come back as after a fault."""
    situation = sequencer.situation
    cut = isolate(
        sequencer.flows,
        situation.switches,
        situation.work.must_stay_open,
        start.closed,
        target.powers,
        start.flow,
    )
    warm = situation.grid.topology.supply(cut.closed)[0] | ~situation.warm
    powers = cold(situation.grid, target.powers, warm, situation.settings.cold_load_factor)
    found = sequencer.find(Start(cut.closed, cut.flow), target.closed, powers, operable).complete
    return Sequencing(found and found._replace(operations=openings(cut.branches) + found.operations), [])


def _idle_disconnectors(situation: Situation) -> Bools:
    """Dead, and open against the model. On the way back they close first: once live, they never could."""
    topology, closed = situation.grid.topology, situation.isolation.closed
    idle = situation.switches.is_disconnector & topology.closed_as_given & ~closed
    if not idle.any() or situation.has_outage or situation.snapshot.may_lack_reports:
        return np.zeros_like(idle)
    live = topology.live_buses(closed)
    return idle & movable(situation, closed) & ~live[topology.from_bus] & ~live[topology.to_bus]


def _on_standing_loops(situation: Situation, present: Flow) -> Bools:
    """They are no business of a restoration."""
    topology = situation.grid.topology
    if not present.loop_count:
        return np.zeros_like(present.closed)
    return (
        SwitchGraph(situation.grid).on_loops(present.closed)
        & topology.buses_with(present.live)[topology.from_bus]
    )


def _aims(situation: Situation) -> Limits:
    """It cures what the isolation broke by more than the tolerances. What was broken before waits."""
    tolerances, limits = situation.tolerances, situation.limits
    standing = tolerances.eased(limits, situation.before_trips)
    slight = tolerances.eased(limits, situation.isolation.flow).within(tolerances.widened(standing))
    return standing.around(slight)


def _bounds(situation: Situation, present: Flow, journal: Journal) -> Limits:
    """A violation that the generators could cure does not stand, and so gives a pickup no licence."""
    limits, excess = situation.limits, situation.limits.excess(present)
    dispatched = best_dispatch(situation, present, journal) if excess.any() and present.is_exact else None
    if dispatched is None:
        return situation.bounds
    return situation.bounds.within(
        situation.tolerances.eased(limits, dispatched).only(limits.excess(dispatched) < excess)
    )


def _worth_kw(situation: Situation, present: Flow, operable: Bools) -> Floats:
    """By bus, of what is dark and could be fed. Once no outage is left, cables go back into service too."""
    grid, topology = situation.grid, situation.grid.topology
    if present.live.all():
        return np.zeros(len(topology.block))
    within_reach = topology.supply(present.closed | operable)[0] & ~present.live
    worth_kw = np.maximum(load_worth_kw(grid, situation.forecast_powers, situation.settings), _MIN_WORTH_KW)
    legs = grid.loads.ports
    by_bus: Floats = np.zeros(len(topology.block))
    by_bus += np.bincount(
        legs.bus, worth_kw * (within_reach[legs.plus] | within_reach[legs.minus]), len(topology.block)
    )
    if not (situation.has_outage or situation.snapshot.may_lack_reports):
        by_bus += _MIN_WORTH_KW * topology.buses_with(
            within_reach & topology.supply(topology.closed_as_given)[0]
        )
    return by_bus
