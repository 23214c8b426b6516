"""SimBench's twelve medium-voltage grids and their yearly profiles, kept on disk after the first use."""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower
import pandapower.topology

from tieline import Measurement

CODES = [f"1-MV-{area}--{year}-sw" for year in (0, 1, 2) for area in ("rural", "semiurb", "urban", "comm")]
_FOLDER = Path(tempfile.gettempdir()) / "tieline-simbench"
_COLUMNS = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw"))


@dataclass
class SimBenchGrid:
    model: Path
    """The grid as SimBench gives it, with every load and generator at its rating."""
    profiles: dict
    """By table and column, a row for each hour of 2016."""

    @staticmethod
    def of(code):
        model, profiles = _FOLDER / f"{code}.json", _FOLDER / f"{code}.npz"
        if not profiles.exists():
            _save(code, model, profiles)
        return SimBenchGrid(model, {tuple(key.split(".")): rows for key, rows in np.load(profiles).items()})

    @property
    def hours(self):
        return len(self.profiles["load", "p_mw"])

    def set_hour(self, net, hour):
        for (table, column), rows in self.profiles.items():
            net[table][column] = rows[hour].astype(float)


def feeder_heads(net):
    """The lines in service that leave the substation's medium-voltage busbars, and those busbars."""
    yard = pandapower.topology.create_nxgraph(
        net, include_lines=False, include_trafos=False, respect_switches=False
    )
    inside = {
        bus for start in net.trafo.lv_bus for bus in pandapower.topology.connected_component(yard, start)
    }
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    lines = net.line.index[net.line.from_bus.isin(inside) | net.line.to_bus.isin(inside)]
    return lines.difference(opened), sorted(set(net.trafo.lv_bus))


def scada(net, random, noise=0.01):
    """What those meters read of pandapower's last flow."""

    def read(value):
        return value * (1 + noise * random.standard_normal())

    lines, busbars = feeder_heads(net)
    flows = 1e3 * net.res_line.loc[lines, ["p_from_mw", "q_from_mvar"]]
    return (
        *(Measurement(f"line.{k}", None, read(p_kw), read(q_kvar)) for k, p_kw, q_kvar in flows.itertuples()),
        *(Measurement(bus=str(k), voltage_pu=read(net.res_bus.vm_pu[k])) for k in busbars),
    )


def _save(code, model, profiles):
    try:
        import simbench
    except ImportError:
        sys.exit("SimBench's grids need its package: pip install simbench")
    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net(code)
        year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"]
    _FOLDER.mkdir(exist_ok=True)
    pandapower.to_json(net, str(model))
    hourly = {".".join(key): year[key].to_numpy(np.float32)[::4] for key in _COLUMNS if len(net[key[0]])}
    np.savez(profiles, **hourly)
