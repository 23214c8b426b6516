"""A peer for restoration: it picks up one switch block at a time, and asks OpenDSS whether that holds."""

import numpy as np
from dss import DSSException

from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.outage import Rule, operated
from tieline.grid.flow.compiled import compile_grid


def greedy_kw(master, network, advice, limits):
    """The load served from the advice's isolation on, taking the largest block that fits each time."""
    circuit, grid = OpenDssCircuit(master), compile_grid(network)
    topology, rule = grid.topology, Rule(circuit, *limits)
    closed, usable = topology.closed_as_given.copy(), topology.is_switch.copy()
    for step in (step for step in advice.steps if step.purpose == "isolate"):
        rule.admit(operated(circuit, step))
        closed[network.switch_index[step.switch]] = usable[network.switch_index[step.switch]] = False
    faulted = [name for block in advice.dark_blocks if block.reason == "faulted" for name in block.buses]
    is_faulted = np.isin(topology.block, [topology.block[grid.nodes.bus_number[name]] for name in faulted])
    usable &= ~is_faulted[topology.from_bus] & ~is_faulted[topology.to_bus]

    while pickups := sorted(_pickups(grid, closed, usable), key=lambda each: -_served_kw(grid, each[1])):
        tie, trial = pickups[0]
        undo = _settings_of_controls(circuit.dss)
        if _holds(circuit, rule, network, closed, trial):
            closed = trial
        else:
            usable[tie] = False
            _switch(circuit, network, trial, closed)
            circuit.dss.Text.Commands(undo)
    circuit.dss.Basic.ClearAll()
    return _served_kw(grid, closed)


def _pickups(grid, closed, usable):
    """Each switch that can feed a dark block on all its phases, and the state with that block alone added."""
    topology = grid.topology
    is_live = topology.buses_with(topology.supply(closed)[0])
    ends = np.array([topology.from_bus, topology.to_bus])
    for tie in np.flatnonzero(usable & ~closed & (is_live[ends].sum(axis=0) == 1)):
        inside = topology.block == topology.block[ends[int(is_live[ends[0, tie]]), tie]]
        trial = closed & ~(topology.is_switch & inside[ends].any(axis=0))
        trial |= topology.gang == topology.gang[tie]
        if not (inside & topology.buses_with(~topology.supply(trial)[0])).any():
            yield tie, trial


def _holds(circuit, rule, network, closed, trial):
    _switch(circuit, network, closed, trial)
    try:
        state = circuit.solve()
    except (AssertionError, DSSException):
        return False
    return not (rule.added(state) or rule.worsened(state))


def _switch(circuit, network, closed, wanted):
    for k in np.flatnonzero(closed != wanted):
        circuit.operate("close" if wanted[k] else "open", network.branches[k].id)


def _settings_of_controls(dss):
    """The commands that put taps and capacitors back, after a trial that is not made."""
    taps = [f"regcontrol.{each.Name()}.tapnum={each.TapNumber()}" for each in dss.RegControls]
    return taps + [f"capacitor.{each.Name()}.states={list(each.States())}" for each in dss.Capacitors]


def _served_kw(grid, closed):
    live, legs = grid.topology.supply(closed)[0], grid.loads.ports
    return grid.nominal_powers.load_kva.real[live[legs.plus] & live[legs.minus]].sum()
