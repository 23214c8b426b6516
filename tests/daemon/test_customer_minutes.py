from datetime import timedelta

import pytest

from tests.networks import NOW, line, load, small
from tieline import Fault, Snapshot, SwitchReport, plan
from tieline.daemon.monitoring.customer_minutes import CustomerMinutes

NETWORK = small([line("s-a"), line("s-b"), line("a-b", closed=False)], [load("a", 100, customers=30)])
ISOLATED = {"s-a": SwitchReport("open")}
RESTORED = ISOLATED | {"a-b": SwitchReport("closed")}


@pytest.mark.parametrize(("switches", "minutes"), [(RESTORED, [0, 0, 10, 15, 5, 0]), (ISOLATED, [0] * 6)])
def test_customers_count_from_the_advised_closing_until_the_fault_is_cleared(switches, minutes):
    fault, tally = (Fault("s-a"),), CustomerMinutes()
    # No advice stands from minute 27 to 60, and the fault is cleared at 65.
    runs = [
        (0, {}, fault),
        *((at, switches, fault) for at in (2, 12, 60)),
        (65, switches, ()),
        (70, switches, ()),
    ]
    saved = [
        tally.saved_until(plan(Snapshot(NETWORK, NOW + timedelta(minutes=at), switches=now, faults=faults)))
        for at, now, faults in runs
    ]
    assert saved == [30 * each for each in minutes]
