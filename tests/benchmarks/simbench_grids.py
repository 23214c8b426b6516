"""SimBench's twelve medium-voltage grids and their yearly profiles, kept on disk after the first use."""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower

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
