import pytest

from tests.networks import line, load, small
from tests.store.rig import at, outage, switch
from tieline import plan
from tieline.daemon.config.catalog import Model
from tieline.store import runs

NETWORK = small([line("s-a"), line("s-b"), line("a-b", closed=False)], [load("a", 100, customers=30)])
ISOLATED, RESTORED = switch(1, "s-a", "open"), switch(2, "a-b", "closed")


@pytest.fixture
def run_at(store):
    """Takes in reports and runs. Gives the minutes for each customer: in the advice, and for the metric."""
    store.use(Model(NETWORK))

    def run(minute, *reports):
        store.now = at(minute)
        store.receive(*reports)
        begun = store.begin()
        advice = plan(begun.job.snapshot(NETWORK, []))
        with store.lease.write() as connection:
            (finished,) = runs.finish(connection, [runs.Result(begun, advice)])
        return (advice.customer_minutes_saved or 0) / 30, finished.saved_customer_minutes / 30

    return run


def test_customers_count_from_the_report_of_the_advised_closing_to_that_of_the_repair(run_at):
    assert run_at(0, outage(0, "s-a")) == (0, 0)
    assert run_at(5, ISOLATED, RESTORED) == (3, 3)
    assert run_at(200) == (198, 195)
    assert run_at(500, outage(242, "s-a", "cleared")) == (240, 42)
    assert run_at(510) == (0, 0)


def test_they_count_no_longer_once_that_switch_has_opened(run_at):
    run_at(0, outage(0, "s-a"))
    run_at(2, ISOLATED, RESTORED)
    assert run_at(60, switch(12, "a-b", "open")) == (10, 10)


@pytest.mark.parametrize(("cause", "reports"), [("fault", [ISOLATED]), ("work", [ISOLATED, RESTORED])])
def test_neither_a_pickup_that_is_not_made_nor_planned_work_saves_any(run_at, cause, reports):
    run_at(0, outage(0, "s-a", cause=cause))
    assert run_at(60, *reports) == (0, 0)
