"""The advice for every single fault on four networks, replayed by an independent power flow."""

import sys
from statistics import median

from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, matpower
from tests.oracles import outage, rules
from tests.oracles.balanced import Case
from tests.support import feeder
from tieline.formats.read import read_network

MODELS = {
    "123-node": "opendss/123Bus/IEEE123Switches.dss",
    "9500-node": "opendss/ieee9500/Master-unbal-initial-config.dss",
}
LIMITS = {"default": (0.95, 1.05, 100), "emergency": (0.88, 1.08, 150)}


def report(name, limits, faults, advice_for, breaches_of):
    times, whole, part, unsafe = [], 0, 0, 0
    for fault in faults:
        advice, seconds = timed(advice_for, fault)
        times.append(seconds)
        restores = any(step.purpose == "restore" for step in advice.steps)
        held_back = any(block.reason == "limits" for block in advice.dark_blocks)
        whole, part = whole + (restores and not held_back), part + (restores and held_back)
        if found := ["no advice"] if advice.status == "failed" else breaches_of(advice, fault):
            unsafe += 1
            print(name, limits, fault, found, file=sys.stderr)
    row(name, limits, len(faults), whole, part, unsafe, duration(median(times)), duration(max(times)))


def balanced(name):
    case = Case.of(matpower(name))
    faults = [branch for branch, closed in zip(case.names, case.closed, strict=True) if closed]
    report(
        name,
        "0.9 pu",
        faults,
        lambda fault: advise(matpower(name), [fault], vmin=0.9),
        lambda advice, fault: rules.breaches(case, advice, [fault]),
    )


def unbalanced(name, limits):
    master, (vmin, vmax, loading_pct) = feeder(MODELS[name]), LIMITS[limits]
    network = read_network(master)
    settings = {"emergency_vmin": vmin, "emergency_vmax": vmax, "emergency_loading_pct": loading_pct}
    report(
        name,
        limits,
        outage.single_faults(network),
        lambda fault: advise(network, [fault], **settings),
        lambda advice, fault: outage.breaches(master, advice, fault, vmin, vmax, loading_pct),
    )


def main():
    advise(matpower("case33bw"), ["2-3"])
    heading("Network", "Limits", "Faults", "Restored whole", "In part", "Unsafe", "Median time", "Longest")
    for name in ("case70da", "case136ma"):
        balanced(name)
    for name in MODELS:
        for limits in LIMITS:
            unbalanced(name, limits)


if __name__ == "__main__":
    main()
