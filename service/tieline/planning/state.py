"""The published figures of a power flow."""

from collections.abc import Iterator

import numpy as np

from tieline.grid.arrays import Floats, Ints
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits, loading_of
from tieline.messages.recommendation import State, Violation


def describe(flow: Flow, limits: Limits) -> State:
    """Served and unserved load are as forecast, at rated voltage."""
    voltages = flow.gauge_pu[~np.isnan(flow.gauge_pu)]
    demand_kw = flow.powers.load_kva.real
    rated = np.isfinite(flow.grid.conductors.rating_pu)
    return State(
        loss_kw=round(flow.loss_kw, 4),
        min_voltage_pu=round(voltages.min(), 6) if len(voltages) else None,
        max_voltage_pu=round(voltages.max(), 6) if len(voltages) else None,
        max_loading_pct=round(100 * loading_of(flow).max(), 3) if rated.any() else None,
        served_kw=round(demand_kw[flow.load_served].sum(), 4),
        unserved_kw=round(demand_kw[~flow.load_served].sum(), 4),
        violations=violations(flow, limits),
    )


def violations(flow: Flow, limits: Limits) -> list[Violation]:
    """Each bus and branch that breaks a limit, by its worst phase; within a kind, the worst first."""
    excess = limits.excess(flow)
    if not excess.any():
        return []
    grid, network = flow.grid, flow.grid.network
    under, over, overload = limits.split(excess)
    bus, branch = grid.gauges.ports.bus, grid.conductors.owner
    voltage, loading_pct = flow.gauge_pu.round(6), (100 * loading_of(flow)).round(3)
    return [
        *(
            Violation(kind=kind, element=network.buses[bus[k]].id, value=voltage[k], limit=limit[k])
            for kind, gaps, limit in (
                ("undervoltage", under, limits.vmin_pu),
                ("overvoltage", over, limits.vmax_pu),
            )
            for k in _worst_of_each(bus, gaps)
        ),
        *(
            Violation(
                kind="overload",
                element=network.branches[branch[k]].id,
                value=loading_pct[k],
                limit=round(100 * limits.loading[k], 3),
            )
            for k in _worst_of_each(branch, overload)
        ),
    ]


def _worst_of_each(element: Ints, gaps: Floats) -> Iterator[int]:
    broken = np.flatnonzero(gaps)
    worst_first = broken[np.argsort(-gaps[broken], kind="stable")]
    _, first = np.unique(element[worst_first], return_index=True)
    return iter(worst_first[np.sort(first)].tolist())
