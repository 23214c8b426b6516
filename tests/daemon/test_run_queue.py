import pytest

from tieline.daemon.run_queue import RunQueue


def take(queue):
    call = queue.take()
    return call.network, call.trigger


def test_a_burst_of_triggers_becomes_one_run_and_outages_go_first():
    queue = RunQueue(max_scheduled=5)
    for network, trigger in [("a", "schedule"), ("b", "schedule"), ("b", "outage"), ("a", "schedule")] * 3:
        queue.want(network, trigger)
    outage = queue.take()
    assert [(outage.network, outage.trigger), take(queue)] == [("b", "outage"), ("a", "schedule")]
    queue.done(outage, "stored")
    assert queue.waiting("outage") == queue.waiting("schedule") == 0


def test_an_outage_waits_for_no_scheduled_run():
    queue = RunQueue(max_scheduled=1)
    queue.want("a", "schedule"), queue.want("b", "schedule")
    assert take(queue) == ("a", "schedule")
    queue.want("a", "outage")
    assert take(queue) == ("a", "outage")


def test_a_network_has_one_outage_run_at_a_time_and_the_others_go_past_it():
    queue = RunQueue(max_scheduled=1)
    queue.want("a", "outage")
    first = queue.take()
    queue.want("a", "outage"), queue.want("b", "schedule")
    assert take(queue) == ("b", "schedule")
    queue.done(first, "to repeat")
    assert (take(queue), queue.waiting("outage")) == (("a", "outage"), 0)


@pytest.mark.parametrize("order", [1, -1], ids=["it ends first", "it ends last"])
def test_an_overtaken_scheduled_run_is_not_repeated_after_the_answer_to_the_outage(order):
    queue = RunQueue(max_scheduled=1)
    queue.want("a", "schedule")
    scheduled = queue.take()
    queue.want("a", "outage")
    for call, ending in [(scheduled, "to repeat"), (queue.take(), "stored")][::order]:
        queue.done(call, ending)
    assert queue.waiting("schedule") == 0


def test_a_call_that_comes_during_a_run_gets_a_run_of_its_own():
    queue = RunQueue(max_scheduled=1)
    queue.want("a", "schedule"), queue.want("a", "outage")
    outage = queue.take()
    queue.want("a", "schedule")
    queue.done(outage, "stored")
    assert queue.waiting("schedule") == 1


def test_no_call_is_lost_behind_one_for_an_outage_that_turns_out_to_be_answered():
    queue = RunQueue(max_scheduled=1)
    queue.want("a", "outage"), queue.want("a", "schedule"), queue.want_in(0, "a", "outage", "indicators")
    outage = queue.take()
    queue.done(outage, "needless")
    assert (outage.is_timed, queue.waiting("schedule")) == (True, 1)


def test_a_timed_call_comes_by_itself_unless_it_is_taken_back():
    queue = RunQueue(max_scheduled=5)
    queue.want_in(0, "a", "outage", "indicators")
    queue.want_in(0.02, "b", "outage", "indicators")
    queue.want_in(None, "a", "outage", "indicators")
    call = queue.take()
    assert (call.network, call.is_timed) == ("b", True)


@pytest.mark.parametrize(("outage_between", "later"), [(False, ["a", "c"]), (True, ["c"])])
def test_notices_start_one_run_at_once_and_the_next_later_unless_an_outage_has_told_of_them(
    outage_between, later
):
    now_s = 0
    queue = RunQueue(max_scheduled=5, clock=lambda: now_s)
    queue.want_soon("a")
    queue.done(queue.take(), "stored")
    for _ in range(100):
        queue.want_soon("a")
    queue.want("b", "schedule")
    assert (take(queue), queue.waiting("schedule")) == (("b", "schedule"), 0)
    if outage_between:
        queue.want("a", "outage")
        queue.done(queue.take(), "stored")
    now_s = 5
    queue.want_in(0, "c", "schedule", "expiry")
    assert [queue.take().network for _ in later] == later
    assert queue.waiting("schedule") == 0
