import pytest

from tests.store.rig import advice_for, at, forecast, model, outage, switch
from tieline.store import networks, outbox, runs, tables

TRANSFER = (("close", "21-8"), ("open", "7-8"))


@pytest.mark.parametrize(
    "news", [outage(0, "3-4"), switch(0, "7-8", "open"), switch(0, "7-8", "closed", locked=True)]
)
def test_a_run_overtaken_by_a_change_is_neither_stored_nor_published(store, news):
    begun = store.begin()
    store.receive(news)
    assert store.finish(begun).overtaken == "by a change"
    assert store.count(tables.runs) == store.count(tables.outbox) == 0


def test_forecasts_and_repeated_positions_overtake_no_run(store):
    store.receive(switch(0, "7-8", "open"))
    begun = store.begin()
    store.receive(switch(1, "7-8", "open"), switch(1, "2-3", "closed"), forecast(0, (60, "5", 1)))
    assert not store.finish(begun).overtaken


def test_a_switch_in_an_unknown_state_stands_where_it_was_last_known_however_long_ago(store):
    store.receive(switch(0, "21-8", "closed"), switch(1, "21-8", "unknown"), switch(2, "7-8", "unknown"))
    store.now = at(9000)
    store.run()
    switches = store.facts().switches
    both = [store.model.network.switch_index[name] for name in ("21-8", "7-8")]
    assert switches.closed[both].all() and switches.unknown[both].all()


def test_a_report_that_outdates_the_steps_withdraws_them_at_once_and_only_once(store):
    run_id = store.run(*TRANSFER)
    assert store.receive(switch(60, "21-8", "closed")).withdrawn == set()
    stored = store.receive(outage(60, "3-4"))
    assert (stored.withdrawn, list(stored.revisions)) == ({"north"}, ["north"])
    store.receive(outage(60, "9-10"))
    withdrawal, _ = store.history.runs()
    assert (withdrawal.status, withdrawal.steps, withdrawal.withdrawn) == ("hold", [], run_id)
    assert store.count(tables.outbox) == 2
    assert store.history.networks()[0].outage_waits_since == at(60)
    store.run()
    assert store.history.networks()[0].outage_waits_since is None


def test_the_plan_under_way_outlasts_the_provisional_steps_being_carried_out(store):
    store.receive(outage(59, "3-4"))
    begun = store.begin()
    early = begun._replace(job=begun.job.model_copy(update={"run_id": "early"}))
    isolation = advice_for(early.job, ("open", "3-4")).model_copy(update={"provisional": True})
    with store.lease.write() as connection:
        assert not runs.finish(connection, [runs.Result(early, isolation)])[0].overtaken
    assert store.receive(switch(60, "3-4", "open")).revisions == {}
    assert store.finish(begun, ("open", "3-4"), ("close", "21-8")).new_operations == 1
    assert store.history.networks()[0].steps_reported == 1


def test_a_lifted_lock_calls_for_a_run_while_load_is_dark(store):
    store.receive(switch(0, "1-2", "open", locked=True))
    store.run(unserved_kw=3715)
    assert store.receive(switch(1, "1-2", "open")).wanted == {"north": "schedule"}


def test_a_slow_run_does_not_replace_the_answer_to_an_outage(store):
    slow = store.begin()
    store.receive(outage(0, "3-4"))
    answer = store.run()
    assert store.finish(slow).overtaken == "by a run"
    assert [(run.id, run.trigger) for run in store.history.runs()] == [(answer, "outage")]


def test_an_outage_is_owed_a_run_until_one_is_stored_and_then_no_second(store):
    def owed():
        with store.lease.write() as connection:
            return networks.configure(connection, ["north"])

    store.receive(outage(0, "3-4"))
    begun = store.begin("outage")
    assert owed() == {"north": "outage"}
    store.finish(begun)
    assert (owed(), store.begin().is_owed) == ({}, False)


def test_only_a_change_that_the_standing_steps_did_not_foresee_calls_for_a_run(store):
    assert store.receive(switch(0, "9-15", "closed")).wanted == {}
    store.run(*TRANSFER)
    followed = store.receive(switch(61, "21-8", "closed"))
    assert (followed.wanted, followed.followed["north"]) == ({}, 1)
    assert store.receive(switch(2, "7-8", "closed", locked=True)).wanted == {"north": "schedule"}


@pytest.mark.parametrize(("faults", "trigger"), [((), "schedule"), ((outage(0, "3-4"),), "outage")])
def test_a_step_out_of_its_order_calls_for_a_run(store, faults, trigger):
    store.receive(*faults)
    store.run(*TRANSFER)
    assert store.receive(switch(61, "7-8", "open")).wanted == {"north": trigger}


def test_an_opening_that_is_dated_before_the_advice_was_no_step_of_it(store):
    store.run(("open", "7-8"), ("close", "21-8"))
    assert store.receive(switch(59, "7-8", "open")).wanted == {"north": "outage"}


def test_the_last_step_calls_for_a_run_that_shows_the_new_state(store):
    store.run(*TRANSFER)
    assert store.history.networks()[0].steps_reported == 0
    assert store.receive(switch(61, "21-8", "closed")).wanted == {}
    assert store.history.networks()[0].steps_reported == 1
    assert store.receive(switch(62, "7-8", "open")).wanted == {"north": "schedule"}


def test_advice_that_is_repeated_counts_its_operations_once(store):
    assert store.finish(store.begin(), *TRANSFER).new_operations == 2
    assert store.finish(store.begin(), *TRANSFER).new_operations == 0


def test_a_saving_counts_from_the_last_step_reported_until_something_else_moves(store):
    store.run(*TRANSFER, open_switches=["21-8"])
    store.receive(switch(60, "21-8", "closed"))
    store.now = at(70)
    assert store.finish(store.begin(), TRANSFER[1], saving_kw=40).saved_kwh == 0

    store.receive(switch(70, "7-8", "open"))
    store.now = at(100)
    begun = store.begin()
    assert begun.job.baseline == ["21-8"]
    assert store.finish(begun, saving_kw=40).saved_kwh == pytest.approx(20)

    store.receive(switch(100, "9-10", "open"))
    store.now = at(130)
    assert store.finish(store.begin(), saving_kw=40).saved_kwh == 0


def test_a_stored_snapshot_is_untouched_by_later_reports_forecasts_and_models(store):
    store.receive(forecast(0, (60, "5", 70.25)), outage(1, "3-4", tripped=["1-2"]))
    then = store.snapshot()
    run_id = store.run()
    store.receive(forecast(5, (60, "5", 1)), outage(6, "3-4", "cleared"), switch(7, "1-2", "closed"))
    store.use(model("das70"))

    stored = store.history.snapshot(run_id)
    assert stored.network.to_json() == model().network.to_json()
    assert (stored.time, stored.events) == (at(60), then.events)
    assert stored.forecast[["time", "bus", "p_kw"]].to_numpy().tolist() == [[at(60), "5", 70.25]]


def test_history_pages_from_the_newest_and_survives_odd_names(store):
    ids = [store.run() for _ in range(5)][::-1]
    assert [run.id for run in store.history.runs("north", 2, before=ids[1])] == ids[2:4]
    assert store.history.networks()[0].latest.id == ids[0]
    assert (store.history.run("\0'"), store.history.snapshot("%"), store.history.runs("\0")) == (
        None,
        None,
        [],
    )


def test_advice_that_is_out_takes_older_unsent_advice_with_it(store):
    store.run(), store.run(), store.run()
    with store.lease.write() as connection:
        _, second, third = outbox.waiting(connection, 10)
        outbox.remove(connection, [second])
        assert outbox.waiting(connection, 10) == [third]
