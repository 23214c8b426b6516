"""A new run keeps the steps that people are carrying out, unless they are unsafe or really worse."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.networks import bundled, line, load, small
from tieline import Settings, Snapshot, plan
from tieline.planning.inputs.events import Advised, Outage, Position, Tagging

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
EARLIER = NOON - timedelta(minutes=2)


def rerun(network, standing, *since, **settings):
    events = Advised(EARLIER, tuple(standing)), *since
    advice = plan(Snapshot(network, NOON, Settings(**settings), events=events))
    return [(step.switch, "open" if step.action == "open" else "closed") for step in advice.steps]


def two_ties(r_ohm):
    """After a fault on s-a, bus a can come back from b, or from c over this resistance."""
    ties = [line("b-a", 1, 0.1, closed=False), line("c-a", r_ohm, 0.1, closed=False)]
    return small([*(line(f"s-{bus}", 1, 0.1) for bus in "abc"), *ties], [load(bus, 300) for bus in "abc"])


@pytest.mark.parametrize(
    ("r_ohm", "tagged", "tie"), [(1.05, [], "c-a"), (3, [], "b-a"), (1.05, ["c-a"], "b-a")]
)
def test_a_pickup_stays_unless_another_saves_much_more_or_it_is_no_longer_safe(r_ohm, tagged, tie):
    fault = [Outage(EARLIER, "branch", "s-a"), Position(NOON, "s-a", "open")]
    tags = [Tagging(NOON, switch, "", device_only=True) for switch in tagged]
    assert rerun(two_ties(r_ohm), [("s-a", "open"), ("c-a", "closed")], *fault, *tags) == [(tie, "closed")]


def test_transfers_keep_their_sequence_but_do_not_overrule_a_limit_on_operations():
    pairs = [("9-15", "14-15"), ("12-22", "9-10"), ("21-8", "7-8"), ("18-33", "32-33")]
    standing = [step for tie, switch in pairs for step in ((tie, "closed"), (switch, "open"))]
    assert rerun(bundled("baran33"), []) != standing
    assert rerun(bundled("baran33"), standing) == standing
    assert len(rerun(bundled("baran33"), standing, most_operations=2)) == 2
