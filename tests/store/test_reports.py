import random

from tests.store.rig import at, model, outage, switch, trip
from tieline.planning.inputs.snapshot import Fault
from tieline.store import tables


def test_a_resend_is_stored_once_and_a_reused_id_changes_nothing(store):
    first = switch(0, "7-8", "open", id="a")
    anonymous = switch(1, "9-10", "open")
    assert store.receive(first, anonymous, first).novelty == ["new", "new", "resent"]
    assert store.receive(anonymous, switch(2, "7-8", "closed", id="a")).novelty == ["resent", "reused id"]
    assert store.count(tables.events) == 2
    assert store.positions("7-8") == [(0, "open")]


def test_positions_and_operations_do_not_depend_on_the_order_of_arrival(store):
    # Closed in the model. It moves at minutes 2, 6 and 9; "unknown" and a repeat are no moves.
    states = [
        "closed",
        "closed",
        "open",
        "unknown",
        "open",
        "open",
        "closed",
        "unknown",
        "unknown",
        "open",
        "open",
    ]
    names = [f"{bus}-{bus + 1}" for bus in range(2, 10)]
    rng = random.Random(1)
    reports = [switch(m, name, state, locked=m == 10) for name in names for m, state in enumerate(states)]
    rng.shuffle(reports)
    while reports:
        size = rng.randint(1, 6)
        store.receive(*reports[:size])
        del reports[:size]
    changes = [(m, state) for m, state in enumerate(states) if m in (0, 2, 3, 4, 6, 7, 9)]
    assert ([store.positions(name) for name in names], store.locked()) == ([changes] * len(names), names)
    assert store.facts().snapshot.operations_last_day == 3 * len(names)

    store.receive(trip(11, *names, state="cleared"))
    store.now = at(24 * 60 + 5)
    store.run()
    assert store.facts(store.begin(daily_operations=9)).snapshot.operations_last_day == 2 * len(names)


def test_a_late_report_moves_the_time_of_an_operation_back(store):
    store.receive(switch(10, "7-8", "open"))
    store.receive(switch(5, "7-8", "open"))
    assert store.positions("7-8") == [(5, "open")]


def test_a_late_active_does_not_bring_back_a_cleared_fault(store):
    store.receive(outage(5, "3-4", "cleared"))
    store.run()
    assert store.receive(outage(0, "3-4")).wanted == {}
    assert store.faults() == ()


def test_a_clear_that_misses_the_active_fault_is_remarked_on(store):
    def remarks(*messages):
        return [remark.rpartition(": ")[2] for remark in store.receive(*messages).remarks.values()]

    assert remarks(outage(0, "5-6", "cleared")) == []
    assert remarks(outage(5, "3-4"), outage(5, "7-8"), outage(6, "7-8", "cleared")) == []
    assert remarks(outage(7, "4-5", "cleared")) == ["branch 3-4"]
    assert remarks(outage(1, "3-4", "cleared")) == ["branch 3-4"]
    assert remarks(outage(8, "3-4", "cleared")) == []


def test_a_fault_or_a_lock_that_a_newer_report_overrules_is_remarked_on(store):
    def remarks(*messages):
        return [remark.partition(":")[0] for remark in store.receive(*messages).remarks.values()]

    assert remarks(outage(1, "3-4"), outage(5, "3-4", "cleared")) == []
    assert remarks(outage(4, "3-4")) == ["it raises no fault"]
    assert remarks(outage(6, "3-4")) == []
    assert remarks(switch(1, "7-8", "open", locked=True), switch(5, "7-8", "open", locked=False)) == []
    assert remarks(switch(4, "7-8", "open", locked=True)) == ["it sets no lock"]
    assert remarks(switch(6, "7-8", "open", locked=True)) == []


def test_an_outage_is_cleared_under_the_id_that_began_it(store):
    store.receive(outage(0, "3-4", id="ticket", tripped=["1-2"]))
    assert store.faults() == (Fault(branch="3-4", time=at(0)),)
    store.run()
    assert store.receive(outage(5, "3-4", "cleared", id="ticket")).wanted == {"north": "outage"}
    assert store.faults() == ()


def test_a_tripped_breaker_stays_open_and_locked_until_it_is_reported_closed(store):
    store.receive(switch(0, "1-2", "closed", locked=True))
    store.receive(outage(1, "3-4", tripped=["1-2"]), outage(2, "3-4", "cleared"))
    assert (store.positions("1-2")[-1], store.locked()) == ((1, "open"), ["1-2"])
    assert store.facts().snapshot.operations_last_day == 0

    store.receive(switch(3, "1-2", "closed"))
    assert (store.positions("1-2")[-1], store.locked()) == ((3, "closed"), [])


def test_a_late_outage_does_not_reopen_a_breaker_reported_closed_since(store):
    store.receive(switch(3, "1-2", "closed"))
    store.receive(outage(1, "3-4", tripped=["1-2"]))
    assert store.positions("1-2") == [(1, "open"), (3, "closed")]


def test_a_fault_outlives_its_element_and_can_still_be_cleared(store):
    store.receive(outage(0, "21-8"), switch(0, "21-8", "closed"))
    store.use(model("ieee37"))
    assert [event.element for event in store.snapshot().events] == ["21-8"]
    store.receive(outage(1, "21-8", "cleared"))
    assert store.faults() == ()
