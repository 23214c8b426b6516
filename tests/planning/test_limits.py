"""Tolerances, the price of a violation, stuck loops, the forecast's error and headroom."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.networks import NOW, advise, bundled, line, load, moves, scaled, small, with_branches, with_open
from tests.oracles.balanced import Case
from tieline import Settings, Snapshot, plan

TRANSFER = [("close", "3-2"), ("open", "1-2")]
BASE_A = 1000 / np.sqrt(3) / 10


def ring(*branches, loads=(), rating_a=()):
    """Bus 2 loses less if it is fed from bus 3, whose voltage then falls by about 0.004 pu."""
    own = [line("s-1", 1, 0.5), line("1-2", 1, 0.5), line("s-3", 0.25, 0.1, rating_a=rating_a)]
    own.append(line("3-2", 0.1, 0.1, closed=False))
    return small([*own, *branches], [load("1", 500), load("2", 1600), load("3", 400), *loads])


def with_spur(r_ohm):
    return ring(line("3-end", r_ohm, 0, switch=False), loads=[load("end", 10)])


def solved(network, is_transferred):
    case = Case.of(network)
    voltage, current = case.solve((case.with_open(["1-2"]) if is_transferred else case).closed)
    return np.abs(voltage), dict(zip(case.names, np.abs(current) * BASE_A, strict=True))


def scheduled(network, **settings):
    return plan(Snapshot(network, NOW, Settings(**settings), trigger="schedule"))


def told(advice, code):
    return [notice.text for notice in advice.notices if notice.code == code]


def test_a_standing_sag_may_deepen_by_the_tolerance_and_the_notice_names_the_one_needed():
    model = with_spur(500)
    before, after = (solved(model, each)[0].min() for each in (False, True))
    assert after + 0.002 < before < min(after + 0.01, 0.95)
    assert moves(advise(model)) == TRANSFER

    held = advise(model, voltage_tolerance_pu=0.002)
    (text,) = told(held, "held_back")
    needed_pu = float(re.search(r"voltage_tolerance_pu = ([\d.]*\d)", text)[1])
    saving_kw = Case.of(model).loss_kw(Case.of(model).closed) - advise(model).after.loss_kw
    assert (held.status, "end" in text, f"{saving_kw:.1f} kW" in text) == ("hold", True, True)
    assert needed_pu == pytest.approx(before - after, abs=0.001)
    assert moves(advise(model, voltage_tolerance_pu=needed_pu)) == TRANSFER


def test_a_new_violation_is_allowed_only_behind_a_service_transformer():
    primary = with_spur(450)
    assert solved(primary, True)[0].min() < 0.95 < solved(primary, False)[0].min()
    assert advise(primary).status == "hold"

    spur, ratio = primary.branches[-1], 10 / 0.4
    service = replace(
        primary,
        buses=tuple(replace(bus, base_kv=0.4) if bus.id == "end" else bus for bus in primary.buses),
        branches=(
            *primary.branches[:-1],
            replace(spur, conductors=(replace(spur.conductors[0], ratio=ratio),), z_ohm=((450 / ratio**2,),)),
        ),
    )
    advice = advise(service)
    assert moves(advice) == TRANSFER
    assert advice.after.min_voltage_pu == pytest.approx(solved(primary, True)[0].min(), abs=1e-5)
    assert advise(service, tolerate_services=False).status == "hold"


@pytest.mark.parametrize(("rating_a", "status"), [(115.8, "hold"), (80, "switch")])
def test_an_overload_drives_switching_only_where_its_price_exceeds_the_added_loss(rating_a, status):
    model = with_open(ring(rating_a=(rating_a,)), ["1-2"])
    case, beyond_a = Case.of(model), solved(model, True)[1]["s-3"] - rating_a
    added_kw = case.loss_kw(case.with_open(["3-2"]).closed) - case.loss_kw(case.closed)
    even_price = 0.1 * added_kw / (1000 * beyond_a / BASE_A)
    assert beyond_a > 0
    assert advise(model).status == status
    assert advise(model, violation_price=0.95 * even_price).status == "hold"
    assert f"but adds {added_kw:.1f} kW" in advise(model, violation_price=1.05 * even_price).reason


def test_a_loop_that_cannot_be_opened_stays_closed_while_the_rest_is_optimised():
    pair = [line(f"s-bar#{k}", 0.1, 0.3, rating_a=(200,)) for k in (1, 2)]
    advice = advise(ring(*pair, loads=[load("bar", 5000)]))
    assert (moves(advice), advice.after.violations, len(told(advice, "meshed"))) == (TRANSFER, [], 1)
    assert len(advise(ring(*pair, loads=[load("bar", 2000)])).steps) == 3


def test_the_reason_names_what_gets_worse_and_no_violation_that_reads_as_its_limit():
    before_a, after_a = (solved(ring(), each)[1]["s-3"] for each in (False, True))
    reason = advise(ring(rating_a=(130,))).reason
    assert f"but raises the highest loading from {before_a / 1.3:.0f} % to {after_a / 1.3:.0f} %" in reason

    barely = advise(ring(rating_a=(after_a / 1.002,)), faults=["1-2"], emergency_loading_pct=101)
    assert (barely.after.unserved_kw, "100 %" in barely.reason) == (0, False)


def test_scheduled_advice_keeps_the_limits_at_the_edge_of_the_forecasts_error():
    at_the_edge_a = solved(scaled(ring(), 1.1), True)[1]["s-3"]
    assert moves(scheduled(ring(rating_a=(1.005 * at_the_edge_a,)))) == TRANSFER
    tight = ring(rating_a=(0.995 * at_the_edge_a,))
    held = scheduled(tight)
    assert (held.status, "forecast_error_pct" in told(held, "held_back")[0]) == ("hold", True)
    assert moves(scheduled(tight, forecast_error_pct=5)) == moves(advise(tight)) == TRANSFER


@pytest.mark.parametrize(("bus_1_kw", "status"), [(1100, "hold"), (1400, "switch")])
def test_a_saving_counts_only_if_the_error_cannot_undo_it(bus_1_kw, status):
    branches = [line("s-1"), line("1-2"), line("s-3"), line("3-2", closed=False)]
    model = small(branches, [load("1", bus_1_kw), load("2", 600), load("3", 1000)])
    worst = Case.of(scaled(model, [0.9, 1, 1.1]))
    still_saves = worst.loss_kw(worst.with_open(["1-2"]).closed) < worst.loss_kw(worst.closed)
    assert still_saves == (status == "switch")
    assert scheduled(model, switching_cost=0).status == status
    assert scheduled(model, switching_cost=0, forecast_error_pct=0).status == "switch"


@pytest.mark.parametrize(("vmin", "rating_a"), [(0.93, 1e4), (0.8, 1e4), (0.9, 260)])
def test_headroom_is_what_bisection_finds(vmin, rating_a):
    model = with_branches(bundled("baran33"), {"1-2": {"rating_a": (rating_a,)}})
    advice = advise(model, vmin=vmin)
    case, safe, broken = Case.of(model).with_open(advice.open_switches), 1.0, 4.0
    while broken - safe > 1e-5:
        factor = (safe + broken) / 2
        voltage, current = replace(case, load_pu=case.load_pu * factor).solve(case.closed)
        holds = np.abs(voltage).min() >= vmin and abs(current[0]) * BASE_A * 10 / 12.66 <= rating_a
        safe, broken = (factor, broken) if holds else (safe, factor)
    assert -0.1 <= 100 * (safe - 1) - advice.headroom_pct <= 0.3


@pytest.mark.parametrize(("spare", "warnings"), [(1.05, 1), (1.2, 0)])
def test_a_restoration_with_little_headroom_says_so(spare, warnings):
    advice = advise(ring(rating_a=(spare * solved(ring(), True)[1]["s-3"],)), faults=["1-2"])
    assert len(told(advice, "little_headroom")) == warnings
