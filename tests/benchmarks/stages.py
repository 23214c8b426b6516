"""What each stage of the method adds, and how far below the result the lower bound lies."""

from itertools import islice

from tests.benchmarks.baselines import loss_kw
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import NOW, advise, matpower
from tieline.dsr.exchange.search import Switching, best_states
from tieline.dsr.problem import Problem
from tieline.dsr.socp.sca import reweighted_iterates
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.situation import Situation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan

CASES = ("case16ci", "case33bw", "case70da", "case118zh", "case136ma", "case533mt_hi")
SETTINGS = Settings(vmin=0.9, ignore_ratings=True)


def forests(problem, voltage_model, rounds):
    point = problem.linearisation(problem.present)
    iterates = reweighted_iterates(problem.reduced, point, problem.switch_weights, voltage_model)
    return [problem.reduced.edges_of(parent_arc) for _, parent_arc in islice(iterates, rounds)]


def exchanged(problem, starts, effort=1.0):
    present = problem.reduced.closed_edges(problem.present.closed)
    return best_states(problem.circuit(problem.present), [*starts, present], Switching(present), 0, effort)[
        :3
    ]


STAGES = {
    "(P2), rounded": lambda problem: forests(problem, "none", 1),
    "+ reweighting": lambda problem: forests(problem, "none", 2),
    "+ SCA": lambda problem: forests(problem, "sca", 2),
    "+ branch exchange": lambda problem: exchanged(problem, forests(problem, "sca", 2)),
    "Branch exchange alone": lambda problem: exchanged(problem, []),
    "The same without kicks": lambda problem: exchanged(problem, [], effort=0),
}


def main():
    advise(matpower("case33bw"))
    heading("Case", "As given", *STAGES, "Lower bound", "Gap")
    for name in CASES:
        snapshot = Snapshot(matpower(name), NOW, SETTINGS)
        situation = Situation(snapshot)
        problem = Problem(
            situation.present, situation.free, situation.objective, situation.limits, situation.bounds
        )
        cells = []
        for stage in STAGES.values():
            states, seconds = timed(stage, problem)
            best_kw = min(loss_kw(snapshot.network, problem.state_of(state)) for state in states)
            cells.append(f"{best_kw:.2f}, {duration(seconds)}")
        bound = plan(snapshot, bound=True).solver.bound
        row(
            name, f"{situation.present.loss_kw:.2f}", *cells, f"{bound.loss_kw:.2f}", f"{bound.gap_pct:.2f} %"
        )


if __name__ == "__main__":
    main()
