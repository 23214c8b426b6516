"""Orders, alarms and outages from one run to the next, in both databases."""

from datetime import timedelta

from tests.store.rig import at, outage, switch, tag
from tieline.store import retention, tables
from tieline.store.logbook import Logbook
from tieline.store.timeline import Sieve, Timeline

TRANSFERS = ("close", "12-22"), ("open", "9-10"), ("close", "9-15"), ("open", "14-15")


def entry(store):
    return Logbook(store.database).entry(store.history.runs()[0])


def ticks(store):
    order = entry(store).order
    return order.number, [(line.step.sequence, line.tick and line.tick.by) for line in order.lines]


def test_an_order_keeps_its_numbers_through_a_withdrawal_and_steps_out_of_turn(store):
    store.run(*TRANSFERS)
    store.receive(switch(61, "12-22", "closed", by="desk1"), switch(62, "9-15", "closed", by="desk2"))
    assert store.history.runs()[0].withdrawn
    store.run(TRANSFERS[1], TRANSFERS[3])
    assert ticks(store) == (1, [(1, "desk1"), (2, None), (3, "desk2"), (4, None)])
    store.receive(switch(63, "9-10", "open", by="crew3"), switch(64, "14-15", "open", by="crew4"))
    store.run()
    assert ticks(store) == (1, [(1, "desk1"), (2, "crew3"), (3, "desk2"), (4, "crew4")])
    store.run(("close", "9-10"))
    assert (ticks(store), entry(store).order.replaces) == ((2, [(1, None)]), None)


def test_a_step_that_was_undone_or_reported_long_before_is_not_ticked(store):
    store.run(*TRANSFERS)
    store.receive(switch(61, "12-22", "closed"), switch(62, "12-22", "open"), switch(1, "9-15", "closed"))
    store.run(*TRANSFERS)
    assert entry(store).order.number == 1
    assert len(entry(store).order.pending) == 4


def test_other_steps_or_none_end_an_order_that_was_begun_with_an_alarm(store):
    store.run(*TRANSFERS)
    store.receive(switch(61, "12-22", "closed"))
    store.run(("open", "8-9"), ("close", "9-15"))
    assert [alarm.text for alarm in entry(store).alarms] == ["Order 2 replaces order 1."]
    store.receive(switch(62, "8-9", "open"))
    store.run()
    assert [alarm.text for alarm in entry(store).alarms] == ["Order 2 is cancelled."]
    store.run(("close", "9-15"))
    assert entry(store).order.number == 3


def test_an_acknowledgement_lasts_as_long_as_its_alarm(store):
    logbook = Logbook(store.database)

    def acknowledged_by(**options):
        store.now += timedelta(minutes=1)
        store.run(**options)
        alarms = entry(store).alarms
        taken = logbook.acknowledged("north", alarms)
        return [taken[alarm.id].by if alarm.id in taken else None for alarm in alarms]

    assert acknowledged_by(suspects=["3-4"]) == [None]
    for by in ("desk1", "desk2"):
        logbook.acknowledge("north", entry(store).alarms[0], by)
    assert acknowledged_by(suspects=["3-4"]) == ["desk1"]
    assert [(each.in_words(), each.by) for each in store.history.events()] == [
        ("alarm acknowledged: 3-4 has tripped.", "desk1")
    ]
    assert logbook.marks() == {"north": (store.history.runs()[0].id, 1, False)}
    assert acknowledged_by(failed=True) == ["desk1", None]
    assert acknowledged_by() == []
    assert acknowledged_by(suspects=["3-4"]) == [None]


def test_an_outage_runs_from_its_first_report_to_the_end_of_the_way_back(store):
    timeline = Timeline(store.database)
    store.receive(tag(58, "9-15"))
    store.run()
    store.receive(outage(59, "3-4", by="scada"))
    runs = [store.run(suspects=["3-4"])]
    store.receive(outage(60, "3-4", "cleared", by="desk1"))
    runs.append(store.run(("close", "21-8")))
    store.receive(switch(61, "21-8", "closed", by="desk2"))
    runs.append(store.run())
    store.receive(tag(62, "9-15", "removed"))
    store.run()
    second = store.run(suspects=["2-19"])

    assert [each.first.id for each in timeline.outages("north", 9)] == [second, runs[0]]
    story = timeline.story("north", runs[0])
    assert [run.advice.id for run in story.runs] == runs
    assert [report.by for report in story.reports] == ["scada", "desk1", "desk2"]
    assert [run.advice.id for run in timeline.page("north", Sieve(in_outages=True), 9).runs] == [
        second,
        *runs[::-1],
    ]


def test_entries_go_with_their_runs_and_the_count_of_orders_goes_on(store):
    store.run(TRANSFERS[0])
    store.run(TRANSFERS[1])
    list(retention.prune(store.database, store.lease.write, at(1000)))
    assert store.count(tables.logbook) == 1
    store.run(TRANSFERS[2])
    assert entry(store).order.number == 3
