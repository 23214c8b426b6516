"""Plans at the default settings, searched for steps that no engineer would take.

The models are the public feeders and SimBench's grids, or else the files that are named.
"""

import sys
import warnings
from pathlib import Path

import pandapower

from tests.benchmarks.simbench_grids import CODES, SimBenchGrid
from tests.benchmarks.tables import heading, row
from tests.networks import advise, oberrhein_file
from tests.oracles.practice import malpractice
from tests.support import feeder
from tieline import Fault, TielineError, read_network

PUBLIC = ("matpower/*.m", "cgmes/*.zip", "opendss/*/*Switches.dss", "opendss/*/Master-unbal*.dss")


def substation_switches(model):
    """A transformer's switches, and those between busbars that SimBench puts in a substation."""
    if model.suffix != ".json":
        return set()
    net = pandapower.from_json(str(model))
    inside = net.bus.index[net.bus.substation.notna()] if "substation" in net.bus else []
    couples = (net.switch.et == "b") & net.switch.bus.isin(inside) & net.switch.element.isin(inside)
    feeds = net.switch.bus.isin([*net.line.from_bus, *net.line.to_bus]) & (net.switch.type != "CB")
    return {f"switch.{k}" for k in net.switch.index[(net.switch.et == "t") | (couples & ~feeds)]}


def outages(network):
    """None, then a fault at each source and at each of the first transformers, and on a few lines."""
    transformers = [b.id for b in network.branches if b.kind == "transformer" and b.closed][:3]
    lines = [b.id for b in network.branches if b.kind == "line" and b.closed]
    at_sources = [Fault(bus=source.bus) for source in network.sources[:2]]
    faults = [*at_sources, *map(Fault, transformers + lines[:: len(lines) // 3 + 1])]
    return [[], *([fault] for fault in faults if len(network.buses) < 2000 or fault in faults[:2])]


def report(model):
    try:
        network = read_network(model)
    except TielineError:
        return
    plans, held = [advise(network, faults) for faults in outages(network)], substation_switches(model)
    found = [f"{plan.inputs.faults}: {text}" for plan in plans for text in malpractice(network, plan, held)]
    found += [
        f"{plan.inputs.faults}: {n.text}" for plan in plans for n in plan.notices if n.code == "search_failed"
    ]
    row(model.stem, len(plans), sum(len(plan.steps) for plan in plans), len(found), plans[0].reason)
    print(*found, sep="\n", end="\n" * bool(found), file=sys.stderr)


def models():
    yield from (path for pattern in PUBLIC for path in sorted(feeder("").glob(pattern)))
    yield oberrhein_file()
    yield from (SimBenchGrid.of(code).model for code in CODES)


if __name__ == "__main__":
    heading("Model", "Plans", "Steps", "Against practice", "With no fault")
    with warnings.catch_warnings(action="ignore"):
        for path in map(Path, sys.argv[1:] or models()):
            report(path)
