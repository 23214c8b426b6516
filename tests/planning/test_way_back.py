"""The state that the network was built to run in is always a way back."""

from dataclasses import replace

import numpy as np
import pytest

from tests.formats.helpers import read_once
from tests.networks import NOW, advise, line, load, moves, oberrhein, small, with_branches, with_generators
from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.outage import trip_generators_without_supply
from tests.oracles.state import LIVE_ABOVE_PU
from tests.planning.trips import codes
from tests.support import feeder
from tieline import Settings, Snapshot, SwitchReport, plan
from tieline.formats.order_table import WrittenOrder, WrittenStep
from tieline.planning.present.situation import assess
from tieline.planning.studies.order_check import check_order
from tieline.planning.switching.operations import Plan
from tieline.planning.switching.verify import Verifier
from tieline.planning.switching.written import operations_for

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


def test_there_is_a_way_back_from_where_returning_generation_has_run_the_regulators_to_their_stops():
    master = feeder("opendss/ieee9500/Master-unbal-initial-config.dss")
    opened = (
        "hvmv69s3b2 tsw10691069 tsw30473047 v9111_48332 v9287_48332 g9343_48332 l5659_48332 "
        "ln4625680 ln0742811 ln0621886 ln0017316 ln0440002 ln0712587"
    )
    moved = {f"line.{name}_sw": "open" for name in opened.split()}
    moved |= {f"line.{name}_sw": "close" for name in ("v7173_48332", "ln0653457", "a333_48332")}
    switches = {name: SwitchReport("open" if how == "open" else "closed") for name, how in moved.items()}
    settings = Settings(effort=0.1, time_limit_s=600, unknown_generation="as_modelled")
    advice = plan(Snapshot(read_once(master), NOW, settings, switches, trigger="outage"))
    assert advice.before.min_voltage_pu < 0.8
    assert ({step.switch for step in advice.steps}, advice.after.unserved_kw) == (set(moved), 0)
    assert {"interruption", "normal_state_breaks_limits"} <= set(codes(advice))

    # OpenDSS cannot solve every state on the way, so it gives the end, with the same generators tripped.
    circuit = OpenDssCircuit(master, fleeting=True)
    for name, how in moved.items():
        circuit.operate(how, name)
    for step in advice.steps:
        circuit.operate(step.action, step.switch)
        if step is advice.steps[0]:
            trip_generators_without_supply(circuit.dss)
    normal_pu = min(pu for pu in circuit.solve().voltage_pu.values() if pu >= LIVE_ABOVE_PU)
    lowest_pu = min(step.after.min_voltage_pu for step in advice.steps)
    assert lowest_pu >= normal_pu - 2 * settings.voltage_tolerance_pu


def at_110_kv(lines, loads):
    network = small(lines, loads)
    return replace(network, buses=tuple(replace(bus, base_kv=110.0) for bus in network.buses))


def test_a_dead_ring_at_high_voltage_is_opened_so_that_part_of_it_can_come_back():
    """No path could hold b above 0.95 pu."""
    lines = [line(name, 10, 0) for name in ("s-a", "a-b", "b-c", "a-c")]
    network = at_110_kv(lines, [load("a", 1000), load("b", 60_000), load("c", 1000)])
    network = with_branches(network, {"s-a": {"closed": False}})
    assert advise(network).after.unserved_kw == 60_000


def test_a_model_that_needs_its_loops_gets_them_back():
    """One line to a would leave b at 0.93 pu, and two hold it at 0.96."""
    network = at_110_kv([line("s-a", 10, 0), line("s-a#2", 10, 0), line("a-b", 1, 0)], [load("b", 70_000)])
    advice = advise(network, switches=dict.fromkeys(("s-a#2", "a-b"), SwitchReport("open")))
    assert moves(advice) == [("close", "s-a#2"), ("close", "a-b")]
    assert advice.after.min_voltage_pu == pytest.approx(end_voltage_pu(6, 70_000, 110), abs=1e-5)


@pytest.mark.parametrize(("drawn_kw", "dark_kw"), [(6000, 0), (8000, 8000)])
def test_the_way_back_goes_no_more_than_a_tenth_below_the_models_own_voltage(drawn_kw, dark_kw):
    """With its generator, a stands at 0.936 pu. It comes back without it, at 0.861 or 0.8 pu."""
    network = with_generators(small([line("s-a", 2, 0)], [load("a", drawn_kw)]), "a", drawn_kw - 3000)
    settings = Settings(unknown_generation="as_modelled")
    advice = plan(Snapshot(network, NOW, settings, {"s-a": SwitchReport("open")}))
    assert (end_voltage_pu(2, drawn_kw) < end_voltage_pu(2, 3000) - 0.1) == bool(dark_kw)
    assert advice.after.unserved_kw == dark_kw


def after_a_repair(r_ohm, angle_deg=5):
    """A weak tie from t feeds b and its generator, and has no room for c. Returns a snapshot."""
    lines = [line("s-b", r_ohm, 0), line("b-c", 0.001, 0), line("t-b", 12, 0, closed=False)]
    network = with_generators(small(lines, [load("b", 600), load("c", 900)], ("s", "t")), "b", 400)
    ours, theirs = network.sources
    network = replace(network, sources=(ours, replace(theirs, angle_deg=angle_deg)))
    switches = {each.id: SwitchReport("open" if each.closed else "closed") for each in lines}
    return Snapshot(network, NOW, Settings(unknown_generation="as_modelled"), switches)


BACK = [("open", "t-b"), ("close", "s-b"), ("close", "b-c")]


def test_a_switch_whose_angle_forbids_a_parallel_is_closed_once_the_tie_is_open():
    advice = plan(after_a_repair(r_ohm=2, angle_deg=15))
    assert moves(advice) == BACK
    assert advice.after.min_voltage_pu == pytest.approx(end_voltage_pu(2, 1500), abs=1e-4)


def test_where_the_normal_state_needs_its_generator_the_rest_comes_back_once_that_runs_again():
    assert end_voltage_pu(4, 1500) < 0.95 < end_voltage_pu(4, 1100)
    snapshot = after_a_repair(r_ohm=4, angle_deg=15)
    first = plan(snapshot)
    assert moves(first) == BACK[:2]
    assert first.reason == "Returns 600 kW to its own feeder and leaves 900 kW without supply."
    assert moves(plan(replace(snapshot, switches={"b-c": SwitchReport("open")}))) == BACK[2:]


@pytest.mark.parametrize(("cold_load_factor", "is_safe"), [(1, True), (1.3, False)])
def test_a_written_way_back_gets_the_verdict_of_the_advice(cold_load_factor, is_safe):
    """The model runs at 0.942 pu. The tripped generator earns room below that, and cold load does not."""
    snapshot = after_a_repair(r_ohm=5, angle_deg=15)
    snapshot = replace(
        snapshot, settings=snapshot.settings.model_copy(update={"cold_load_factor": cold_load_factor})
    )
    checked = check_order(assess(snapshot), WrittenOrder([WrittenStep(*step) for step in BACK], [], []))
    assert (moves(plan(snapshot)) == BACK, checked.safe) == (is_safe, is_safe)
    assert ("normal_state_breaks_limits" in codes(checked)) == is_safe


def end_voltage_pu(r_ohm, drawn_kw, kv=10):
    """At the end of one resistive line."""
    return (1 + (1 - 4 * r_ohm * drawn_kw / (1e3 * kv**2)) ** 0.5) / 2


@pytest.mark.parametrize("is_planned", [True, False])
def test_a_generator_runs_until_its_section_is_interrupted_and_the_load_then_comes_back_cold(is_planned):
    """Ties feed a and b, and c is dark. A written order carries no word of what it interrupts."""
    ties = [line(f"s-{bus}#tie", 4, 0, closed=False) for bus in "ab"]
    lines = [line(f"s-{bus}", 2, 0) for bus in "abc"]
    network = with_generators(small(lines + ties, [load(bus, 200) for bus in "abc"]), "b", 900)
    switches = {each.id: SwitchReport("open" if each.closed else "closed") for each in network.branches}
    situation = assess(Snapshot(network, NOW, Settings(cold_load_factor=2), switches))
    steps = [("open", tie.id) for tie in ties] + [("close", each.id) for each in lines]
    powers = situation.pickup_powers
    if is_planned:
        powers = situation.once_interrupted(powers, ~situation.grid.topology.supply(np.zeros(5, bool))[0])
    first, _, _, with_b, _ = (
        Verifier(situation).verify(Plan(tuple(operations_for(situation, steps)), powers)).states
    )
    assert first.max_voltage_pu == pytest.approx(end_voltage_pu(4, 200 - 900), abs=1e-5)
    assert (with_b.min_voltage_pu, with_b.max_voltage_pu) == pytest.approx(
        (end_voltage_pu(2, 400), 1), abs=1e-5
    )
