"""What the readers' tests share."""

from datetime import UTC, datetime
from functools import cache
from itertools import product
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from opendssdirect import dss

from tieline.errors import InputError
from tieline.formats.building import blaming
from tieline.formats.opendss import assembly
from tieline.formats.opendss.script import Script
from tieline.formats.read import read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow
from tieline.grid.model.network import Network
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan

SAMPLES = Path(__file__).parent / "samples"
NOON = datetime(2030, 6, 20, 12, tzinfo=UTC)

read_once = cache(read_network)


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dedent(text), encoding="utf-8")
    return path


def compiled_here(master):
    """An OpenDSS script's network, without the second that a child process takes to start."""
    dss.Basic.ClearAll()
    with blaming(master):
        return Network.from_json(assembly.read(Script(master), dss).network.to_json())


def refusal(read, *arguments):
    """The message with which the input is refused. It must be one line."""
    with pytest.raises(InputError) as caught:
        read(*arguments)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def flow_of(network, steps=()):
    grid = compile_grid(network)
    closed = grid.topology.closed_as_given.copy()
    for action, switch in steps:
        closed[network.switch_index[switch]] = action == "close"
    return solve_flow(grid, closed)


def voltage_pu(flow, bus, phase="a"):
    return flow.voltage_pu[flow.grid.nodes.number(bus, phase)]


def voltage_gap_pu(flow, solved):
    """The most by which a voltage differs from another tool's, in magnitude or in angle."""
    nodes = flow.grid.nodes
    theirs = np.array([solved.volts.get(name, 0) for name in nodes.names]) / nodes.bus_base_v[nodes.bus]
    return np.abs(flow.grid.monitored.ports.across(np.append(theirs, 0) - flow.voltage_pu)).max()


def sound_exchanges(network, closed, order=list):
    """Each (tie, other) whose closing and opening leaves the network as radial and as supplied as it is."""
    topology = compile_grid(network).topology
    supplied, loops = topology.supply(closed)[0], topology.loop_count(closed)
    switches = np.flatnonzero(topology.is_switch)
    for tie, other in order(list(product(switches[~closed[switches]], switches[closed[switches]]))):
        trial = closed.copy()
        trial[[tie, other]] = True, False
        if topology.loop_count(trial) == loops and (topology.supply(trial)[0] == supplied).all():
            yield tie, other


def random_exchanges(network, count, seed):
    closed, random = compile_grid(network).topology.closed_as_given.copy(), np.random.default_rng(seed)
    for _ in range(count):
        tie, other = next(sound_exchanges(network, closed, random.permutation))
        closed[[tie, other]] = True, False
        yield from (("close", network.branches[tie].id), ("open", network.branches[other].id))


def advice_for(network, **settings):
    return plan(Snapshot(network, NOON, Settings(**settings)))


def steps_of(advice):
    return [(step.action, step.switch) for step in advice.steps]
