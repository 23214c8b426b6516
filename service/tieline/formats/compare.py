"""Our power flow beside that of the tool that a model comes from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline.errors import ConvergenceError
from tieline.formats.building import blaming
from tieline.formats.opendss.reader import read_opendss
from tieline.formats.pandapower.reader import solve_in_pandapower
from tieline.formats.read import model_path, read_network
from tieline.formats.reference import Reference
from tieline.grid.compiled import compile_grid
from tieline.grid.flow import Flow, solve_flow

LOSS_TOLERANCE = 0.005
VOLTAGE_TOLERANCE_PU = 0.002
_MOST_INDUCED_PU = 0.7


@dataclass(frozen=True)
class Comparison:
    tool: str
    loss_kw: float
    tool_loss_kw: float
    voltage_gap_pu: float
    """The largest difference in a voltage's magnitude. It stands at `bus` and `phase`."""
    bus: str
    phase: str

    @property
    def agrees(self) -> bool:
        # A loss of next to nothing is compared in watts.
        near = abs(self.loss_kw - self.tool_loss_kw) <= max(LOSS_TOLERANCE * abs(self.tool_loss_kw), 1e-3)
        return near and self.voltage_gap_pu <= VOLTAGE_TOLERANCE_PU


def compare_with_source(name_or_path: str | Path) -> Comparison | None:
    """Solve the model as given, here and in its own tool. None for a format that has no tool to run.

    Raises `ConvergenceError` if either finds no solution, and `TielineError` if the tool is not installed.
    """
    path = model_path(name_or_path)
    if path.suffix.lower() == ".dss":
        with blaming(path):
            reading = read_opendss(path)
        network, reference = reading.network, reading.reference
    elif path.suffix.lower() == ".json":
        network, reference = read_network(path), solve_in_pandapower(path)
    else:
        return None
    if reference is None:
        raise ConvergenceError("the model's own tool finds no solution to compare with")
    return compare(solve_flow(compile_grid(network)), reference)


def compare(flow: Flow, reference: Reference) -> Comparison:
    grid = flow.grid
    volts = np.array([reference.volts.get(bus, {}).get(phase, 0) for bus, phase in grid.nodes.names])
    theirs_pu = grid.gauges.read(np.append(volts / grid.nodes.bus_base_v[grid.nodes.bus], 0))
    # A dead phase beside live ones picks up a voltage in the tool, which is no supply.
    gaps = np.where(
        np.isnan(flow.gauge_pu) & (theirs_pu < _MOST_INDUCED_PU),
        0,
        np.abs(np.nan_to_num(flow.gauge_pu) - theirs_pu),
    )
    worst = int(gaps.argmax())
    bus, phase = grid.network.buses[grid.gauges.ports.bus[worst]].id, grid.gauges.phase_names[worst]
    return Comparison(reference.tool, flow.loss_kw, reference.loss_kw, float(gaps[worst]), bus, phase)
