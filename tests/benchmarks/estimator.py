"""The state estimate beside pandapower's, on the same measurements of SimBench's grids.

Meters are off by 1 %. Where loads and generators have none, both get the same forecast, which is off by 20 %.
"""

import logging
import warnings
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
from pandapower.estimation import estimate

from tests.benchmarks.simbench_grids import CODES, SimBenchGrid, scada
from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import NOW
from tests.oracles.pandapower import PandapowerNet
from tieline import Measurement, Settings, Snapshot, read_network
from tieline.messages.points import COLUMNS
from tieline.planning.present.situation import assess

HOURS, METER_ERROR, FORECAST_ERROR, GROSS = 3, 0.01, 0.2, 1.3


def devices(net, random, error):
    """A reading of each load and generator."""
    return [
        Measurement(element=f"{table}.{k}", p_kw=p_mw * kw_per_mw, q_kvar=q_mvar * kw_per_mw)
        for table in ("load", "sgen")
        for k, p_mw, q_mvar in net[table][["p_mw", "q_mvar"]].itertuples()
        for kw_per_mw in [1e3 * random.normal(1, error)]
    ]


def in_pandapower(net, readings, injections, error):
    """A copy of the network with these as its measurements. It takes one sum for each bus."""
    net, rows, at_bus = deepcopy(net), [], defaultdict(list)
    for each in readings:
        if each.bus:
            rows.append(("v", "bus", int(each.bus), each.voltage_pu, METER_ERROR, None))
            continue
        deviation = METER_ERROR * abs(complex(each.p_kw, each.q_kvar)) / 1e3 + 1e-3
        for kind, value in (("p", each.p_kw), ("q", each.q_kvar)):
            rows.append((kind, "line", int(each.branch[5:]), value / 1e3, deviation, "from"))
    for each in injections:
        table, k = each.element.split(".")
        at_bus[net[table].bus[int(k)]].append(
            complex(each.p_kw, each.q_kvar) / (1e3 if table == "load" else -1e3)
        )
    for bus in net.bus.index[net.bus.vn_kv < 100]:
        own = at_bus[bus] or [0j]
        deviation, total = error * np.linalg.norm(own) + 1e-4, sum(own)
        rows += [
            ("p", "bus", bus, total.real, deviation, None),
            ("q", "bus", bus, total.imag, deviation, None),
        ]
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    net.measurement = pd.DataFrame(rows, columns=columns).assign(name=None)
    return net


def ours(network, readings, injections, are_metered):
    kinds = {"load": "load", "sgen": "dg"}
    points = [(kinds[m.element[:4]], NOW, NOW, "", "", m.element, m.p_kw, m.q_kvar) for m in injections]
    snapshot = Snapshot(
        network, NOW, Settings(forecast_error_pct=100 * FORECAST_ERROR), measurements=readings
    )
    if are_metered:
        return assess(replace(snapshot, measurements=(*readings, *injections)))
    return assess(replace(snapshot, forecast=pd.DataFrame(points, columns=COLUMNS)))


def errors(net, voltage_pu, flow_kw):
    """The root mean square over all buses, in thousandths of a per unit, and over all lines, in kW."""
    gaps = (
        1e3 * (voltage_pu - net.res_bus.vm_pu.to_numpy()),
        flow_kw - 1e3 * net.res_line.p_from_mw.to_numpy(),
    )
    return [np.sqrt(np.nanmean(gap**2)) for gap in gaps]


def our_state(net, situation):
    flow, network, wires = situation.present, situation.grid.network, situation.grid.conductors
    sent_kw = 1e3 * (wires.from_ports.across(flow.voltage_pu) * flow.end_currents_pu[0].conj()).real
    buses = [network.bus_index[str(k)] for k in net.bus.index]
    return np.abs(flow.voltage_pu[buses]), sent_kw[
        [network.branch_index[f"line.{k}"] for k in net.line.index]
    ]


def transformers(net, random):
    flows = 1e3 * net.res_trafo[["p_hv_mw", "q_hv_mvar"]] * random.normal(1, METER_ERROR, (len(net.trafo), 2))
    return [Measurement(f"trafo.{k}", None, p_kw, q_kvar) for k, p_kw, q_kvar in flows.itertuples()]


def is_caught(network, readings, injections):
    """Whether a gross error at the largest feeder head is left out, and nothing else is."""
    bad = max((each for each in readings if each.name.startswith("line")), key=lambda each: abs(each.p_kw))
    wrong = tuple(replace(each, p_kw=GROSS * each.p_kw) if each is bad else each for each in readings)
    used = {name.removeprefix("bus ") for name in ours(network, wrong, injections, True).measured.used}
    return {each.name for each in (*readings, *injections)} - used == {bad.branch}


def compare(code):
    grid, random, found = SimBenchGrid.of(code), np.random.default_rng(0), defaultdict(list)
    network, tool = read_network(grid.model), PandapowerNet(pandapower.from_json(str(grid.model)))
    caught = np.zeros(2, dtype=int)
    for hour in random.choice(grid.hours, HOURS):
        grid.set_hour(net := tool.net, hour)
        tool.loss_kw()
        readings = scada(net, random, METER_ERROR)
        for name, error in (
            ("Heads and forecast", FORECAST_ERROR),
            ("Every load and generator too", METER_ERROR),
        ):
            injections = devices(net, random, error)
            situation, seconds = timed(ours, network, readings, injections, error == METER_ERROR)
            theirs = in_pandapower(net, readings, injections, error)
            _, their_seconds = timed(estimate, theirs, init="results")
            their_state = theirs.res_bus_est.vm_pu.to_numpy(), 1e3 * theirs.res_line_est.p_from_mw.to_numpy()
            pairs = zip(errors(net, *our_state(net, situation)), errors(net, *their_state), strict=True)
            found[name].append([*(value for pair in pairs for value in pair), seconds, their_seconds])
        caught += [
            is_caught(network, (*readings, *more), injections) for more in ((), transformers(net, random))
        ]
    for name, values in found.items():
        *means, seconds, their_seconds = np.mean(values, axis=0)
        gross = (f"{count} of {HOURS}" * ("too" in name) for count in caught)
        row(
            code,
            name,
            *(f"{value:.1f}" for value in means),
            duration(seconds),
            duration(their_seconds),
            *gross,
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    heading(
        *("Grid", "Measured", "Voltage, 0.001 pu", "pandapower", "Line flow, kW", "pandapower"),
        *("Time", "pandapower", "Gross error left out", "With the transformers measured"),
    )
    with warnings.catch_warnings(action="ignore"):
        for code in CODES[:4]:
            compare(code)
