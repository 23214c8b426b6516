"""What an operator should know besides the steps."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.faults.short_circuit import EARTH
from tieline.grid.flow.exact import Flow
from tieline.messages.notices import Code
from tieline.messages.recommendation import Notice, Severity
from tieline.planning.facts.places import IDEAL_OHM
from tieline.planning.present.faults import earthed_buses
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.report.cautions import cautions
from tieline.planning.report.controls import about_controls
from tieline.planning.report.curtailment import about_curtailment
from tieline.planning.report.estimate import about_the_estimate
from tieline.planning.report.neighbours import about_neighbours
from tieline.planning.report.outcome import Outcome
from tieline.planning.report.phrases import branch_names, bus_names, count, joined, listed, worst_of_each_kind
from tieline.planning.report.restoration import about_the_restoration
from tieline.planning.stages.journal import Journal


def notices_of(outcome: Outcome, journal: Journal) -> list[Notice]:
    """Gather the notices of a run, the gravest first."""
    situation = outcome.situation
    notices = [*situation.snapshot.notices, *_about_crews(situation), *_about_the_outages(situation)]
    if situation.snapshot.provisional:
        text = "This is the isolation alone. The rest of the plan follows, and starts with the same steps."
        notices.append(Code.PROVISIONAL.notice(text))
    if journal.stopwatch.cut_short:
        text = "The time limit cut the search short: this is the best checked plan found by then."
        notices.append(Code.CUT_SHORT.notice(text))
    notices += [
        *journal.notices,
        *about_the_restoration(outcome),
        *cautions(outcome, journal.refusals),
        *situation.faults.suspects.notices,
        *situation.measured.notices,
    ]
    notices += [*about_the_inputs(situation), *_about_protection(outcome), *_about_what_is_left(outcome)]
    notices += _about_islands(outcome)
    notices += [*about_neighbours(outcome), *about_curtailment(outcome), *about_the_estimate(outcome)]
    notices += about_controls(outcome, journal.stopwatch)
    return sorted(dict.fromkeys(notices), key=lambda notice: -get_args(Severity).index(notice.severity))


def _about_crews(situation: Situation) -> Iterator[Notice]:
    grid, switches, faults = situation.grid, situation.switches, situation.faults
    network, defied = grid.network, np.zeros_like(switches.closed)
    for tag in situation.snapshot.tags:
        operated_at = switches.operated_at.get(branch := network.switch_index[tag.switch])
        defied[branch] |= bool(tag.time and operated_at and operated_at > tag.time)
    if names := branch_names(network, defied & switches.closed):
        text = (
            f"Tagged {listed(names)} has been closed. What it kept dead may be live: warn the crew at once."
        )
        yield Code.TAGGED_SWITCH_CLOSED.notice(text)
    elif names := [network.branches[switch].id for switch in situation.facts.breached]:
        text = (
            f"The section that the tag on {listed(names)} kept dead has supply again: warn the crew at once."
        )
        yield Code.TAGGED_SIDE_MADE_LIVE.notice(text)
    if (feeding := faults.work_borders & switches.closed).any():
        feeding &= grid.topology.live_buses(switches.closed)[grid.topology.from_bus]
    if names := branch_names(network, feeding):
        text = f"A section cut out for work is live again, through {listed(names)}: warn the crew at once."
        yield Code.WORK_SITE_LIVE.notice(text)
    earthed = earthed_buses(grid, switches)
    yield from _about_earths(situation, earthed)
    if switches.tagged.any() and (site := faults.tagged_buses & (situation.facts.guarded | ~earthed)).any():
        around = switches.tagged & (site[grid.topology.from_bus] | site[grid.topology.to_bus])
        tags = branch_names(network, around if around.any() else switches.tagged)
        text = f"A crew may be in the dark section at tagged {listed(tags)}, so nothing is closed on to it."
        yield Code.BETWEEN_TAGS.notice(text)
    inside = faults.buses | situation.work.buses
    if names := [unit.id for unit in network.generators if inside[network.bus_index[unit.bus]]]:
        text = f"Generator {listed(names)} could feed the isolated section: disconnect it before work begins."
        yield Code.GENERATOR_IN_SECTION.notice(text)


def _about_earths(situation: Situation, earthed: Bools) -> Iterator[Notice]:
    network, topology = situation.grid.network, situation.grid.topology
    if not earthed.any():
        return
    if names := bus_names(network, earthed & topology.live_buses(situation.switches.closed)):
        text = f"The section with bus {listed(names)} is earthed, yet has supply: check its earths at once."
        yield Code.EARTHED.notice(text, "danger")
    if names := bus_names(network, earthed & situation.faults.tagged_buses):
        yield Code.EARTHED.notice(
            f"The section with bus {listed(names)} is earthed, so nothing is closed on to it."
        )


def _about_islands(outcome: Outcome) -> Iterator[Notice]:
    grid, adopted = outcome.situation.grid, outcome.adopted
    closed = adopted.closed if adopted else outcome.situation.switches.closed
    if ties := branch_names(grid.network, grid.topology.out_of_step(closed) & grid.topology.is_switch):
        units = [grid.network.sources[k].id for k in np.flatnonzero(grid.topology.islands(closed))]
        yield Code.LIVE_ISLAND.notice(
            f"An island is held live by {listed(units)}, so both sides of {listed(ties)} are live and not in "
            "step. Closing there needs synchronising, and is never advised."
        )


def _about_the_outages(situation: Situation) -> Iterator[Notice]:
    network, faults = situation.grid.network, situation.faults
    if trips := branch_names(network, faults.suspects.trips):
        text = f"The fault that opened {listed(trips)} is not located. "
        if buses := bus_names(network, faults.suspect_buses):
            text += f"It may be anywhere in the section with bus {listed(buses)}. Close nothing on to it"
        else:
            text += "Leave it open"
        text += " until you report the fault's place, or clear it."
        yield Code.FAULT_NOT_LOCATED.notice(text)
    if unseen := situation.facts.unseen:
        yield Code.OUTAGE_INFERRED.notice(
            f"Meters are dark beyond {listed(unseen)}, which counts as open until they are live again or you "
            "report its position."
        )
    if faults.lost_sources.any():
        names = listed([network.sources[k].id for k in np.flatnonzero(faults.lost_sources)])
        yield Code.SOURCE_LOST.notice(
            f"No switch parts the fault from source {names}: it must be switched off upstream."
        )
    if names_of_work := [network.sources[k].id for k in np.flatnonzero(situation.work.lost_sources)]:
        text = (
            f"No switch parts the work from source {listed(names_of_work)}. It stays live until you "
            "switch it off upstream, after the last step."
        )
        yield Code.SOURCE_LOST.notice(text)


def about_the_inputs(situation: Situation) -> Iterator[Notice]:
    """What any order has to assume, whoever wrote it."""
    network, switches, outlook = situation.grid.network, situation.switches, situation.outlook
    yield from map(Code.FORECAST.notice, outlook.warnings)
    if outlook.freshness == "stale":
        yield Code.FORECAST_STALE.notice("The forecast is stale: the figures rest on its last points.")
    if unknown := branch_names(network, switches.unknown):
        text = (
            f"The state of {listed(unknown)} is unknown: the figures assume its last known position, or the "
            "model's. Confirm it before switching."
        )
        yield Code.SWITCH_UNKNOWN.notice(text)
    for outages, when in ((situation.faults, "any pickup"), (situation.work, "work begins")):
        own = [network.branches[k] for k in np.flatnonzero(outages.branches & outages.must_stay_open)]
        # A model that makes a whole line a switch does not say at which end the switch is.
        if lines := [each.id for each in own if abs(each.z_ohm[0][0]) > IDEAL_OHM]:
            what = "the fault" if outages.is_emergency else "it"
            text = (
                f"Opening {listed(lines)} is taken to cut {what} off at both ends. Confirm that before "
                f"{when}."
            )
            yield Code.LINE_IS_ITS_SWITCH.notice(text)
        if names := [each.id for each in own if each.id not in lines]:
            text = (
                f"{listed(names)} is only opened, and its terminals may stay live on both sides. If the "
                f"switch itself must be dead, name the buses at its ends too, before {when}."
            )
            yield Code.SWITCH_STAYS_LIVE.notice(text, None if outages.is_emergency else "danger")
    yield from map(Code.MODEL.notice, network.notes)
    if switches.assumed_count and situation.snapshot.trigger != "manual":
        assumed = count(switches.assumed_count, "switch", "switches")
        yield Code.POSITIONS_ASSUMED.notice(
            f"No position has been reported for {assumed}: the model's is assumed."
        )
    now, forecast = situation.powers, situation.forecast_powers
    if (now.running != forecast.running).any() or not np.array_equal(now.load_kva, forecast.load_kva):
        minutes = situation.settings.cold_minutes
        yield Code.COLD_LOAD.notice(
            f"For {minutes:g} min after a pickup, its load counts as cold and its generators as off."
        )
    if 0 < (uncounted := sum(load.customers is None for load in network.loads)) < len(network.loads):
        text = (
            f"No customers are given for {uncounted:,} of the {len(network.loads):,} loads, so the counts "
            "leave them out."
        )
        is_ranked = situation.settings.rank_by == "customers"
        yield Code.CUSTOMERS_UNCOUNTED.notice(text, "warning" if is_ranked else None)
    if any(unit.dispatch and unit.id not in situation.measured.used for unit in network.generators):
        assumed = "an estimate" if situation.measured.used else "the model's"
        text = (
            f"Generators do not report their output, so the figures before the advice assume {assumed}, "
            "and the gains include those of the dispatch."
        )
        yield Code.DISPATCH_ASSUMED.notice(text)
    if loops := situation.grid.topology.fixed_loop_count():
        yield Code.FIXED_LOOPS.notice(
            f"The model has {count(loops, 'loop')} that no switch can open, counted by phase."
        )


def _about_protection(outcome: Outcome) -> Iterator[Notice]:
    network, protection = outcome.situation.grid.network, protection_of(outcome.situation)
    if protection and outcome.adopted and (final := outcome.adopted.final):
        for breach in protection.breaches(final, as_set=True):
            yield Code.PROTECTION_BROKEN.notice(
                f"Protection falls short, as it did before this advice: {breach}."
            )
    if not outcome.steps:
        return
    if protection is None:
        yield Code.PROTECTION_NOT_CHECKED.notice("Protection was not checked: no switch has a setting.")
        return
    if network.balanced and np.isfinite(protection.pickup_a[:, EARTH]).any():
        text = "Earth pickups were not checked: a balanced model has no zero-sequence impedances."
        yield Code.EARTH_FAULTS_NOT_CHECKED.notice(text)
    if ideal := [s.id for s in network.sources if not (np.any(s.z_ohm) or any(s.fault_z_ohm))]:
        text = (
            f"No impedance is given for source {listed(ideal)}, so fault currents and reach are overstated."
        )
        yield Code.SOURCE_IS_IDEAL.notice(text)


def _about_what_is_left(outcome: Outcome) -> Iterator[Notice]:
    after, final, start = (
        outcome.after,
        outcome.adopted and outcome.adopted.final,
        outcome.situation.isolation.flow,
    )
    if after and after.violations:
        worst = joined([f"{each.kind} at {each.element}" for each in worst_of_each_kind(after.violations)])
        places = count(len(after.violations), "place")
        yield Code.VIOLATIONS_REMAIN.notice(f"The advice leaves limits broken at {places}, such as {worst}.")
    if final and (names := _stranded_disconnectors(outcome.situation, final)):
        text = (
            f"Disconnector {listed(names)} is closed in the model, and stays open with both sides live. To "
            "put it back, open the breaker beside it first."
        )
        yield Code.DISCONNECTOR_OPEN.notice(text)
    if final and final.loop_count:
        yield Code.MESHED.notice(
            f"The network is left meshed: closed switches make {count(final.loop_count, 'loop')}."
        )
    elif outcome.steps and start and start.loop_count:
        text = (
            f"This opens {count(start.loop_count, 'loop')} now closed, to run the network radially. Lock the "
            "switches of plant that is to stay in parallel, or mark them as not operable in an overlay."
        )
        yield Code.OPENS_LOOPS.notice(text)


def _stranded_disconnectors(situation: Situation, final: Flow) -> list[str]:
    topology, switches = situation.grid.topology, situation.switches
    is_out = switches.is_disconnector & topology.closed_as_given & ~final.closed & ~switches.locked
    if situation.has_outage or not is_out.any():
        return []
    live = topology.buses_with(final.live)
    return branch_names(situation.grid.network, is_out & live[topology.from_bus] & live[topology.to_bus])
