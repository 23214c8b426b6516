"""What was lately picked up is still cold, and without its generators."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.networks import NOW, line, load, moves, small
from tieline.grid.model.elements import Generator, Leg
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Fault, Snapshot, SwitchReport
from tieline.planning.plan import plan
from tieline.planning.present.situation import assess

RATED = {"rating_a": (100,)}


@pytest.mark.parametrize("cause", ["tripped generator", "cold load"])
@pytest.mark.parametrize(("minutes", "next_moves"), [(1, []), (31, [("close", "a-b")])])
def test_a_section_that_was_just_picked_up_is_still_cold(cause, minutes, next_moves):
    # The tie's feeder can carry a and b together only with the PV at a running, or with a warm.
    branches = [line("s-a"), line("a-b"), line("a-c", closed=False), line("t-c", **RATED)]
    pv = (Generator("pv", "a", (Leg("a", 1000, 0),)),) if cause == "tripped generator" else ()
    loads = [load("a", 1000), load("b", 1000 if pv else 400), load("c", 100)]
    then = NOW - timedelta(minutes=minutes)
    states = {"s-a": "open", "a-b": "open", "a-c": "closed"}
    snapshot = Snapshot(
        small(branches, loads, ("s", "t"), generators=pv),
        NOW,
        Settings(cold_load_factor=1 if pv else 1.4, unknown_generation="as_modelled"),
        {name: SwitchReport(state, reported_at=then, operated_at=then) for name, state in states.items()},
        (Fault("s-a", time=then - timedelta(minutes=5)),),
        trigger="schedule",
    )
    advice = plan(snapshot)
    assert moves(advice) == next_moves
    assert advice.before.served_kw == 1100
    assert any("counts as cold" in warning for warning in advice.warnings) == (minutes == 1)


def test_a_pickup_after_the_repair_waits_for_the_one_before_it_to_warm_up():
    # 100 A at 10 kV carries a cold and b cold only one at a time.
    network = small([line("s-a", **RATED), line("a-b")], [load("a", 700), load("b", 400)])
    then = NOW - timedelta(minutes=1)
    reports = {"s-a": SwitchReport("closed", operated_at=then), "a-b": SwitchReport("open")}
    snapshot = Snapshot(network, NOW, Settings(cold_load_factor=2), reports, trigger="schedule")
    assert plan(snapshot).reason == "No safe switching can restore the 400 kW without supply."
    assert moves(plan(replace(snapshot, time=NOW + timedelta(minutes=30)))) == [("close", "a-b")]


def load_kw_after(history, cleared=None):
    """With cold load doubled. Each move is (minutes ago, switch, state)."""
    branches = [line("s-a"), line("a-b"), line("b-c", closed=False)]
    network = small([*branches, line("t-c")], [load("a", 100), load("b", 10), load("c", 1)], ("s", "t"))
    dated = tuple((NOW - timedelta(minutes=ago), switch, state) for ago, switch, state in history)
    reports = {switch: SwitchReport(state, reported_at=at, operated_at=at) for at, switch, state in dated}
    cleared_at = None if cleared is None else NOW - timedelta(minutes=cleared)
    snapshot = Snapshot(
        network, NOW, Settings(cold_load_factor=2), reports, moves=dated, cleared_at=cleared_at
    )
    return assess(snapshot).powers.load_kva.real.sum()


@pytest.mark.parametrize(
    ("history", "cleared", "cold_kw"),
    [
        pytest.param([(90, "s-a", "open"), (5, "s-a", "closed")], 60, 110, id="reclosed after a repair"),
        pytest.param([(90, "s-a", "open"), (31, "s-a", "closed")], 60, 0, id="warm again"),
        pytest.param(
            [(90, "a-b", "open"), (20, "b-c", "closed"), (2, "a-b", "closed"), (1, "b-c", "open")],
            3,
            10,
            id="picked up, then moved back",
        ),
        pytest.param(
            [(90, "s-a", "open"), (50, "a-b", "open"), (40, "b-c", "closed"), (5, "s-a", "closed")],
            10,
            100,
            id="each section in its own time",
        ),
        pytest.param(
            [(20, "b-c", "closed"), (19, "a-b", "open"), (10, "a-b", "closed"), (9, "s-a", "open")],
            None,
            0,
            id="transfers",
        ),
        pytest.param([(5, "a-b", "open"), (4.9, "b-c", "closed")], None, 0, id="dated out of order"),
        pytest.param([(5, "a-b", "open"), (4.9, "b-c", "closed")], 1, 10, id="a quick pickup"),
        pytest.param([(9, "a-b", "open"), (5, "b-c", "closed")], None, 10, id="break before make"),
    ],
)
def test_with_no_fault_active_the_moves_tell_what_is_cold(history, cleared, cold_kw):
    assert load_kw_after(history, cleared) == 111 + cold_kw
