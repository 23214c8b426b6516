from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.networks import NOW, bundled, line, load, scaled, small
from tests.oracles.balanced import Case
from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.rules import breaches
from tests.support import feeder
from tieline import Fault, InputError, Measurement, Settings, Snapshot, SwitchReport, plan, read_network
from tieline.messages.points import COLUMNS
from tieline.planning.present.situation import assess

HEADS = {"baran33": ["1-2"], "das70": [b.id for b in bundled("das70").branches if b.from_bus in ("1", "70")]}


def ago(minutes):
    return NOW - timedelta(minutes=minutes)


def metered(case, name, time=None, kind="p"):
    """What a meter on the branch shows in the independent flow."""
    voltage, current = case.solve(case.closed)
    k = case.names.index(name)
    kva = 1000 * voltage[case.tails[k]] * current[k].conj()
    if kind == "current":
        return Measurement(name, time, current_a=1000 * abs(current[k]) / np.sqrt(3) / 12.66)
    return Measurement(name, time, kva.real, kva.imag if kind == "pq" else None)


def factors(snapshot):
    """By load, as planned on."""
    situation = assess(snapshot)
    return situation.forecast_powers.load_kva.real / situation.grid.nominal_powers.load_kva.real


def left_out(snapshot):
    return [notice.text for notice in plan(snapshot).notices if notice.code == "measurement_left_out"]


def two_feeders():
    """With so little impedance that a head carries the sum of its loads."""
    ends = [line(name, 0.001, 0.001, closed=name != "2-3") for name in ("s-1", "1-2", "s-3", "2-3")]
    return small(ends, [load("1", 100), load("2", 200), load("3", 400)])


@pytest.mark.parametrize("kind", ["p", "pq", "current"])
def test_nested_measurements_find_the_true_load_of_each_zone(kind):
    model = bundled("baran33")
    truth = np.array(
        [0.7 if int(own.bus) >= 26 else 1.6 if 9 < int(own.bus) < 19 else 1.2 for own in model.loads]
    )
    case = Case.of(scaled(model, truth))
    readings = tuple(metered(case, name, kind=kind) for name in ("1-2", "6-26", "9-10", "2-3"))
    assert factors(Snapshot(model, NOW, measurements=readings)) == pytest.approx(truth, rel=0.005)


@pytest.mark.parametrize(("name", "vmin", "every"), [("baran33", 0.86, 3), ("das70", 0.82, 8)])
def test_at_forty_per_cent_more_load_the_flow_matches_and_restorations_hold(name, vmin, every):
    model, truth = bundled(name), Case.of(scaled(bundled(name), 1.4))
    readings = tuple(metered(truth, head, ago(2)) for head in HEADS[name])
    snapshot = Snapshot(model, NOW, Settings(vmin=vmin, ignore_ratings=True), measurements=readings)
    fitted = Case.of(scaled(model, factors(snapshot)))
    for reading in readings:
        assert metered(fitted, reading.branch).p_kw == pytest.approx(reading.p_kw, rel=0.001)
    unmeasured = []
    for branch in [b.id for b in model.branches if b.closed][1::every]:
        outage = replace(snapshot, faults=(Fault(branch, time=ago(1)),))
        advice, blind = plan(outage), plan(replace(outage, measurements=()))
        assert advice.inputs.measured_error_pct == pytest.approx(40, abs=0.1)
        assert [b for b in breaches(truth, advice, [branch], vmin_pu=vmin) if "misstates" not in b] == []
        unmeasured += breaches(truth, blind, [branch], vmin_pu=vmin)
    assert any("adds a violation" in breach for breach in unmeasured)


def test_an_unbalanced_feeder_with_regulators_matches_opendss_at_the_true_load():
    path = feeder("opendss/123Bus/IEEE123Switches.dss")
    circuit = OpenDssCircuit(path)
    circuit.dss.Text.Command("set loadmult=1.4")
    circuit.solve()
    circuit.dss.Circuit.SetActiveElement("line.l115")
    reading = Measurement("line.l115", p_kw=sum(circuit.dss.CktElement.Powers()[0:6:2]))
    assert factors(Snapshot(read_network(path), NOW, measurements=(reading,))) == pytest.approx(1.4, rel=0.01)


def test_a_branch_drawn_against_the_flow_measures_negative_power():
    model = small([line("s-1", 0.001, 0.001), line("2-1", 0.001, 0.001)], [load("1", 100), load("2", 200)])
    found = factors(Snapshot(model, NOW, measurements=(Measurement("2-1", p_kw=-300),)))
    assert found == pytest.approx([1, 1.5], rel=1e-3)


def test_a_measurement_is_read_in_the_switch_state_of_its_time():
    moved = {
        "2-3": SwitchReport("closed", operated_at=ago(4)),
        "1-2": SwitchReport("open", operated_at=ago(3)),
    }
    for minutes, expected in ((5, [1, 1, 2.25]), (2, [1, 1.5, 1.5])):
        reading = Measurement("s-3", ago(minutes), 900)
        found = factors(Snapshot(two_feeders(), NOW, switches=moved, measurements=(reading,)))
        assert found == pytest.approx(expected, rel=1e-3)


def test_the_last_before_a_trip_gives_the_load_to_pick_up_however_long_ago():
    rows = [
        ("load", ago(120), ago(at), bus, "", "", kw, 0.0)
        for at, bus, kw in ((120, "1", 50), (120, "2", 100), (30, "1", 100), (30, "2", 200))
    ]
    readings = (Measurement("s-1", ago(61), 210), *(Measurement("s-1", ago(k), 0) for k in range(5)))
    faults = (Fault(bus="1", tripped=("s-1",), time=ago(60)),)
    forecast = pd.DataFrame(rows, columns=COLUMNS)
    advice = plan(Snapshot(two_feeders(), NOW, faults=faults, forecast=forecast, measurements=readings))
    assert advice.after.served_kw == pytest.approx(400 + 200 * 210 / 150, rel=1e-3)
    assert "measurement_left_out" not in [notice.code for notice in advice.notices]


def test_cold_load_that_is_measured_is_not_counted_twice():
    moves = ((ago(20), "s-3", "open"), (ago(10), "s-3", "closed"))
    readings = (Measurement("s-3", ago(1), 1000),)
    snapshot = Snapshot(two_feeders(), NOW, Settings(cold_load_factor=2), moves=moves, measurements=readings)
    assert assess(snapshot).powers.load_kva.real[2] == pytest.approx(1000, rel=1e-3)


def test_the_correction_fades_over_the_look_ahead():
    rows = [("load", NOW, NOW + timedelta(hours=k), "", "", "", 700, 0.0) for k in range(24)]
    forecast, readings = pd.DataFrame(rows, columns=COLUMNS), (Measurement("s-3", p_kw=640),)
    snapshot = Snapshot(two_feeders(), NOW, forecast=forecast, trigger="schedule", measurements=readings)
    periods = assess(snapshot).outlook.periods
    assert [p.powers.load_kva.real[2] for p in periods] == pytest.approx(range(640, 399, -40), rel=1e-3)
    assert [p.hours for p in periods] == [1] * 6 + [18]


@pytest.mark.parametrize(
    ("readings", "word"),
    [
        ([Measurement("s-1", ago(16), 400)], "stale"),
        ([Measurement("s-1", ago(-60), 400)], "future"),
        ([Measurement("s-1", ago(k), 400) for k in range(5)], "frozen"),
        *(([Measurement("s-1", p_kw=kw)], "unit") for kw in (-400, 0, 400_000)),
        ([Measurement("s-1", p_kw=400, q_kvar=float("nan"))], "number"),
        ([Measurement("2-3", p_kw=200)], "switch states"),
        ([Measurement("s-1", p_kw=150), Measurement("1-2", p_kw=200)], "no power flow"),
    ],
)
def test_one_that_cannot_be_trusted_is_left_out_and_the_rest_are_used(readings, word):
    snapshot = Snapshot(two_feeders(), NOW, measurements=(*readings, Measurement("s-3", p_kw=600)))
    assert factors(snapshot) == pytest.approx([1, 1, 1.5], rel=1e-3)
    (text,) = left_out(snapshot)
    assert word in text
    assert readings[0].branch in text


def test_load_that_an_unreported_trip_cut_off_is_not_taken_for_less_load():
    readings = (Measurement("s-1", ago(3), 420), Measurement("s-1", ago(1), 140))
    snapshot = Snapshot(two_feeders(), NOW, faults=(Fault("1-2", time=ago(2)),), measurements=readings)
    assert factors(snapshot) == pytest.approx([1.4, 1.4, 1], rel=1e-3)


def test_bad_measurements_are_bad_input():
    with pytest.raises(InputError, match="zone"):
        Measurement("s-1", NOW.replace(tzinfo=None), 1)
    with pytest.raises(InputError, match="s-9"):
        plan(Snapshot(two_feeders(), NOW, measurements=(Measurement("s-9", p_kw=1),)))
