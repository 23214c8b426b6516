"""A pandapower network, read from its JSON by pandapower."""

import warnings

import numpy as np

from tests.oracles.state import Solved


class PandapowerNet:
    def __init__(self, path_or_net, numba=False):
        import pandapower

        self._runpp, self._numba = pandapower.runpp, numba
        is_net = isinstance(path_or_net, pandapower.pandapowerNet)
        self.net = path_or_net if is_net else pandapower.from_json(str(path_or_net))

    def operate(self, action, switch):
        table, index = switch.split(".")
        self.net[table].at[int(index), "closed" if table == "switch" else "in_service"] = action == "close"

    def loss_kw(self):
        # pandapower's own mv_oberrhein lacks a column that it now asks for.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._runpp(self.net, numba=self._numba)
        return 1e3 * sum(
            self.net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance")
        )

    def solve(self):
        loss_kw, net = self.loss_kw(), self.net
        solved = net.res_bus.fillna(0)
        volts = solved.vm_pu * net.bus.vn_kv * 1e3 / np.sqrt(3) * np.exp(1j * np.radians(solved.va_degree))
        return Solved(
            loss_kw,
            {(str(bus), "a"): value for bus, value in volts.items()},
            {(str(bus), "a"): pu for bus, pu in solved.vm_pu.items()},
            {
                f"{table}.{index}": pct
                for table in ("line", "trafo")
                for index, pct in net[f"res_{table}"].loading_percent.fillna(0).items()
            },
        )
