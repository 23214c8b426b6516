"""The published figures of a power flow."""

from collections.abc import Iterator
from typing import get_args
from weakref import WeakKeyDictionary

import numpy as np

from tieline.grid.arrays import Bools, Floats, Ints
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits, loading_of
from tieline.grid.network import Network
from tieline.grid.powers import Powers
from tieline.messages.recommendation import State, Violation, ViolationKind

_customers: WeakKeyDictionary[Network, Ints | None] = WeakKeyDictionary()


def describe(flow: Flow, limits: Limits, forecast: Powers | None = None) -> State:
    """Served and unserved load are at rated voltage, and as in `forecast` if the flow's is cold load."""
    voltages = flow.monitored_pu[~np.isnan(flow.monitored_pu)]
    demand_kw = (forecast or flow.powers).load_kva.real
    rated = np.isfinite(flow.grid.conductors.rating_pu)
    return State(
        loss_kw=round(flow.loss_kw, 4),
        min_voltage_pu=round(voltages.min(), 6) if len(voltages) else None,
        max_voltage_pu=round(voltages.max(), 6) if len(voltages) else None,
        max_loading_pct=round(100 * loading_of(flow).max(), 3) if rated.any() else None,
        served_kw=round(demand_kw[flow.load_served].sum(), 4),
        unserved_kw=round(demand_kw[~flow.load_served].sum(), 4),
        violations=violations(flow, limits),
        unserved_customers=_unserved_customers(flow.grid, flow.live),
    )


def unsolved(grid: Grid, live: Bools, forecast: Powers) -> State:
    """Of a state with no solution, all that is known is which loads it is connected to."""
    is_connected = live[grid.loads.ports.plus] & live[grid.loads.ports.minus]
    return State(
        loss_kw=0,
        min_voltage_pu=None,
        max_voltage_pu=None,
        max_loading_pct=None,
        served_kw=round(forecast.load_kva.real[is_connected].sum(), 4),
        unserved_kw=round(forecast.load_kva.real[~is_connected].sum(), 4),
        violations=[],
        unserved_customers=_unserved_customers(grid, live),
    )


def customers_by_load(network: Network) -> Ints | None:
    """None where the model has no counts."""
    if network not in _customers:
        counts = [load.customers for load in network.loads]
        is_counted = any(count is not None for count in counts)
        _customers[network] = np.array([count or 0 for count in counts]) if is_counted else None
    return _customers[network]


def dark_loads(grid: Grid, live: Bools) -> Bools:
    """Those with a leg that has no supply."""
    legs = grid.loads
    return (
        np.bincount(legs.owner, ~(live[legs.ports.plus] & live[legs.ports.minus]), len(grid.network.loads))
        > 0
    )


def _unserved_customers(grid: Grid, live: Bools) -> int | None:
    counts = customers_by_load(grid.network)
    return None if counts is None else int(counts @ dark_loads(grid, live))


def combined(parts: list[State]) -> State:
    """The state of a network, from those of its independent parts."""
    kinds = get_args(ViolationKind)
    counts = [part.unserved_customers for part in parts if part.unserved_customers is not None]
    found = (violation for part in parts for violation in part.violations)
    return State(
        loss_kw=round(sum(part.loss_kw for part in parts), 4),
        min_voltage_pu=min((p.min_voltage_pu for p in parts if p.min_voltage_pu is not None), default=None),
        max_voltage_pu=max((p.max_voltage_pu for p in parts if p.max_voltage_pu is not None), default=None),
        max_loading_pct=max(
            (p.max_loading_pct for p in parts if p.max_loading_pct is not None), default=None
        ),
        served_kw=round(sum(part.served_kw for part in parts), 4),
        unserved_kw=round(sum(part.unserved_kw for part in parts), 4),
        violations=sorted(found, key=lambda each: (kinds.index(each.kind), -abs(each.value - each.limit))),
        unserved_customers=sum(counts) if counts else None,
    )


def in_words(found: Violation) -> str:
    """With as many digits as tell the value from its limit."""
    digits, unit = (1, "%") if found.kind == "overload" else (4, "pu")
    while digits < 6 and round(found.value, digits) == round(found.limit, digits):
        digits += 1
    return (
        f"{found.kind} at {found.element}: "
        f"{found.value:.{digits}f} {unit}, where {found.limit:.{digits}f} {unit} is allowed"
    )


def new_violations(state: State, *others: State | None) -> list[Violation]:
    """Those of a state that none of the others has."""
    known = {(each.kind, each.element) for other in others if other for each in other.violations}
    return [each for each in state.violations if (each.kind, each.element) not in known]


def violations(flow: Flow, limits: Limits) -> list[Violation]:
    """Each bus and branch that breaks a limit, by its worst phase; within a kind, the worst first."""
    excess = limits.excess(flow)
    if not excess.any():
        return []
    grid, network = flow.grid, flow.grid.network
    under, over, overload = limits.split(excess)
    bus, branch = grid.monitored.ports.bus, grid.conductors.owner
    loading_pct = 100 * loading_of(flow)

    def breach(kind: ViolationKind, element: str, value: float, limit: float) -> Violation:
        digits = 3 if kind == "overload" else 6
        return Violation(kind=kind, element=element, value=round(value, digits), limit=round(limit, digits))

    return [
        *(
            breach("undervoltage", network.buses[bus[k]].id, flow.monitored_pu[k], limits.vmin_pu[k])
            for k in _worst_of_each(bus, under)
        ),
        *(
            breach("overvoltage", network.buses[bus[k]].id, flow.monitored_pu[k], limits.vmax_pu[k])
            for k in _worst_of_each(bus, over)
        ),
        *(
            breach("overload", network.branches[branch[k]].id, loading_pct[k], 100 * limits.loading[k])
            for k in _worst_of_each(branch, overload)
        ),
    ]


def _worst_of_each(element: Ints, gaps: Floats) -> Iterator[int]:
    broken = np.flatnonzero(gaps)
    worst_first = broken[np.argsort(-gaps[broken], kind="stable")]
    _, first = np.unique(element[worst_first], return_index=True)
    return iter(worst_first[np.sort(first)].tolist())
