"""Positions from a gateway, which repeats them all the time."""

import random

import pytest

from tests.store.rig import at, model, outage, switch, trip
from tieline.store import tables
from tieline.store.records import Position, Reading, Telemetry


def poll(store, *positions, **options):
    """Each is (minute, switch, state). With no minute it is dated on arrival, which is minute 60."""
    polled = [
        Position(model().switch(name), None if minute is None else at(minute), state, **options)
        for minute, name, state in positions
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


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    "times",
    [(None, 59), (50, None, 59), (50, None, None, 59), (63, None), (None, 63, None), (50, None, 55)],
    ids=str,
)
def test_a_trip_counts_whichever_of_a_points_reports_have_a_time(store, times, together):
    *earlier, last = times
    words = [*((minute, "1-2", "closed") for minute in earlier), (last, "1-2", "open")]
    wanted = [poll(store, *batch).wanted for batch in ([words] if together else zip(words))]
    poll(store, words[-1])
    assert [state for _, state in store.positions("1-2")] == ["closed", "open"]
    assert (wanted[-1], store.begin().job.suspects) == ({"north": "outage"}, ("1-2",))


def test_a_trip_keeps_its_own_time_where_undated_polls_only_repeated_the_position(store):
    for minute, state in ((50, "closed"), (None, "closed"), (59, "open")):
        poll(store, (minute, "1-2", state))
    assert store.positions("1-2") == [(50, "closed"), (59, "open")]


@pytest.mark.parametrize(("minute", "state"), [(50, "open"), (40, "open"), (51, "unknown"), (58, "closed")])
def test_a_dated_closing_ends_an_undated_trip_only_if_it_is_new_and_recent(store, minute, state):
    for word in ((50, "1-2", "closed"), (None, "1-2", "open"), (minute, "1-2", "closed")):
        poll(store, word)
    assert store.positions("1-2")[-1][1] == state


def test_after_every_clock_is_set_back_new_reports_outrank_those_of_the_old_time(store):
    poll(store, (60, "1-2", "closed"))
    store.receive(outage(59, "9-10", "cleared"))
    store.now = at(0)
    poll(store, (0, "1-2", "open"))
    store.receive(outage(0, "9-10"))
    job = store.begin().job
    assert (job.suspects, [each.element for each in job.outages]) == (("1-2",), ["9-10"])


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


def test_a_branch_keeps_its_last_reading_of_each_hour_for_a_day(store):
    for minute in range(-30 * 60, 1, 20):
        store.keep(Telemetry("", "", "north", store.now, readings=[Reading("1-2", at(minute), p_kw=minute)]))
    kept = [each.p_kw for each in store.snapshot().measurements]
    assert kept == [*range(-23 * 60 - 20, -80, 60), *range(-80, 1, 20)]


def test_active_and_reactive_power_from_points_of_their_own_become_one_measurement(store):
    for minute in range(3):
        for reading in (
            Reading("1-2", at(minute), q_kvar=minute),
            Reading("1-2", at(minute + 0.001), p_kw=9),
        ):
            store.keep(Telemetry("", "", "north", store.now, readings=[reading]))
    store.keep(Telemetry("", "", "north", store.now, readings=[Reading("1-2", at(3), q_kvar=3)]))
    assert [(each.p_kw, each.q_kvar) for each in store.snapshot().measurements] == [(9, 0), (9, 1), (9, 2)]
