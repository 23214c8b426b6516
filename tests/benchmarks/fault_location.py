"""What a relay's current leaves to patrol, for faults that OpenDSS computes. A number sets their count.

Tieline has the model as it is given. The true load is 30 to 110 % of that, and the relay is off by up to 5 %.
"""

import sys
from collections import defaultdict
from statistics import median

import numpy as np

from tests.benchmarks.tables import duration, heading, row, timed
from tests.oracles.relay import KINDS, FaultedCircuit
from tests.support import feeder
from tieline import read_network
from tieline.grid.faults.location import fault_places
from tieline.grid.flow.compiled import compile_grid

MODELS = {
    "123-node": "opendss/123Bus/IEEE123Switches.dss",
    "9500-node": "opendss/ieee9500/Master-unbal-initial-config.dss",
}
RESISTANCES_OHM = (0, 1, 5, 20)
LOAD_SHARES = (0.3, 0.7, 1.1)


def feeders_of(grid):
    """The first switch of each medium-voltage feeder, with the buses that it feeds at its own voltage."""
    network, topology = grid.network, grid.topology
    closed, base_kv = topology.closed_as_given, np.array([bus.base_kv for bus in network.buses])
    live, zones = topology.live_buses(closed), {}
    for k in np.flatnonzero(topology.is_switch & closed & (base_kv[topology.to_bus] < 30)):
        zones[k] = live & ~topology.live_buses(closed & (np.arange(len(closed)) != k))
        zones[k] &= np.isclose(base_kv, base_kv[topology.to_bus[k]])
    heads = {}
    for k in sorted(zones, key=lambda k: -zones[k].sum()):
        if zones[k].sum() > 50 and not any((zones[k] & other).any() for other in heads.values()):
            heads[k] = zones[k]
    return heads


def report(name, model, count):
    grid, random = compile_grid(read_network(model)), np.random.default_rng(0)
    network, topology, heads = grid.network, grid.topology, feeders_of(grid)
    circuits = [FaultedCircuit(model, share) for share in LOAD_SHARES]
    lengths = circuits[0].lengths_km()
    km = np.array([lengths.get(branch.id, 0) for branch in network.branches]) * topology.closed_as_given
    lines = {k: zone[topology.from_bus] & zone[topology.to_bus] & (km > 0) for k, zone in heads.items()}
    for r_ohm in RESISTANCES_OHM:
        found, cleared = defaultdict(list), 0
        for number in range(count):
            phase_count, is_earthed = list(KINDS.values())[number % len(KINDS)]
            places = [
                (head, k)
                for head, own in lines.items()
                for k in np.flatnonzero(own)
                if len(network.branches[k].conductors) >= phase_count
            ]
            head, k = places[random.integers(len(places))]
            line = network.branches[k]
            phases = "".join(sorted(random.choice([w.to_phase for w in line.conductors], phase_count, False)))
            bus, circuit = random.choice([line.from_bus, line.to_bus]), circuits[number % len(circuits)]
            amps = circuit.relay_a(network.branches[head].id, bus, phases, is_earthed, r_ohm)
            amps *= random.uniform(0.95, 1.05)
            result, seconds = timed(fault_places, grid, topology.closed_as_given, head, phases, amps)
            if result.cleared_branches[k] or result.cleared_buses[network.bus_index[bus]]:
                cleared += 1
                print(name, line.id, phases, is_earthed, r_ohm, amps, "is cleared", file=sys.stderr)
                continue
            patrol_km = (km * lines[head])[result.patrol]
            found["feeder"].append(km[lines[head]].sum())
            found["left"].append(patrol_km.sum())
            found["walked"].append(patrol_km[: list(result.patrol).index(k) + 1].sum())
            found["seconds"].append(seconds)
        medians = (f"{median(found[key]):.1f}" for key in ("feeder", "left", "walked"))
        row(name, r_ohm, len(found["left"]) + cleared, cleared, *medians, duration(median(found["seconds"])))


if __name__ == "__main__":
    heading("Model", "Ω", "Faults", "True place cleared", "Feeder, km", "Left, km", "Until found, km", "Time")
    for (name, path), count in zip(MODELS.items(), (240, 48), strict=True):
        report(name, feeder(path), int(sys.argv[1]) if sys.argv[1:] else count)
