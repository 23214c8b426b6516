"""Positions from a gateway, which repeats them all the time."""

import random

from tests.store.rig import at, model, switch, trip
from tieline.store import tables
from tieline.store.records import Position, Reading, Telemetry


def poll(store, *positions, **options):
    """Each is (minute, switch, state)."""
    polled = [
        Position(model().switch(name), at(minute), state, **options) for minute, name, state in positions
    ]
    return store.keep(Telemetry("", "", "north", store.now, polled))


def test_a_repeat_advances_the_time_alone_and_no_poll_touches_a_lock(store):
    store.receive(switch(0, "7-8", "closed", locked=True))
    poll(store, (1, "2-3", "closed"), (2, "2-3", "closed"))
    store.run()
    begun = store.begin()
    for minute in (3, 5, 4):
        assert poll(store, (minute, "7-8", "closed"), (minute, "2-3", "closed")).wanted == {}
    assert not store.finish(begun).overtaken
    assert store.count(tables.events) == 2
    poll(store, (6, "7-8", "open"))
    assert (store.positions("2-3"), store.positions("7-8")) == ([(1, "closed")], [(0, "closed"), (6, "open")])
    assert store.locked() == ["7-8"]


def test_a_late_trip_is_outranked_by_a_later_poll_that_had_only_repeated_the_position(store):
    poll(store, (0, "1-2", "closed"))
    poll(store, (10, "1-2", "closed"))
    store.receive(trip(5, "1-2"))
    assert store.positions("1-2") == [(0, "closed"), (5, "open"), (10, "closed")]


def test_a_point_dated_by_its_last_change_is_stored_once_and_its_quality_can_come_back(store):
    store.receive(switch(9, "7-8", "closed"))
    for state in ("closed", "closed", "unknown", "closed", "closed"):
        poll(store, (0, "7-8", "closed"), (0, "2-3", state))
        assert store.positions("2-3")[-1] == (0, state)
    assert store.count(tables.events) == 5


def test_a_value_of_unknown_age_confirms_nothing_and_closes_nothing(store):
    store.receive(switch(0, "1-2", "open"), switch(0, "2-3", "closed"), switch(0, "3-4", "closed"))
    replayed = (("1-2", "closed"), ("2-3", "closed"), ("3-4", "open"), ("21-8", "closed"))
    poll(store, *((9, *word) for word in replayed), age_unknown=True)
    assert {name: store.positions(name)[-1] for name, _ in replayed} == {
        "1-2": (9, "unknown"),
        "2-3": (0, "closed"),
        "3-4": (9, "open"),
        "21-8": (9, "closed"),
    }


def test_polls_in_batches_of_any_size_give_the_moves_of_single_reports(store):
    rng = random.Random(3)
    states = [rng.choice(["open", "closed", "closed", "closed", "unknown"]) for _ in range(60)]
    store.receive(*(switch(minute, "7-8", state) for minute, state in enumerate(states)))
    waiting = [(minute, "9-10", state) for minute, state in enumerate(states)]
    while waiting:
        size = rng.randint(1, 8)
        poll(store, *rng.sample(waiting[:size], len(waiting[:size])))
        del waiting[:size]
    assert store.positions("9-10") == store.positions("7-8") != []


def test_active_and_reactive_power_from_points_of_their_own_become_one_measurement(store):
    for minute in range(3):
        for reading in (
            Reading("1-2", at(minute), q_kvar=minute),
            Reading("1-2", at(minute + 0.001), p_kw=9),
        ):
            store.keep(Telemetry("", "", "north", store.now, readings=[reading]))
    store.keep(Telemetry("", "", "north", store.now, readings=[Reading("1-2", at(3), q_kvar=3)]))
    assert [(each.p_kw, each.q_kvar) for each in store.snapshot().measurements] == [(9, 0), (9, 1), (9, 2)]
