"""The state estimate against pandapower and OpenDSS, and advice over what it leaves uncertain."""

import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

from tests.formats.helpers import read_once
from tests.networks import (
    NOW,
    bundled,
    line,
    load,
    moves,
    oberrhein,
    oberrhein_file,
    scaled,
    small,
    with_open,
)
from tests.oracles.balanced import Case
from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.pandapower import PandapowerNet
from tests.planning.test_measurements import ago, factors, left_out, metered, two_feeders
from tests.planning.test_practice import notice
from tests.support import feeder
from tieline import Fault, InputError, Measurement, Settings, Snapshot, SwitchReport, plan
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import SwitchState, solve_flow
from tieline.grid.flow.sensitivity import Sensitivity
from tieline.grid.model.elements import DispatchRange, Generator, Leg, Shunt, ShuntLeg
from tieline.messages.points import COLUMNS
from tieline.planning.loads.estimation.least_squares import LeastSquares, Prior
from tieline.planning.present.situation import assess

IEEE123 = "opendss/123Bus/IEEE123Switches.dss"
TRANSFER = [("close", "2-3"), ("open", "1-2")]


def scheduled(network, *readings, forecast=None, faults=(), **settings):
    trigger = "outage" if faults else "schedule"
    return Snapshot(
        network, NOW, Settings(**settings), {}, faults, forecast, 0, trigger, measurements=readings
    )


def wind(bus, p_kw, **more):
    return Generator(f"wind{bus}", bus, (Leg("a", p_kw),), kind="wind", **more)


# The estimate


@pytest.mark.parametrize("size", [12, 30_000])
def test_the_least_squares_solution_keeps_its_bounds_and_is_the_one_that_scipy_finds(size):
    """The larger has idle unknowns, so that it takes the sparse form."""
    random = np.random.default_rng(0)
    slopes, shared, readings = (
        random.normal(size=(4, 12)) * 5,
        random.normal(size=(12, 2)),
        random.normal(size=4) * 9,
    )

    def cost(both):
        x, c = both[:12], both[12:]
        return np.sum((readings - slopes @ x) ** 2) + np.sum(((x - shared @ c) / 0.5) ** 2) + c @ c

    best = minimize(cost, np.zeros(14), bounds=[(-0.3, 0.3)] * 12 + [(None, None)] * 2, tol=1e-14).x[:12]
    ones, wide = np.ones(size), ((0, 0), (0, size - 12))
    prior = Prior(0 * ones, 0.5 * ones, sp.csr_array(np.pad(shared.T, wide).T), -0.3 * ones, 0.3 * ones)
    assert LeastSquares(prior, sp.csr_array(np.pad(slopes, wide))).solve(readings).x[:12] == pytest.approx(
        best, abs=1e-4
    )
    assert 0 < np.isclose(np.abs(best), 0.3).sum() < 12


def test_the_slopes_are_those_of_the_exact_flow_on_an_unbalanced_feeder():
    network = read_once(feeder(IEEE123))
    settled = solve_flow(compile_grid(network)).positions.taps
    fixed = (
        replace(r, tap=tap, tap_min=tap, tap_max=tap)
        for r, tap in zip(network.regulators, settled, strict=True)
    )
    grid = compile_grid(replace(network, regulators=tuple(fixed)))
    state, powers = SwitchState(grid, grid.topology.closed_as_given, is_alone=True), grid.nominal_powers
    change_kva = np.random.default_rng(0).normal(size=(len(powers.load_kva), 2)) @ [0.02, 0.02j]

    def gauges(at):
        linear, branch = Sensitivity(state.solve(at)), network.branch_index["line.l115"]
        return linear, [
            *linear.power(branch),
            linear.current(branch),
            linear.voltage(network.bus_index["65"]),
        ]

    linear, before = gauges(powers)
    after = gauges(replace(powers, load_kva=powers.load_kva + change_kva, source_rise=(1e-5,)))[1]
    for old, new in zip(before, after, strict=True):
        by_kva, by_source_rise, _ = linear.slopes(old)
        assert np.vdot(by_kva, change_kva).real + 1e-5 * by_source_rise[0] == pytest.approx(
            new.value - old.value, rel=5e-3
        )


def test_meters_on_a_closed_loop_are_used():
    model = with_open(bundled("baran33"), {"21-8", "9-15", "12-22", "18-33"})
    truth = Case.of(scaled(model, [1.3] * len(model.loads)))
    snapshot = Snapshot(
        model, NOW, measurements=tuple(metered(truth, name, kind="pq") for name in ("1-2", "3-23", "6-26"))
    )
    assert factors(snapshot) == pytest.approx(1.3, rel=0.03)
    assert left_out(snapshot) == []


def test_reactive_power_tells_the_load_from_the_generation_that_hides_it():
    network = small([line("s-1", 0.01, 0.01)], [load("1", 1000, 500)], generators=(wind("1", 2000),))
    calm, windy = (
        plan(scheduled(network, Measurement("s-1", None, p_kw, 200))).inputs.estimate for p_kw in (400, -1100)
    )
    assert (calm.load_kw, calm.generation_kw) == pytest.approx((400, 0), abs=200)
    assert (windy.load_kw, windy.generation_kw) == pytest.approx((400, 1500), abs=200)
    assert windy.generation_range_kw[0] < 1500 < windy.generation_range_kw[1]


def test_a_meter_on_a_load_or_generator_sets_it_and_the_rest_of_the_feeder_follows():
    network = replace(two_feeders(), generators=(wind("2", 0, rating_kw=500),))
    readings = (
        Measurement(element="wind2", p_kw=350, q_kvar=40),
        Measurement(element="1", p_kw=0),
        Measurement("s-1", p_kw=-50),
    )
    powers = assess(scheduled(network, *readings)).powers
    assert [*powers.load_kva.real, *powers.generation_kva] == pytest.approx([0, 300, 400, 350 + 40j], abs=1)
    assert notice(plan(scheduled(network, *readings)), "generation_unknown") is None
    assert "unit" in left_out(scheduled(network, Measurement(element="wind2", p_kw=350_000)))[0]


def test_a_measured_dispatchable_generator_gives_that_before_the_advice():
    unit = Generator("chp", "1", (Leg("a", 900),), dispatch=DispatchRange(1000, price=0.1))
    network = small([line("s-1")], [load("1", 1000)], generators=(unit,))
    advice = plan(scheduled(network, Measurement(element="chp", p_kw=0)))
    assert advice.before.loss_kw == pytest.approx(10.2, abs=0.05)
    assert (advice.dispatch[0].p_kw, notice(advice, "dispatch_assumed")) == (pytest.approx(1000, abs=2), None)


def test_a_voltage_moves_the_source_only_when_it_is_clear_of_the_meters_error():
    def highest(voltage_pu):
        return plan(
            scheduled(two_feeders(), Measurement(bus="s", voltage_pu=voltage_pu))
        ).before.max_voltage_pu

    assert highest(1.005) == pytest.approx(1, abs=0.001)
    assert highest(1.045) == pytest.approx(1.045, abs=0.004)
    assert "bus s" in left_out(scheduled(two_feeders(), Measurement(bus="s", voltage_pu=10.2)))[0]


@pytest.fixture(scope="module")
def oberrhein_at_other_taps():
    """At 70 % of its load, with a meter on each transformer and on every eighth line."""
    with warnings.catch_warnings(action="ignore"):
        tool = PandapowerNet(oberrhein_file())
    net = tool.net
    net.load["scaling"] *= 0.7
    net.trafo["tap_pos"] = [1, -1]
    loss_kw, flows = tool.loss_kw(), 1e3 * net.res_line[["p_from_mw", "q_from_mvar"]]
    readings = [Measurement(element=f"trafo.{k}", tap=tap) for k, tap in net.trafo.tap_pos.items()]
    readings += [
        Measurement(f"trafo.{k}", None, 1e3 * r.p_hv_mw, 1e3 * r.q_hv_mvar)
        for k, r in net.res_trafo.iterrows()
    ]
    readings += [Measurement(f"line.{k}", None, p, q) for k, p, q in flows[::8].itertuples() if abs(p) > 50]
    return net, loss_kw, readings


def test_the_estimate_with_reported_taps_matches_pandapowers_flow(oberrhein_at_other_taps):
    net, loss_kw, readings = oberrhein_at_other_taps
    situation = assess(scheduled(oberrhein(), *readings, unknown_generation="as_modelled"))
    assert situation.measured.notices == ()
    assert situation.present.loss_kw == pytest.approx(loss_kw, rel=0.005)
    assert np.nanmin(situation.present.monitored_pu) == pytest.approx(net.res_bus.vm_pu.min(), abs=3e-4)


def test_one_gross_error_is_found_by_its_residual_and_left_out():
    model = bundled("baran33")
    truth, random = Case.of(scaled(model, [0.8] * len(model.loads))), np.random.default_rng(0)
    exact = [metered(truth, branch.id, kind="pq") for branch in model.branches if branch.closed]
    exact += [Measurement(element=own.id, p_kw=0.8 * own.legs[0].p_kw) for own in model.loads]
    readings = [replace(each, p_kw=each.p_kw * random.normal(1, 0.01)) for each in exact]
    assert assess(Snapshot(model, NOW, measurements=tuple(readings))).measured.notices == ()
    for k in (0, 7, 26):
        wrong = [*readings[:k], replace(readings[k], p_kw=1.15 * readings[k].p_kw), *readings[k + 1 :]]
        situation = assess(Snapshot(model, NOW, measurements=tuple(wrong)))
        (found,) = situation.measured.notices
        assert f"on {readings[k].branch} is left out" in found.text
        assert situation.powers.load_kva.real.sum() == pytest.approx(0.8 * 3715, rel=0.005)


def in_opendss(*commands):
    circuit = OpenDssCircuit(feeder(IEEE123))
    circuit.dss.Text.Commands("\n".join(commands))
    solved = circuit.solve()
    circuit.dss.Circuit.SetActiveElement("line.l115")
    kva = np.array(circuit.dss.CktElement.Powers()[:6]).reshape(3, 2).sum(axis=0)
    taps = [
        Measurement(element=f"transformer.{each.Transformer()}", tap=each.TapNumber())
        for each in circuit.dss.RegControls
    ]
    return solved, Measurement("line.l115", None, *kva), taps


def test_a_regulator_on_manual_and_a_capacitor_that_is_off_are_taken_as_reported():
    solved, head, taps = in_opendss(
        "set loadmult=0.6",
        "solve",
        "set controlmode=off",
        "regcontrol.creg1a.tapnum=-4",
        "capacitor.c83.enabled=no",
    )
    snapshot = Snapshot(
        read_once(feeder(IEEE123)),
        NOW,
        measurements=(head, *taps, Measurement(element="capacitor.c83", on=False)),
    )
    situation = assess(snapshot)
    assert situation.present.loss_kw == pytest.approx(solved.loss_kw, rel=0.02)
    assert situation.powers.load_kva.sum() == pytest.approx(0.6 * (3490 + 1920j), rel=0.01)
    (found,) = situation.measured.notices
    assert (found.code, "creg1a" in found.text) == ("control_not_following", True)


def test_regulators_that_follow_their_settings_stay_free_and_hide_the_source_from_a_voltmeter():
    solved, head, taps = in_opendss("set loadmult=0.6")
    network, voltage = (
        read_once(feeder(IEEE123)),
        np.mean([solved.voltage_pu["65", phase] for phase in "abc"]),
    )
    reported = assess(Snapshot(network, NOW, measurements=(head, *taps)))
    assert reported.measured.notices == ()
    assert all(each.tap_min < each.tap_max for each in reported.grid.network.regulators)
    unreported = assess(
        Snapshot(network, NOW, measurements=(head, Measurement(bus="65", voltage_pu=voltage + 0.02)))
    )
    assert abs(sum(unreported.powers.source_rise)) < 1e-3


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"p_kw": 1}, "names one branch, bus or element"),
        ({"bus": "1", "p_kw": 1}, "needs voltage_pu"),
        ({"element": "1", "tap": 1, "on": True}, "needs one of"),
        ({"element": "s-1", "tap": 1}, "no tap changer"),
        ({"element": "c2", "on": True}, "capacitor"),
        ({"element": "4", "p_kw": 1}, "load or generator"),
    ],
)
def test_a_reading_that_fits_nothing_is_bad_input(fields, words):
    network = replace(two_feeders(), shunts=(Shunt("c1", "1", (ShuntLeg("a", 1e-3j),)),))
    with pytest.raises(InputError, match=words):
        plan(scheduled(network, Measurement(**fields)))


# Advice over what is uncertain


def ring(*units, far_kw=600, **tie):
    """With the wind at bus 3, bus 2 belongs on that side. In a calm it belongs where it is."""
    branches = [line("s-1"), line("1-2"), line("s-3", 2, 2, **tie), line("2-3", closed=False)]
    return small(
        branches, [load("1", 500, 150), load("2", far_kw, 200), load("3", 900, 300)], generators=units
    )


def test_a_saving_that_rests_on_unknown_generation_is_not_advised_until_that_is_known():
    network = ring(wind("3", 2000))
    held = plan(scheduled(network))
    assert (held.status, held.inputs.estimate.generation_range_kw) == ("hold", (0, 2000))
    assert "Measuring the power of wind3 would help most" in notice(held, "generation_unknown")
    forecast = pd.DataFrame(
        [("dg", NOW, NOW + timedelta(hours=k), "3", "", "", 2000, 0.0) for k in range(24)], columns=COLUMNS
    )
    for snapshot in (
        scheduled(network, Measurement(element="wind3", p_kw=2000)),
        scheduled(network, forecast=forecast),
        scheduled(network, unknown_generation="as_modelled"),
        Snapshot(network, NOW),
    ):
        assert moves(plan(snapshot)) == TRANSFER


@pytest.mark.parametrize(("wind_kw", "steps"), [(0, []), (1900, TRANSFER)])
def test_feeder_heads_alone_give_a_saving_that_is_true(wind_kw, steps):
    truth = Case.of(replace(ring(), loads=(*ring().loads[:2], load("3", 900 - wind_kw, 300))))
    advice = plan(
        scheduled(ring(wind("3", 2000)), *(metered(truth, head, kind="pq") for head in ("s-1", "s-3")))
    )
    assert moves(advice) == steps
    if steps:
        true = plan(Snapshot(ring(wind("3", wind_kw)), NOW))
        least_kw, most_kw = advice.inputs.estimate.saving_range_kw
        assert 0 < least_kw < true.before.loss_kw - true.after.loss_kw < most_kw


def test_a_restoration_does_not_count_on_generation_that_nobody_measures():
    """80 A carry 1,385 kVA. With no wind, bus 3 and bus 2 together draw more."""
    network, faults = ring(wind("3", 1000), rating_a=(80,)), (Fault("1-2"),)
    held = plan(scheduled(network, faults=faults))
    assert (held.after.unserved_kw, bool(notice(held, "held_by_unknown_generation"))) == (600, True)
    assert (
        plan(scheduled(network, Measurement(element="wind3", p_kw=1000), faults=faults)).after.unserved_kw
        == 0
    )


@pytest.mark.parametrize(("wind_kw", "dark_kw"), [(0, 600), (1000, 0)])
def test_nor_on_a_dispatch_that_asks_for_more_than_the_wind_gives(wind_kw, dark_kw):
    network = ring(wind("3", 1000, dispatch=DispatchRange(1000)), rating_a=(80,))
    advice = plan(scheduled(network, Measurement(element="wind3", p_kw=wind_kw), faults=(Fault("1-2"),)))
    assert advice.after.unserved_kw == dark_kw


def test_unknown_generation_keeps_no_load_dark_that_the_normal_state_would_feed():
    network = ring(wind("3", 1000), rating_a=(40,))
    network = small(
        [*network.branches, line("3-4")], [*network.loads, load("4", 100)], generators=network.generators
    )
    opened = replace(scheduled(network), switches={"3-4": SwitchReport("open")})
    assert plan(opened).after.unserved_kw == 0


# The hours ahead


def day_of_readings(hours):
    """Bus 3 draws 200 kW, but 400 kW from 4 to 6 hours after this time of day."""
    return [
        Measurement("s-3", ago(60 * back), 400 if 18 <= back <= 20 else 200 + back / 100)
        for back in range(hours + 1)
    ]


def test_with_no_forecast_the_hours_ahead_follow_the_day_before():
    readings = day_of_readings(24)
    readings[10] = replace(readings[10], p_kw=1e9)
    snapshot = scheduled(two_feeders(), *readings)
    ahead_kw = [period.powers.load_kva.real[2] for period in assess(snapshot).outlook.periods]
    assert ahead_kw == pytest.approx([200] * 4 + [400] * 3 + [200] * 17, abs=1)
    assert plan(snapshot).inputs.hours_ahead == "history"
    assert [plan(scheduled(two_feeders(), *r)).inputs.hours_ahead for r in (day_of_readings(1), ())] == [
        "estimate",
        "model",
    ]


def test_until_a_day_is_known_a_transfer_must_leave_room_for_the_load_to_rise():
    """At half the model's load the transfer is safe. At the model's it would overload s-3."""
    branches = [line("s-1", 3, 3), line("1-2"), line("s-3", rating_a=(76,)), line("2-3", closed=False)]
    network = small(branches, [load("1", 1000), load("2", 1000), load("3", 400)])

    def readings(hours):
        heads = (("s-1", 1035), ("s-3", 200))
        return [
            Measurement(name, ago(60 * back), kw + back / 100)
            for name, kw in heads
            for back in range(hours + 1)
        ]

    assert [moves(plan(scheduled(network, *readings(hours), vmin=0.8))) for hours in (0, 24)] == [
        [],
        TRANSFER,
    ]
