"""The cost of dispatch and of the look-ahead, and the gain from more effort. Parts may be named."""

import sys
from dataclasses import replace
from datetime import timedelta
from statistics import median

import numpy as np
import pandas as pd

from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import NOW, advise, bundled, generated
from tests.support import feeder
from tieline import Settings, Snapshot, plan, read_network
from tieline.messages.points import COLUMNS


def in_turns(name, rounds, one, other):
    one(), other()
    one_s, other_s = map(median, zip(*((timed(one)[1], timed(other)[1]) for _ in range(rounds)), strict=True))
    row(name, duration(one_s), duration(other_s), f"{one_s / other_s:.1f}")


def dispatch():
    network = bundled("ieee37")
    fixed = replace(network, generators=tuple(replace(unit, dispatch=None) for unit in network.generators))
    heading("Dispatch", "With", "Without", "Times as long")
    in_turns("ieee37", 15, lambda: advise(network), lambda: advise(fixed))


def look_ahead():
    """The forecast is of the total load, by quarter hours, and peaks at the model's."""
    network = read_network(feeder("opendss/ieee9500/Master-unbal-initial-config.dss"))
    total_kw = sum(leg.p_kw for load in network.loads for leg in load.legs)
    rows = [
        ("load", NOW, NOW + timedelta(minutes=15 * k), "", "", "", total_kw * share, np.nan)
        for k, share in enumerate(0.75 + 0.25 * np.cos(np.arange(96) * 2 * np.pi / 96 - 1))
    ]
    forecast = pd.DataFrame(rows, columns=COLUMNS)

    def scheduled(hours, **limits):
        settings = Settings(lookahead_hours=hours, switching_cost=0.5 * hours / 24, **limits)
        return lambda: plan(Snapshot(network, NOW, settings, forecast=forecast, trigger="schedule"))

    heading("A scheduled run on the 9500-node feeder", "96 periods", "One", "Times as long")
    for name, limits in (
        ("Default limits", {}),
        ("Wide limits", {"vmin": 0.85, "vmax": 1.1, "ignore_ratings": True}),
    ):
        in_turns(name, 3, scheduled(24, **limits), scheduled(0.25, **limits))


def long_runs():
    """On other seeds than those that the search's constants were chosen with."""
    heading("400 buses, 60 ties", "Loss, kW", "At 100 times the effort", "Gap", "Time")
    for seed in range(100, 108):
        network = generated(400, seed, feeder_size=40, ties_per_feeder=6)
        (usual, seconds), long = (
            timed(advise, network, vmin=0.85),
            advise(network, vmin=0.85, effort=100, time_limit_s=3600),
        )
        losses_kw = usual.after.loss_kw, long.after.loss_kw
        row(
            seed,
            *(f"{each:.3f}" for each in losses_kw),
            f"{losses_kw[0] / losses_kw[1] - 1:.4%}",
            duration(seconds),
        )


if __name__ == "__main__":
    advise(bundled("baran33"))
    for part in (dispatch, look_ahead, long_runs):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
