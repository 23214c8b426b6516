"""How far a person may let a restoration go past the limits, and what they have accepted."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.limits import Limits
from tieline.planning.inputs.events import Adoption, Break
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.present.limits import Tolerances

# Past these, appliances are damaged and lines sag towards people, so nobody is asked.
_MOST_FALL_PU, _MOST_RISE_PU, _MOST_LOADING = 0.10, 0.05, 1.5
# How long an acceptance stands for load that is dark with no outage.
_WITHOUT_OUTAGE = timedelta(days=1)


def stretched(limits: Limits, share: float = 1.0) -> Limits:
    """The limits, moved out by a share of all that a person may accept."""
    return Limits(
        limits.vmin_pu - share * _MOST_FALL_PU,
        limits.vmax_pu + share * _MOST_RISE_PU,
        limits.loading * (1 + share * (_MOST_LOADING - 1)),
    )


def widened(grid: Grid, bounds: Limits, limits: Limits, tolerances: Tolerances, share: float) -> Limits:
    """The bounds, stretched by a share, but no further than a person may accept beyond the `limits`."""
    return bounds.around(stretched(bounds, share).within(_utmost(grid, limits, tolerances)))


def adoptions(snapshot: Snapshot) -> list[Adoption]:
    """List the adoptions that stand: those of the present outage, with nothing cleared or dropped since."""
    began = min(
        (fault.time for fault in snapshot.faults if fault.time), default=snapshot.time - _WITHOUT_OUTAGE
    )
    since, standing = max(began, snapshot.cleared_at or began), list[Adoption]()
    for event in snapshot.events or ():
        if isinstance(event, Adoption) and event.time > since:
            standing = [*standing, event] if event.breaks else []
    return standing


def accepted_breaks(snapshot: Snapshot) -> list[Break]:
    return [each for adoption in adoptions(snapshot) for each in adoption.breaks]


def with_accepted(
    grid: Grid, bounds: Limits, limits: Limits, tolerances: Tolerances, breaks: list[Break]
) -> Limits:
    """The bounds, eased at the accepted places alone. Each gets the tolerance of a standing violation."""
    if not breaks:
        return bounds
    network = grid.network
    lowest_pu, highest_pu = np.full(len(network.buses), np.inf), np.zeros(len(network.buses))
    loading = np.zeros(len(network.branches) + len(network.sources))
    for kind, element, value in breaks:
        if kind == "overload" and (branch := network.branch_index.get(element)) is not None:
            loading[branch] = max(loading[branch], value / 100)
        elif kind == "undervoltage" and (bus := network.bus_index.get(element)) is not None:
            lowest_pu[bus] = min(lowest_pu[bus], value)
        elif kind == "overvoltage" and (bus := network.bus_index.get(element)) is not None:
            highest_pu[bus] = max(highest_pu[bus], value)
    at_bus = grid.monitored.ports.bus
    accepted = Limits(lowest_pu[at_bus], highest_pu[at_bus], loading[grid.conductors.owner])
    return bounds.around(tolerances.widened(accepted).within(_utmost(grid, limits, tolerances)))


def with_drift(
    grid: Grid, bounds: Limits, limits: Limits, tolerances: Tolerances, breaks: Iterable[Break]
) -> Limits:
    """The bounds for an adopted option's own steps. Each kind of limit that it breaks has its tolerance.

    Loads and taps drift, and a place that the option left just inside such a limit must not undo the choice.
    """
    kinds, wider = {each[0] for each in breaks}, tolerances.widened(bounds)
    drifted = Limits(
        wider.vmin_pu if "undervoltage" in kinds else bounds.vmin_pu,
        wider.vmax_pu if "overvoltage" in kinds else bounds.vmax_pu,
        wider.loading if "overload" in kinds else bounds.loading,
    )
    return bounds.around(drifted.within(_utmost(grid, limits, tolerances)))


def _utmost(grid: Grid, limits: Limits, tolerances: Tolerances) -> Limits:
    """Return the widest limits that a person may accept. A neighbour's and a source's limits are never
    widened.

    A service carries only its own customers' load, so no such cap applies to its rating.
    """
    most_loading = np.where(tolerances.service_loading > 0, np.inf, _MOST_LOADING)
    loading = np.where(grid.conductors.limits_power, limits.loading, np.maximum(limits.loading, most_loading))
    return Limits(limits.vmin_pu - _MOST_FALL_PU, limits.vmax_pu + _MOST_RISE_PU, loading)
