"""SCIP on the usual mixed-integer cone model of a radial network: branch flows, big M, one parent a bus."""

from dataclasses import dataclass

import numpy as np
from pyscipopt import Model, quicksum


@dataclass(frozen=True)
class Answer:
    closed: np.ndarray | None
    value: float
    proven: bool
    found_s: float
    """When it first held that answer."""
    total_s: float


class _Radial:
    def __init__(self, case, vmin_pu, usable, sheddable):
        self.model = model = Model()
        model.hideOutput()
        bus_count, most_pu = len(case.load_pu), 1.5 * np.abs(case.load_pu).sum()
        # Where nothing is exported, power flows from parent to child and no voltage passes the source's.
        passive = (case.load_pu.real >= 0).all() and (case.load_pu.imag >= 0).all()
        vmax2 = 1.0 if passive else 1.1**2
        level = [1.0, *(model.addVar(lb=vmin_pu**2, ub=vmax2) for _ in range(bus_count - 1))]
        self.fed = [model.addVar(vtype="B") if may else 1 for may in sheddable]
        self.closed, self.losses = [], []
        parents, active, reactive = ([[] for _ in range(bus_count)] for _ in range(3))
        for tail, head, z, may_close in zip(case.tails, case.heads, case.z_pu, usable, strict=True):
            down, up = (model.addVar(vtype="B", ub=int(may_close and end != 0)) for end in (head, tail))
            p, q = model.addVar(lb=-most_pu, ub=most_pu), model.addVar(lb=-most_pu, ub=most_pu)
            current2, closed = model.addVar(ub=most_pu**2), down + up
            model.addCons(down + up <= self.fed[tail])
            model.addCons(down + up <= self.fed[head])
            for flow in (p, q):
                model.addCons(flow <= most_pu * (down if passive else closed))
                model.addCons(flow >= -most_pu * (up if passive else closed))
            model.addCons(current2 <= most_pu**2 * closed)
            model.addCons(p * p + q * q <= current2 * level[tail])
            gap = level[tail] - level[head] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2
            model.addCons(gap <= (vmax2 - vmin_pu**2) * (1 - closed))
            model.addCons(gap >= -(vmax2 - vmin_pu**2) * (1 - closed))
            parents[head].append(down), parents[tail].append(up)
            active[head].append(p - z.real * current2), active[tail].append(-p)
            reactive[head].append(q - z.imag * current2), reactive[tail].append(-q)
            self.closed.append(closed), self.losses.append(1000 * z.real * current2)
        for bus in range(1, bus_count):
            model.addCons(quicksum(parents[bus]) == self.fed[bus])
            model.addCons(quicksum(active[bus]) == case.load_pu[bus].real * self.fed[bus])
            model.addCons(quicksum(reactive[bus]) == case.load_pu[bus].imag * self.fed[bus])

    def solve(self, objective, limit_s, gap):
        model = self.model
        model.setObjective(objective)
        model.setParams({"limits/time": limit_s, "limits/gap": gap, "timing/clocktype": 1})
        model.optimize()
        if not model.getNSols():
            return Answer(None, np.inf, model.getStatus() == "infeasible", np.inf, model.getSolvingTime())
        value = model.getObjVal()
        as_good = [s for s in model.getSols() if model.getSolObjVal(s) <= value + gap * abs(value) + 1e-6]
        return Answer(
            np.array([model.getVal(closed) > 0.5 for closed in self.closed]),
            value,
            model.getStatus() in ("optimal", "gaplimit"),
            min(model.getSolTime(solution) for solution in as_good),
            model.getSolvingTime(),
        )


def least_loss(case, vmin_pu, limit_s):
    """To a gap of 0.01 %. Times are processor seconds."""
    radial = _Radial(case, vmin_pu, np.ones_like(case.closed), np.zeros(len(case.load_pu), dtype=bool))
    return radial.solve(quicksum(radial.losses), limit_s, 1e-4)


def most_load(case, faulted, vmin_pu, limit_s):
    """The most load that can be served without dropping any. The answer's value is minus that load."""
    usable = ~np.isin(case.names, list(faulted))
    radial = _Radial(case, vmin_pu, usable, case.solve(case.closed & usable)[0] == 0)
    served_kw = quicksum(1000 * load.real * fed for load, fed in zip(case.load_pu, radial.fed, strict=True))
    return radial.solve(-served_kw, limit_s, 0.0)
