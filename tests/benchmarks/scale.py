"""Time and peak memory on large generated networks, whose ties join all feeders. Each size has a process."""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
import power_grid_model as pgm

from tests.benchmarks import utility_feeder
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, generated
from tests.oracles.opendss import OpenDssCircuit
from tieline import read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.model.topology import components

FEEDER_SIZE, TIES_PER_FEEDER = 120, 3


def peer_input(network):
    number, branches, loads = (
        {bus.id: k for k, bus in enumerate(network.buses)},
        network.branches,
        network.loads,
    )
    columns = {
        "node": {"u_rated": [1e3 * bus.base_kv for bus in network.buses]},
        "line": {
            "from_node": [number[each.from_bus] for each in branches],
            "to_node": [number[each.to_bus] for each in branches],
            "from_status": [each.closed for each in branches],
            "r1": [each.z_ohm[0][0].real for each in branches],
            "x1": [each.z_ohm[0][0].imag for each in branches],
            **{"to_status": 1, "c1": 0, "tan1": 0},
        },
        "sym_load": {
            "node": [number[each.bus] for each in loads],
            "p_specified": [1e3 * each.legs[0].p_kw for each in loads],
            "q_specified": [1e3 * each.legs[0].q_kvar for each in loads],
            **{"status": 1, "type": pgm.LoadGenType.const_power},
        },
        "source": {
            "node": [number[each.bus] for each in network.sources],
            "status": 1,
            "u_ref": 1,
            "sk": 1e20,
        },
    }
    tables, first_id = {}, 0
    for kind, own in columns.items():
        table = tables[kind] = pgm.initialize_array("input", kind, len(next(iter(own.values()))))
        for name, values in (own | {"id": first_id + np.arange(len(table))}).items():
            table[name] = values
        first_id += len(table)
    return tables


def peer_loss_kw(tables):
    """By power-grid-model, built anew."""
    lines = pgm.PowerGridModel(tables).calculate_power_flow()["line"]
    return (lines["p_from"] + lines["p_to"]).sum() / 1e3


def measure(bus_count, seeds):
    advise(generated(100, 99), vmin=0.85)
    found = []
    for seed in seeds:
        network = generated(bus_count, seed, FEEDER_SIZE, TIES_PER_FEEDER)
        advice, seconds = timed(advise, network, vmin=0.85, time_limit_s=3600)
        topology, tables = compile_grid(network).topology, peer_input(network)
        assert not components(len(topology.block), topology.from_bus, topology.to_bus).any()
        losses_kw, flows_s = zip(*(timed(peer_loss_kw, tables) for _ in range(9)), strict=True)
        assert abs(losses_kw[0] / advice.before.loss_kw - 1) < 1e-4
        saved_pct = 100 * (1 - advice.after.loss_kw / advice.before.loss_kw)
        found.append((len(advice.steps), saved_pct, seconds, median(flows_s), seconds / median(flows_s)))
    return *map(median, zip(*found, strict=True)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def balanced(sizes):
    heading("Buses", "Steps", "Loss saved", "Time", "Growth", "The peer's flow", "In such flows", "Peak MB")
    last_s = None
    for bus_count in sizes:
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            seeds = range(5 if bus_count < 100_000 else 1)
            steps, saved_pct, seconds, flow_s, flows, peak_mb = pool.submit(
                measure, bus_count, seeds
            ).result()
        growth, last_s = f"{seconds / last_s:.1f}×" if last_s else "", seconds
        peer = f"{1000 * flow_s:.1f} ms", f"{flows:.0f}"
        row(f"{bus_count:,}", steps, f"{saved_pct:.1f} %", duration(seconds), growth, *peer, f"{peak_mb:.0f}")


def unbalanced(master):
    master.write_text(utility_feeder.script(30_000))
    network = read_network(master)
    advise(generated(100, 99))
    (advice, seconds), (_, peer_s) = timed(advise, network), timed(OpenDssCircuit, master)
    heading("Unbalanced, with secondaries", "Steps", "Loss saved", "Time", "OpenDSS compiles and solves it")
    saved = f"{100 * (1 - advice.after.loss_kw / advice.before.loss_kw):.1f} %"
    row(f"{len(network.buses):,} buses", len(advice.steps), saved, duration(seconds), duration(peer_s))


if __name__ == "__main__":
    balanced([int(size) for size in sys.argv[1:]] or (1_000, 10_000, 100_000))
    with tempfile.TemporaryDirectory() as scratch:
        unbalanced(Path(scratch) / "utility.dss")
