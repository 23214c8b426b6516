"""The advice for every single fault, replayed by an independent power flow, and beside the first release's.

Arguments name the networks to run, and a number takes only every so many faults.
"""

import sys
from statistics import median

from tests.benchmarks.release import planned_by_the_release
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, matpower, oberrhein_file
from tests.oracles import outage, rules
from tests.oracles.balanced import Case
from tests.support import feeder
from tieline import Fault, read_network

MODELS = {
    "123-node": "opendss/123Bus/IEEE123Switches.dss",
    "9500-node": "opendss/ieee9500/Master-unbal-initial-config.dss",
}
LIMITS = {"default": (0.95, 1.05, 100), "emergency": (0.88, 1.08, 150)}
BALANCED = ("case33bw", "case70da", "case136ma")


def report(name, limits, model, faults_of, settings, breaches_of, every):
    network, served_kw, times, whole, part, unsafe = read_network(model), [], [], 0, 0, 0
    faults = faults_of(network)[::every]
    for fault in faults:
        advice, seconds = timed(advise, network, [fault], **settings)
        times.append(seconds), served_kw.append(advice.after.served_kw)
        restores = any(step.purpose == "restore" for step in advice.steps)
        held_back = any(block.reason == "limits" for block in advice.dark_blocks)
        whole, part = whole + (restores and not held_back), part + (restores and held_back)
        if found := breaches_of(advice, fault):
            unsafe += 1
            print(name, limits, fault, found, file=sys.stderr)
    old_kw, old_times = zip(*planned_by_the_release(model, faults, settings), strict=True)
    gains_kw = [new - old for new, old in zip(served_kw, old_kw, strict=True)]
    more, less = sum(gain > 0.01 for gain in gains_kw), sum(gain < -0.01 for gain in gains_kw)
    durations = map(duration, (median(times), max(times), max(old_times)))
    row(name, limits, len(faults), whole, part, unsafe, more, less, *durations)


def balanced(name, every):
    case = Case.of(matpower(name))
    report(
        name,
        "0.9 pu",
        feeder(f"matpower/{name}.m"),
        lambda network: [Fault(branch.id) for branch in network.branches if branch.closed],
        {"vmin": 0.9},
        lambda advice, fault: rules.breaches(case, advice, [fault.branch]),
        every,
    )


def oberrhein(every):
    report(
        "mv_oberrhein",
        "default",
        oberrhein_file(),
        lambda network: [Fault(branch.id) for branch in network.branches if branch.id.startswith("line.")],
        {},
        lambda advice, _: outage.breaches_in_pandapower(oberrhein_file(), advice),
        every,
    )


def unbalanced(name, limits, every):
    master, (vmin, vmax, loading_pct) = feeder(MODELS[name]), LIMITS[limits]
    report(
        name,
        limits,
        master,
        outage.single_faults,
        {"emergency_vmin": vmin, "emergency_vmax": vmax, "emergency_loading_pct": loading_pct},
        lambda advice, fault: outage.breaches(master, advice, fault, vmin, vmax, loading_pct),
        every,
    )


def main(arguments):
    every = next((int(each) for each in arguments if each.isdigit()), 1)
    names = [each for each in arguments if not each.isdigit()] or [*BALANCED, "mv_oberrhein", *MODELS]
    advise(matpower("case33bw"), ["2-3"])
    outcomes = "Restored whole", "In part", "Unsafe", "More than the release", "Less"
    heading("Network", "Limits", "Faults", *outcomes, "Median time", "Longest", "The release's longest")
    for name in names:
        if name in BALANCED:
            balanced(name, every)
        elif name in MODELS:
            for limits in LIMITS:
                unbalanced(name, limits, every)
        else:
            oberrhein(every)


if __name__ == "__main__":
    main(sys.argv[1:])
