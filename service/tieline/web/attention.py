"""What about a network needs an operator's attention, and how urgently."""

from datetime import datetime, timedelta
from typing import NamedTuple

from tieline.store.history import Overview
from tieline.web.wording import counted

# The next run takes a moment to replace advice that has run out.
GRACE = timedelta(minutes=2)


class Concern(NamedTuple):
    rank: int
    """Lower is more urgent."""
    level: str
    """Either alarm or caution."""
    words: str


def concerns(network: Overview, now: datetime) -> list[Concern]:
    """The most urgent first."""
    advice = network.latest
    violations = len(advice.before.violations) if advice and advice.before else 0
    checks = (
        (network.active_outages, "alarm", counted(network.active_outages, "outage")),
        (advice and advice.status == "failed", "alarm", "run failed"),
        (advice and now > advice.valid_until + GRACE, "alarm", "advice expired"),
        (
            advice and advice.steps,
            "caution",
            f"{counted(len(advice.steps) if advice else 0, 'step')} advised",
        ),
        (violations, "caution", counted(violations, "violation")),
        (advice and advice.before and advice.before.unserved_kw > 0, "caution", "load without supply"),
        (advice and advice.inputs.forecast == "stale", "caution", "stale forecast"),
        (advice is None, "caution", "no run yet"),
    )
    return [Concern(rank, level, words) for rank, (found, level, words) in enumerate(checks) if found]


def by_urgency(networks: list[Overview], now: datetime) -> list[tuple[Overview, list[Concern]]]:
    """By their most urgent concern, then by the load without supply."""

    def urgency(entry: tuple[Overview, list[Concern]]) -> tuple[bool, int, float]:
        network, found = entry
        advice = network.latest
        # Where no trip was reported, the load that a fault costs shows only once it is isolated.
        states = [advice.before, *(step.after for step in advice.steps)] if advice else []
        unserved_kw = max((state.unserved_kw for state in states if state), default=0)
        return not found, found[0].rank if found else 0, -unserved_kw

    return sorted(((network, concerns(network, now)) for network in networks), key=urgency)
