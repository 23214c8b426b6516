"""The facts of a snapshot, which the searches and the verifier share."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from tieline.dsr.reduced.objective import Objective
from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid, compile_grid
from tieline.grid.flow.exact import Flow
from tieline.grid.flow.limits import Limits
from tieline.grid.model.powers import ALL_ACTING, Manual, Powers
from tieline.planning.facts.events import as_they_fall_due, with_events
from tieline.planning.facts.fold import Facts, fold
from tieline.planning.facts.history import Moment
from tieline.planning.facts.switch_states import SwitchStates
from tieline.planning.inputs.events import Position, standing_outages
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.loads.cold_load import cold, lately_picked_up
from tieline.planning.loads.estimation.correction import Measured, corrected
from tieline.planning.loads.estimation.uncertainty import Uncertainty
from tieline.planning.loads.forecast import Outlook, line_up
from tieline.planning.present.accepted import accepted_breaks, with_accepted
from tieline.planning.present.carrier import Carrier
from tieline.planning.present.faults import Faults, borders, faults_and_work, remotely_isolated
from tieline.planning.present.flows import Flows
from tieline.planning.present.isolation import Isolation, isolate
from tieline.planning.present.limits import Tolerances, limits_of
from tieline.planning.present.repair import HOUR, darkened_nodes, hours_to_repair, repair_hours

# A run that starts this soon after a fault is cleared was started by that.
_JUST_CLEARED = timedelta(minutes=5)
LONGEST_WINDOW = timedelta(days=7)
# Enough for most orders. Each costs a flow.
_STEPS_REPLAYED = 24


@dataclass(frozen=True, eq=False)
class Situation:
    facts: Facts
    outlook: Outlook
    """The forecast, as the measurements correct it."""
    grid: Grid
    """The grid without the sources that a fault has taken out."""
    faults: Faults
    """What must stay dead, including the sections for work that are dead already."""
    work: Faults
    """The sections that are still to be released."""
    remote_faults: Faults | None
    """The faults as remote switches alone can cut them out. None unless the restoration has stages."""
    powers: Powers
    """The forecast's powers, with load that was lately picked up still cold."""
    warm: Bools
    """The nodes that keep their supply through the isolation, and were not lately picked up."""
    darkened: Bools
    """The nodes that are dark after the isolation, or have been since the fault."""
    objective: Objective
    present: Flow | None
    before_trips: Flow | None
    """The present state with what has tripped closed again."""
    isolation: Isolation
    """What opens at once. In a restoration with stages, a crew narrows it later."""
    is_on_the_way_back: bool
    tolerances: Tolerances
    limits: Limits
    """The limits to aim at and to report against. While a fault is active, they are the emergency limits."""
    bounds: Limits
    """The limits that no step may break."""
    measured: Measured
    manual: Manual = ALL_ACTING
    """The controls that plans are to be made under, from the isolation on."""
    carrier: Carrier | None = None
    """The generator's limits, if this is the situation of an island alone."""

    @property
    def uncertainty(self) -> Uncertainty | None:
        return self.measured.uncertainty

    @property
    def snapshot(self) -> Snapshot:
        return self.facts.snapshot

    @property
    def switches(self) -> SwitchStates:
        return self.facts.switches

    @property
    def settings(self) -> Settings:
        return self.snapshot.settings

    @property
    def has_outage(self) -> bool:
        return self.faults.are_active or self.work.are_active

    @property
    def must_stay_open(self) -> Bools:
        return self.faults.must_stay_open | self.work.must_stay_open

    @property
    def forecast_powers(self) -> Powers:
        return self.outlook.periods[0].powers

    @property
    def pickup_powers(self) -> Powers:
        """The powers from the isolation on. What is dark then comes back cold, and without its generators."""
        powers = cold(self.grid, self.forecast_powers, self.warm, self.settings.cold_load_factor)
        return replace(powers, manual=self.manual)

    @property
    def hours_to_repair(self) -> float:
        return hours_to_repair(self.snapshot)

    def with_effort(self, share: float) -> "Situation":
        """For a brief search that follows the main one, which has spent all effort above 1."""
        settings = self.settings.model_copy(update={"effort": share * min(self.settings.effort, 1)})
        return replace(self, facts=replace(self.facts, snapshot=replace(self.snapshot, settings=settings)))

    def by_scada(self) -> "Situation":
        """What is left to work with while no crew has arrived. Planned work waits."""
        switches = self.switches.only(self.grid, ~self.switches.is_on_site & ~self.work.must_stay_open)
        return replace(
            self,
            facts=replace(self.facts, switches=switches),
            faults=self.remote_faults or self.faults,
            work=self.work.without_any(),
            remote_faults=None,
        )

    def once_at(self, flow: Flow) -> "Situation":
        """As it will stand when operations have led to this flow."""
        facts = replace(self.facts, switches=replace(self.switches, closed=flow.closed))
        return replace(
            self, facts=facts, grid=flow.grid, present=flow, isolation=Isolation((), flow.closed, flow)
        )

    def before_pickups(self, closed: Bools) -> Bools:
        """The state with all that the fault has darkened cut off again."""
        return closed & ~(
            borders(self.grid, self.grid.topology.buses_with(self.darkened)) & self.switches.breaks_load
        )

    def once_interrupted(self, powers: Powers, was_dark: Bools) -> Powers:
        """Return a plan's powers at the point where it has interrupted these nodes, and no others.

        They come back cold, and without their generators. A generator that is interrupted later still runs,
        unless it is dispatchable: the advice sets that one to zero from the start.
        """
        now = cold(self.grid, self.forecast_powers, self.warm & ~was_dark, self.settings.cold_load_factor)
        is_set = powers.running | self.grid.is_dispatchable
        running = now.running & (powers.running | ~is_set)
        return replace(
            now,
            generation_kva=np.where(is_set, powers.generation_kva, now.generation_kva) * running,
            available_kw=now.available_kw * running,
            running=running,
            manual=powers.manual,
        )


def assess(snapshot: Snapshot, outlook: Outlook | None = None) -> Situation:
    """Work out a snapshot's situation. Raises `InputError` if it names something that the network lacks."""
    snapshot = with_events(snapshot)
    settings, outlook = snapshot.settings, outlook or _outlook(snapshot)
    as_modelled = outlook.network
    grid, forecast = compile_grid(as_modelled), outlook.periods[0].powers
    facts = fold(grid, snapshot, forecast)
    snapshot, switches, history = facts.snapshot, facts.switches, facts.history
    faults, work = faults_and_work(grid, facts)
    measured = corrected(outlook, grid, snapshot, history, switches.closed, faults.must_stay_open)
    outlook, forecast = measured.outlook, measured.outlook.periods[0].powers
    grid = compile_grid(outlook.network)
    # An island's unit that has been synchronised follows the grid, and is no longer a source.
    joined = grid.topology.islands(grid.topology.closed_as_given) & ~grid.topology.islands(switches.closed)
    if (off := faults.lost_sources | joined).any():
        grid = grid.without_sources(off)

    flows, closed, topology = Flows(grid), switches.closed, grid.topology
    still_cold = lately_picked_up(grid, snapshot, history, faults.must_stay_open)
    powers = cold(grid, forecast, ~still_cold, settings.cold_load_factor)
    # Reported positions are where the controls stand now, whatever way they came.
    way = history[-_STEPS_REPLAYED:] if outlook.network is as_modelled else []
    present = flows.of(closed, powers, _at_the_end_of(way, flows, powers))
    before_trips = flows.of(closed | switches.tripped | faults.suspects.trips, powers)
    remote_faults = remotely_isolated(grid, facts, faults)
    at_hand = switches.only(grid, ~switches.is_on_site) if remote_faults else switches
    isolation = isolate(flows, at_hand, (remote_faults or faults).must_stay_open, closed, powers, present)
    live = isolation.flow.live if isolation.flow else topology.supply(isolation.closed)[0]

    # What stands in the model's normal state, or within the emergency limits, never keeps load dark.
    tolerances, limits = Tolerances.of(grid, settings), limits_of(grid, settings, faults.is_emergency)
    is_on_the_way_back = _is_on_the_way_back(facts, faults, grid)
    is_dark = not live.all() and bool((topology.supply(topology.closed_as_given)[0] & ~live).any())
    normal = flows.of(topology.closed_as_given, powers) if is_dark or is_on_the_way_back else None
    has_dark_load = not (live[grid.loads.ports.plus] & live[grid.loads.ports.minus]).all()
    may_be_urgent = has_dark_load and not (faults.are_active or work.are_active)
    widest = limits.around(limits_of(grid, settings, True)) if may_be_urgent else limits
    bounds = tolerances.eased(limits, before_trips, isolation.flow, normal).around(widest)
    accepted = accepted_breaks(snapshot) if has_dark_load or faults.are_active or work.are_active else []
    return Situation(
        facts,
        outlook,
        grid,
        faults,
        work,
        remote_faults,
        powers,
        live & ~still_cold,
        ~live | darkened_nodes(grid, facts) if faults.is_emergency else ~live,
        objective_of(grid, settings),
        present,
        before_trips,
        isolation,
        is_on_the_way_back,
        tolerances,
        limits,
        with_accepted(grid, bounds, limits, tolerances, accepted),
        measured,
    )


def _at_the_end_of(way: list[Moment], flows: Flows, powers: Powers) -> Flow | None:
    """Replay the last operations, and return the final flow.

    A control can rest anywhere in its band, so its past matters.
    """
    if not (way and flows.grid.controls.most_rounds):
        return None
    flow = flows.of(way[0].before, powers)
    for moment in way:
        flow = next(reversed(flows.after_step(moment.after, powers, flow)), flow)
    return flow


def at_nominal_load(snapshot: Snapshot) -> Situation:
    return assess(replace(snapshot, forecast=None))


def _outlook(snapshot: Snapshot) -> Outlook:
    """Return the forecast to plan on. It covers what is left of each work's window, and each repair."""
    settings, (due, _) = snapshot.settings, as_they_fall_due(snapshot.events or (), snapshot.time)
    outages = standing_outages(due)
    ends = [outage.ends_at or snapshot.time for outage in outages if outage.cause == "work"]
    horizon = timedelta(hours=settings.lookahead_hours * (snapshot.trigger != "manual" or bool(ends)))
    if ends and min(ends) > snapshot.time:
        horizon = min(max(ends) - snapshot.time, LONGEST_WINDOW)
    faulted = [each.element if each.place == "branch" else None for each in outages if each.cause == "fault"]
    faulted += [None] * any(isinstance(event, Position) and event.how == "tripped" for event in due)
    repairs = (min(repair_hours(snapshot, branch) * HOUR, LONGEST_WINDOW) for branch in faulted)
    horizon = max([horizon, *repairs])
    hold = timedelta(hours=settings.forecast_hold_hours)
    return line_up(snapshot.network, snapshot.forecast, snapshot.time, horizon, hold)


def objective_of(grid: Grid, settings: Settings) -> Objective:
    return Objective.of(
        grid,
        settings.objective,
        settings.energy_price,
        settings.balance_weight_kw,
        settings.balance_branches,
        settings.violation_price,
    )


def _is_on_the_way_back(facts: Facts, faults: Faults, grid: Grid) -> bool:
    """Whether the last outage has just been cleared, and the switches are not where the model has them."""
    snapshot, switches = facts.snapshot, facts.switches
    if snapshot.trigger != "outage" or faults.are_active or any(f.is_located for f in snapshot.faults):
        return False
    just_cleared = snapshot.cleared_at is not None and snapshot.time - snapshot.cleared_at <= _JUST_CLEARED
    has_other_cause = bool(facts.has_news or facts.upcoming or snapshot.notices)
    is_as_given = np.array_equal(switches.closed, grid.topology.closed_as_given)
    return (just_cleared or not has_other_cause) and not is_as_given
