"""A small feeder, and the advice a minute after its breaker has tripped."""

from datetime import timedelta

from tests.networks import NOW, line, load, small
from tieline import Fault, IndicatorReport, Settings, Snapshot, SwitchReport, plan


def at(seconds):
    """The trip is at 0, and the run a minute later."""
    return NOW + timedelta(seconds=seconds - 60)


def feeder(**more):
    """s-1-2-3-4 with a spur from 2 to 5, and a tie from 4 to t."""
    branches = [line(name, 0.2, 0.2) for name in ("s-1", "1-2", "2-3", "3-4", "2-5")]
    loads = [load(bus, 100) for bus in "12345"]
    return small([*branches, line("4-t", 0.2, 0.2, closed=False)], loads, ("s", "t"), **more)


TRIP = Fault(tripped=("s-1",), time=at(0))
SEEN_UP_TO_2 = [("1-2", "fault", 1), ("2-3", "no_fault", 1)]


def after_trip(indicators=(), network=None, faults=(TRIP,), history=(), settings=None, **more):
    dated = tuple((at(seconds), switch, state) for seconds, switch, state in history)
    reports = {switch: SwitchReport(state, reported_at=t, operated_at=t) for t, switch, state in dated}
    seen = tuple(IndicatorReport(branch, state, at(seconds)) for branch, state, seconds in indicators)
    given = {"switches": reports, "faults": faults, "moves": dated, "indicators": seen, "trigger": "outage"}
    return plan(Snapshot(network or feeder(), NOW, Settings(**settings or {}), **given | more))


def suspects(advice):
    return "".join(sorted(bus for block in advice.dark_blocks if not block.located for bus in block.buses))


def codes(advice):
    return [notice.code for notice in advice.notices]
