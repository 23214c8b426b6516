"""Every rule that the verifier can refuse a step for. The manual's list is generated from this table."""

from typing import NamedTuple

from tieline.messages.recommendation import Refusal


class Rule(NamedTuple):
    broken_by: str
    """What a step does that breaks the rule. It completes the sentence "A step is refused if it ..."."""
    complaint: str
    """What the user is told, once the refusal's element, value and limit are filled in."""


RULES = {
    "locked": Rule(
        "operates a switch that is locked, tagged or not operable",
        "{element} is locked, tagged or not operable",
    ),
    "unknown_state": Rule(
        "operates a switch whose position is not known",
        "the position of {element} is not known",
    ),
    "already_there": Rule(
        "operates a switch that is in that position already",
        "{element} is in that position already",
    ),
    "closes_fuse": Rule(
        "closes a fuse",
        "{element} is a fuse, which is not closed as a switch",
    ),
    "disconnector_on_load": Rule(
        "makes or breaks load current or loop current with a disconnector",
        "{element} is a disconnector, and would make or break current",
    ),
    "relies_on_unknown": Rule(
        "would drop load, or pick up none, if a switch in an unknown state were open",
        "the supply of bus {element} rests on a switch whose position is not known",
    ),
    "fault_not_isolated": Rule(
        "comes before the fault is isolated, and is no part of the isolation",
        "the fault is not isolated: {element} still has supply",
    ),
    "closes_on_fault": Rule(
        "gives supply to a section that is faulted, suspected or guarded",
        "it closes on to a faulted, suspected or guarded section, at {element}",
    ),
    "island_power": Rule(
        "asks more real power of an island's generator, on any phase, than its rating less the reserve",
        "{element} would give {value:g} kW on one phase, where {limit:g} kW is allowed",
    ),
    "island_reactive_power": Rule(
        "asks more reactive power of an island's generator, on any phase, than its range less the reserve",
        "{element} would give or take {value:g} kvar on one phase, where {limit:g} kvar is allowed",
    ),
    "island_energy": Rule(
        "would use up the energy of an island's generator before the repair",
        "{element} would give {value:g} kW, and its energy lasts only for {limit:g} kW",
    ),
    "island_pickup": Rule(
        "gives an island's generator more load at once than `island_pickup_pct` allows",
        "{element} would take {value:g} kW at once, where {limit:g} kW is allowed",
    ),
    "needless_isolation": Rule(
        "isolates more than it must",
        "{element} is not needed for the isolation",
    ),
    "work_not_isolated": Rule(
        "is the last, and leaves the section for planned work live",
        "the section for planned work is not cut out",
    ),
    "drops_load": Rule(
        "takes supply from anything, other than to isolate. So a transfer closes before it opens",
        "it takes supply from {value:,.0f} kW, at bus {element} and beyond",
    ),
    "second_loop": Rule(
        "closes a second loop while a transfer's loop is still closed",
        "{element} closes a second loop while the first is still closed",
    ),
    "closes_for_no_load": Rule(
        "closes a normally open switch that leads to no load or generator, and it stays closed",
        "{element} is normally open, and is left closed though it leads to no load",
    ),
    "parallels_neighbour": Rule(
        "closes a tie at the model's edge with no `neighbour_kw`, or parallels a neighbour",
        "{element} puts a neighbour's network in parallel with another supply",
    ),
    "needs_synchronising": Rule(
        "joins a live island to another supply",
        "{element} joins a live island to another supply, which is not in step with it",
    ),
    "fed_from_below": Rule(
        "feeds a transformer, or a higher voltage level, from the lower voltage",
        "bus {element} is fed backwards through a transformer, from a lower voltage",
    ),
    "substation": Rule(
        "moves a bus coupler, a busbar selector or a transformer's breaker with no outage",
        "{element} sets how a substation runs, and moves only in an outage",
    ),
    "loop_left": Rule(
        "is the last, and leaves a new loop closed. The way back may close the model's own loops",
        "it leaves a new loop closed",
    ),
    "angle": Rule(
        "closes across more than `max_parallel_angle_deg`",
        "{element} closes across {value:.1f}°, where {limit:g}° is allowed",
    ),
    "phase_shift": Rule(
        "closes across more than 20°, which is taken for a transformer's phase shift",
        "{element} closes across a transformer's phase shift, of {value:.0f}°",
    ),
    "undervoltage": Rule(
        "takes a voltage below its limit, or lowers one that is below by over the tolerance",
        "bus {element} falls to {value:.4f} pu, where {limit:.4f} pu is allowed",
    ),
    "overvoltage": Rule(
        "takes a voltage above its limit, or raises one that is above by over the tolerance",
        "bus {element} rises to {value:.4f} pu, where {limit:.4f} pu is allowed",
    ),
    "overload": Rule(
        "overloads a branch, or raises an overload by more than the tolerance",
        "{element} is loaded to {value:.1f} %, where {limit:.1f} % is allowed",
    ),
    "circulating_current": Rule(
        "causes such an overload while a transfer's loop is closed",
        "the parallel loads {element} to {value:.1f} %, where {limit:.1f} % is allowed",
    ),
    "dead_phase": Rule(
        "is the last, and leaves a bus that was picked up without one of its phases",
        "bus {element} is picked up without one of its phases",
    ),
    "no_solution": Rule(
        "leaves a state that has no power flow solution",
        "the power flow has no solution",
    ),
    "reach": Rule(
        "leaves a bus where a fault between two phases draws under `min_reach` times the pickup",
        "a fault at bus {element} would draw {value:.2f} times the pickup, where {limit:.2f} is needed",
    ),
    "earth_reach": Rule(
        "leaves a bus where an earth fault draws under `min_reach` times the earth pickup",
        "an earth fault at bus {element} would draw {value:.2f} times the pickup, not {limit:.2f}",
    ),
    "fault_level": Rule(
        "leaves a closed switch with a fault level above its `breaking_ka` at either end",
        "{element} would have to break {value:.2f} kA, and can break {limit:.2f} kA",
    ),
    "load_pickup": Rule(
        "takes a phase current above a switch's pickup, cold load included",
        "{element} carries {value:,.0f} A, above its pickup of {limit:,.0f} A",
    ),
    "earth_pickup": Rule(
        "takes the sum of the phase currents above a switch's earth pickup",
        "{element} carries {value:,.0f} A to earth, above its pickup of {limit:,.0f} A",
    ),
}


def explained(refusal: Refusal) -> str:
    """Say in a clause what is wrong. Stored advice may name a rule that no longer exists."""
    rule = RULES.get(refusal.rule)
    complaint = rule.complaint if rule else "the rule is broken at {element}"
    return complaint.format(element=refusal.element, value=refusal.value or 0, limit=refusal.limit or 0)
