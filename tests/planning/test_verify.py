"""Plans broken on purpose, one for each rule."""

import cmath
import math
from dataclasses import replace

import pytest

from tests.networks import NOW, line, load, small
from tieline.grid.model.elements import Conductor
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Fault, Snapshot, SwitchReport
from tieline.planning.present.situation import assess
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.verify import Verified, Verifier

TRANSFER = ["close 2-3", "open 1-2"]


def ring(tie=None, far_kw=500, **more):
    branches = [
        line("s-1"),
        line("1-2"),
        line("s-3"),
        tie or line("2-3", closed=False),
        line("1-3", closed=False),
    ]
    return small(branches, [load("1", 200), load("2", far_kw), load("3", 200)], **more)


def verdict(network, steps, faults=(), switches=None, **settings):
    situation = assess(
        Snapshot(network, NOW, Settings(**settings), switches or {}, tuple(map(Fault, faults)))
    )
    operations = tuple(
        Operation(network.branch_index[name], verb == "close", "isolate" if verb == "isolate" else "transfer")
        for verb, name in map(str.split, steps)
    )
    return Verifier(situation).verify(Plan(operations, situation.pickup_powers))


def shifted(degrees):
    conductor = Conductor("a", "a", ratio=cmath.rect(1, math.radians(degrees)))
    return ring(replace(line("2-3", closed=False), conductors=(conductor,)))


def three_phase():
    branches = [line("s-1", phases="abc"), line("s-1#a", closed=False)]
    return small(branches, [load("1", 300, phases="abc")])


LOCKED, UNKNOWN = SwitchReport("open", locked=True), SwitchReport("unknown")
BROKEN = [
    ("locked", 1, "2-3", ring(), TRANSFER, {"switches": {"2-3": LOCKED}}),
    ("unknown_state", 1, "2-3", ring(), TRANSFER, {"switches": {"2-3": UNKNOWN}}),
    ("relies_on_unknown", 2, "2", ring(), TRANSFER, {"switches": {"s-3": UNKNOWN}}),
    ("already_there", 1, "1-2", ring(), ["close 1-2"], {}),
    ("drops_load", 1, "2", ring(), TRANSFER[::-1], {}),
    ("second_loop", 2, "1-3", ring(), ["close 2-3", "close 1-3", "open 1-2", "open s-1"], {}),
    ("loop_left", 0, "small", ring(), ["close 2-3"], {}),
    ("angle", 1, "2-3", shifted(15), TRANSFER, {}),
    ("phase_shift", 1, "2-3", shifted(30), TRANSFER, {}),
    ("circulating_current", 1, "2-3", ring(line("2-3", closed=False, rating_a=(5.0,))), TRANSFER, {}),
    ("overload", 2, "2-3", ring(line("2-3", closed=False, rating_a=(20.0,))), TRANSFER, {}),
    ("undervoltage", 2, "2", ring(line("2-3", 10, closed=False)), TRANSFER, {}),
    ("overvoltage", 2, "2", ring(line("2-3", 14, closed=False), far_kw=-500), TRANSFER, {}),
    ("no_solution", 2, "1-2", ring(line("2-3", 200, closed=False)), TRANSFER, {}),
    ("fault_not_isolated", 1, "1-2", ring(), ["close 2-3"], {"faults": ["1-2"]}),
    ("fault_not_isolated", 0, "1-2", ring(), [], {"faults": ["1-2"]}),
    ("closes_on_fault", 2, "1-2", ring(), ["isolate 1-2", "close 1-2"], {"faults": ["1-2"]}),
    ("needless_isolation", 1, "s-1", ring(), ["isolate s-1"], {"faults": ["1-2"]}),
    ("dead_phase", 0, "1", three_phase(), ["isolate s-1", "close s-1#a"], {"faults": ["s-1"]}),
]


@pytest.mark.parametrize(
    ("rule", "step", "element", "network", "steps", "more"), BROKEN, ids=[row[0] for row in BROKEN]
)
def test_a_broken_plan_is_refused(rule, step, element, network, steps, more):
    refusal = verdict(network, steps, **more)
    assert (refusal.rule, refusal.step, refusal.element) == (rule, step, element)


def test_a_refusal_gives_the_value_and_the_limit():
    refusal = verdict(shifted(30), TRANSFER)
    assert (refusal.value, refusal.limit) == (pytest.approx(30, abs=1), 10)


def test_a_sound_transfer_passes_with_the_state_after_each_step():
    passed = verdict(ring(), TRANSFER)
    assert isinstance(passed, Verified)
    assert [state.served_kw for state in passed.states] == [900, 900]
    assert passed.states[0].loss_kw < passed.states[1].loss_kw


def test_a_violation_that_stands_may_worsen_by_the_tolerance_and_no_more():
    network = ring(line("2-3", 1.3, closed=False))
    assert isinstance(verdict(network, TRANSFER, vmin=0.9999, voltage_tolerance_pu=0.01), Verified)
    assert verdict(network, TRANSFER, vmin=0.9999, voltage_tolerance_pu=0.001).rule == "undervoltage"
