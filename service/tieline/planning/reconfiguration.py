"""Moving open points among live sections, to save cost or to meet limits."""

import numpy as np

from tieline.dsr.meshed import by_lambda, by_open_count
from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow, solve_or_approximate
from tieline.grid.paralleling import angle_across_deg
from tieline.planning.lookahead import look_ahead
from tieline.planning.order import Route, find_order
from tieline.planning.run import Run
from tieline.planning.state import violations

_MOST_TARGETS = 4


def reconfigure(run: Run, restrained: bool) -> Problem:
    """Offer the run the best state that can be reached safely. A `restrained` one counts its operations."""
    situation, settings = run.situation, run.situation.settings
    present = run.adopted.final if run.adopted else None
    present = present or solve_or_approximate(situation.grid, situation.isolated, situation.pickup_powers)
    free = run.movable(present.closed) & ~(situation.resting & restrained)
    free &= (
        angle_across_deg(situation.grid, present.no_load_voltage_pu) * ~present.closed
        <= settings.max_parallel_angle_deg
    )

    hours = sum(period.hours for period in situation.outlook.periods)
    operation_cost_kw, most_operations = 0.0, None
    if situation.snapshot.faults:
        # Beside a fault only a limit is worth an operation, so one costs more than any saving.
        operation_cost_kw = abs(situation.objective.value_kw(present)) + 1
    elif restrained:
        operation_cost_kw = settings.switching_cost / settings.energy_price / max(hours, 1e-3)
        if settings.daily_operations is not None:
            most_operations = max(settings.daily_operations - situation.snapshot.operations_last_day, 0)
    problem = Problem(
        present,
        free,
        situation.objective,
        situation.limits,
        situation.bounds,
        settings.voltage_model,
        operation_cost_kw,
        most_operations,
        settings.seed,
        settings.effort,
    )
    search = Reconfiguration(problem, run.stopwatch)
    if settings.lambda_v is not None:
        targets = by_lambda(search, settings.lambda_v)
    elif settings.open_switches is not None:
        targets = by_open_count(search, settings.open_switches)
    else:
        targets = search.radial()
        if (
            restrained
            and operation_cost_kw
            and not situation.snapshot.faults
            and len(situation.outlook.periods) > 1
        ):
            with run.stopwatch.stage("lookahead"):
                targets = look_ahead(search, targets, situation.outlook.periods, operation_cost_kw * hours)
    run.method = settings.voltage_model if settings.voltage_model != "none" else "cone"
    run.sca_iterations += search.sca_iterations
    run.warnings += search.warnings
    _offer_best(run, search, targets, free)
    return problem


def _offer_best(run: Run, search: Reconfiguration, targets: list[Flow], free: Bools) -> None:
    """Take the first target that has a safe order, unless a safe stop on the way to a better one beats it."""
    situation, present, most = run.situation, search.problem.present, search.problem.most_operations
    taken = run.adopted.plan.operations[len(run.isolation) :] if run.adopted else ()
    admissible = [flow for flow in targets if not situation.bounds.excess(flow).any()]
    if targets and not admissible and (broken := violations(targets[0], situation.bounds)):
        run.warnings.append(
            f"The best state found is not advised: it adds {broken[0].kind} at {broken[0].element}."
        )
    stops: list[tuple[Route, Flow]] = []

    def offer(route: Route, flow: Flow) -> bool:
        return (most is None or len(route) <= len(taken) + most) and run.offer(route, flow.powers)

    for target in admissible[:_MOST_TARGETS]:
        if stops and search.merit(stops[0][1]) < search.merit(target) and offer(*stops[0]):
            break
        situation.remember(target)
        # After a pickup, going straight to the target saves operating a switch twice.
        for start, lead_in in [(situation.isolated, ()), (present.closed, taken)][: 1 + bool(taken)]:
            with run.stopwatch.stage("order"):
                order = find_order(situation, start, target.closed, target.powers, free, run.stopwatch)
            if order.route is not None and offer(lead_in + order.route, target):
                return
        stops += [
            (taken + route, flow) for route, flow in order.stops if np.array_equal(flow.live, present.live)
        ]
        stops.sort(key=lambda stop: search.merit(stop[1]))
        if target is admissible[0]:
            run.warnings.append("A better state exists, but no safe order of switching to it was found.")
    else:
        if stops and (not run.adopted or search.merit(stops[0][1]) < search.merit(present)):
            offer(*stops[0])
