"""A whole shift against the real daemon, behind Mosquitto on TLS WebSockets and under another prefix."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.daemon.control_room import BareValues, Batches, ControlRoom, OwnTopics, created_at, point_maps
from tests.daemon.harness import Daemon, codes
from tests.daemon.servers import Mosquitto, free_port, make_certificate
from tests.networks import oberrhein_file
from tests.support import feeder

WAIT = timedelta(seconds=1)
# The breaker, and the faulted line.
FAULTS = {"oberrhein": ("switch.270", "line.100"), "ieee123": ("line.sw1", "line.l67")}
SHIFTS = {
    "oberrhein": ("oberrhein", OwnTopics),
    "oberrhein-batches": ("oberrhein", Batches),
    "ieee123": ("ieee123", OwnTopics),
    "ieee123-batches": ("ieee123", Batches),
    "ieee123-bare": ("ieee123", BareValues),
}


@pytest.fixture(scope="module")
def models():
    return {"oberrhein": oberrhein_file(), "ieee123": feeder("opendss/123Bus/IEEE123Switches.dss")}


@pytest.fixture(scope="module")
def daemon(models, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shift")
    make_certificate(folder, "broker")
    settings = {"every": "1d", "indicator_wait_s": WAIT.seconds, "lookahead_hours": 1, "switching_cost": 50}
    networks = [
        {"id": name, "model": models[model], "points": point_maps(scada, name), **settings}
        for name, (model, scada) in SHIFTS.items()
    ]
    tls = f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key"
    # Mosquitto 2.0.11 does not start with WebSockets alone.
    plain = f"listener {free_port()} 127.0.0.1"
    with Mosquitto(f"protocol websockets\n{tls}\n{plain}\nallow_anonymous true") as server:
        broker = {"url": f"wss://127.0.0.1:{server.port}/mqtt", "ca_file": folder / "broker.pem"}
        with Daemon(folder, networks, broker=broker | {"topic_prefix": "utility/east/advice"}) as running:
            yield running


@pytest.mark.parametrize("network", SHIFTS)
def test_trip_indicators_isolation_restoration_tags_repair_and_the_way_back(daemon, models, network):
    model, scada = SHIFTS[network]
    breaker, faulted = FAULTS[model]
    with daemon.client() as client:
        room = ControlRoom(daemon, scada(client, network), models[model], faulted)
        room.advice()

        room.must_be_dead, tripped_at = True, datetime.now(UTC)
        room.operate("open", breaker, report=False)
        room.scada.trip(breaker)
        first, dark_at_first = room.advice(), room.dead
        assert (first["trigger"], first["inputs"]["unlocated_trips"]) == ("outage", [breaker])
        assert "fault_not_located" in codes(first)
        assert "close" not in [step["action"] for step in first["steps"]]

        room.scada.indicators(room.indications())
        restored = room.follow(lambda advice: any(step["action"] == "close" for step in advice["steps"]))
        assert created_at(restored) >= tripped_at + WAIT
        assert breaker not in room.open and room.dead < dark_at_first

        if scada.reports_outages:
            client.outage(network, faulted)
            room.follow(lambda advice: advice["inputs"]["faults"])
        isolating = room.isolating_switches()
        room.tagged = set(isolating)
        for switch in isolating:
            client.tag(network, switch, reason="crew 7")
            room.scada.switch(switch, "open")
        if scada.reports_outages:
            client.outage(network, faulted, "cleared")
        tagged = room.follow(
            lambda advice: (
                sorted(advice["inputs"]["locked_switches"]) == isolating and not advice["inputs"]["faults"]
            )
        )
        assert {tag["reason"] for tag in tagged["inputs"]["tags"]} == {"crew 7"}

        room.must_be_dead, room.tagged = False, set()
        for switch in isolating:
            client.tag(network, switch, "removed", reason="crew 7")
        if not scada.reports_outages:
            # With no word of the repair the section stays suspect, until the crew itself closes on to it.
            assert room.follow(lambda advice: not advice["inputs"]["tags"])["inputs"]["unlocated_trips"]
            assert faulted in room.dead_lines()
            room.restore_by_hand()
        last = room.follow(lambda advice: not advice["inputs"]["tags"])

        assert (room.dead, room.dead_lines()) == (set(), set())
        assert (last["inputs"]["unlocated_trips"], last["after"]["unserved_kw"]) == ([], 0)
        assert client.all(f"{network}/rejected") == []
