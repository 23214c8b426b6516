"""`tieline solve --trade-off`: the best saving for each number of operations."""

from pathlib import Path
from typing import NamedTuple

from tieline.cli.terminal import print_json, say, show, table, working
from tieline.errors import InputError, TielineError
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.studies.trade_off import operations_of, trade_off
from tieline.web.wording import figure

_HEADINGS = ("Operations", "Loss kW", "Saving kW", "Of the best %", "Lowest pu", "Violations")


class _Point(NamedTuple):
    operations: int
    loss_kw: float
    saving_kw: float | None
    """None if the present state has no solution."""
    min_voltage_pu: float | None
    violations: int
    open_switches: list[str]
    cut_short: bool


def show_trade_off(snapshot: Snapshot, json: bool, plot: Path | None) -> None:
    settings, name = snapshot.settings, snapshot.network.name
    if snapshot.faults or settings.lambda_v is not None or settings.open_switches is not None:
        raise InputError("--trade-off compares radial plans for loss: give it no outage, λ or open count")
    with working("Planning for each number of operations"):
        points = [_point(advice) for advice in trade_off(snapshot)]
    if json:
        print_json({"network": name, "points": [point._asdict() for point in points]})
    else:
        _print(name, points)
    if plot:
        from tieline.web.drawing.figures import save
        from tieline.web.drawing.trade_off import trade_off_sheet

        save(trade_off_sheet(name, [p.operations for p in points], [p.saving_kw for p in points]), plot)


def _point(advice: Recommendation) -> _Point:
    before, after = advice.before, advice.after
    if after is None or advice.status == "failed":
        raise TielineError(advice.reason)
    return _Point(
        operations_of(advice),
        after.loss_kw,
        round(before.loss_kw - after.loss_kw, 4) if before else None,
        after.min_voltage_pu,
        len(after.violations),
        advice.open_switches,
        advice.solver.cut_short,
    )


def _print(name: str, points: list[_Point]) -> None:
    best_kw = max(point.saving_kw or 0 for point in points)
    rows = [
        (
            str(point.operations),
            figure(point.loss_kw, 1),
            figure(point.saving_kw, 1),
            figure(100 * (point.saving_kw or 0) / best_kw if best_kw > 0 else None, 1),
            figure(point.min_voltage_pu, 3),
            str(point.violations),
        )
        for point in points
    ]
    say(f"{name}: the best saving for each number of operations.", "bold")
    show(table(_HEADINGS, rows, left=0))
    if any(point.cut_short for point in points):
        say("The time limit cut a search short: a higher time_limit_s may find more.", "yellow")
    say("For the steps of a row, solve again with --most-operations.", "dim")
