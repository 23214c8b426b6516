from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.networks import NOW, bundled, line, load, moves, small, with_branches, with_open
from tests.oracles import hindsight
from tests.oracles.balanced import Case
from tieline.messages.points import COLUMNS
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Fault, Snapshot, SwitchReport
from tieline.planning.plan import plan

TRANSFER = [("close", "2-3"), ("open", "1-2")]


def ring():
    """Bus 2 belongs on the side that is less loaded. With 2,000 kW at bus 1, moving it saves about 19 kW."""
    branches = [line("s-1"), line("1-2"), line("s-3"), line("2-3", closed=False)]
    return small(branches, [load("1", 500), load("2", 600), load("3", 500)])


def bus_1_kw(*hourly_kw, issued_at=NOW):
    rows = [
        ("load", issued_at, issued_at + timedelta(hours=k), "1", "", "", kw, 0.0)
        for k, kw in enumerate(hourly_kw)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def scheduled(network, forecast=None, switches=None, faults=(), operations=0, trigger="schedule", **settings):
    return plan(
        Snapshot(network, NOW, Settings(**settings), switches or {}, faults, forecast, operations, trigger)
    )


def test_a_saving_is_taken_only_if_it_outweighs_the_switching_cost():
    day = bus_1_kw(*[2000] * 24)
    taken = scheduled(ring(), day, switching_cost=0)
    saving = (taken.before.loss_kw - taken.after.loss_kw) * 24 * 0.1
    assert moves(scheduled(ring(), day, switching_cost=0.45 * saving)) == TRANSFER
    held = scheduled(ring(), day, switching_cost=0.55 * saving)
    assert (held.status, held.reason) == ("hold", "No switching would save more than it costs.")


def test_a_saving_that_is_gone_in_an_hour_moves_nothing():
    assert scheduled(ring(), bus_1_kw(2000, *[100] * 23), switching_cost=1).status == "hold"
    assert scheduled(ring(), bus_1_kw(*[2000] * 4, *[100] * 20), switching_cost=1).status == "switch"


def test_a_saving_that_has_not_begun_can_wait():
    assert scheduled(ring(), bus_1_kw(*[100] * 6, *[2000] * 18)).status == "hold"


@pytest.mark.parametrize(("peak_kw", "status"), [(750, "switch"), (1000, "hold")])
def test_a_saving_is_not_taken_if_the_peak_ahead_could_then_break_a_limit(peak_kw, status):
    """95 A carry 1,645 kVA. After the transfer, that is bus 3's load and 600 kW, each with 10 % of error."""
    rows = [
        ("load", NOW, NOW + timedelta(hours=k), "3", "", "", kw, 0.0)
        for k, kw in enumerate([500] * 8 + [peak_kw])
    ]
    forecast = pd.concat([bus_1_kw(*[2000] * 9), pd.DataFrame(rows, columns=COLUMNS)])
    assert scheduled(with_branches(ring(), {"s-3": {"rating_a": (95,)}}), forecast).status == status


def test_a_limit_demands_switching_whatever_it_costs():
    advice = scheduled(ring(), bus_1_kw(2000, *[100] * 23), switching_cost=1e6, vmin=0.97)
    assert (moves(advice), advice.after.violations) == (TRANSFER, [])


@pytest.mark.parametrize(("minutes_ago", "status"), [(30, "hold"), (90, "switch")])
def test_a_switch_that_was_reported_to_move_rests(minutes_ago, status):
    moved = {"2-3": SwitchReport("open", operated_at=NOW - timedelta(minutes=minutes_ago))}
    assert scheduled(ring(), bus_1_kw(2000, 2000), moved, min_dwell_minutes=60).status == status


def test_the_daily_budget_buys_the_best_state_within_reach():
    case = Case.of(bundled("baran33"))
    near = case.radial_states[(case.radial_states != case.closed).sum(axis=1) <= 4]
    advice = scheduled(bundled("baran33"), operations=7, daily_operations=12)
    assert len(advice.steps) == 4
    assert advice.after.loss_kw == pytest.approx(case.solve_radial(near)[0].min(), abs=1e-3)
    assert scheduled(bundled("baran33"), operations=12, daily_operations=12).status == "hold"


@pytest.mark.parametrize("run", [{"trigger": "manual"}, {"trigger": "outage", "faults": (Fault("1-2"),)}])
def test_neither_dwell_nor_budget_holds_back_a_manual_run_or_a_restoration(run):
    moved = {"2-3": SwitchReport("open", operated_at=NOW)}
    advice = scheduled(
        ring(), bus_1_kw(2000), moved, min_dwell_minutes=60, daily_operations=0, switching_cost=1e6, **run
    )
    assert ("close", "2-3") in moves(advice)


def test_a_stale_forecast_holds_and_says_why_but_restoration_goes_on_with_a_warning():
    old = bus_1_kw(2000, issued_at=NOW - timedelta(hours=5))
    held = scheduled(ring(), old)
    assert (held.status, held.inputs.forecast, "stale" in held.reason) == ("hold", "stale", True)
    restored = scheduled(ring(), old, faults=(Fault("1-2"),), trigger="outage")
    assert (restored.after.served_kw, restored.inputs.forecast) == (3100, "stale")
    assert any("stale" in warning for warning in restored.warnings)


def test_assumed_positions_are_declared():
    advice = scheduled(ring(), switches={"s-1": SwitchReport("closed")})
    assert advice.inputs.assumed_switches == 3
    assert "No position has been reported for 3 switches: the model's is assumed." in advice.warnings


def test_two_days_of_load_and_sun_cost_within_two_per_cent_of_hindsight():
    model, weather, settings = hindsight.network(), hindsight.Weather.of(2, seed=1), Settings(vmin=0.9)
    case = Case.of(model)
    # The benchmark takes a week and every radial state. The best tenth is quicker, and gives the same here.
    states = case.radial_states[np.argsort(case.solve_radial(case.radial_states)[0])[:5000]]
    cost, _ = hindsight.cost_of(
        case, weather, hindsight.followed_advice(model, weather, 48, settings, 0.05), settings
    )
    assert 1 <= cost / hindsight.least_cost(case, weather, 48, settings, states) <= 1.02


def test_forecast_noise_alone_causes_no_switching():
    model = with_open(hindsight.network(), {"7-8", "9-10", "14-15", "32-33", "25-29"})
    steady = hindsight.Weather(np.ones((48, 32)), np.zeros((48, 3)))
    states = hindsight.followed_advice(model, steady, 24, Settings(vmin=0.9), noise=0.1)
    assert (states == Case.of(model).closed).all()
