import pytest

from tests.store.rig import at, outage, switch, tag, trip
from tieline.store.records import RefusedReport


def codes(store):
    return [notice.code for notice in store.snapshot().notices]


def refuse(store, kind, element=""):
    noticed = store.keep(refused=[RefusedReport("north", kind, element, "for a test", store.now)]).noticed
    store.now += at(1) - at(0)
    return noticed


@pytest.mark.parametrize("together", [False, True])
def test_a_lock_lifted_by_omission_is_announced_until_a_tag_takes_its_place(store, together):
    lock, poll = switch(1, "7-8", "closed", locked=True), switch(2, "7-8", "closed")
    stored = store.receive(lock, poll) if together else store.receive(lock) and store.receive(poll)
    assert (len(stored.remarks), codes(store)) == (1, ["lock_lifted"])
    store.now = at(61)
    assert store.receive(switch(3, "7-8", "closed")).remarks == {}
    assert codes(store) == ["lock_lifted"]
    store.receive(tag(4, "7-8"))
    assert codes(store) == []


def test_a_lock_lifted_on_purpose_is_not_announced(store):
    store.receive(switch(1, "7-8", "closed", locked=True))
    assert store.receive(switch(2, "7-8", "closed", locked=False), switch(3, "7-8", "closed")).remarks == {}
    assert codes(store) == []


def test_a_refusal_stands_until_a_good_report_of_its_element_or_its_expiry(store):
    assert refuse(store, "outage", "3-4") == {"north"}
    store.receive(outage(0, "9-10"), switch(0, "3-4", "closed"))
    assert [(notice.code, notice.severity) for notice in store.snapshot().notices] == [
        ("report_rejected", "danger")
    ]
    assert store.receive(outage(0, "3-4")).noticed == {"north"}
    assert codes(store) == []

    refuse(store, "tag")
    assert store.begin().notice_expires_at == at(121)
    store.now = at(121)
    assert codes(store) == []


def test_a_poll_that_repeats_a_position_does_not_make_good_a_report_of_an_unknown_switch(store):
    store.receive(switch(0, "2-3", "closed"))
    refuse(store, "switch")
    store.receive(switch(1, "2-3", "closed"))
    assert codes(store) == ["report_rejected"]
    store.receive(switch(1, "7-8", "closed"))
    assert codes(store) == []


def test_a_flood_of_refusals_gives_few_notices_and_overtakes_no_run(store):
    begun = store.begin()
    assert [bool(refuse(store, "outage")) for _ in range(3)] == [True, False, False]
    for bus in range(2, 17):
        refuse(store, "switch", f"{bus}-{bus + 1}")
    assert not store.finish(begun).overtaken
    assert [notice.text.split()[1] for notice in store.snapshot().notices] == ["outage", "switch", "switch"]


def test_a_report_under_a_used_id_counts_as_refused_but_one_that_locates_a_trip_does_not(store):
    assert store.receive(trip(0, "1-2", id="ticket"), outage(1, "3-4", id="ticket")).novelty == ["new", "new"]
    assert codes(store) == []
    store.receive(outage(2, "9-10", id="ticket"))
    assert codes(store) == ["report_rejected"]
