from tieline.daemon.runs.queue import RunQueue


def take(queue):
    call = queue.take()
    return call.network, call.trigger


def test_a_burst_of_triggers_becomes_one_run_and_outages_go_first():
    queue = RunQueue(most_scheduled=5)
    for network, trigger in [("a", "schedule"), ("b", "schedule"), ("b", "outage"), ("a", "schedule")] * 3:
        queue.want(network, trigger)
    assert [take(queue), take(queue)] == [("b", "outage"), ("a", "schedule")]
    assert queue.waiting("outage") == queue.waiting("schedule") == 0


def test_an_outage_waits_for_no_scheduled_run():
    queue = RunQueue(most_scheduled=1)
    queue.want("a", "schedule"), queue.want("b", "schedule")
    assert take(queue) == ("a", "schedule")
    queue.want("a", "outage")
    assert take(queue) == ("a", "outage")


def test_a_network_has_one_outage_run_at_a_time_and_the_others_go_past_it():
    queue = RunQueue(most_scheduled=1)
    queue.want("a", "outage")
    first = queue.take()
    queue.want("a", "outage"), queue.want("b", "schedule")
    assert take(queue) == ("b", "schedule")
    queue.done(first, again=True)
    assert (take(queue), queue.waiting("outage")) == (("a", "outage"), 0)
