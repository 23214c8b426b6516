"""A simulated week of hourly advice on the 33-bus system, beside the best schedule in hindsight."""

from tests.benchmarks.tables import heading, row
from tests.oracles import hindsight
from tests.oracles.balanced import Case
from tieline.planning.inputs.settings import Settings

HOURS = 7 * 24


def main():
    model, weather = hindsight.network(), hindsight.Weather.of(7, seed=1)
    case = Case.of(model)
    heading("Switching cost", "Operations", "Tieline", "Hindsight", "Above it", "Never switching")
    for switching_cost in (0.5, 0.05):
        settings = Settings(vmin=0.88, switching_cost=switching_cost)
        followed = hindsight.followed_advice(model, weather, HOURS, settings, noise=0.05)
        cost, operations = hindsight.cost_of(case, weather, followed, settings)
        least = hindsight.least_cost(case, weather, HOURS, settings, case.radial_states)
        idle, _ = hindsight.cost_of(case, weather, [case.closed] * HOURS, settings)
        row(
            switching_cost,
            operations,
            f"{cost:.2f}",
            f"{least:.2f}",
            f"{100 * (cost / least - 1):.2f} %",
            f"{idle:.2f}",
        )


if __name__ == "__main__":
    main()
