"""Generators around a fault: their dispatch, and the overload that the loss of one leaves."""

from datetime import timedelta

import pandas as pd
import pytest

from tests.networks import NOW, advise, line, load, moves, small, with_open
from tieline.grid.elements import DispatchRange, Generator, Leg
from tieline.planning.plan import plan
from tieline.planning.settings import Settings
from tieline.planning.snapshot import Fault, Snapshot, SwitchReport

# 100 A at 10 kV is 1,732 kVA.
RATED = {"rating_a": (100,)}


def with_standby_unit(b_kw=700, **more):
    """Feeder t-c is nearly full, unless the dear generator at c runs. The model has it at 0 kW."""
    branches = [line("s-a", **RATED), line("a-b"), line("b-c", closed=False), line("t-c", **RATED)]
    unit = Generator("standby", "c", (Leg("a", 0, 0),), dispatch=DispatchRange(1500, **more))
    loads = [load("a", 500), load("b", b_kw), load("c", 1400)]
    return small(branches, loads, ("s", "t"), generators=(unit,))


def forecast(p_kw, age):
    point = {"kind": "load", "bus": "", "phase": "", "element": "", "p_kw": p_kw, "q_kvar": float("nan")}
    return pd.DataFrame([point | {"issued_at": NOW - age, "time": NOW - age}])


def test_a_generator_is_raised_where_that_makes_room_for_a_pickup():
    advice = advise(with_standby_unit(), ["s-a"])
    assert moves(advice) == [("open", "s-a"), ("close", "b-c")]
    assert advice.after.unserved_kw == 0
    assert advice.after.max_loading_pct <= 100


def test_a_dear_generator_is_raised_no_further_than_the_pickup_needs():
    advice = advise(with_standby_unit(price=5.0), ["s-a"], objective="cost")
    assert advice.after.unserved_kw == 0
    assert advice.after.max_loading_pct == pytest.approx(100, abs=0.1)
    assert 2600 - 1732 < advice.dispatch[0].p_kw < 1000


def test_an_overload_that_the_dispatch_cures_gives_a_pickup_no_licence():
    # With the unit at 0 kW t-c stands at 172 %. With it at 1,500 kW, picking up a would still make 112 %.
    advice = advise(with_open(with_standby_unit(b_kw=1500), {"a-b"}), ["s-a"])
    assert moves(advice) == [("open", "s-a")]
    assert advice.after.violations == []


@pytest.mark.parametrize("cause", ["fault", "stale forecast"])
def test_a_generator_that_holds_a_rating_is_not_set_back_to_the_models_output(cause):
    network = with_open(with_standby_unit(), {"a-b"})
    given = {"faults": (Fault(bus="a"),), "trigger": "outage"}
    if cause == "stale forecast":
        given = {"forecast": forecast(2600, timedelta(days=1)), "trigger": "schedule"}
    advice = plan(Snapshot(network, NOW, Settings(), **given))
    assert advice.before.max_loading_pct > 120
    assert advice.after.violations == []
    assert advice.dispatch[0].p_kw > 2100 - 1732


def with_plant():
    """Feeder s-a carries its 2,200 kW only while the plant at g runs."""
    branches = [
        line("s-a", **RATED),
        line("a-b"),
        line("b-c", closed=False),
        line("t-c", **RATED),
        line("a-g"),
    ]
    plant = Generator("plant", "g", (Leg("a", 1500, 0),))
    return small(
        branches, [load("a", 1200), load("b", 1000), load("c", 300)], ("s", "t"), generators=(plant,)
    )


def test_the_overload_that_an_isolation_leaves_is_cured_by_the_same_advice():
    advice = advise(with_plant(), [Fault(bus="g")])
    assert moves(advice) == [("open", "a-g"), ("close", "b-c"), ("open", "a-b")]
    assert advice.reason == "Isolates the fault at g, clears 1 violation and leaves nobody without supply."


@pytest.mark.parametrize("trigger", ["schedule", "outage", "manual"])
def test_once_the_fault_is_isolated_the_cure_is_advised_whatever_starts_the_run(trigger):
    network = with_open(with_plant(), {"a-g", "b-c"})
    advice = plan(Snapshot(network, NOW, faults=(Fault(bus="g"),), trigger=trigger))
    assert moves(advice) == [("close", "b-c"), ("open", "a-b")]


def test_the_reason_names_an_overload_that_nothing_cures():
    advice = advise(with_plant(), [Fault(bus="g")], {"b-c": SwitchReport("open", locked=True)})
    assert advice.reason.endswith(f", but s-a is loaded to {advice.after.max_loading_pct:.0f} %.")
    assert advice.after.max_loading_pct > 127


def test_a_forecast_in_watts_does_not_hold_back_the_isolation():
    snapshot = Snapshot(with_plant(), NOW, faults=(Fault(bus="b"),), forecast=forecast(2.5e6, timedelta(0)))
    advice = plan(snapshot)
    assert (advice.status, moves(advice)) == ("switch", [("open", "a-b")])
    assert advice.inputs.forecast == "nominal"
    assert "no solution at the forecast" in advice.warnings[0]
    assert "Check its unit" in advice.warnings[1]
