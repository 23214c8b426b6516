"""Feeding what an outage leaves dark: the most load, then the fewest operations, then the least loss."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import ceil

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow.exact import Flow, solve_or_approximate
from tieline.grid.flow.limits import Limits
from tieline.grid.model.powers import Powers
from tieline.planning.loads.worth import load_worth_kw
from tieline.planning.present.isolation import isolate
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.stages.dispatch import best_dispatch
from tieline.planning.stages.journal import Journal
from tieline.planning.stages.margins import Margins, both, extremes_ahead, margins_for
from tieline.planning.stages.reach import reach
from tieline.planning.stages.trial import despite_generation
from tieline.planning.stages.until_repair import UntilRepair
from tieline.planning.switching.movable import feeding_from_below, movable, to_empty_spurs
from tieline.planning.switching.operations import Operation, Sequence, openings
from tieline.planning.switching.practice import neighbours_ties
from tieline.planning.switching.sequence import Sequencer, Sequencing, Start
from tieline.planning.switching.switch_graph import SwitchGraph

OPERATION_COST_KW = 50.0
"""While customers wait, an operation is spent on a violation only if that is as bad as this much loss."""
# A customer who draws nothing just now, or a cable out of service, is still worth any number of operations.
_MIN_WORTH_KW = 1e-6
# About as many as a hard restoration goes through at full effort.
_PROPOSALS = 20


def restorations(
    sequencer: Sequencer,
    start: Start,
    powers: Powers,
    journal: Journal,
    taken: int = 0,
    margins: Margins | None = None,
) -> list[Sequence]:
    """The best first. `taken` operations count against `most_operations` already.

    `margins` take the place of those for the hours ahead.
    """
    situation = sequencer.situation
    ties = neighbours_ties(situation.grid) & situation.switches.breaks_load & ~situation.must_stay_open
    search = partial(_restorations, sequencer, start, powers, journal=journal, taken=taken, margins=margins)
    found = _handing_back(sequencer, start, ties & start.closed, journal) or search(np.zeros_like(ties))
    if ties.any():
        found = _with_neighbours(sequencer, start, found, ties & ~start.closed, search) + found
    return found


def afresh(
    sequencer: Sequencer,
    start: Start,
    powers: Powers,
    journal: Journal,
    taken: int = 0,
    better_than: Flow | None = None,
    margins: Margins | None = None,
) -> Iterator[Sequence]:
    """Plan as if nothing had been picked up yet, and go there even if some load loses supply again."""
    situation, most = sequencer.situation, sequencer.situation.settings.most_operations
    closed = situation.before_pickups(start.closed) & ~situation.faults.must_stay_open
    if not (flow := sequencer.flows.of(closed, powers, start.flow)):
        return
    found = _restorations(sequencer, Start(closed, flow), powers, np.zeros_like(closed), journal, 0, margins)
    end = found[0].end if found else flow
    if better_than and sequencer.served_kw(end) <= sequencer.served_kw(better_than):
        return
    operable = movable(situation, start.closed)
    if way := sequencer.find(start, end.closed, end.powers, operable, interrupts=True).complete:
        counted = sum(each.purpose != "isolate" for each in way.operations)
        if most is None or taken + counted <= most:
            yield way


def _with_neighbours(
    sequencer: Sequencer,
    start: Start,
    alone: list[Sequence],
    ties: Bools,
    search: Callable[[Bools], list[Sequence]],
) -> list[Sequence]:
    """Return the restorations that use these ties, if they bring back more than the best one without them."""
    situation, topology = sequencer.situation, sequencer.situation.grid.topology
    closed = start.closed & ~situation.work.must_stay_open
    live, worth_kw = (
        topology.live_buses(closed),
        load_worth_kw(situation.grid, situation.forecast_powers, situation.settings),
    )
    legs = situation.grid.loads.ports

    def dark_kw(state: Bools) -> float:
        nodes = topology.supply(state)[0]
        return float(np.maximum(worth_kw, _MIN_WORTH_KW) @ ~(nodes[legs.plus] & nodes[legs.minus]))

    ties = ties & (live[topology.from_bus] != live[topology.to_bus])
    left_kw = dark_kw(alone[0].end.closed if alone else closed)
    if not (ties.any() and left_kw):
        return []
    return [sequence for sequence in search(ties) if dark_kw(sequence.end.closed) < left_kw]


def _handing_back(sequencer: Sequencer, start: Start, ties: Bools, journal: Journal) -> list[Sequence]:
    """Find ways to take back all that these ties feed.

    The ties open first, since no parallel can be checked.
    """
    situation = sequencer.situation
    if situation.has_outage or situation.snapshot.may_lack_reports or not (ties.any() and start.flow):
        return []
    opened = tuple(Operation(tie, False, "restore") for tie in np.flatnonzero(ties).tolist())
    parted, powers = sequencer.after_opening(start, [each.branch for each in opened], situation.pickup_powers)
    if not parted.flow:
        return []
    found = _restorations(sequencer, parted, powers, np.zeros_like(ties), journal)
    return [
        sequence._replace(operations=opened + sequence.operations)
        for sequence in found or [Sequence((), parted.flow)]
        if (sequence.end.live >= start.flow.live).all()
    ]


def _restorations(
    sequencer: Sequencer,
    start: Start,
    powers: Powers,
    borrowed: Bools,
    journal: Journal,
    taken: int = 0,
    margins: Margins | None = None,
) -> list[Sequence]:
    """Return restorations, the best first. `borrowed` are the ties to neighbours that may be closed."""
    situation = sequencer.situation
    closed = (start.closed & ~situation.work.must_stay_open) | _idle_disconnectors(situation)
    if situation.work.are_active:
        closed &= ~feeding_from_below(situation.grid, closed, situation.switches.breaks_load)
    present = sequencer.flows.of(closed, powers, start.flow) or solve_or_approximate(
        situation.grid, closed, powers
    )
    operable = (movable(situation, closed) | borrowed) & ~_on_standing_loops(situation, present)
    aims, worth_kw = _aims(situation), _worth_kw(situation, present, operable)
    # Opening one would only disguise a refused state as a new one, unless a relay must reach its end.
    if not protection_of(situation):
        operable &= ~to_empty_spurs(present, operable, worth_kw > 0)
    is_unsound = situation.has_outage and (not present.is_exact or aims.excess(present).any())
    if not (worth_kw.any() or is_unsound or situation.work.are_active):
        return []
    journal.method = "restoration"
    if situation.has_outage and not situation.faults.is_emergency and start.flow:
        margins = margins or margins_for(situation, start.flow, extremes_ahead(situation))
    settings, bounds = situation.settings, _bounds(situation, present, journal)
    problem = Problem(
        present,
        operable,
        situation.objective,
        aims.within(bounds),
        bounds,
        is_firm=np.ones(len(aims.excess(present)), dtype=bool),
        worth_kw=worth_kw,
        margins=margins,
        voltage_model=settings.voltage_model,
        operation_cost_kw=OPERATION_COST_KW,
        max_operations=None if settings.most_operations is None else max(settings.most_operations - taken, 0),
        seed=settings.seed,
        effort=settings.effort,
        protection=protection_of(situation),
    )

    def sequencing_to(target: Flow) -> Sequencing:
        found = sequencer.find(start, target.closed, target.powers, operable)
        if situation.work.are_active and not found.complete:
            return _break_before_make(sequencer, start, target, operable)
        return found

    def solve(margins: Margins | None, ahead: Margins | None = None) -> list[Sequence]:
        margins = both(margins, ahead)
        posed = replace(problem, margins=both(problem.margins, margins)) if margins else problem
        search = Reconfiguration(posed, journal.stopwatch)
        # The last resort for work is to cut it out, and pick nothing up.
        last_resort = [search.staying()] if situation.work.are_active else []
        most = ceil(_PROPOSALS * settings.effort) if settings.effort < 1 else None
        proposals = chain(islice(search.proposals(), most), filter(None, last_resort))
        sequences = reach(search, proposals, sequencer, sequencing_to, journal)
        journal.record(search)
        return sequences

    found = despite_generation(situation, start.flow, solve, journal)
    may_lapse = found and situation.faults.is_emergency and not margins
    if may_lapse and (until_repair := UntilRepair(situation)).lapse(found[0].end):
        ahead = partial(solve, ahead=until_repair.margins())
        lasting = despite_generation(situation, start.flow, ahead, Journal(journal.stopwatch))
        # Nobody waits now for a limit that breaks later.
        served_kw = sequencer.served_kw(found[0].end)
        found = [each for each in lasting[:1] if sequencer.served_kw(each.end) >= served_kw] + found
    return found


def _break_before_make(sequencer: Sequencer, start: Start, target: Flow, operable: Bools) -> Sequencing:
    """Cut the work out first, and then restore the load beside it as after a fault.

    It is for when no parallel is safe.
    """
    situation = sequencer.situation
    cut = isolate(
        sequencer.flows,
        situation.switches,
        situation.work.must_stay_open,
        start.closed,
        target.powers,
        start.flow,
    )
    parted, powers = sequencer.after_opening(start, cut.branches, target.powers)
    found = sequencer.find(parted, target.closed, powers, operable).complete
    return Sequencing(found and found._replace(operations=openings(cut.branches) + found.operations), [])


def _idle_disconnectors(situation: Situation) -> Bools:
    """Mark the dead disconnectors that are open against the model.

    On the way back they close first, since they could not once they were live.
    """
    topology, closed = situation.grid.topology, situation.isolation.closed
    idle = situation.switches.is_disconnector & topology.closed_as_given & ~closed
    if not idle.any() or situation.has_outage or situation.snapshot.may_lack_reports:
        return np.zeros_like(idle)
    live = topology.live_buses(closed)
    return idle & movable(situation, closed) & ~live[topology.from_bus] & ~live[topology.to_bus]


def _on_standing_loops(situation: Situation, present: Flow) -> Bools:
    """Mark the switches on live loops that are closed already. A restoration leaves them alone."""
    topology = situation.grid.topology
    if not present.loop_count:
        return np.zeros_like(present.closed)
    return (
        SwitchGraph(situation.grid).on_loops(present.closed)
        & topology.buses_with(present.live)[topology.from_bus]
    )


def _aims(situation: Situation) -> Limits:
    """Return a restoration's aims.

    It cures what the isolation broke by more than the tolerances, and no older violation.
    """
    tolerances, limits = situation.tolerances, situation.limits
    standing = tolerances.eased(limits, situation.before_trips)
    slight = tolerances.eased(limits, situation.isolation.flow).within(tolerances.widened(standing))
    return standing.around(slight)


def _bounds(situation: Situation, present: Flow, journal: Journal) -> Limits:
    """Return a restoration's bounds.

    A violation that the generators could cure is not tolerated in a pickup.
    """
    limits, excess = situation.limits, situation.limits.excess(present)
    dispatched = best_dispatch(situation, present, journal) if excess.any() and present.is_exact else None
    if dispatched is None:
        return situation.bounds
    return situation.bounds.within(
        situation.tolerances.eased(limits, dispatched).only(limits.excess(dispatched) < excess)
    )


def _worth_kw(situation: Situation, present: Flow, operable: Bools) -> Floats:
    """Return the worth of each dark bus that could be fed. Once no outage is left, empty cables count too."""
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
