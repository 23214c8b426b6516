"""Advice at the default settings, judged outside Tieline. Name parts to run only those."""

import sys
import tempfile
import warnings
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd

from tests.benchmarks import utility_feeder
from tests.benchmarks.simbench_grids import CODES, SimBenchGrid
from tests.benchmarks.tables import heading, row
from tests.networks import NOW, advise, bundled, with_branches
from tests.oracles import replay
from tests.oracles.balanced import Case
from tests.oracles.prices import Judge
from tests.support import feeder
from tieline import Settings, Snapshot, SwitchReport, plan, read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.messages.points import COLUMNS
from tieline.planning.switching.switch_graph import SwitchGraph

COLUMNS_OF_COSTS = ("Model", "Holding, kW", "Best exchange, kW", "Advice, kW", "Operations", "Keeps the rule")
DAYS, ERROR = 6, 0.1


def exchanges(network):
    """Each (tie, other) that leaves as many loops and as much supply as there are."""
    grid = compile_grid(network)
    topology, graph, given = grid.topology, SwitchGraph(grid), grid.topology.closed_as_given
    supplied, loops, number = topology.supply(given)[0], topology.loop_count(given), np.arange(len(given))
    for tie in np.flatnonzero(topology.is_switch & ~given):
        for other in np.flatnonzero(graph.on_loops(given | (number == tie)) & given):
            closed = (given | (number == tie)) & (number != other)
            if topology.loop_count(closed) == loops and (topology.supply(closed)[0] == supplied).all():
                yield network.branches[tie].id, network.branches[other].id


def compare(name, model, with_exchanges=True):
    """Costs are the loss and the price of the violations."""
    network, tool = read_network(model), replay.load(model)
    judge, advice = Judge(tool), advise(network)
    best_kw = holding_kw = judge.cost_kw(judge.given)
    for tie, other in exchanges(network) if with_exchanges else ():
        tool.operate("close", tie)
        tool.operate("open", other)
        try:
            state = tool.solve()
            if (cost_kw := judge.cost_kw(state)) < best_kw and judge.keeps_the_rule(state):
                best_kw = cost_kw
        except pandapower.LoadflowNotConverged:
            pass
        tool.operate("close", other)
        tool.operate("open", tie)
    final = replay.replay(model, advice.steps)[-1]
    costs = (f"{holding_kw:.2f}", f"{best_kw:.2f}" * with_exchanges, f"{judge.cost_kw(final):.2f}")
    row(name, *costs, len(advice.steps), "yes" if judge.keeps_the_rule(final) else "no")


def saved(net, folder):
    pandapower.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def simbench(_):
    heading(*COLUMNS_OF_COSTS)
    for code in CODES:
        compare(code, SimBenchGrid.of(code).model)


def schutterwald(folder):
    heading(*COLUMNS_OF_COSTS)
    compare("lv_schutterwald", saved(pandapower.networks.lv_schutterwald(), folder))


def utility(folder):
    """With the source set so that no primary voltage is under the limit, and many services are."""
    heading(*COLUMNS_OF_COSTS)
    model = folder / "utility.dss"
    for seed in range(3):
        script = f"{utility_feeder.script(5800, seed)}\nset loadmult=2.5\nsolve"
        model.write_text(script)
        primary_pu = [pu for (bus, _), pu in replay.load(model).solve().voltage_pu.items() if bus[0] == "p"]
        model.write_text(f"{script}\nedit vsource.source pu={1.04 + 0.96 - min(primary_pu):.4f}\nsolve")
        sagging = len(replay.load(model).solve().violations())
        compare(f"Generated, with {sagging:,} violations", model)


def ieee9500(_):
    heading(*COLUMNS_OF_COSTS)
    compare("9500-node", feeder("opendss/ieee9500/Master-unbal-initial-config.dss"), with_exchanges=False)


def daily_shape(hour):
    return 0.75 - 0.25 * np.cos(2 * np.pi * (hour - 6) / 24)


def followed(network, settings, hours, factors_at):
    """The advice of a run at each hour, with all before it carried out. Forecasts are by the hour."""
    reports, nominal_kw = {}, np.array([own.legs[0].p_kw for own in network.loads])
    for hour in hours:
        now = NOW + timedelta(hours=hour)
        rows = [
            ("load", now, now + timedelta(hours=ahead), "", "", own.id, p_kw, np.nan)
            for ahead in range(24)
            for own, p_kw in zip(network.loads, nominal_kw * factors_at(hour + ahead), strict=True)
        ]
        forecast = pd.DataFrame(rows, columns=COLUMNS)
        advice = plan(Snapshot(network, now, settings, dict(reports), (), forecast, trigger="schedule"))
        reports |= {s.switch: SwitchReport("open" if s.action == "open" else "closed") for s in advice.steps}
        yield advice


def noisy_day(folder):
    """Each load is 15 % out, drawn anew for each forecast, and the same for all of its hours."""
    network, random = (
        read_network(saved(pandapower.networks.mv_oberrhein(), folder)),
        np.random.default_rng(0),
    )
    errors = random.normal(1, 0.15, (96, len(network.loads)))
    runs, plans = np.arange(96) / 4, []
    for advice in followed(network, Settings(), runs.tolist(), lambda h: daily_shape(h) * errors[len(plans)]):
        plans.append([step.switch for step in advice.steps])
    first, *later = [steps for steps in plans if steps]
    moves = Counter(switch for steps in (first, *later) for switch in steps)
    heading("Operations in the first plan", "Later plans", "Later operations", "Most moves of one switch")
    row(len(first), len(later), sum(map(len, later)), max(moves.values()))


def wrong_forecasts(_):
    """The 33-bus system, with seeded loads, and with ratings and a lowest voltage that bind near the peak."""
    heading("Day", "Operations", "Hours with a violation", "If never switched", "Violations added")
    for seed in range(DAYS):
        row(seed, *wrong_day(np.random.default_rng(seed)))


def wrong_day(random):
    model = bundled("baran33")
    case, base_a = Case.of(model), 1000 / np.sqrt(3) / model.buses[0].base_kv
    sizes = random.uniform(0.6, 1.4, len(model.loads))

    def solve(closed, factors):
        voltage, current = Case(**{**vars(case), "load_pu": case.load_pu * np.append(0, factors)}).solve(
            closed
        )
        return np.abs(voltage), np.abs(current) * base_a

    peak_pu, peak_a = solve(case.closed, sizes)
    vmin = peak_pu.min() - random.uniform(0, 0.012)
    ratings_a = np.maximum(peak_a * random.uniform(1, 1.3, len(peak_a)), random.uniform(20, 60, len(peak_a)))
    model = with_branches(
        model, {name: {"rating_a": (a,)} for name, a in zip(case.names, ratings_a, strict=True)}
    )

    def broken(closed, factors):
        voltage_pu, current_a = solve(closed, factors)
        return np.append(voltage_pu < vmin - 1e-5, current_a > ratings_a * (1 + 1e-4))

    counts, hours = np.zeros(4, dtype=int), range(8, 24)
    plans = followed(model, Settings(vmin=vmin), hours, lambda hour: daily_shape(hour) * sizes)
    for hour, advice in zip(hours, plans, strict=True):
        closed = case.with_open(advice.open_switches).closed
        # All loads together, to either edge and in between, and then each on its own.
        errors = [*np.linspace(-ERROR, ERROR, 9), *random.uniform(-ERROR, ERROR, (8, len(sizes)))]
        found = np.array(
            [
                [broken(state, daily_shape(hour) * sizes * (1 + e)) for e in errors]
                for state in (closed, case.closed)
            ]
        )
        counts += len(advice.steps), found[0].any(), found[1].any(), (found[0] & ~found[1]).sum()
    return counts


PARTS = {
    part.__name__: part for part in (simbench, schutterwald, utility, ieee9500, noisy_day, wrong_forecasts)
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for chosen in sys.argv[1:] or PARTS:
            PARTS[chosen](Path(scratch))
