from dataclasses import replace

import numpy as np
import pytest

from tests.networks import bundled, line, load, scaled, small, with_open
from tests.oracles.balanced import Case
from tieline.errors import ConvergenceError, ModelError
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow
from tieline.grid.flow.limits import Limits
from tieline.grid.model.elements import Regulator, Sensor, Setpoint, VoltageResponse
from tieline.grid.model.network import Network
from tieline.planning.switching.figures import describe


def flow_of(network):
    return solve_flow(compile_grid(network))


def state_of(network):
    flow = flow_of(network)
    return describe(flow, Limits.of(flow.grid))


@pytest.mark.parametrize("name", ["baran33", "das70"])
def test_a_meshed_flow_with_one_source_or_two_is_that_of_an_independent_solver(name):
    network = with_open(bundled(name), set())
    case = Case.of(network)
    assert flow_of(network).loss_kw == pytest.approx(case.loss_kw(case.closed), abs=1e-4)


def test_three_equal_phases_give_what_one_conductor_does():
    def network(phases):
        return small(
            [line("s-1", 2, 3, phases, rating_a=(90.0,) * len(phases))], [load("1", 1500, 700, phases)]
        )

    assert state_of(network("abc")) == state_of(network("a"))


@pytest.mark.parametrize(("exponent", "voltage_pu"), [(0, (1 + np.sqrt(0.6)) / 2), (1, 0.9), (2, 1 / 1.1)])
def test_each_load_exponent_gives_the_voltage_worked_by_hand(exponent, voltage_pu):
    network = small([line("s-1", 10, 0)], [load("1", 1000, response=VoltageResponse(((1.0, exponent),)))])
    assert flow_of(network).monitored_pu.min() == pytest.approx(voltage_pu, abs=1e-8)


def test_a_distribution_transformer_adds_its_core_and_winding_loss():
    # On a 1 pu bus the primary current solves I = 1 + 0.01 + 0.02 I².
    current_pu = (1 - np.sqrt(1 - 4 * 0.02 * 1.01)) / (2 * 0.02)
    network = small([line("s-1", 0, 0)], [load("1", 1000, core_loss_kw=10, winding_r_ohm=2)])
    assert flow_of(network).loss_kw == pytest.approx(1000 * (current_pu - 1), abs=1e-4)


def test_a_bus_without_supply_is_dead_and_its_load_unserved():
    network = small([line("s-1"), line("1-2", closed=False)], [load("1", 100), load("2", 50)])
    state = state_of(network)
    assert np.isnan(flow_of(network).monitored_pu[2])
    assert (state.served_kw, state.unserved_kw, state.violations) == (100, 50, [])


def test_supply_is_judged_phase_by_phase():
    branches = [line("s-1", phases="abc", closed=False), line("s-1#a"), line("1-2", phases="abc")]
    assert state_of(small(branches, [load("2", 300, phases="abc")])).served_kw == 100


def test_a_load_past_the_nose_of_the_curve_has_no_flow():
    assert flow_of(scaled(bundled("baran33"), 3.5)).monitored_pu.min() < 0.55
    with pytest.raises(ConvergenceError, match=r"does not converge.* at bus 18$"):
        flow_of(scaled(bundled("baran33"), 3.7))


@pytest.mark.parametrize(
    ("branches", "loops"),
    [
        ([line(f"s-1#{phase}", phases=phase) for phase in "abc"], 0),
        ([line("s-1", phases="abc"), line("s-1#2", phases="abc")], 1),
        ([line("s-1", phases="abc"), line("s-1#b", phases="b")], 1),
        ([line("s-1", switch=False), line("s-1#2", switch=False)], 0),
        ([line("s-1"), line("2-3"), line("2-3#2")], 0),
    ],
    ids=["side by side", "two switches", "one phase doubled", "no switch", "dead"],
)
def test_loops_are_counted_by_phase_among_live_switches(branches, loops):
    topology = compile_grid(small(branches, [])).topology
    assert topology.loop_count(topology.closed_as_given) == loops


def test_a_network_comes_back_whole_from_its_json():
    network = bundled("ieee37")
    back = Network.from_json(network.to_json())
    assert (back.branches, back.loads, back.generators) == (
        network.branches,
        network.loads,
        network.generators,
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"sources": ()}, "no source"),
        ({"loads": (load("7", 1),)}, "unknown bus '7'"),
        ({"loads": (load("1", 1, phases="b"),)}, "no phase 'b'"),
        ({"loads": (load("1", np.nan),)}, "not a number"),
        ({"branches": (line("s-1"), line("s-1"))}, "defined twice"),
    ],
)
def test_a_model_that_contradicts_itself_is_refused(change, complaint):
    with pytest.raises(ModelError, match=complaint):
        replace(small([line("s-1")], []), **change)


def test_many_regulators_that_move_a_tap_at_a_time_and_in_turn_all_reach_their_bands():
    base_v, buses = 10_000 / 3**0.5, [str(number) for number in range(15)]
    setpoint = Setpoint(1.075 * base_v, 0.008 * base_v)
    regulators = tuple(
        Regulator(bus, f"s-{bus}", Sensor(bus), setpoint, base_v, most_steps=1, delay_s=int(bus))
        for bus in buses
    )
    branches = [line(f"s-{bus}", 0.1, 0.1, switch=False) for bus in buses]
    flow = flow_of(small(branches, [load(bus, 100) for bus in buses], regulators=regulators))
    assert flow.positions.taps == pytest.approx([1 + 12 * 0.00625] * 15)
