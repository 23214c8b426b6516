"""One run: a snapshot in, a recommendation out."""

from dataclasses import replace

import numpy as np

from tieline.dsr.lower_bound.branch_flow import min_radial_loss_kw
from tieline.dsr.stopwatch import Stopwatch
from tieline.errors import InputError, SolverError, TielineError
from tieline.messages.recommendation import Bound, Recommendation
from tieline.planning.inputs.situation import Situation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.report.document import report
from tieline.planning.run import Run
from tieline.planning.stages.dispatch import redispatch
from tieline.planning.stages.reconfigure import limits_aimed_at, reconfigure
from tieline.planning.stages.restore import restore


def plan(snapshot: Snapshot, bound: bool = False) -> Recommendation:
    """Advise on a snapshot. The same snapshot gives the same advice, unless the time limit cuts it short.

    With `bound`, also prove how far the loss can be from the best. Raises `InputError` if the snapshot names
    something that the network lacks. Trouble in a search is no error: the best verified plan goes out.
    """
    with Stopwatch(snapshot.settings.time_limit_s) as stopwatch:
        return _plan(snapshot, bound, stopwatch)


def _plan(snapshot: Snapshot, bound: bool, stopwatch: Stopwatch) -> Recommendation:
    with stopwatch.stage("prepare"):
        situation = Situation(snapshot)
        run = Run(situation, stopwatch)
    run.offer((), situation.pickup_powers)
    if run.adopted is None and (isolation := _isolation_at_nominal_load(run)):
        return report(isolation, False, None)
    restrained = snapshot.trigger != "manual" and not _is_on_the_way_back(situation)
    try:
        run = restore(run)
        restrained &= not (run.adopted and run.adopted.plan.operations)
        if _should_reconfigure(run, restrained):
            reconfigure(run, restrained)
        if run.adopted and run.adopted.plan.powers is run.situation.pickup_powers:
            redispatch(run)
    except InputError:
        raise
    except (TielineError, ArithmeticError, LookupError, ValueError, MemoryError) as error:
        outcome = ": this is the best checked plan found before that" if run.adopted else ""
        run.warnings.append(f"The search failed ({error}){outcome}.")
    return report(run, restrained, _bound(run) if bound else None)


def _is_on_the_way_back(situation: Situation) -> bool:
    """The last fault has just been cleared, and the switches are not where the model has them."""
    cleared = situation.snapshot.trigger == "outage" and not situation.faults.are_active
    return cleared and not np.array_equal(situation.closed, situation.grid.topology.closed_as_given)


def _should_reconfigure(run: Run, restrained: bool) -> bool:
    situation = run.situation
    # A restoration takes the fewest operations, and more are asked for only to meet a limit.
    if situation.faults.are_active and not (run.adopted and _breaks_limits(run)):
        return False
    if any(
        notice.code in ("report_rejected", "reports_may_be_lost") for notice in situation.snapshot.notices
    ):
        if not situation.faults.are_active:
            run.hold_reason = "Reports may be missing, so no switching is advised but to isolate and restore."
        return False
    if restrained and situation.outlook.freshness == "stale":
        if not situation.faults.are_active:
            run.hold_reason = "The forecast is stale, so no switching is advised until a fresh one arrives."
        return False
    return True


def _breaks_limits(run: Run) -> bool:
    limits = limits_aimed_at(run)
    if run.adopted and run.adopted.plan.operations:
        # Customers are waiting, so what is within the tolerances is left to the run that follows.
        limits = limits.with_tolerances()
    return bool(limits.excess(run.final).any())


def _isolation_at_nominal_load(run: Run) -> Run | None:
    """A forecast that no power flow solves must not hold back the isolation of a fault."""
    snapshot = run.situation.snapshot
    if not run.isolation or snapshot.forecast is None:
        return None
    nominal = Run(Situation(replace(snapshot, forecast=None)), run.stopwatch)
    nominal.warnings = [
        "The power flow has no solution at the forecast. These figures are at the model's loads, and nothing "
        "is picked up until a forecast comes that can be solved.",
        *run.situation.outlook.warnings,
    ]
    return nominal if nominal.offer((), nominal.situation.pickup_powers) else None


def _bound(run: Run) -> Bound | None:
    situation = run.situation
    if run.adopted is None:
        return None
    final = run.adopted.final
    try:
        with run.stopwatch.stage("bound"):
            min_kw = min_radial_loss_kw(
                final, situation.free & ~situation.barred, situation.limits.eased_to(final)
            )
    except SolverError as error:
        run.warnings.append(f"No bound was found: {error}.")
        return None
    return Bound(loss_kw=round(min_kw, 4), gap_pct=round(100 * (1 - min_kw / (final.loss_kw or 1)), 3))
