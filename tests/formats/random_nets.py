"""Seeded pandapower networks, with every element, tap changer and saved option that `runpp` acts on."""

import random
from copy import deepcopy
from functools import cache

import pandapower as pp

_OPTIONS = {
    "enforce_q_lims": True,
    "enforce_p_lims": True,
    "trafo_model": "pi",
    "voltage_depend_loads": False,
    "consider_line_temperature": True,
    "calculate_voltage_angles": False,
    "neglect_open_switch_branches": True,
    "switch_rx_ratio": 0.5,
    "trafo3w_losses": "star",
}
_empty = cache(pp.create_empty_network)


def empty_network():
    return deepcopy(_empty())


def network(seed):
    """Its loads are multiplied by up to 9, which takes some networks to the nose of the curve."""
    draw, net = random.Random(seed), empty_network()
    intake = pp.create_bus(net, 110)
    pp.create_ext_grid(net, intake, vm_pu=draw.uniform(0.98, 1.05), va_degree=draw.choice([0, 25]))
    buses = draw.choice([_two_windings, _three_windings])(net, intake, draw)
    for _ in range(draw.randint(2, 7)):
        buses.append(_extend(net, draw.choice(buses), draw))
    if ring := [bus for bus in buses[1:] if net.bus.vn_kv[bus] == 20]:
        tie = _line(net, buses[0], draw.choice(ring), draw)
        pp.create_switch(net, buses[0], tie, "l", closed=draw.random() < 0.4)
    if draw.random() < 0.2:
        _line(net, buses[0], pp.create_bus(net, 20, in_service=False), draw)
    scaling = draw.choice([1, 1, 2, 4, 6, 9])
    for bus in buses * 2:
        _device(net, bus, scaling, draw)
    net.user_pf_options = {name: value for name, value in _OPTIONS.items() if draw.random() < 0.2}
    return net


def _tap(draw, sides):
    kind = draw.choice(["Ratio", "Ratio", "Symmetrical", "Ideal", None])
    return {
        "tap_side": draw.choice(sides),
        "tap_pos": draw.randint(-4, 4),
        "tap_neutral": draw.choice([0, 0, 1]),
        "tap_changer_type": kind,
        "tap_step_percent": 0 if kind == "Ideal" else 1.5,
        "tap_step_degree": 2 if kind == "Ideal" else draw.choice([0, 0, 60]),
    }


def _two_windings(net, intake, draw):
    bus, settings = pp.create_bus(net, 20), _tap(draw, ["hv", "lv"])
    settings |= {"shift_degree": draw.choice([0, 150]), "parallel": draw.choice([1, 2])}
    pp.create_transformer_from_parameters(net, intake, bus, 25, 110, 20.5, 0.3, 12, 40, 0.8, **settings)
    if draw.random() < 0.3:
        net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = 0.2, 0.9
    return [bus]


def _three_windings(net, intake, draw):
    buses, settings = [pp.create_bus(net, 20), pp.create_bus(net, 10)], _tap(draw, ["hv", "mv", "lv"])
    settings["tap_at_star_point"] = settings["tap_changer_type"] != "Ideal" and draw.random() < 0.5
    sizes = 110, 20, 10, 40, 25, 15, 10.4, 6.5, 12, 0.28, 0.32, 0.35, 35, 0.9
    pp.create_transformer3w_from_parameters(net, intake, *buses, *sizes, shift_lv_degree=150, **settings)
    return buses


def _line(net, start, end, draw):
    length_km = draw.uniform(0.3, 8) * (net.bus.vn_kv[start] / 20) ** 2
    heat = {"temperature_degree_celsius": draw.uniform(10, 80), "alpha": 0.004}
    return pp.create_line_from_parameters(net, start, end, length_km, 0.2, 0.3, 250, 0.4, **heat)


def _extend(net, start, draw):
    way = draw.random()
    bus = pp.create_bus(net, net.bus.vn_kv[start] * (1.05 if way > 0.9 else 1))
    if way < 0.2:
        pp.create_switch(net, start, bus, "b", z_ohm=draw.choice([0, 0, 0.3]), closed=draw.random() < 0.9)
    elif way < 0.3:
        pp.create_impedance(net, start, bus, 0.01, 0.03, 10)
    else:
        pp.create_switch(net, bus, _line(net, start, bus, draw), "l", closed=draw.random() < 0.9)
    return bus


def _device(net, bus, scaling, draw):
    p_mw, kind = draw.uniform(0.1, 1.5), draw.random()
    if kind < 0.55:
        shares = {f"const_{k}_{power}_percent": draw.choice([0, 0, 40]) for k in "zi" for power in "pq"}
        pp.create_load(net, bus, p_mw, p_mw * draw.uniform(-0.2, 0.6), scaling=scaling, **shares)
    elif kind < 0.7:
        pp.create_sgen(net, bus, p_mw, 0.3, min_q_mvar=-0.1, max_q_mvar=0.1, min_p_mw=0, max_p_mw=0.8)
    elif kind < 0.78:
        pp.create_gen(net, bus, p_mw, vm_pu=1.01, min_q_mvar=-1, max_q_mvar=1, min_p_mw=0, max_p_mw=0.8)
    elif kind < 0.84:
        pp.create_shunt(net, bus, -p_mw / 2)
    elif kind < 0.9:
        pp.create_storage(net, bus, p_mw - 0.8, 2)
    elif kind < 0.94:
        pp.create_xward(net, bus, p_mw, 0.1, 0.1, 0.1, 2, 20, 1.0)
    elif kind < 0.98:
        pp.create_motor(net, bus, p_mw, 0.85)
    else:
        pp.create_dcline(net, 0, bus, p_mw, 1, 0.01, net.ext_grid.vm_pu[0], 1.01)
