"""Generated OpenDSS circuits and pandapower networks, and SimBench's grids, beside their own tools."""

import tempfile
from collections import Counter
from pathlib import Path

import pandapower

from tests.benchmarks.tables import heading, row
from tests.formats.trials import opendss_trial, pandapower_trial
from tieline.formats.compare import compare_with_source

TRIALS = {"OpenDSS": (opendss_trial, 1000), "pandapower": (pandapower_trial, 400)}


def generated(folder):
    heading("Tool", "Verdict", "Models", "Lowest voltage, pu")
    for tool, (trial, count) in TRIALS.items():
        outcomes = [trial(seed, folder) for seed in range(count)]
        for verdict, times in Counter(verdict for verdict, _ in outcomes).most_common():
            lowest = min((pu for found, pu in outcomes if found == verdict and pu), default=None)
            row(tool, verdict, times, "" if lowest is None else f"{lowest:.2f}")


def simbench_grids(folder):
    try:
        import simbench
    except ImportError:
        print("\nSimBench's grids need its package: pip install simbench")
        return
    heading("SimBench grid", "Tieline, kW", "pandapower, kW", "Voltage gap, pu", "Loading gap, %")
    for code in (
        f"1-MV-{area}--{year}-sw" for year in range(3) for area in ("rural", "semiurb", "urban", "comm")
    ):
        net = simbench.get_simbench_net(code)
        del net["profiles"]
        pandapower.to_json(net, str(folder / "grid.json"))
        found = compare_with_source(folder / "grid.json")
        losses = (f"{loss_kw:.3f}" for loss_kw in (found.loss_kw, found.tool_loss_kw))
        row(code, *losses, f"{found.voltage_gap_pu:.0e}", f"{found.loading_gap_pct:.0e}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        generated(Path(scratch))
        simbench_grids(Path(scratch))
