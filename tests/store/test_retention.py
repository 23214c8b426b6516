from tests.store.rig import HOLD_S, at, forecast, model, outage, switch, trip
from tieline.store import forecasts, networks, retention, tables

DAY = 1440


def prune(store, before_day):
    with store.lease.write() as connection:
        forecasts.retire(connection, "north", store.now, HOLD_S)
    return sum(retention.prune(store.database, store.lease.write, at(before_day * DAY)))


def test_pruning_keeps_what_kept_runs_and_the_present_state_need(store):
    store.use(model("ieee37"))
    store.run()
    store.use(model())
    store.receive(
        outage(0, "3-4"), switch(0, "7-8", "open"), switch(1, "7-8", "closed"), switch(2, "7-8", "open")
    )
    store.receive(trip(3, "7-8", state="cleared"))
    seen = {}
    for day in range(10):
        store.now = at(day * DAY + 60)
        # Each is still in use two days after it came.
        if day % 3 == 0:
            store.receive(forecast(day * DAY, *((day * DAY + m, "5", day) for m in range(0, 3 * DAY, 60))))
        seen[store.run()] = day // 3 * 3
        prune(store, day - 4)

    kept = [run.id for run in store.history.runs()]
    assert kept == list(seen)[:4:-1]
    for run_id in kept:
        points = store.history.snapshot(run_id).forecast
        assert points["p_kw"].max() == seen[run_id]
    # Of the events: the outage, the release, and the switch's last two positions.
    assert [store.count(t) for t in (tables.models, tables.forecasts, tables.events)] == [1, 3, 4]
    assert (store.positions("7-8")[-1], store.faults()[0].branch) == ((2, "open"), "3-4")

    store.receive(switch(9 * DAY, "7-8", "open"))
    assert store.facts().snapshot.operations_last_day == 0


def test_the_standing_advice_is_kept_until_its_network_is_removed(store):
    store.receive(forecast(0, (60, "5", 7)))
    run_id = store.run()
    store.now = at(50 * DAY)
    store.receive(forecast(50 * DAY, (50 * DAY, "5", 8)))
    prune(store, 49), prune(store, 100)
    assert store.history.snapshot(run_id).forecast["p_kw"].tolist() == [7]

    with store.lease.write() as connection:
        networks.configure(connection, [])
    prune(store, 100)
    assert [store.count(table) for table in (tables.runs, tables.forecasts, tables.models)] == [0, 0, 0]
    assert store.history.networks() == []


def test_all_that_has_happened_since_a_standing_trip_outlasts_retention(store):
    store.receive(trip(0, "1-2"), outage(1, "21-8"), outage(2, "21-8", "cleared"))
    store.receive(*(switch(3 + n, "21-8", ("closed", "open")[n % 2]) for n in range(4)))
    store.now = at(50 * DAY)
    store.run()
    prune(store, 49)
    assert store.count(tables.events) == 7

    store.receive(trip(50 * DAY, "1-2", "21-8", state="cleared"))
    store.now = at(51 * DAY)
    store.run()
    prune(store, 49)
    assert store.positions("21-8") == [(5, "closed"), (6, "open")]
    assert store.count(tables.events) == 7
