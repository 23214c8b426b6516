"""What each stage of the method adds, and how far below the result the lower bound lies."""

from dataclasses import replace
from itertools import islice
from unittest.mock import patch

from tests.benchmarks.baselines import loss_kw
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import NOW, advise, matpower, with_generators
from tieline.dsr.exchange.for_loss import LossSearch
from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.dsr.socp.sca import reweighted_iterates
from tieline.dsr.stopwatch import Stopwatch
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan
from tieline.planning.present.situation import assess

CASES = ("case16ci", "case33bw", "case70da", "case118zh", "case136ma", "case533mt_hi")
SETTINGS = Settings(vmin=0.9, ignore_ratings=True)


def forests(problem, voltage_model, rounds):
    circuit = problem.circuit(problem.present, problem.bounds)
    iterates = reweighted_iterates(replace(problem, voltage_model=voltage_model), circuit)
    return [forest for _, forest in islice(iterates, rounds)]


def exchanged(problem, starts, effort=1.0):
    search = LossSearch(
        problem.circuit(problem.present, problem.bounds), problem.switching, [], 0, effort, Stopwatch(3600)
    )
    return search.best_states(starts)[:3]


STAGES = {
    "(P2), rounded": lambda problem: forests(problem, "none", 1),
    "+ reweighting": lambda problem: forests(problem, "none", 2),
    "+ SCA": lambda problem: forests(problem, "sca", 2),
    "+ branch exchange": lambda problem: exchanged(problem, forests(problem, "sca", 2)),
    "Branch exchange alone": lambda problem: exchanged(problem, []),
    "The same without kicks": lambda problem: exchanged(problem, [], effort=0),
}


def for_loss():
    heading("Case", "As given", *STAGES, "Lower bound", "Gap")
    for name in CASES:
        snapshot = Snapshot(matpower(name), NOW, SETTINGS)
        situation = assess(snapshot)
        limits = situation.limits, situation.bounds
        problem = Problem(situation.present, situation.switches.operable, situation.objective, *limits)
        cells = []
        for stage in STAGES.values():
            states, seconds = timed(stage, problem)
            best_kw = min(loss_kw(snapshot.network, problem.reduced.closed_branches(each)) for each in states)
            cells.append(f"{best_kw:.2f}, {duration(seconds)}")
        bound = plan(snapshot, bound=True).solver.bound
        row(
            name, f"{situation.present.loss_kw:.2f}", *cells, f"{bound.loss_kw:.2f}", f"{bound.gap_pct:.2f} %"
        )


def outcome(network, faults, **settings):
    advice = advise(network, faults, ignore_ratings=True, **settings)
    after = advice.after
    return (
        f"{after.served_kw:.0f} kW, {len(advice.steps)} steps, {after.loss_kw:.1f} kW lost, "
        f"{after.min_voltage_pu:.3f} pu"
    )


def for_outages_and_generators():
    with_units = with_generators(matpower("case33bw"), ("18", "22", "33"), 600, dispatchable=True)
    heading("Case", "Fault", "Limit, pu", "Without SCA", "With its dispatch", "With its proposals too")
    for name, network, faults, vmin in (
        ("case33bw", matpower("case33bw"), ["2-3"], 0.9),
        ("case70da", matpower("case70da"), ["1-2"], 0.9),
        ("case118zh", matpower("case118zh"), ["63-64"], 0.868),
        ("case33bw, 3 generators", with_units, ["2-3"], 0.9),
        ("case33bw, 3 generators", with_units, ["29-30"], 0.92),
        ("case33bw, 3 generators", with_units, [], 0.96),
    ):
        fixed = replace(
            network, generators=tuple(replace(unit, dispatch=None) for unit in network.generators)
        )
        with patch.object(Reconfiguration, "rounded_forests", lambda _: []):
            cells = [outcome(each, faults, vmin=vmin) for each in (fixed, network)]
        row(name, "".join(faults) or "none", vmin, *cells, outcome(network, faults, vmin=vmin))


if __name__ == "__main__":
    advise(matpower("case33bw"), ["2-3"])
    advise(matpower("case33bw"))
    for_loss()
    for_outages_and_generators()
