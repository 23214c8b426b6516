"""Moving open points among live sections, to save cost or to meet limits."""

from itertools import islice

from tieline.dsr.meshed import by_lambda, by_open_count
from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.grid.flow import Flow, solve_or_approximate
from tieline.grid.limits import Limits
from tieline.grid.paralleling import angle_across_deg
from tieline.planning.run import Run
from tieline.planning.stages.dispatch import dispatched_safely
from tieline.planning.stages.look_ahead import look_ahead
from tieline.planning.switching.figures import violations
from tieline.planning.switching.sequence import Way, find_order_by_area

_MAX_TARGETS = 4
_MIN_GAIN_KEPT = 0.9


def reconfigure(run: Run, restrained: bool) -> None:
    """Offer the run the best state that can be reached safely. A `restrained` one counts its operations."""
    situation, settings = run.situation, run.situation.settings
    search = Reconfiguration(_problem(run, restrained), run.stopwatch)
    if settings.lambda_v is not None:
        targets = by_lambda(search, settings.lambda_v)
    elif settings.open_switches is not None:
        targets = by_open_count(search, settings.open_switches)
    else:
        targets = search.radial()
        periods = situation.outlook.periods
        if restrained and settings.switching_cost and len(periods) > 1 and not situation.faults.are_active:
            with run.stopwatch.stage("lookahead"):
                targets = look_ahead(
                    search, targets, periods, settings.switching_cost / settings.energy_price
                )
    run.method = settings.voltage_model if settings.voltage_model != "none" else "cone"
    run.sca_iterations += search.sca_iterations
    run.warnings += search.warnings

    admissible = [flow for flow in targets if not situation.bounds.excess(flow).any()]
    if targets and not admissible:
        broken = violations(targets[0], situation.bounds)[0]
        run.warnings.append(
            f"The best state found is not advised: it adds {broken.kind} at {broken.element}."
        )
    given = search.problem.present.powers
    reachable = (dispatched_safely(situation, given, target) for target in admissible)
    _offer_best(run, search, list(islice(filter(None, reachable), _MAX_TARGETS)))


def limits_aimed_at(run: Run) -> Limits:
    """The answer to a fault cures what the fault broke. What was broken before waits until that is done."""
    situation = run.situation
    answers_a_fault = situation.faults.are_active and run.adopted and run.adopted.plan.operations
    return situation.standing_limits.within(situation.bounds) if answers_a_fault else situation.limits


def _problem(run: Run, restrained: bool) -> Problem:
    situation, settings = run.situation, run.situation.settings
    present = run.adopted.final if run.adopted else None
    present = present or solve_or_approximate(situation.grid, situation.isolated, situation.pickup_powers)
    shift_deg = angle_across_deg(situation.grid, present.no_load_voltage_pu) * ~present.closed
    operable = run.movable(present.closed) & (shift_deg <= settings.max_parallel_angle_deg)

    operation_cost_kw, max_operations = 0.0, None
    if restrained:
        operable &= ~situation.resting
        hours = sum(period.hours for period in situation.outlook.periods)
        operation_cost_kw = settings.switching_cost / settings.energy_price / max(hours, 1e-3)
        if settings.daily_operations is not None:
            max_operations = max(settings.daily_operations - situation.snapshot.operations_last_day, 0)
    # An operation never costs more than everything else, so a limit can always demand it.
    everything_kw = abs(situation.objective.value_kw(present)) + 1
    operation_cost_kw = (
        everything_kw if situation.faults.are_active else min(operation_cost_kw, everything_kw)
    )
    return Problem(
        present,
        operable,
        situation.objective,
        limits_aimed_at(run),
        situation.bounds,
        settings.voltage_model,
        operation_cost_kw,
        max_operations,
        settings.seed,
        settings.effort,
    )


def _offer_best(run: Run, search: Reconfiguration, targets: list[Flow]) -> None:
    """Take the first target that has a safe order, unless a safe stop on the way to a better one beats it."""
    situation, problem = run.situation, search.problem
    taken = run.way.route if run.adopted else ()
    # After a pickup, going straight to the target saves operating a switch twice.
    starts = [(situation.after_isolation, ()), (problem.present, taken)][: 1 + bool(taken)]
    stops: list[Way] = []

    def offer(way: Way) -> bool:
        within_budget = problem.max_operations is None or len(way.route) <= problem.max_operations
        return within_budget and _pays_for_detours(search, way) and run.offer(way.route, way.end.powers)

    def offer_best_stop(rival: Flow | None) -> bool:
        best = min(stops, key=lambda stop: search.merit(stop.end), default=None)
        return (
            best is not None
            and (rival is None or search.merit(best.end) < search.merit(rival))
            and offer(best)
        )

    for target in targets:
        if offer_best_stop(target):
            return
        for start, lead_in in starts:
            with run.stopwatch.stage("order"):
                order = find_order_by_area(
                    situation, run.areas, start, target.closed, target.powers, problem.operable, run.stopwatch
                )
            if order.way is None:
                stops += [
                    Way(lead_in + s.route, s.end) for s in order.stops if (s.end.live >= target.live).all()
                ]
                continue
            way = Way(lead_in + order.way.route, order.way.end)
            # Controls remember the way that they came, and may end somewhere worse than the target's.
            if _gain_kept(search, way.end, target) < _MIN_GAIN_KEPT:
                stops.append(way)
            elif offer(way):
                return
        if target is targets[0]:
            run.warnings.append("A better state exists, but no safe order of switching to it was found.")
    offer_best_stop(problem.present if run.adopted else None)


def _pays_for_detours(search: Reconfiguration, way: Way) -> bool:
    """The search counted each switch that ends elsewhere once, but a route may move some there and back."""
    problem = search.problem
    detours = len(way.route) - int((way.end.closed != problem.present.closed).sum())
    if not (detours and problem.operation_cost_kw):
        return True
    *excess, cost_kw = search.merit(way.end)
    return (*excess, cost_kw + detours * problem.operation_cost_kw) < search.merit(problem.present)


def _gain_kept(search: Reconfiguration, end: Flow, target: Flow) -> float:
    """The share of the target's saving that the end of a route still has."""
    if end.positions.key() == target.positions.key():
        return 1.0
    if search.merit(end)[1] > 0 == search.merit(target)[1]:
        return 0.0
    present_kw, end_kw, target_kw = (search.merit(flow)[2] for flow in (search.problem.present, end, target))
    return (present_kw - end_kw) / (present_kw - target_kw) if target_kw < present_kw else 1.0
