"""Picking up dark sections."""

from dataclasses import replace

import numpy as np

from tieline.dsr.graph import spanning_edges
from tieline.dsr.problem import Problem
from tieline.dsr.restore import Restoration
from tieline.grid.arrays import Bools
from tieline.grid.backfeed import turned_round
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow, solve_or_approximate
from tieline.messages.recommendation import Violation
from tieline.planning.order import SwitchGraph, Way, find_order
from tieline.planning.run import Run
from tieline.planning.state import violations

_MOST_PROPOSALS = 12
_MOST_EXTENSIONS = 12


def restore(run: Run) -> None:
    """Offer the run the best way to feed the load that the isolation leaves dark, if there is one."""
    situation = run.situation
    grid, isolated, powers = situation.grid, situation.isolated, situation.pickup_powers
    start = run.adopted.final if run.adopted else None
    if start is None or start.load_served.all():
        return
    # Loops that stand in the live network are no business of a restoration.
    live_buses = grid.nodes.bus[start.live[:-1] & ~grid.nodes.is_neutral]
    standing = SwitchGraph(situation).on_loops(isolated) & np.isin(grid.topology.from_bus, live_buses)
    free = run.movable(isolated) & ~(standing & (grid.topology.loop_count(isolated) > 0))
    reachable = grid.topology.supply(isolated | free)[0]
    if not (reachable & ~start.live)[grid.loads.ports.plus].any():
        return

    run.method = "restoration"
    with run.stopwatch.stage("reduce"):
        # The circuit is calibrated to the network as it was before the fault, where all its parts are live.
        ever_free = free | (situation.free & situation.barred)
        before_fault = _feeding_all(grid, situation.closed | (situation.tripped & ever_free), ever_free)
        reference = situation.flow(before_fault, powers) or solve_or_approximate(grid, before_fault, powers)
        bounds, effort = situation.bounds, situation.settings.effort
        problem = Problem(
            reference,
            ever_free,
            situation.objective,
            bounds,
            bounds,
            effort=effort,
            keep_all_switches=True,
            may_turn_regulators=True,
        )
        worth_kw = grid.loads.priority * np.abs(situation.powers.load_kva.real)
        search = Restoration(problem, start, situation.barred, worth_kw, run.stopwatch)

    def merit(way: Way) -> tuple[float, int]:
        return round(float(worth_kw @ way.end.load_served), 6), -len(way.route)

    best = merit(Way((), start))
    for _ in range(_MOST_PROPOSALS):
        with run.stopwatch.stage("pickup"):
            target = search.propose()
        if np.array_equal(target, isolated):
            break
        with run.stopwatch.stage("check"):
            flow = situation.flow(target, powers, start)
        if flow and not bounds.excess(flow).any():
            with run.stopwatch.stage("order"):
                order = find_order(situation, start, target, powers, free, run.stopwatch)
            if order.way and (merit(order.way) < best or run.offer(order.way.route, powers)):
                break
            stop = max(order.stops, key=merit, default=None)
            if stop and merit(stop) > best and run.offer(stop.route, powers):
                best = merit(stop)
        search.refuse(flow)
        if run.stopwatch.out_of_time():
            break
    if grid.network.regulators or grid.network.capacitor_controls or not search.is_exhaustive:
        _extend(run, search, start, free)
    _warn_of_returning_generation(run)
    if run.adopted and (reachable & ~run.adopted.final.live)[grid.loads.ports.plus].any():
        _explain_the_rest(run, run.adopted.final, free)
        if not search.is_exhaustive:
            run.warnings.append(
                "Not every way to restore was searched: a plan with more operations may feed more."
            )


def _extend(run: Run, search: Restoration, start: Flow, free: Bools) -> None:
    """Pick up what one more closing feeds. The exact flow may allow what the search's circuit did not."""
    situation, powers = run.situation, run.situation.pickup_powers
    assert run.adopted is not None
    final = run.adopted.final
    targets = search.extensions(final)
    for _ in range(_MOST_EXTENSIONS):
        if not targets or run.stopwatch.out_of_time():
            return
        target = targets.pop()
        with run.stopwatch.stage("check"):
            flow = situation.flow(target, powers, final)
        if not flow or situation.bounds.excess(flow).any() or (flow.load_served <= final.load_served).all():
            continue
        with run.stopwatch.stage("order"):
            way = find_order(situation, start, target, powers, free, run.stopwatch).way
        if way and run.offer(way.route, powers):
            final = run.adopted.final
            targets = search.extensions(final)


def _warn_of_returning_generation(run: Run) -> None:
    situation, powers = run.situation, run.situation.pickup_powers
    assert run.adopted is not None
    final = run.adopted.final
    if not (final.energises(situation.grid.generators.ports) & ~powers.running).any():
        return
    flow = situation.flow(final.closed, replace(situation.powers, load_kva=powers.load_kva), final)
    for found in violations(flow, situation.bounds)[:1] if flow else ():
        run.warnings.append(
            f"Keep the tripped generation off until the next advice: it would cause {_in_words(found)}."
        )


def _explain_the_rest(run: Run, final: Flow, free: Bools) -> None:
    """Name a limit that stands in the way of simply closing on to what is still dark."""
    situation = run.situation
    flow = situation.flow(_feeding_all(situation.grid, final.closed, free), final.powers, final)
    if flow is None:
        run.warnings.append("Simply picking up the rest would leave the power flow with no solution.")
        return
    if found := violations(flow, situation.bounds):
        turned = turned_round(situation.grid, flow.closed)
        run.warnings.append(
            f"Simply picking up the rest would cause {_in_words(found[0])}."
            + (f" It would feed {turned[0].id} backwards: on manual, that may allow more." if turned else "")
        )
    else:
        run.warnings.append(
            "No voltage or rating forbids picking up the rest, but no tie was found that brings each phase "
            "its own, in a safe order."
        )


def _in_words(found: Violation) -> str:
    digits, unit = (1, "%") if found.kind == "overload" else (4, "pu")
    return (
        f"{found.kind} at {found.element}: "
        f"{found.value:.{digits}f} {unit}, where {found.limit:.{digits}f} {unit} is allowed"
    )


def _feeding_all(grid: Grid, closed: Bools, free: Bools) -> Bools:
    """A state with just enough more switches closed to feed all that can be fed."""
    topology = grid.topology
    gang_wires = np.bincount(topology.gang, np.diff(grid.conductors.first)[: len(closed)])[topology.gang]
    ties = np.flatnonzero(free & ~closed)
    branches = np.append(np.flatnonzero(closed), ties[np.argsort(-gang_wires[ties], kind="stable")])
    root, sources = len(topology.block), topology.source_bus[topology.source_on]
    tails = np.append(np.full(len(sources), root), topology.from_bus[branches])
    joins = spanning_edges(root + 1, tails, np.append(sources, topology.to_bus[branches]))[len(sources) :]
    closed = closed | (free & np.isin(topology.gang, topology.gang[branches[joins & ~closed[branches]]]))
    while True:
        live = topology.supply(closed)[0]
        feeds_a_phase = topology.is_traced & ~grid.conductors.is_source
        feeds_a_phase &= live[topology.from_node] != live[topology.to_node]
        useful = [
            branch for branch in grid.conductors.owner[feeds_a_phase] if free[branch] and not closed[branch]
        ]
        if not useful:
            return closed
        closed[useful[0]] = True
