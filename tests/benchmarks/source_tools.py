"""Tieline beside branch exchange that asks the model's own tool for one power flow a candidate.

Times are of the processor, so that other work on the machine weighs on neither side.
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

from dss import DSSException

from tests.formats.helpers import advice_for, sound_exchanges
from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.pandapower import PandapowerNet
from tests.oracles.replay import final_state
from tests.support import feeder
from tieline.formats.read import read_network
from tieline.grid.flow.compiled import compile_grid

ROUNDS = 5
WIDE_LIMITS = {"vmin": 0.85, "vmax": 1.1, "ignore_ratings": True}


class OpenDssPeer(OpenDssCircuit):
    """Switches by opening terminals, which spares the engine a new list of buses for each candidate."""

    def __init__(self, master, open_switches):
        super().__init__(master)
        for switch in open_switches:
            super().operate("close", switch)
            self.operate("open", switch)
        self.dss.Text.Command("set maxiterations=30 maxcontroliter=100")

    def operate(self, action, switch):
        self.dss.Text.Command(f"{action} {switch} 1")

    def loss_kw(self):
        try:
            self.dss.Text.Command("solve")
        except DSSException:
            return math.inf
        return self.dss.Circuit.Losses()[0] / 1e3 if self.dss.Solution.Converged() else math.inf


def branch_exchange(network, tool):
    """Make the best exchange until none gains. Only the tool's work is timed, not the search for loops."""
    closed, names = compile_grid(network).topology.closed_as_given.copy(), [b.id for b in network.branches]
    best_kw, steps, seconds, solves = tool.loss_kw(), [], 0.0, 0

    def exchange(tie, other):
        tool.operate("close", names[tie])
        tool.operate("open", names[other])

    while True:
        candidates, losses = list(sound_exchanges(network, closed)), {}
        start = time.process_time()
        for tie, other in candidates:
            exchange(tie, other)
            losses[tie, other] = tool.loss_kw()
            exchange(other, tie)
        seconds, solves = seconds + time.process_time() - start, solves + len(candidates)
        tie, other = min(losses, key=losses.get)
        if losses[tie, other] > best_kw - 1e-3:
            return steps, seconds, solves
        best_kw, closed[[tie, other]] = losses[tie, other], (True, False)
        exchange(tie, other)
        steps += [("close", names[tie]), ("open", names[other])]


def planned(network):
    """The advice and its median time. Each round gets a copy of the network, so that nothing is cached."""
    seconds = []
    for copy in [replace(network) for _ in range(ROUNDS + 1)]:
        start = time.process_time()
        advice = advice_for(copy, **WIDE_LIMITS)
        seconds.append(time.process_time() - start)
    return advice.steps, statistics.median(seconds[1:])


def peak_megabytes(model):
    """Of the whole command. It is started by a small process, since a child inherits its parent's peak."""
    solve = [
        sys.executable,
        "-m",
        "tieline",
        "solve",
        str(model),
        "--vmin=0.85",
        "--vmax=1.1",
        "--ignore-ratings",
    ]
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", measure, *solve])) / 1024


def row(name, model, network, tool):
    peer_steps, peer_s, solves = branch_exchange(network, tool)
    steps, seconds = planned(network)
    ours_kw, peer_kw = (final_state(model, chosen).loss_kw for chosen in (steps, peer_steps))
    return (
        f"| {name} | {ours_kw:.2f} | {peer_kw:.2f} | {seconds:.3f} | {peer_s:.1f} | {solves} "
        f"| {peer_s / seconds:.0f} | {peak_megabytes(model):.0f} |"
    )


def main():
    import pandapower
    import pandapower.networks

    print("| Model | Tieline, kW | Peer, kW | Tieline, s | Peer, s | Peer's flows | Times faster | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    master = feeder("opendss/ieee9500/Master-unbal-initial-config.dss")
    network = read_network(master)
    ties = [branch.id for branch in network.branches if not branch.closed]
    print(row("9500-node, OpenDSS", master, network, OpenDssPeer(master, ties)), flush=True)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model = Path(folder) / "mv_oberrhein.json"
        pandapower.to_json(pandapower.networks.mv_oberrhein(), str(model))
        print(row("mv_oberrhein, pandapower", model, read_network(model), PandapowerNet(model, numba=True)))


if __name__ == "__main__":
    main()
