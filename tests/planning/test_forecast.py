from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from tieline.grid.model.elements import (
    Branch,
    Bus,
    Conductor,
    DispatchRange,
    Generator,
    Leg,
    Load,
    Profile,
    Source,
)
from tieline.grid.model.network import Network
from tieline.grid.model.shapes import Shape, Timetable
from tieline.messages.points import COLUMNS
from tieline.planning.loads.forecast import line_up, target_problem

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)
ABC = ("a", "b", "c")
WIRES = tuple(Conductor(phase, phase) for phase in ABC)
OHMS = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
NETWORK = Network(
    "street",
    buses=tuple(Bus(name, 11, ABC) for name in ("Sub", "Mill", "Farm", "Empty")),
    branches=tuple(Branch(f"to {name}", "Sub", name, WIRES, OHMS) for name in ("Mill", "Farm", "Empty")),
    sources=(Source("grid", "Sub", ABC),),
    loads=(
        Load("saw", "Mill", (Leg("a", 100, 50), Leg("b", 100, 50))),
        Load("office", "Mill", (Leg("a", 200, 20),)),
        Load("barn", "Farm", (Leg("c", 600, 0),)),
    ),
    generators=(
        Generator("roof", "Mill", (Leg("a", 30, 3),)),
        Generator("engine", "Farm", (Leg("c", 40, 10),), dispatch=DispatchRange(p_max_kw=80)),
    ),
    aliases={"RTU7": "Mill"},
)


def point(p_kw, q_kvar=np.nan, *, hour=0, issued=-6, kind="load", bus="", phase="", element=""):
    return kind, NOON + issued * HOUR, NOON + hour * HOUR, bus, phase, element, float(p_kw), q_kvar


def outlook(*points, hours=0):
    return line_up(NETWORK, pd.DataFrame(list(points), columns=COLUMNS), NOON, hours * HOUR, 2 * HOUR)


def loads_now(*points):
    return outlook(*points).periods[0].powers.load_kva


def barn_by_period(*points, hours=24):
    periods = outlook(*points, hours=hours).periods
    return [((p.start - NOON) / HOUR, p.hours, round(p.powers.load_kva[3].real, 6)) for p in periods]


@pytest.mark.parametrize("points", [None, pd.DataFrame(columns=COLUMNS)])
def test_no_forecast_is_one_nominal_period(points):
    result = line_up(NETWORK, points, NOON, 24 * HOUR, 2 * HOUR)
    (period,) = result.periods
    assert (result.freshness, result.issued_at, period.start, period.hours) == ("nominal", None, NOON, 24)
    assert period.powers.load_kva.tolist() == [100 + 50j, 100 + 50j, 200 + 20j, 600]
    assert period.powers.generation_kva.tolist() == [30 + 3j, 40 + 10j]
    assert period.powers.available_kw.tolist() == [30, 80]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([point(500)], [50 + 25j, 50 + 25j, 100 + 10j, 300]),
        ([point(1000, 240.0)], [100 + 100j, 100 + 100j, 200 + 40j, 600]),
        ([point(800, bus="mill")], [200 + 100j, 200 + 100j, 400 + 40j, 600]),
        ([point(150, bus="rtu7", phase="A")], [50 + 25j, 100 + 50j, 100 + 10j, 600]),
        ([point(60, element="SAW")], [30 + 15j, 30 + 15j, 200 + 20j, 600]),
        ([point(-100, element="office")], [100 + 50j, 100 + 50j, -100 - 10j, 600]),
        ([point(10, 5.0, bus="Farm")], [100 + 50j, 100 + 50j, 200 + 20j, 10 + 5j]),
    ],
)
def test_a_point_is_shared_by_nominal_size_at_the_nominal_power_factor(points, expected):
    assert loads_now(*points) == pytest.approx(expected)


def test_a_wider_target_shares_what_the_narrower_ones_leave():
    loads = loads_now(point(700), point(500, bus="Mill"), point(100, element="office"))
    assert loads.real == pytest.approx([200, 200, 100, 200])


def test_narrower_targets_win_where_they_leave_nothing_to_share():
    assert loads_now(point(999, bus="Farm"), point(50, element="barn"))[3] == pytest.approx(50)


@pytest.mark.parametrize("kind", ["load", "dg"])
def test_a_bus_without_a_unit_gains_one(kind):
    result = outlook(point(90, 30.0, kind=kind, bus="empty"))
    powers = result.periods[0].powers
    unit = (result.network.loads if kind == "load" else result.network.generators)[-1]
    assert (unit.bus, [leg.phase for leg in unit.legs]) == ("Empty", list(ABC))
    assert (powers.load_kva if kind == "load" else powers.generation_kva)[-3:] == pytest.approx(
        [30 + 10j] * 3
    )


def test_the_network_is_kept_when_every_target_has_a_unit():
    assert outlook(point(1, bus="Mill")).network is NETWORK


@pytest.mark.parametrize(
    ("forecast_kw", "available_kw", "output"), [(20, 20, 10 + 2.5j), (500, 80, 40 + 10j)]
)
def test_dispatchable_dg_gets_its_availability_and_other_dg_its_output(forecast_kw, available_kw, output):
    result = outlook(point(forecast_kw, kind="dg", element="engine"), point(60, kind="dg", bus="Mill"))
    assert result.periods[0].powers.available_kw[1] == pytest.approx(available_kw)
    assert result.periods[0].powers.generation_kva == pytest.approx([60 + 6j, output])


def test_a_point_holds_until_the_next_and_the_last_for_the_hold_time():
    points = [point(kw, bus="Farm", hour=hour) for hour, kw in [(-0.5, 1), (0.5, 2), (1, 2), (1.5, 3)]]
    assert barn_by_period(*points) == [(0, 0.5, 1), (0.5, 1, 2), (1.5, 2, 3)]
    assert barn_by_period(*points, hours=1) == [(0, 0.5, 1), (0.5, 0.5, 2)]


def test_a_target_that_runs_out_returns_to_nominal_while_others_hold():
    points = [point(1, bus="Farm", hour=-1), point(400, bus="Mill")]
    assert barn_by_period(*points) == [(0, 1, 1), (1, 1, 600)]


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_issue_wins_whatever_the_order_and_spelling(order):
    points = [point(1, bus="Farm", issued=-3), point(2, bus="FARM", issued=-1)][::order]
    assert loads_now(*points)[3] == pytest.approx(2)
    assert outlook(*points).issued_at == NOON - HOUR


def test_new_hours_replace_old_quarter_hours():
    old = [point(9, bus="Farm", hour=quarter / 4) for quarter in range(5)]
    new = [point(hour + 1, bus="Farm", hour=hour, issued=-1) for hour in (0, 1)]
    assert barn_by_period(*old, *new) == [(0, 1, 1), (1, 2, 2)]


def test_the_correction_of_one_hour_leaves_the_next_alone():
    old = [point(9, bus="Farm", hour=hour) for hour in (0, 1)]
    assert barn_by_period(*old, point(1, bus="Farm", issued=-1)) == [(0, 1, 1), (1, 2, 9)]


def test_an_old_issue_does_not_cut_short_what_was_issued_later_about_the_present():
    points = [point(9, bus="Farm", hour=-0.25), point(1, bus="Farm", hour=-0.5, issued=-0.1)]
    assert loads_now(*points)[3] == pytest.approx(1)


def test_a_stale_forecast_gives_its_last_points_and_says_so():
    points = [point(7, bus="Farm", hour=-3), point(8, bus="Farm", hour=-2), point(1, kind="dg")]
    result = outlook(*points, hours=24)
    assert result.freshness == "stale"
    assert "load forecast ran out at 2026-06-01 12:00" in result.warnings[0]
    assert barn_by_period(*points) == [(0, 24, 8)]


def test_a_forecast_that_has_not_begun_leaves_the_present_nominal():
    assert outlook(point(5, bus="Farm", hour=3)).freshness == "nominal"
    assert barn_by_period(point(5, bus="Farm", hour=3)) == [(0, 3, 600), (3, 2, 5)]


def test_a_forecast_that_changes_every_minute_is_sampled():
    periods = barn_by_period(*(point(minute, bus="Farm", hour=minute / 60) for minute in range(1440)))
    assert len(periods) == 672
    assert sum(hours * kw for _, hours, kw in periods) == pytest.approx(24 * 1439 / 2, rel=0.002)


def test_an_unknown_target_is_left_out_with_a_warning():
    result = outlook(point(1, bus="Mull"), point(2, bus="Farm"))
    assert result.periods[0].powers.load_kva.real == pytest.approx([100, 100, 200, 2])
    assert "did you mean 'Mill'" in result.warnings[0]


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        (("load", "Mill", "c", ""), None),
        (("load", "Mill", "d", ""), "bus 'Mill' has no phase 'd'"),
        (("load", "Farm", "", "saw"), "'saw' is at bus 'Mill', not at 'Farm'"),
        (("load", "", "c", "saw"), "'saw' has no phase 'c'"),
        (("dg", "", "", "saw"), "'saw' is a load: it belongs in the load forecast"),
        (("load", "", "", "roof"), "'roof' is a generator: it belongs in the dg forecast"),
        (("dg", "", "b", ""), "the model has no generator on phase 'b' to share a total among: name a bus"),
    ],
)
def test_a_target_problem_names_the_cause(target, problem):
    assert target_problem(NETWORK, *target) == problem


@pytest.mark.parametrize(
    ("points", "doubt"),
    [
        ([point(3), point(400, bus="Farm")], "less than its parts, so the rest comes to -397.0 kW"),
        ([point(0.9)], "comes to 0.9 kW, where the model has 1,000.0 kW"),
        ([point(900_000)], "comes to 900,000.0 kW"),
        ([point(30_000, kind="dg", element="roof")], "DG forecast comes to"),
        ([point(-40, kind="dg", element="roof")], "has generators draw 40.0 kW"),
    ],
)
def test_signs_of_a_wrong_unit_are_warned_of(points, doubt):
    (warning,) = outlook(*points).warnings
    assert doubt in warning


@pytest.mark.parametrize(
    "points",
    [[point(400), point(400, bus="Farm")], [point(-200)], [point(50)], [point(0, kind="dg")]],
)
def test_light_load_export_and_night_are_not_doubted(points):
    assert outlook(*points).warnings == ()


def shaped_outlook(*points):
    """The saw runs at noon alone, and the barn at night alone."""
    saw, office, barn = NETWORK.loads
    loads = (
        replace(saw, profile=Profile("day", 100, 50)),
        office,
        replace(barn, profile=Profile("night", 600, 0)),
    )
    shapes = Shape("day", (1, 0), interval_h=12), Shape("night", (0, 1), interval_h=12)
    network = replace(NETWORK, loads=loads, timetable=Timetable(shapes, peak_hour=0))
    return line_up(network, pd.DataFrame(list(points), columns=COLUMNS), NOON, 8 * HOUR, 2 * HOUR)


def test_a_total_is_shared_by_the_shapes_which_go_on_where_it_runs_out():
    periods = shaped_outlook(point(800)).periods
    assert [(period.hours, period.powers.load_kva.real.tolist()) for period in periods] == [
        (2, [200, 200, 400, 0]),
        (4, [100, 100, 200, 0]),
        (2, [0, 0, 200, 600]),
    ]


def test_shapes_stand_in_for_a_forecast_that_has_run_out():
    found = shaped_outlook(point(800, hour=-3))
    assert (found.freshness, found.periods[0].powers.load_kva.real.sum()) == ("nominal", 400)
    assert "the model's shapes stand in" in found.warnings[0]
