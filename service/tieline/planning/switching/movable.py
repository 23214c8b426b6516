"""Which switches a search may move."""

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow, SwitchState
from tieline.grid.flow.paralleling import angle_across_deg
from tieline.planning.present.faults import borders
from tieline.planning.present.situation import Situation
from tieline.planning.switching.practice import neighbours_ties, used_buses
from tieline.planning.switching.switch_graph import SwitchGraph

# From this voltage up, networks are built to run meshed, and their live loops are left closed.
_MESHED_FROM_KV = 60.0
# A transformer this near its nominal ratio passes its voltage on.
_NOMINAL_RATIO = 1e-3


def movable(situation: Situation, closed: Bools) -> Bools:
    """Mark the switches that may move.

    Those beyond a switch in an unknown state, or fed by a neighbour, may not.
    """
    switches, topology = situation.switches, situation.grid.topology
    operable = switches.operable & ~switches.is_fuse & ~situation.must_stay_open
    if (switches.unknown & closed).any():
        unsure = topology.buses_with(
            topology.supply(closed)[0] & ~topology.supply(closed & ~switches.unknown)[0]
        )
        operable &= ~unsure[topology.from_bus] & ~unsure[topology.to_bus]
    operable &= ~_beside_neighbours(situation, closed) & ~topology.out_of_step(closed)
    is_high = np.array([bus.base_kv >= _MESHED_FROM_KV for bus in situation.grid.network.buses])
    if (transmission := closed & operable & is_high[topology.from_bus] & is_high[topology.to_bus]).any():
        is_live = topology.live_buses(closed)[topology.from_bus]
        operable &= ~SwitchGraph(situation.grid).on_loops(transmission & is_live)
    ties, wires = operable & ~closed, situation.grid.conductors
    if ties.any() and np.angle(np.append(wires.gain, wires.emf_pu)).any():
        # No parallel is possible across the phase shift of a transformer, or between sources.
        flow = situation.isolation.flow
        is_solved = flow is not None and np.array_equal(flow.closed, closed)
        no_load = (
            flow.no_load_voltage_pu if flow and is_solved else SwitchState(situation.grid, closed).no_load
        )
        operable &= ~ties | (
            angle_across_deg(situation.grid, no_load) <= situation.settings.max_parallel_angle_deg
        )
    if switches.is_disconnector.any():
        live = topology.live_buses(closed)
        operable &= ~(switches.is_disconnector & _would_carry_current(situation, closed, live, operable))
        # A change of busbar is worth making only for load that is dark.
        if live[situation.grid.loads.ports.bus].all():
            operable &= ~switches.is_disconnector | topology.closed_as_given | closed
    return operable


def _beside_neighbours(situation: Situation, closed: Bools) -> Bools:
    """The ties to neighbours, and the switches that could put one in parallel with another supply."""
    topology, ties = situation.grid.topology, neighbours_ties(situation.grid)
    if not (ties & closed).any():
        return ties
    live, ends = topology.live_buses(closed), np.array([topology.from_bus, topology.to_bus])
    theirs = live & ~topology.live_buses(closed & ~ties)
    return ties | (~closed & live[ends].all(axis=0) & theirs[ends].any(axis=0))


def feeding_from_below(grid: Grid, closed: Bools, operable: Bools) -> Bools:
    """The nearest switches whose opening ends each backfeed, where that takes supply from no load."""
    topology, found = grid.topology, np.zeros_like(closed)
    left, is_used = grid.backfed(closed), used_buses(grid)
    while left.any():
        section = grid.topology.spread(np.arange(len(left)) == left.argmax(), closed & ~operable)
        section = grid.topology.spread(
            section, closed & (~operable | (left[topology.from_bus] & left[topology.to_bus]))
        )
        around = closed & borders(grid, section)
        lost = topology.live_buses(closed & ~found) & ~topology.live_buses(closed & ~found & ~around)
        if not (lost & is_used & ~left).any():
            found |= around
        left &= ~section
    return found


def _would_carry_current(situation: Situation, closed: Bools, live: Bools, operable: Bools) -> Bools:
    """The branches from a live side to another, or to dark load that no open load-break switch holds off."""
    grid, topology = situation.grid, situation.grid.topology
    tails, heads = topology.from_bus, topology.to_bus
    loaded = np.isin(np.arange(len(live)), grid.loads.ports.bus)
    joins = (closed | (operable & situation.switches.is_disconnector)) & ~live[tails] & ~live[heads]
    draws = live | grid.topology.spread(loaded, joins)
    return (live[tails] & draws[heads]) | (live[heads] & draws[tails])


def to_empty_spurs(present: Flow, operable: Bools, wanted_buses: Bools) -> Bools:
    """The closed switches to dark dead ends that hold nothing which would change a power or a voltage."""
    grid, topology = present.grid, present.grid.topology
    matters = topology.buses_with(present.live) | wanted_buses
    matters[grid.loads.ports.bus] = True
    matters[grid.generators.ports.bus[present.powers.running]] = True
    matters[[grid.nodes.bus_number[shunt.bus] for shunt in grid.network.shunts]] = True
    regulated = [grid.network.branch_index[each.branch] for each in grid.network.regulators]
    matters[topology.to_bus[regulated]] = True
    matters[grid.conductors.to_ports.bus[np.abs(np.abs(grid.conductors.gain) - 1) > _NOMINAL_RATIO]] = True
    # A transformer must be parted from a busbar that is fed another way.
    matters[grid.levels.low_bus[grid.levels.changes_level]] = True
    ends = topology.block[[topology.from_bus, topology.to_bus]]
    is_usable = topology.is_switch & (present.closed | operable) & (topology.gang == np.arange(len(operable)))
    is_empty_end = np.bincount(ends[:, is_usable].ravel(), minlength=len(matters)) == 1
    is_empty_end[topology.block[matters]] = False
    return present.closed & is_empty_end[ends].any(axis=0)
