"""Evidence from customers' meters and from relays."""

from datetime import timedelta

import pytest

from tests.networks import NOW
from tests.planning.trips import codes
from tests.substation import write_substation
from tieline import Fault, IndicatorReport, Snapshot, plan, read_network
from tieline.planning.inputs.events import Meter, Position, Relay, Release


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read_network(write_substation(tmp_path_factory.mktemp("model")))


def ago(minutes):
    return NOW - timedelta(minutes=minutes)


def meters(state, buses, minutes=10):
    return [Meter(ago(minutes), "bus", bus, state) for bus in buses.split()]


def suspects(advice):
    return {bus for block in advice.dark_blocks if not block.located for bus in block.buses}


TRIP_AND_RECLOSING = [Position(ago(10.1), "cb2", "open", "tripped"), Position(ago(9), "cb2", "closed")]


@pytest.mark.parametrize(
    ("events", "inferred"),
    [
        (meters("dark", "2y"), []),
        (meters("dark", "2y 2z"), ["f2"]),
        (meters("dark", "2y 2z 2d"), ["f2"]),
        (meters("dark", "2y 2z 2d 2b"), ["cb2"]),
        (meters("dark", "2y 2z 2d 2b") + meters("live", "2a", 9), ["s2", "f2"]),
        ([*meters("dark", "2y 2z 2d 2b"), Position(ago(60), "cb2", "closed")], ["s2", "f2"]),
        (meters("dark", "2y 2z") + meters("live", "2x", 9), []),
        ([*meters("dark", "2y 2z"), *TRIP_AND_RECLOSING], []),
        ([*meters("dark", "2y 2z", 1), *TRIP_AND_RECLOSING], ["f2"]),
        ([*meters("dark", "2y 2z"), Position(ago(5), "f2", "closed")], []),
        ([*meters("dark", "2y 2z"), Release(ago(5), "f2")], []),
    ],
)
def test_the_lowest_unwatched_switch_above_two_dark_meters_counts_as_tripped(network, events, inferred):
    advice = plan(Snapshot(network, NOW, events=tuple(events)))
    assert sorted(advice.inputs.unlocated_trips) == sorted(inferred)
    assert ("outage_inferred" in codes(advice), advice.before.unserved_kw > 0) == (bool(inferred),) * 2


def test_a_low_current_clears_nothing_near_since_the_fault_may_have_resistance(network):
    advice = plan(Snapshot(network, NOW, faults=(Fault(tripped=("cb3",), fault_current_a=300),)))
    assert suspects(advice) == {"3a", "3b", "3c", "3d"}


@pytest.mark.parametrize(
    ("current_a", "indicators"), [(90_000, ()), (2400, (IndicatorReport("u3", "fault"),))]
)
def test_a_current_that_fits_no_suspect_place_is_left_out(network, current_a, indicators):
    trip = Fault(tripped=("cb3",), fault_current_a=current_a, fault_phases="abc")
    advice = plan(Snapshot(network, NOW, faults=(trip,), indicators=indicators))
    assert ({"3a", "3d"} <= suspects(advice), "fault_current_left_out" in codes(advice)) == (True, True)


@pytest.mark.parametrize(("read_at", "is_used"), [(9.5, True), (60, False), (5, False)])
def test_a_polled_current_counts_only_if_it_changed_with_the_trip(network, read_at, is_used):
    events = Position(ago(10), "cb3", "open"), Relay(ago(read_at), "cb3", 2400, is_polled=True)
    assert ("3d" not in suspects(plan(Snapshot(network, NOW, events=events)))) == is_used
