"""Scheduled advice on SimBench's grids with no forecast, from feeder heads and busbar voltages alone.

Tieline has each grid as SimBench gives it, with everything at its rating. The truth is an hour of the grid's
own year in pandapower, where each step is replayed. Arguments: the hours for each grid, the seed, and any
parts of the grids' names.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pandapower

from tests.benchmarks.simbench_grids import CODES, SimBenchGrid, scada
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import NOW
from tests.oracles.pandapower import PandapowerNet
from tests.oracles.practice import malpractice
from tieline import Settings, Snapshot, plan, read_network
from tieline.grid.model.elements import Leg


def broken(net):
    """The limits that pandapower's last flow breaks."""
    voltage = net.res_bus.vm_pu
    found = {("low", k) for k in net.bus.index[voltage < net.bus.min_vm_pu]}
    found |= {("high", k) for k in net.bus.index[voltage > net.bus.max_vm_pu]}
    for table in ("line", "trafo"):
        found |= {(table, k) for k in net[table].index[net[f"res_{table}"].loading_percent > 100]}
    return found


def followed(tool, steps, each_step):
    """The loss after the steps, what is broken then, and all that is broken on the way. They are undone."""
    on_the_way = set()
    for step in steps:
        tool.operate(step.action, step.switch)
        if each_step or step is steps[-1]:
            loss_kw = tool.loss_kw()
            on_the_way |= (at_the_end := broken(tool.net))
    for step in reversed(steps):
        tool.operate("open" if step.action == "close" else "close", step.switch)
    return loss_kw, at_the_end, on_the_way


def with_true_powers(network, net):
    def true(unit):
        table, index = unit.id.split(".")
        p_kw, q_kvar = net[table].loc[int(index), ["p_mw", "q_mvar"]] * (-1e3 if table == "storage" else 1e3)
        return replace(unit, legs=(Leg("a", p_kw, q_kvar),))

    return replace(
        network, loads=tuple(map(true, network.loads)), generators=tuple(map(true, network.generators))
    )


def study(code, hours, seed):
    grid, random, sums = SimBenchGrid.of(code), np.random.default_rng([seed, CODES.index(code)]), Counter()
    network, tool = read_network(grid.model), PandapowerNet(pandapower.from_json(str(grid.model)))
    for hour in random.choice(grid.hours, hours, replace=False):
        grid.set_hour(tool.net, hour)
        holding_kw, standing = tool.loss_kw(), broken(tool.net)
        readings = scada(tool.net, random)
        advice, seconds = timed(plan, Snapshot(network, NOW, trigger="schedule", measurements=readings))
        knowing = Settings(unknown_generation="as_modelled")
        best = plan(Snapshot(with_true_powers(network, tool.net), NOW, knowing, trigger="schedule"))
        sums.update(hours=1, seconds=seconds, left_out=len(readings) - advice.inputs.estimate.measurements)
        sums["best_kw"] += max(holding_kw - followed(tool, best.steps, False)[0], 0) if best.steps else 0
        if not advice.steps:
            continue
        loss_kw, at_the_end, on_the_way = followed(tool, advice.steps, True)
        is_unsafe, is_worse = (
            bool(on_the_way - standing),
            loss_kw > 1.01 * holding_kw and not standing - at_the_end,
        )
        sums.update(plans=1, unsafe=is_unsafe, worse=is_worse, senseless=len([*malpractice(network, advice)]))
        sums.update(claimed_kw=advice.before.loss_kw - advice.after.loss_kw, true_kw=holding_kw - loss_kw)
        if is_unsafe or is_worse:
            print(code, hour, holding_kw, loss_kw, on_the_way - standing, advice.reason, file=sys.stderr)
    return sums


def show(name, sums):
    counts = (sums[key] for key in ("plans", "unsafe", "worse", "senseless", "left_out"))
    savings = (f"{sums[key] / sums['hours']:.2f}" for key in ("claimed_kw", "true_kw", "best_kw"))
    share = f"{100 * sums['true_kw'] / sums['best_kw']:.0f} %" if sums["best_kw"] else ""
    row(name, *counts, *savings, share, duration(sums["seconds"] / sums["hours"]))


if __name__ == "__main__":
    hours, seed = map(int, [*sys.argv[1:3], *["50", "0"][len(sys.argv[1:3]) :]])
    heading(
        *("Grid", "Plans", "Break a limit", "Raise the loss", "Against practice", "Good readings left out"),
        *("Claimed, kW", "True, kW", "Full knowledge, kW", "Share", "Time"),
    )
    total = Counter()
    with warnings.catch_warnings(action="ignore"):
        for code in (code for code in CODES if all(part in code for part in sys.argv[3:])):
            show(code, sums := study(code, hours, seed))
            total.update(sums)
    show("All", total)
