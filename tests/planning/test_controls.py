"""Regulators and capacitors through the steps of a plan."""

from tests.networks import advise, line, load, moves, small
from tieline.grid.elements import CapacitorControl, Regulator, Sensor, Setpoint, Shunt, ShuntLeg

BASE_V = 10_000 / 3**0.5


def test_a_regulator_that_would_run_away_in_the_loop_is_put_on_manual():
    # In the loop its taps drive current round and hardly move the voltage that it watches.
    branches = [
        line("s-1", 0.05, 0.05, switch=False),
        line("1-2", 4, 2),
        line("s-3", 0.2, 0.2),
        line("2-3", 0.2, 0.2, closed=False),
    ]
    regulator = Regulator("r", "s-1", Sensor("2"), Setpoint(1.015 * BASE_V, 0.01 * BASE_V), BASE_V)
    network = small(branches, [load("2", 500, 100), load("3", 100)], regulators=(regulator,))
    advice = advise(network, vmin=0.85, vmax=1.15)
    assert moves(advice) == [("close", "2-3"), ("open", "1-2")]
    assert [step.hold_controls for step in advice.steps] == [True, False]
    assert "on manual before step 1" in advice.warnings[0]


def test_a_capacitor_that_came_on_before_the_plan_is_still_on_after_it():
    def advice(closed):
        branches = [line("s-1", 6, 6, closed=closed), line("s-1#2", closed=not closed)]
        bank = Shunt("c", "1", (ShuntLeg("a", 0.005j),), on=False)
        control = CapacitorControl(
            "cc", "c", Sensor("1"), on_below_v=0.95 * BASE_V, off_above_v=1.04 * BASE_V
        )
        return advise(
            small(branches, [load("1", 500, 500)], shunts=(bank,), capacitor_controls=(control,)), vmin=0.9
        )

    moved, there_already = advice(closed=True), advice(closed=False)
    assert moved.open_switches == there_already.open_switches
    assert moved.after.loss_kw < 0.6 * there_already.after.loss_kw
