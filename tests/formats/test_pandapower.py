import json
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import SplineCharacteristic

from tests.formats.helpers import flow_of, refusal, voltage_gap_pu, written
from tests.formats.random_nets import empty_network
from tests.oracles.pandapower import PandapowerNet
from tests.oracles.replay import final_state
from tieline.formats.agreement import compare
from tieline.formats.compare import compare_with_source
from tieline.formats.pandapower.reader import network_of
from tieline.formats.pandapower.tables import Tables
from tieline.formats.read import read_beside_its_tool, read_network
from tieline.grid.flow.limits import loading_of
from tieline.grid.model.network import Network

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def small_net():
    return deepcopy(_small_net())


@cache
def _small_net():
    net = pp.create_empty_network(f_hz=60)
    pp.create_bus(net, 110, index=7, name="Intake")
    pp.create_buses(net, 3, 20, index=[10, 11, 12])
    pp.create_ext_grid(net, 7, vm_pu=1.02, va_degree=20)
    pp.create_transformer(net, 7, 10, "25 MVA 110/20 kV")
    pp.create_line(net, 10, 11, 3, CABLE, parallel=2)
    pp.create_line(net, 11, 12, 2, CABLE)
    pp.create_load(net, 12, 4, 1, scaling=0.8)
    return net


def setting(table, **values):
    def change(net):
        for column, value in values.items():
            net[table].at[0, column] = value

    return change


def with_three_windings(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    unit = pp.create_transformer3w(net, 7, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_switch(net, low, unit, "t3")
    pp.create_loads(net, [middle, low], [9, 14], [2, 5])


def with_switches(net):
    tie = pp.create_line(net, 10, 12, 9, CABLE)
    pp.create_switch(net, 10, tie, "l")
    pp.create_switch(net, 12, tie, "l", closed=False)
    pp.create_switch(net, 10, 0, "t")
    pp.create_switch(net, 10, 0, "t")
    coupled = pp.create_bus(net, 20)
    pp.create_switch(net, 11, coupled, "b")
    pp.create_load(net, coupled, 1)


def with_idle_elements(net):
    pp.create_load(net, 11, 9, in_service=False)
    pp.create_line(net, 10, 12, 1, CABLE, in_service=False)
    idle = pp.create_bus(net, 20, in_service=False)
    pp.create_switch(net, 12, idle, "b")
    pp.create_load(net, idle, 3)


def with_devices(net):
    pp.create_sgen(net, 11, 2, 0.3, scaling=0.5)
    pp.create_storage(net, 12, 0.7, 2, q_mvar=0.1)
    pp.create_shunt(net, 12, -0.5, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 11, 0.3, 0.1, 0.2, -0.4)
    pp.create_motor(net, 11, 0.4, 0.85, efficiency_percent=90, loading_percent=70)
    pp.create_asymmetric_load(net, 10, 0.1, 0.2, 0.3)
    pp.create_impedance(net, 10, 12, 0.02, 0.05, 10)


def with_reactive_limits(net):
    pp.create_gen(net, 12, 1, vm_pu=1.04, min_q_mvar=-0.4, max_q_mvar=0.4)
    pp.set_user_pf_options(net, enforce_q_lims=np.True_)


def with_a_generator_that_stays_on_its_limit(net):
    """The two fight, and both pass a limit. Once the weak one is fixed, the other could leave its own."""
    pp.create_gen(net, 11, 1, vm_pu=1.0, min_q_mvar=-9, max_q_mvar=9)
    pp.create_gen(net, 12, 1, vm_pu=1.02, min_q_mvar=-0.4, max_q_mvar=0.4)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def with_a_limited_generator_beside_the_load(net):
    net.load.at[0, "const_z_p_percent"] = net.load.at[0, "const_z_q_percent"] = 100.0
    with_reactive_limits(net)


def with_a_generator_beside_the_load(net):
    net.load.at[0, "const_z_p_percent"] = 100.0
    pp.create_sgen(net, 12, 2)


def with_an_impedance_curve(net):
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_pos=-5, tap_dependent_impedance=True
    )
    net.trafo["vk_percent_characteristic"] = SplineCharacteristic(net, [-9, 0, 9], [17, 12, 11]).index


def with_a_tap_at_the_star_point(net):
    with_three_windings(net)
    net.trafo3w[["tap_at_star_point", "tap_step_degree"]] = True, 0.0


CHANGES = {
    "tap with no neutral": setting("trafo", tap_pos=-4, tap_neutral=float("nan")),
    "tap at the star point": with_a_tap_at_the_star_point,
    "impedance curve": with_an_impedance_curve,
    "saved options": with_reactive_limits,
    "generator that stays on its limit": with_a_generator_that_stays_on_its_limit,
    "limited generator beside a load that follows the voltage": with_a_limited_generator_beside_the_load,
    "NumPy's frequency": lambda net: net.update(f_hz=np.float64(60), sn_mva=np.int64(1)),
    "generator beside a load that follows the voltage": with_a_generator_beside_the_load,
    "line to an idle bus": lambda net: pp.create_line(
        net, 12, pp.create_bus(net, 20, in_service=False), 9, CABLE
    ),
    "line between two voltages": lambda net: pp.create_line(net, 12, pp.create_bus(net, 21), 9, CABLE),
    "tap on the high side": setting("trafo", tap_pos=-4),
    "tap on the low side": setting("trafo", tap_pos=3, tap_side="lv", parallel=2),
    "tap at an angle": setting("trafo", tap_pos=3, tap_step_degree=60.0),
    "ideal phase shifter": setting("trafo", tap_pos=3, tap_side="lv", tap_changer_type="Ideal"),
    "loads that follow the voltage": setting("load", const_z_p_percent=30.0, const_i_q_percent=60.0),
    "voltage held": lambda net: pp.create_gen(net, 12, 1, vm_pu=1.0),
    "three windings": with_three_windings,
    "switches": with_switches,
    "out of service": with_idle_elements,
    "devices": with_devices,
}


@pytest.mark.parametrize("name", CHANGES)
def test_flow_matches_pandapower(name, saved_by_pandapower):
    net = small_net()
    CHANGES[name](net)
    model = saved_by_pandapower(name, net)
    reading = read_beside_its_tool(model)
    flow, solved = flow_of(Network.from_json(reading.network.to_json())), PandapowerNet(net).solve()

    assert flow.loss_kw == pytest.approx(solved.loss_kw, rel=1e-4)
    assert voltage_gap_pu(flow, solved) < 1e-5
    assert compare(flow, reading.reference).loading_gap_pct < 1e-3


def test_a_transmission_grid_whose_voltages_generators_hold_is_solved(saved_by_pandapower):
    model = saved_by_pandapower("case118")
    flow, solved = flow_of(network_of(Tables(model.read_text()), "118", {})), final_state(model, [])

    assert flow.loss_kw == pytest.approx(solved.loss_kw, rel=1e-6)
    assert voltage_gap_pu(flow, solved) < 1e-6


def test_lines_are_the_switches_of_a_model_that_has_none(saved_by_pandapower):
    network = read_network(saved_by_pandapower("case33bw"))

    assert [b.id for b in network.branches if b.switch and not b.closed] == [
        f"line.{k}" for k in range(32, 37)
    ]
    assert flow_of(network).loss_kw == pytest.approx(202.677, abs=0.001)


def test_an_element_answers_to_its_name_as_well(saved_by_pandapower):
    network = read_network(saved_by_pandapower("named", small_net()))

    assert network.buses[network.bus_index["intake"]].id == "7"


def test_what_is_left_out_is_named_and_shows_in_the_comparison(saved_by_pandapower):
    net = small_net()
    pp.create_ssc(net, 12, 0.1, 5, set_vm_pu=1.03)
    model = saved_by_pandapower("compensator", net)

    notes = read_network(model).notes

    assert "differs from pandapower's" in notes[0]
    assert any("ssc.0" in note for note in notes)
    assert not compare_with_source(model).agrees


def test_nothing_that_the_file_names_is_imported(saved_by_pandapower, tmp_path):
    content = json.loads(saved_by_pandapower("plain", small_net()).read_text())
    content["_object"]["extra"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}

    assert len(read_network(written(tmp_path / "net.json", json.dumps(content))).buses) == 4


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{", "not valid JSON"),
        ("[1]", "not a network"),
        ('{"bus": 3}', "'bus'"),
        ("[" * 100_000, "too deeply"),
    ],
    ids=["cut short", "other JSON", "damaged table", "deep"],
)
def test_other_json_is_refused(tmp_path, text, complaint):
    assert complaint in refusal(read_network, written(tmp_path / "net.json", text))


def test_a_missing_value_is_named(saved_by_pandapower):
    net = small_net()
    net.line.at[1, "length_km"] = float("nan")

    assert "line.1: length_km must be a number" in refusal(read_network, saved_by_pandapower("gap", net))


@pytest.mark.parametrize("load_mvar", [-2, 0, 5])
def test_a_cable_is_loaded_as_at_the_end_that_carries_more(load_mvar):
    net = empty_network()
    pp.create_buses(net, 2, 33)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 25, 0.08, 0.11, 300, 0.15)
    pp.create_load(net, 1, 6, load_mvar)
    saved = pp.to_json(net)
    pp.runpp(net, numba=False)
    loading = loading_of(flow_of(network_of(Tables(saved), "cable", {}))).max()
    assert 100 * loading == pytest.approx(net.res_line.loading_percent[0], abs=1e-3)


@pytest.mark.parametrize("tap", [-6, 6])
def test_a_tapped_transformer_is_loaded_as_its_more_loaded_winding(tap, saved_by_pandapower):
    net = small_net()
    net.trafo.at[0, "tap_pos"] = tap
    flow = flow_of(read_network(saved_by_pandapower("tapped", net)))
    pp.runpp(net, numba=False)
    wires = flow.grid.conductors.of(flow.grid.network.branch_index["trafo.0"])

    assert 100 * loading_of(flow)[wires] == pytest.approx([net.res_trafo.loading_percent[0]], abs=1e-3)


def test_a_switch_has_the_kind_of_its_type(saved_by_pandapower):
    net = small_net()
    for kind in ("CB", "LBS", "LS", "DS", None, "CB_DTOC", "fuse"):
        pp.create_switch(net, 11, 1, "l", type=kind)
    switches = [b.switch for b in read_network(saved_by_pandapower("kinds", net)).branches if b.switch]

    assert [switch.kind for switch in switches] == [
        "breaker", "load_break", "load_break", "disconnector", "load_break", "breaker", "fuse",
    ]  # fmt: skip
    assert all(switch.operable for switch in switches)


def test_a_file_of_pandapower_2_is_taken_as_pandapower_takes_it_today(saved_by_pandapower):
    net = small_net()
    net.update(version="2.14.11", format_version="2.14.0")
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"], errors="ignore")
    net.trafo = net.trafo.assign(tap_pos=-4, tap_phase_shifter=False)
    net.load = net.load.drop(columns=net.load.filter(like="const_").columns)
    net.load = net.load.assign(const_z_percent=40.0, const_i_percent=10.0)
    model = saved_by_pandapower("version 2", net)

    assert flow_of(read_network(model)).loss_kw == pytest.approx(final_state(model, []).loss_kw, rel=1e-4)


def test_a_switch_with_no_state_is_refused_and_not_taken_for_closed(tmp_path):
    net = small_net()
    pp.create_switch(net, 11, 1, "l")
    net.switch["closed"] = None
    path = written(tmp_path / "net.json", pp.to_json(net))

    assert "switch.0: closed must be true or false" in refusal(read_network, path)


def test_a_loading_limit_that_is_not_read_is_named():
    net = small_net()
    net.line["max_loading_percent"] = [100.0, 50.0]

    (note,) = [
        note
        for note in network_of(Tables(pp.to_json(net)), "small", {}).notes
        if "max_loading_percent" in note
    ]
    assert ("line.0" in note, "line.1" in note) == (False, True)
