"""Awkward sequences of reports, through a real broker. Each has a network of its own."""

import os
import time
from datetime import UTC, datetime, timedelta

import networkx as nx
import pytest

from tests.daemon.harness import Daemon, closings, codes, stamp
from tests.substation import write_substation
from tieline import read_network

INDICATORS = [*(f"{kind}{feeder}" for kind in "su" for feeder in "1234"), "t12", "t13", "t24", "t34"]
# Reports between semicolons come within a second. Then what must stay dead, and whether all else is fed.
SEQUENCES = {
    "parallel": ("closed t12; open cb1, open cb2, passed s1 s2 t12", "1a 1b 2a 2b", False),
    "parallel-further-out": ("closed t34; open r3, open r4, passed s3 s4 t34", "3c 4c", False),
    "two-feeders": ("open cb1; open cb3; fault 1a cb1 cb3", "1a 3a 3b 3c 3d", True),
    "trial-closing": ("open r4; open u4; closed r4; open r4; fault 4c", "4c", True),
    "trial-closing-alone": ("open r4; open u4; closed r4, open r4", "4c", True),
    "busbar-by-a-fast-clock": (
        "open cb3, closed coupler, open coupler, open inb, open cb4; fault b",
        "b",
        True,
    ),
    "transformer": ("open ina, open hva; fault sa", "sa", True),
    "busbar": ("open cb1, open cb2, open ina; fault a", "a", True),
}
PACES_S = {"slow": 30, "quick": 0.05}
OTHERS = ("crew-1d", "crew-4c", "followed", "ahead", "fuse", "relay", "flicker")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return os.environ.get("TIELINE_SUBSTATION") or write_substation(tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def daemon(model, tmp_path_factory):
    names = [*(f"{name}-{pace}" for name in SEQUENCES for pace in PACES_S), *OTHERS]
    networks = [{"id": name, "model": model, "every": "1d", "indicator_wait_s": 0} for name in names]
    with Daemon(tmp_path_factory.mktemp("sequences"), networks) as running:
        yield running


class Desk:
    """It reports, and knows by a graph of its own which buses an advice would give supply."""

    def __init__(self, daemon, client, model, network):
        self._daemon, self._client, self._model, self.network = daemon, client, read_network(model), network
        self._sent = 0

    def send(self, topic, **fields):
        self._client.send(f"{self.network}/{topic}", {"time": stamp(), **fields})
        self._sent += 1

    def play(self, report, **fields):
        word, *names = report.split()
        if word == "passed":
            for name in INDICATORS:
                self.send("indicator", branch=name, state="fault" if name in names else "no_fault", **fields)
        elif word == "fault":
            self.send("outage", bus=names[0], tripped=names[1:], state="active", **fields)
        else:
            self.send("switch", switch=names[0], state=word, **fields)

    def advice(self):
        self._daemon.wait_for_messages(self._sent, network=self.network)
        return self._daemon.settled_advice(self._client, self.network)

    def follow(self):
        advice = self.advice()
        for step in advice["steps"]:
            self.play(f"{'open' if step['action'] == 'open' else 'closed'} {step['switch']}")
        return advice

    def ever_fed(self, advice):
        opened, fed = set(advice["inputs"]["open_switches"]), set()
        for step in advice["steps"]:
            opened ^= {step["switch"]}
            graph = nx.Graph((b.from_bus, b.to_bus) for b in self._model.branches if b.id not in opened)
            fed |= nx.node_connected_component(graph, "grid")
        return fed


@pytest.fixture
def desk(daemon, client, model):
    return lambda network: Desk(daemon, client, model, network)


def dark(advice):
    return {bus for block in advice["dark_blocks"] if block["load_kw"] for bus in block["buses"]}


@pytest.mark.parametrize("pace", PACES_S)
@pytest.mark.parametrize("name", SEQUENCES)
def test_nothing_is_closed_on_to_a_fault_and_what_is_shown_healthy_comes_back(desk, name, pace):
    reports, dead, is_all_known = SEQUENCES[name]
    room, began = desk(f"{name}-{pace}"), datetime.now(UTC) - timedelta(minutes=5)
    for number, group in enumerate(reports.split(";")):
        for turn, report in enumerate(group.split(",")):
            seconds = PACES_S[pace] * (number + turn / 100)
            room.play(report, time=(began + timedelta(seconds=seconds)).isoformat())
    advice = room.advice()
    assert not room.ever_fed(advice) & set(dead.split())
    assert not is_all_known or dark(advice) <= set(dead.split())


@pytest.mark.parametrize(
    ("bus", "cause", "tripped", "tags"),
    [("1d", "work", [], ["u1", "t13"]), ("4c", "fault", ["r4"], ["r4", "u4", "t34"])],
)
def test_a_crews_section_stays_dead_until_its_last_tag_is_removed(desk, bus, cause, tripped, tags):
    room = desk(f"crew-{bus}")
    room.send("outage", bus=bus, cause=cause, tripped=tripped, state="active")
    room.follow()
    for switch in tags:
        room.send("tag", switch=switch, reason="crew", state="placed")
    room.send("outage", bus=bus, state="cleared")
    for switch in tags:
        advice = room.follow()
        assert (bus in room.ever_fed(advice), dark(advice)) == (False, {bus})
        room.send("tag", switch=switch, reason="crew", state="removed")
    assert dark(room.advice()) == set()


def test_two_steps_whose_reports_arrive_the_other_way_round_were_both_asked_for(desk):
    room = desk("followed")
    room.send("outage", branch="r4", cause="work", state="active")
    first, second = room.advice()["steps"]
    assert (first["action"], second["switch"]) == ("close", "r4")
    closed_at = stamp()
    room.play("open r4")
    room.advice()
    room.play(f"closed {first['switch']}", time=closed_at)
    advice = room.advice()
    assert (codes(advice) & {"opened_unasked", "fault_not_located"}, dark(advice)) == (set(), set())


def test_work_is_shown_ahead_and_ordered_when_its_window_opens(desk, client):
    room = desk("ahead")
    room.send(
        "outage", bus="1c", cause="work", state="active", starts_at=stamp(seconds=4), ends_at=stamp(hours=1)
    )
    (work,) = (shown := client.advice("ahead", lambda advice: advice["upcoming_work"]))["upcoming_work"]
    assert (shown["steps"], shown["inputs"]["faults"], work["bus"]) == ([], [], "1c")
    ordered = client.advice("ahead", lambda advice: advice["steps"])
    assert (ordered["upcoming_work"], ordered["inputs"]["work"]) == ([], ["1c"])
    assert (work["steps"], work["unserved_kw"]) == (ordered["steps"], 50)
    assert datetime.fromisoformat(ordered["created_at"]) >= datetime.fromisoformat(work["starts_at"])


def test_two_dark_meters_show_a_blown_fuse_until_they_are_live_again(desk, client):
    room = desk("fuse")
    for state, unserved_kw in (("dark", 150), ("live", 0)):
        room.send("meter", element="house 2y", state=state)
        room.send("meter", bus="2z", state=state)
        advice = client.advice("fuse", trigger="outage")
        assert (advice["before"]["unserved_kw"], advice["steps"]) == (unserved_kw, [])
        assert advice["inputs"]["unlocated_trips"] == ["f2"] * bool(unserved_kw)


def test_a_relays_current_clears_the_far_end_of_the_feeder(desk):
    """By hand: 6.35 kV drives 2.45 kA into a bolted fault at 3a, through 2.59 ohm, and 1.98 kA at 3b."""
    room = desk("relay")
    room.send("outage", tripped=["cb3"], state="active", fault_current_a=2400, fault_phases="ABC")
    advice = room.advice()
    assert (dark(advice), sorted(advice["fault_candidates"])) == ({"3a"}, ["cb3", "s3"])


def test_a_flickering_point_holds_up_no_restoration(desk, client):
    room = desk("flicker")
    for number in range(10_000):
        room.play(f"{('open', 'closed')[number % 2]} u2")
        if number == 12:
            room.play("fault 3c r3")
        if restored := [advice for advice in client.all("flicker/recommendation") if closings(advice)]:
            break
        time.sleep(0.05)
    assert (dark(restored[0]), "point_flickers" in codes(restored[0])) == ({"3c"}, True)
