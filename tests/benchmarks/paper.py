"""The paper's three tables, with its baselines beside Tieline."""

from dataclasses import replace

from tests.benchmarks import baselines
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, bundled
from tieline.grid.flow.compiled import compile_grid

METHODS = {
    "Exhaustive search": baselines.exhaustive,
    "(P1), SCIP": baselines.p1,
    "Baran-Wu": baselines.baran_wu,
    "Shirmohammadi": baselines.shirmohammadi,
    "Gomes": baselines.gomes,
    "As given": lambda network: compile_grid(network).topology.closed_as_given,
}


def main():
    advise(bundled("baran33"))
    heading("System", "Method", "Loss, kW", "Time", "Open switches")
    for name in ("ieee37", "baran33", "das70"):
        network = bundled(name)
        network = replace(network, generators=tuple(replace(g, dispatch=None) for g in network.generators))
        advice, seconds = timed(advise, replace(network), vmin=0.9)
        row(name, "Tieline", f"{advice.after.loss_kw:.2f}", duration(seconds), " ".join(advice.open_switches))
        for method, solve in METHODS.items():
            # The 70-bus system has too many radial states to list.
            if (name, method) != ("das70", "Exhaustive search"):
                closed, seconds = timed(solve, network)
                opened = [
                    branch.id for branch, state in zip(network.branches, closed, strict=True) if not state
                ]
                row(
                    name,
                    method,
                    f"{baselines.loss_kw(network, closed):.2f}",
                    duration(seconds),
                    " ".join(opened),
                )


if __name__ == "__main__":
    main()
