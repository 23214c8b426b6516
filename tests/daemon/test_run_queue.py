from tieline.daemon.run_queue import RunQueue


def take(queue):
    call = queue.take()
    return call.network, call.trigger


def test_a_burst_of_triggers_becomes_one_run_and_outages_go_first():
    queue = RunQueue(max_scheduled=5)
    for network, trigger in [("a", "schedule"), ("b", "schedule"), ("b", "outage"), ("a", "schedule")] * 3:
        queue.want(network, trigger)
    assert [take(queue), take(queue)] == [("b", "outage"), ("a", "schedule")]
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
    queue.done(first, again=True)
    assert (take(queue), queue.waiting("outage")) == (("a", "outage"), 0)


def test_a_timed_call_comes_by_itself_unless_it_is_taken_back():
    queue = RunQueue(max_scheduled=5)
    queue.want_in(0.01, "a", "outage", "indicators")
    queue.want_in(0.02, "b", "outage", "indicators")
    queue.want_in(None, "a", "outage", "indicators")
    call = queue.take()
    assert (call.network, call.trigger, call.is_timed) == ("b", "outage", True)


def test_notices_that_come_and_go_start_one_run_at_once_and_the_next_only_later():
    queue = RunQueue(max_scheduled=5)
    queue.want_soon("a")
    queue.done(queue.take(), again=False)
    for _ in range(100):
        queue.want_soon("a")
    queue.want("b", "schedule")
    assert (queue.take().network, queue.waiting("schedule")) == ("b", 0)
