"""Picking up dark sections."""

from functools import partial

import numpy as np

from tieline.dsr.graph import spanning_edges
from tieline.dsr.problem import Problem
from tieline.dsr.restore import Restoration
from tieline.grid.arrays import Bools, Floats
from tieline.grid.backfeed import turned_round
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow, solve_or_approximate
from tieline.planning.growth import Growth
from tieline.planning.inputs.situation import Situation
from tieline.planning.report.wording import in_words
from tieline.planning.run import Run
from tieline.planning.stages.dispatch import with_more_generation
from tieline.planning.switching.figures import violations
from tieline.planning.switching.sequence import SwitchGraph, Way, find_order

_MAX_PROPOSALS = 12
_FAR_OUTSIDE_PU = 0.01


def restore(run: Run) -> Run:
    """Offer the run the best way to feed the load that the isolation leaves dark, if there is one.

    Returns the run, or one like it in which more generation or the emergency limits allow a better plan.
    """
    situation, run = run.situation, _restore(run)
    if situation.emergency or not situation.settings.has_emergency_limits:
        return run
    # With no fault the normal limits come first, but they must not keep repaired load dark.
    if run.adopted and not run.final.load_served.all() and not run.stopwatch.out_of_time():
        rival = Run(Situation(situation.snapshot, emergency=True), run.stopwatch)
        if rival.offer((), rival.situation.pickup_powers):
            rival = _restore(rival)
            if _merit(situation, rival.way)[0] > _merit(situation, run.way)[0]:
                rival.warnings.append("No fault is active, but this pickup needs the emergency limits.")
                return rival
    return run


def _restore(run: Run) -> Run:
    situation = run.situation
    grid, isolated = situation.grid, situation.isolated
    if run.adopted is None or run.final.load_served.all():
        return run
    # Loops that stand in the live network are no business of a restoration.
    live_buses = grid.nodes.bus[run.final.live[:-1] & ~grid.nodes.is_neutral]
    standing = SwitchGraph(situation).on_loops(isolated) & np.isin(grid.topology.from_bus, live_buses)
    operable = run.movable(isolated) & ~(standing & (grid.topology.loop_count(isolated) > 0))
    if not _could_feed_more(run, operable):
        return run

    is_exhaustive = _pick_up(run, operable)
    rival = with_more_generation(run) if _could_feed_more(run, operable) or len(run.way.route) > 1 else None
    if rival:
        _pick_up(rival, operable)
        run = max(run, rival, key=lambda each: _merit(situation, each.way))
    if _could_feed_more(run, operable):
        is_level = rival and np.array_equal(rival.final.live, run.final.live)
        run.warnings.append(_in_the_way_of_the_rest(rival if rival and is_level else run, operable))
        if rival or not is_exhaustive:
            run.warnings.append("Not every way to restore was searched: another plan may feed more.")
    return run


def _could_feed_more(run: Run, operable: Bools) -> bool:
    grid = run.situation.grid
    reachable = grid.topology.supply(run.situation.isolated | operable)[0]
    return bool((reachable & ~run.final.live)[grid.loads.ports.plus].any())


def _worth_kw(situation: Situation) -> Floats:
    return situation.grid.loads.priority * np.abs(situation.powers.load_kva.real)


def _merit(situation: Situation, way: Way) -> tuple[float, int]:
    return round(float(_worth_kw(situation) @ way.end.load_served), 6), -len(way.route)


def _pick_up(run: Run, operable: Bools) -> bool:
    """From a run that holds the isolation alone. Returns whether every way was searched."""
    run.method = "restoration"
    start, grid = run.final, run.situation.grid
    search = _search(run, start, operable, may_turn_regulators=True)
    refused = _try_proposals(run, search, start, operable)
    # A regulator that runs away behind a pickup teaches the search limits that the other ways need not keep.
    if any(turned_round(grid, state) for state in refused) and not run.stopwatch.out_of_time():
        _try_proposals(run, _search(run, start, operable, may_turn_regulators=False), start, operable)
    if grid.network.regulators or grid.network.capacitor_controls or not search.is_exhaustive:
        Growth(run, search).extend_plan(start, operable)
    return search.is_exhaustive


def _search(run: Run, start: Flow, operable: Bools, may_turn_regulators: bool) -> Restoration:
    situation = run.situation
    bounds = situation.bounds
    with run.stopwatch.stage("reduce"):
        ever_free = operable | (situation.free & situation.barred)
        problem = Problem(
            _reference(situation, ever_free),
            ever_free,
            situation.objective,
            bounds,
            bounds,
            effort=situation.settings.effort,
            keep_all_switches=True,
            may_turn_regulators=may_turn_regulators,
        )
        return Restoration(problem, start, situation.barred, _worth_kw(situation), run.stopwatch)


def _reference(situation: Situation, operable: Bools) -> Flow:
    """The flow to calibrate the search to: as before the fault, with all parts live.

    With a source lost that may be far outside the bounds, where loads and regulators do not behave as they
    will within them. Then it is the nearest of a few ways to feed all.
    """
    grid, powers = situation.grid, situation.pickup_powers
    radial = _feeding_all(grid, situation.closed | (situation.tripped & operable), operable)
    flow = situation.flow(radial, powers)
    if flow and _voltage_gap_pu(situation, flow) <= _FAR_OUTSIDE_PU:
        return flow
    flows = [flow, *(situation.flow(state, powers, hold=True) for state in (radial, radial | operable))]
    nearest = min(filter(None, flows), key=lambda each: _voltage_gap_pu(situation, each), default=None)
    return nearest or solve_or_approximate(grid, radial, powers)


def _voltage_gap_pu(situation: Situation, flow: Flow) -> float:
    under, over, _ = situation.bounds.split(situation.bounds.excess(flow))
    return np.append(under, over).max()


def _try_proposals(run: Run, search: Restoration, start: Flow, operable: Bools) -> list[Bools]:
    """Until one is adopted, or none beats the run's plan. Returns those that were refused."""
    situation, powers = run.situation, run.situation.pickup_powers
    merit = partial(_merit, situation)
    refused: list[Bools] = []
    for _ in range(_MAX_PROPOSALS):
        with run.stopwatch.stage("pickup"):
            target = search.propose()
        if np.array_equal(target, situation.isolated):
            break
        with run.stopwatch.stage("check"):
            flow = situation.flow(target, powers, start)
        if flow and not situation.bounds.excess(flow).any():
            with run.stopwatch.stage("order"):
                order = find_order(situation, start, target, powers, operable, run.stopwatch)
            if order.way and (merit(order.way) < merit(run.way) or run.offer(order.way.route, powers)):
                break
            stop = max(order.stops, key=merit, default=None)
            if stop and merit(stop) > merit(run.way):
                run.offer(stop.route, powers)
        search.refuse(flow)
        refused.append(target)
        if run.stopwatch.out_of_time():
            break
    return refused


def _in_the_way_of_the_rest(run: Run, operable: Bools) -> str:
    """Name a limit that stands in the way of simply closing on to what is still dark."""
    situation, final = run.situation, run.final
    flow = situation.flow(_feeding_all(situation.grid, final.closed, operable), final.powers, final)
    if flow is None:
        return "Simply picking up the rest would leave the power flow with no solution."
    if found := violations(flow, situation.bounds):
        turned = turned_round(situation.grid, flow.closed)
        return f"Simply picking up the rest would cause {in_words(found[0])}." + (
            f" It would feed {turned[0].id} backwards: on manual, that may allow more." if turned else ""
        )
    return (
        "No voltage or rating forbids picking up the rest, but no tie was found that brings each phase "
        "its own, in a safe order."
    )


def _feeding_all(grid: Grid, closed: Bools, operable: Bools) -> Bools:
    """A state with just enough more switches closed to feed all that can be fed."""
    topology = grid.topology
    gang_wires = np.bincount(topology.gang, np.diff(grid.conductors.first)[: len(closed)])[topology.gang]
    ties = np.flatnonzero(operable & ~closed)
    branches = np.append(np.flatnonzero(closed), ties[np.argsort(-gang_wires[ties], kind="stable")])
    root, sources = len(topology.block), topology.source_bus[topology.source_on]
    tails = np.append(np.full(len(sources), root), topology.from_bus[branches])
    joins = spanning_edges(root + 1, tails, np.append(sources, topology.to_bus[branches]))[len(sources) :]
    closed = closed | (operable & np.isin(topology.gang, topology.gang[branches[joins & ~closed[branches]]]))
    while True:
        live = topology.supply(closed)[0]
        feeds_a_phase = topology.is_traced & ~grid.conductors.is_source
        feeds_a_phase &= live[topology.from_node] != live[topology.to_node]
        useful = [
            branch
            for branch in grid.conductors.owner[feeds_a_phase]
            if operable[branch] and not closed[branch]
        ]
        if not useful:
            return closed
        closed[useful[0]] = True
