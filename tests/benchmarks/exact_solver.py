"""Tieline beside SCIP, on reconfiguration and on the restorations that leave load dark."""

from statistics import median

import numpy as np

from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, matpower, scaled
from tests.oracles import scip
from tests.oracles.balanced import Case

LIMIT_S = 120


def reconfiguration():
    """Each load is moved by up to 5 %. Tieline is warmed on other loads, and gets a new model each time."""
    heading("Case", "Tieline, kW", "SCIP, kW", "Tieline", "SCIP finds it", "SCIP proves it", "Ratio")
    for name in ("case33bw", "case70da", "case118zh", "case136ma"):
        given = matpower(name)
        warm, unseen = (np.random.default_rng(seed).uniform(0.95, 1.05, len(given.loads)) for seed in (0, 1))
        advise(scaled(given, warm), vmin=0.9, ignore_ratings=True)
        runs = [timed(advise, scaled(given, unseen), vmin=0.9, ignore_ratings=True) for _ in range(9)]
        seconds, case = median(seconds for _, seconds in runs), Case.of(scaled(given, unseen))
        peer = scip.least_loss(case, 0.9, LIMIT_S)
        row(
            name,
            f"{runs[0][0].after.loss_kw:.3f}",
            "none" if peer.closed is None else f"{case.loss_kw(peer.closed):.3f}",
            duration(seconds),
            "no" if peer.closed is None else duration(peer.found_s),
            duration(peer.total_s) if peer.proven else f"not in {LIMIT_S} s",
            f"{peer.total_s / seconds:.0f}",
        )


def restoration():
    """SCIP is timed on the load alone. Tieline also finds the fewest operations and a safe order."""
    network = matpower("case33bw")
    case = Case.of(network)
    heading("Fault on case33bw", "Tieline, kW", "SCIP, kW", "Tieline", "SCIP proves it", "Ratio")
    for fault in case.names:
        advice = advise(network, [fault], vmin=0.9)
        if any(block.reason == "limits" for block in advice.dark_blocks):
            seconds = median(timed(advise, scaled(network, 1), [fault], vmin=0.9)[1] for _ in range(5))
            peer = scip.most_load(case, [fault], 0.9, LIMIT_S)
            served = f"{advice.after.served_kw:.0f}", f"{-peer.value:.0f}"
            row(fault, *served, duration(seconds), duration(peer.total_s), f"{peer.total_s / seconds:.0f}")


def main():
    reconfiguration()
    restoration()


if __name__ == "__main__":
    main()
