import random
from datetime import timedelta

import numpy as np
from sqlalchemy import select

from tests.store.rig import HOLD_S, at, forecast
from tieline.planning.loads.forecast import line_up
from tieline.store import forecasts, tables
from tieline.store.issues import as_table


def retire(store):
    with store.lease.write() as connection:
        return forecasts.retire(connection, "north", store.now, HOLD_S)


def outlook(store, points):
    found = line_up(store.model.network, points, store.now, timedelta(hours=24), timedelta(seconds=HOLD_S))
    return found.freshness, [
        (p.start, p.hours, np.round(p.powers.load_kva, 9).tolist()) for p in found.periods
    ]


def test_a_rolling_forecast_leaves_a_run_two_messages_to_read(store):
    for issue in range(0, 600, 15):
        store.now = at(issue + 1)
        store.receive(forecast(issue, *((issue + ahead, "5", issue) for ahead in range(15, 1440, 15))))
    assert len(store.begin().issues) == retire(store) == 2


def test_leaving_messages_out_never_changes_what_a_run_sees(store):
    rng = random.Random(3)
    sent = 0
    for minute in range(0, 1200, 20):
        store.now = at(minute)
        buses = rng.choice([["5"], ["5", "6"], ["6"]])
        start, step = minute + rng.choice([-60, 0, 30, 200]), rng.choice([15, 60, 120, 180])
        times = range(start, start + step * rng.randint(1, 12), step)
        points = [(time, bus, rng.randint(1, 99)) for time in times for bus in buses if rng.random() < 0.98]
        store.receive(forecast(minute - rng.choice([0, 0, 7, 91]), *points or [(minute, "5", 1)]))
        sent += 1
        kept = retire(store)
        with store.database.read() as connection:
            everything = forecasts.load(
                connection, connection.scalars(select(tables.forecasts.c.serial)).all()
            )
        assert outlook(store, store.snapshot().forecast) == outlook(store, as_table(everything)), minute
    assert kept < sent / 3


def test_a_forecast_that_ran_out_long_ago_is_stale_and_not_forgotten(store):
    store.receive(forecast(0, (0, "5", 11)), forecast(1, (10, "5", 22)))
    store.now = at(200 * 1440)
    assert retire(store) == 1
    assert store.snapshot().forecast["p_kw"].tolist() == [22]
    assert outlook(store, store.snapshot().forecast)[0] == "stale"
