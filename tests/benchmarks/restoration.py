"""Restoration at a voltage limit that binds, beside a greedy peer and beside a long run of itself."""

import sys
from statistics import median

import numpy as np

from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, generated, matpower, oberrhein, scaled
from tests.oracles.balanced import Case
from tests.oracles.rules import breaches


def greedy_kw(case, fault, vmin_pu):
    """Pick up the bus that leaves the voltage highest. When none fits, make the best exchange."""
    usable = np.array(case.names) != fault
    fed = np.abs(case.solve(case.closed & usable)[0]) > 0
    closed = case.closed & usable & fed[case.tails] & fed[case.heads]
    for _ in range(50):
        while len(frontier := np.flatnonzero(usable & (fed[case.tails] != fed[case.heads]))):
            lowest_pu = case.solve_radial(closed | np.eye(len(closed), dtype=bool)[frontier])[1]
            if lowest_pu.max() < vmin_pu:
                break
            branch = frontier[lowest_pu.argmax()]
            closed[branch] = fed[case.tails[branch]] = fed[case.heads[branch]] = True
        trials = list(exchanges(case, closed, usable & ~closed & fed[case.tails] & fed[case.heads]))
        if not (len(frontier) and trials):
            break
        lowest_pu = case.solve_radial(np.array(trials))[1]
        if lowest_pu.max() <= case.solve_radial(closed)[1][0] + 1e-6:
            break
        closed = trials[lowest_pu.argmax()]
    return 1000 * case.load_pu[fed].real.sum()


def exchanges(case, closed, ties):
    paths, waiting = {0: set()}, [0]
    for bus in waiting:
        for branch in np.flatnonzero(closed & ((case.tails == bus) | (case.heads == bus))):
            if (other := case.tails[branch] + case.heads[branch] - bus) not in paths:
                paths[other] = paths[bus] | {branch}
                waiting.append(other)
    for tie in np.flatnonzero(ties):
        for branch in paths[case.tails[tie]] ^ paths[case.heads[tie]]:
            yield closed ^ np.isin(np.arange(len(closed)), [tie, branch])


def beside_the_peer(name, network, every):
    case = Case.of(network)
    vmin_pu = np.floor(1000 * case.solve_radial(case.closed)[1][0]) / 1000
    gains_kw, times, unsafe, in_part = [], [], 0, 0
    for fault in np.array(case.names)[case.closed][::every].tolist():
        advice, seconds = timed(advise, network, [fault], vmin=vmin_pu, ignore_ratings=True)
        gains_kw.append(advice.after.served_kw - greedy_kw(case, fault, vmin_pu))
        times.append(seconds)
        unsafe += bool(breaches(case, advice, [fault], vmin_pu=vmin_pu))
        in_part += any(block.reason == "limits" for block in advice.dark_blocks)
        if gains_kw[-1] < -0.01:
            print(
                name, fault, f"{gains_kw[-1]:.1f} kW", [each.code for each in advice.notices], file=sys.stderr
            )
    more, less = sum(gain > 0.01 for gain in gains_kw), sum(gain < -0.01 for gain in gains_kw)
    row(name, vmin_pu, len(times), in_part, more, less, unsafe, duration(median(times)), duration(max(times)))


def beside_a_long_run(every):
    """The faults that need a transfer, each with its own random loads."""
    random, network, gaps_kw, more_operations = np.random.default_rng(0), oberrhein(), [], 0
    for fault in ["line.38", "line.70", "line.73", "line.75", "line.82", "line.180", "line.182", "line.187"][
        ::every
    ]:
        loaded = scaled(network, random.uniform(0.7, 1.3, len(network.loads)))
        usual, long = (advise(loaded, [fault], effort=effort, time_limit_s=3600) for effort in (1, 10))
        gaps_kw.append(long.after.served_kw - usual.after.served_kw)
        more_operations += abs(gaps_kw[-1]) < 0.01 and len(usual.steps) > len(long.steps)
    heading(
        "Faults", "Served less than at ten times the effort", "By at most, kW", "As much, in more operations"
    )
    row(len(gaps_kw), sum(gap > 0.01 for gap in gaps_kw), f"{max(gaps_kw):.1f}", more_operations)


def main(every=1):
    advise(matpower("case33bw"), ["2-3"])
    columns = "Network", "Limit, pu", "Faults", "In part", "More than the peer", "Less", "Unsafe"
    heading(*columns, "Median time", "Longest")
    for name in ("case118zh", "case136ma"):
        beside_the_peer(name, matpower(name), every)
    beside_the_peer("400 buses, 60 ties", generated(400, 1, feeder_size=40, ties_per_feeder=6), every)
    beside_a_long_run(every)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
