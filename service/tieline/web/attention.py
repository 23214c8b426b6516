"""What about a network needs an operator's attention, and how urgently."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from enum import IntEnum, auto
from typing import Literal, NamedTuple

from tieline.messages.recommendation import Recommendation
from tieline.store.history import Overview
from tieline.web.wording import counted, figure, notices

# The next run takes a moment to replace advice that has run out.
GRACE = timedelta(minutes=2)


class Urgency(IntEnum):
    """The most urgent first."""

    NO_SUPPLY = auto()
    DANGER = auto()
    OUTAGE = auto()
    NO_ADVICE = auto()
    STEPS = auto()
    VIOLATIONS = auto()
    WORK = auto()
    NO_DATA = auto()
    NONE = auto()


class Concern(NamedTuple):
    urgency: Urgency
    words: str

    @property
    def level(self) -> Literal["alarm", "danger", "caution"]:
        if self.urgency is Urgency.NO_SUPPLY:
            return "alarm"
        return "danger" if self.urgency <= Urgency.NO_ADVICE else "caution"


class Unserved(NamedTuple):
    kw: float = 0.0
    customers: int | None = None
    still_live: bool = False
    """Some of it has supply until the isolation, since no trip was reported. Nobody may take it for dead."""

    def __str__(self) -> str:
        load = f"{figure(self.kw, 0 if self.kw >= 10 else 1)} kW"
        who = f"{counted(self.customers, 'customer')} ({load})" if self.customers else load
        return f"{who} {'to lose' if self.still_live else 'without'} supply"


class Standing(NamedTuple):
    """One line of the fleet view."""

    network: Overview
    concerns: list[Concern]
    unserved: Unserved


def by_urgency(networks: list[Overview], now: datetime) -> list[Standing]:
    """By their most urgent concern, then by the load without supply, which every model can give."""
    fleet = [
        Standing(network, list(_concerns(network, now)), unserved(network.latest)) for network in networks
    ]
    return sorted(
        fleet, key=lambda s: (s.concerns[0].urgency if s.concerns else Urgency.NONE, -s.unserved.kw)
    )


def unserved(advice: Recommendation | None, done: int = 0) -> Unserved:
    """Who is without supply once `done` steps are reported, or will be when a fault is isolated."""
    if advice is None:
        return Unserved()
    suspected = [block for block in advice.dark_blocks if not block.located]
    found = [Unserved(sum(b.load_kw for b in suspected), sum(b.customers or 0 for b in suspected) or None)]
    if state := advice.steps[done - 1].after if done else advice.before:
        found.insert(0, Unserved(state.unserved_kw, state.unserved_customers))
    if set(advice.inputs.faults) - set(advice.inputs.work):
        isolated = [step.after for step in advice.steps[done:] if step.purpose == "isolate"]
        found += [Unserved(s.unserved_kw, s.unserved_customers, still_live=True) for s in isolated]
    # To the nearest kW, so that the rounding of two sums does not decide which is said.
    return max(found, key=lambda dark: round(dark.kw) or dark.kw)


def _concerns(network: Overview, now: datetime) -> Iterator[Concern]:
    advice = network.latest
    if (dark := unserved(advice)).kw > 0:
        yield Concern(Urgency.NO_SUPPLY, str(dark))
    for code in dict.fromkeys(notice.code for notice in notices(advice, "danger")) if advice else ():
        yield Concern(Urgency.DANGER, code.replace("_", " "))
    work = len(advice.inputs.work) if advice else 0
    if network.active_outages > work:
        yield Concern(Urgency.OUTAGE, counted(network.active_outages - work, "outage"))
    if advice is None:
        yield Concern(Urgency.NO_DATA, "no run yet")
        return
    if advice.status == "failed":
        yield Concern(Urgency.NO_ADVICE, "run failed")
    if now > advice.valid_until + GRACE:
        yield Concern(Urgency.NO_ADVICE, "advice expired")
    if advice.steps:
        yield Concern(Urgency.STEPS, f"{counted(len(advice.steps), 'step')} advised")
    if advice.before and advice.before.violations:
        yield Concern(Urgency.VIOLATIONS, counted(len(advice.before.violations), "violation"))
    if work:
        yield Concern(Urgency.WORK, "planned work")
    if advice.inputs.forecast == "stale":
        yield Concern(Urgency.NO_DATA, "stale forecast")
