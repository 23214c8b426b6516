"""A forecast's quantiles in the place of `forecast_error_pct`."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.networks import NOW, line, load, scaled, small
from tests.oracles.balanced import Case
from tests.planning.test_forecast import HOUR, NETWORK, NOON
from tests.planning.test_limits import ring, solved
from tieline import Settings, Snapshot, plan
from tieline.grid.model.elements import Generator, Leg
from tieline.planning.loads.forecast import line_up


def table(*points, time=NOW):
    usual = {"kind": "load", "issued_at": time, "time": time, "bus": "", "phase": "", "element": ""}
    return pd.DataFrame([usual | {"q_kvar": np.nan} | point for point in points])


def edges(*points):
    """The light one and the heavy one, with an error of 10 % where there is no quantile."""
    outlook = line_up(NETWORK, table(*points, time=NOON), NOON, 0 * HOUR, 2 * HOUR)
    (period,) = outlook.periods
    return [outlook.spread_in(period).edge(period.powers, edge, 0.1) for edge in ("light", "heavy")]


def status(network, *points, **settings):
    settings = Settings(switching_cost=0, **settings)
    return plan(Snapshot(network, NOW, settings, forecast=table(*points), trigger="schedule")).status


# The legs are the saw's two of 100 kW and the office's 200 kW at the mill, and the barn's 600 kW.
@pytest.mark.parametrize(
    ("points", "light_kw", "heavy_kw"),
    [
        ([{"p_kw": 2000, "p10_kw": 1900, "p90_kw": 2600}], [190, 190, 380, 1140], [260, 260, 520, 1560]),
        ([{"bus": "Mill", "p_kw": 400, "p90_kw": 600}], [90, 90, 180, 540], [150, 150, 300, 660]),
        (
            [{"p_kw": 1000, "p10_kw": 500, "p90_kw": 1200}, {"element": "barn", "p_kw": 600, "p90_kw": 900}],
            [50, 50, 100, 300],
            [120, 120, 240, 900],
        ),
        (
            [{"element": "barn", "p_kw": 600, "p10_kw": 650, "p90_kw": 550}],
            [90, 90, 180, 600],
            [110, 110, 220, 600],
        ),
        ([{"bus": "Mill", "p_kw": 0, "p10_kw": 0, "p90_kw": 40}], [0, 0, 0, 540], [10, 10, 20, 660]),
    ],
    ids=["a total", "one side of one bus", "the narrowest first", "crossed", "from nothing"],
)
def test_each_load_takes_its_part_of_the_narrowest_quantile(points, light_kw, heavy_kw):
    light, heavy = edges(*points)
    assert [*light.load_kva.real, *heavy.load_kva.real] == pytest.approx(light_kw + heavy_kw)


def test_the_power_factor_holds_at_a_quantile():
    assert edges({"element": "office", "p_kw": 200, "p90_kw": 300})[1].load_kva[2] == pytest.approx(300 + 30j)


def test_generation_is_low_on_the_heavy_edge_and_a_dispatchable_unit_stays_within_its_rating():
    light, heavy = edges(
        {"kind": "dg", "element": "roof", "p_kw": 20, "p10_kw": 5, "p90_kw": 28},
        {"kind": "dg", "element": "engine", "p_kw": 200, "p10_kw": 60, "p90_kw": 300},
    )
    # The engine runs at half of what is available, of its 80 kW.
    assert [*heavy.generation_kva.real, heavy.available_kw[1]] == pytest.approx([5, 30, 60])
    assert [*light.generation_kva.real, light.available_kw[1]] == pytest.approx([28, 40, 80])


@pytest.mark.parametrize("growth", [1.03, 1.3])
@pytest.mark.parametrize(("rating", "expected"), [(1.005, "switch"), (0.995, "hold")])
def test_advice_keeps_a_rating_just_up_to_the_upper_quantile(growth, rating, expected):
    at_the_edge_a = solved(scaled(ring(), growth), True)[1]["s-3"]
    model = ring(rating_a=(rating * at_the_edge_a,))
    point = {"p_kw": 2500, "p90_kw": 2500 * growth}
    assert status(model, point, vmin=0.9) == expected
    assert status(model, point, vmin=0.9, forecast_error_pct=0) == "switch"


@pytest.mark.parametrize(("later_p90_kw", "expected"), [(2950, "switch"), (3050, "hold")])
def test_an_hour_ahead_that_only_its_quantile_makes_the_peak_is_checked(later_p90_kw, expected):
    model = ring(rating_a=(solved(scaled(ring(), 3000 / 2500), True)[1]["s-3"],))
    hours = [(2500, 2600), (2400, later_p90_kw), (2400, 2500), (2300, 2400)]
    points = [
        {"time": NOW + timedelta(hours=hour), "p_kw": p_kw, "p90_kw": p90_kw}
        for hour, (p_kw, p90_kw) in enumerate(hours)
    ]
    assert status(model, *points, vmin=0.9) == expected


def two_feeders(bus_1_kw, bus_3_kw, solar_kw=0):
    """Bus 2 loses less on the feeder whose net load is the smaller."""
    branches = [line("s-1"), line("1-2"), line("s-3"), line("3-2", closed=False)]
    model = small(branches, [load("1", bus_1_kw), load("2", 600), load("3", bus_3_kw)])
    return replace(model, generators=(Generator("solar", "1", (Leg("a", solar_kw),)),)) if solar_kw else model


def still_saves(bus_1_kw, bus_3_kw):
    case = Case.of(two_feeders(bus_1_kw, bus_3_kw))
    return case.loss_kw(case.with_open(["1-2"]).closed) < case.loss_kw(case.closed)


@pytest.mark.parametrize(
    ("bus_1_kw", "bus_3_kw", "expected"),
    [
        ((1080, 1100, 1120), (980, 1000, 1020), "switch"),
        ((1080, 1100, 1500), (600, 1000, 1020), "switch"),
        ((1100, 1400, 1420), (980, 1000, 1200), "hold"),
    ],
    ids=["narrow", "wide on the harmless sides", "wide"],
)
def test_a_saving_counts_only_if_the_quantiles_cannot_undo_it(bus_1_kw, bus_3_kw, expected):
    assert still_saves(bus_1_kw[0], bus_3_kw[2]) == (expected == "switch")
    points = [
        {"bus": bus, **dict(zip(("p10_kw", "p_kw", "p90_kw"), kw, strict=True))}
        for bus, kw in (("1", bus_1_kw), ("3", bus_3_kw))
    ]
    assert status(two_feeders(bus_1_kw[1], bus_3_kw[1]), *points) == expected


@pytest.mark.parametrize(("p10_kw", "p90_kw", "expected"), [(0, 520, "switch"), (480, 1100, "hold")])
def test_a_saving_that_more_sun_would_undo_does_not_count(p10_kw, p90_kw, expected):
    assert still_saves(0.9 * 2000 - p90_kw, 1.1 * 1000) == (expected == "switch")
    point = {"kind": "dg", "element": "solar", "p_kw": 500, "p10_kw": p10_kw, "p90_kw": p90_kw}
    assert status(two_feeders(2000, 1000, solar_kw=500), point, vmin=0.9) == expected
