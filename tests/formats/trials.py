"""Generated models, each solved by Tieline and, apart from it, by its own tool."""

import warnings
from contextlib import suppress

import numpy as np
import pandapower as pp
from dss import DSSException

from tests.formats import random_circuits, random_nets
from tests.formats.helpers import compiled_here, flow_of, written
from tests.oracles.opendss import OpenDssCircuit
from tieline.errors import TielineError
from tieline.formats.pandapower.reader import network_of
from tieline.formats.pandapower.tables import Tables
from tieline.grid.flow.exact import SwitchState

AGREES, UNSOLVED = "agrees", "its own tool finds no solution"


def opendss_trial(seed, folder):
    """The verdict, and the lowest voltage. Voltages are compared bus by bus, as Tieline monitored them."""
    master = written(folder / "random.dss", random_circuits.script(seed))
    dss = OpenDssCircuit(master, fleeting=True).dss
    with suppress(DSSException):
        dss.Text.Command("solve tolerance=1e-7")
    if not dss.Solution.Converged():
        return UNSOLVED, None
    try:
        flow = flow_of(compiled_here(master))
    except TielineError as error:
        return str(error), None
    gaps_pu, buses = [0], flow.grid.network.buses
    for number, bus in enumerate(buses):
        ours = flow.monitored_pu[flow.grid.monitored.ports.bus == number]
        dss.Circuit.SetActiveBus(bus.id)
        volts = np.append(np.array(dss.Bus.Voltages()).view(complex), 0) / (1e3 * bus.base_kv / 3**0.5)
        theirs = np.abs(volts[:, None] - volts).ravel() / 3**0.5 if bus.three_wire else np.abs(volts)
        gaps_pu += [np.abs(theirs - each).min() for each in ours[~np.isnan(ours)]]
    return _verdict(flow, dss.Circuit.Losses()[0] / 1e3, max(gaps_pu))


def pandapower_trial(seed, _):
    with warnings.catch_warnings(action="ignore"):
        net = random_nets.network(seed)
        saved = pp.to_json(net)
        try:
            pp.runpp(net, numba=False)
        except (pp.LoadflowNotConverged, UserWarning):
            return UNSOLVED, None
    try:
        flow = flow_of(network_of(Tables(saved), "random", {}))
    except TielineError as error:
        return str(error), None
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    gaps_pu = np.abs(np.nan_to_num(flow.monitored_pu) - net.res_bus.vm_pu.fillna(0))
    return _verdict(flow, 1e3 * loss_mw, gaps_pu.max())


def _verdict(flow, loss_kw, gap_pu):
    """A plan factorises in its own way, and must find the same."""
    try:
        in_a_plan = SwitchState(flow.grid, flow.closed).solve(flow.powers)
    except TielineError as error:
        return f"in a plan, {error}", None
    gap_pu += np.nanmax(np.abs(in_a_plan.monitored_pu - flow.monitored_pu))
    agrees = abs(flow.loss_kw - loss_kw) <= max(0.005 * abs(loss_kw), 0.005) and gap_pu <= 0.002
    words = f"{flow.loss_kw:.3f} kW against {loss_kw:.3f}, and voltages {gap_pu:.4f} pu apart"
    return AGREES if agrees else words, np.nanmin(flow.monitored_pu)
