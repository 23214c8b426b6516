"""The state that the network was built to run in is always a way back."""

from tests.networks import NOW, oberrhein
from tests.planning.trips import codes
from tieline import Settings, Snapshot, SwitchReport, plan

# Two faults and their restoration have left these away from normal, and 1,614 kW dark.
OPENED, CLOSED = (8, 117, 121, 130, 146, 238, 313), (14, 48, 107, 144, 311)


def test_where_no_parallel_keeps_the_limits_a_tie_opens_first_and_all_load_comes_back():
    states = dict.fromkeys(OPENED, "open") | dict.fromkeys(CLOSED, "closed")
    switches = {f"switch.{number}": SwitchReport(state) for number, state in states.items()}
    advice = plan(
        Snapshot(oberrhein(), NOW, Settings(effort=0.1, unknown_generation="as_modelled"), switches)
    )
    assert (round(advice.before.unserved_kw), advice.after.unserved_kw) == (1614, 0)
    assert "interruption" in codes(advice)
    assert not any(step.after.violations for step in advice.steps)
