"""What SCADA really sends, against the real daemon. Each test has a network of its own."""

import json
import time

import pytest

from tests.daemon.harness import Daemon, closings, codes, stamp
from tests.daemon.servers import wait_until

NAMES = [
    "opened",
    "locked",
    "lapsed",
    "zoneless",
    "refused",
    "mistyped",
    "flooded",
    "sent",
    "untagged",
]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    networks = [{"id": name, "model": "baran33", "every": "1d", "vmin": 0.9} for name in NAMES]
    with Daemon(tmp_path_factory.mktemp("safety"), networks) as running:
        yield running


@pytest.mark.parametrize(("network", "fields"), [("opened", {}), ("locked", {"locked": True})])
def test_a_switch_reported_open_starts_a_run_and_what_it_darkened_stays_dark(daemon, client, network, fields):
    client.switch(network, "6-26", "open", **fields)
    advice = client.advice(network, trigger="outage")
    assert (advice["before"]["unserved_kw"], closings(advice)) == (920, [])
    assert {(block["reason"], block["located"]) for block in advice["dark_blocks"]} == {("faulted", False)}
    assert daemon.metric("tieline_unlocated_trips", network=network) == 1

    client.trip(network, "6-26", "cleared")
    assert closings(client.advice(network, lambda advice: "fault_not_located" not in codes(advice)))


def test_a_poll_that_lifts_a_lock_is_announced_and_lifts_no_tag(daemon, client):
    client.switch("lapsed", "21-8", "open", locked=True)
    client.tag("lapsed", "12-22", reason="crew")
    client.advice("lapsed", lambda advice: sorted(advice["inputs"]["locked_switches"]) == ["12-22", "21-8"])
    for switch in ("12-22", "21-8"):
        client.switch("lapsed", switch, "open", id=switch)
    advice = client.advice("lapsed", lambda advice: "lock_lifted" in codes(advice))
    assert (advice["inputs"]["locked_switches"], "12-22" in closings(advice)) == (["12-22"], False)
    assert client.rejection("lapsed")["message_id"] == "21-8"
    assert daemon.metric("tieline_notices", network="lapsed", code="lock_lifted", severity="danger") == 1
    wait_until(lambda: "the lock on 21-8 is lifted" in daemon.log())


def test_an_outage_with_no_zone_and_one_name_for_tripped_is_answered(client):
    client.outage("zoneless", "9-10", time="2026-06-01T12:00:00", tripped="1-2")
    advice = client.advice("zoneless", trigger="outage")
    assert (advice["inputs"]["faults"], advice["before"]["served_kw"]) == (["9-10"], 0)
    assert "report_rejected" not in codes(advice)
    assert client.rejection("zoneless")["reason"].startswith("time: ")


def test_a_refused_outage_holds_switching_for_loss_until_a_good_one_comes(client):
    assert client.advice("refused")["status"] == "switch"
    client.outage("refused", "10-9")
    assert client.advice("refused", lambda advice: "report_rejected" in codes(advice))["status"] == "hold"
    client.outage("refused", "9-10")
    assert "report_rejected" not in codes(client.advice("refused", trigger="outage"))


def test_an_unknown_topic_is_answered_with_the_nearest(client):
    for ending, nearest in [("forecasts/load", "forecast/load"), ("tag/7-8/x", "tag"), ("outages", "outage")]:
        client.send(f"mistyped/{ending}", {"time": stamp(), "branch": "9-10", "state": "active"})
        rejection = client.rejection("mistyped", topic=f"tieline/v1/mistyped/{ending}")
        assert rejection["reason"].endswith(f"did you mean {nearest!r}?")
    assert client.advice("mistyped", lambda advice: "report_rejected" in codes(advice))["status"] == "hold"


def test_a_flood_of_bad_reports_makes_one_notice_and_one_run(daemon, client):
    client.advice("flooded")
    began_s = time.monotonic()
    for number in range(200):
        client.post("flooded/switch", {"time": stamp(), "switch": f"unheard of {number}", "state": "open"})
    daemon.wait_for_messages(200, network="flooded", outcome="rejected")
    client.outage("flooded", "9-10")
    advice = client.advice("flooded", trigger="outage")
    assert [notice["code"] for notice in advice["notices"]].count("report_rejected") == 1
    # The first run, the outage's, and one for every five seconds that the flood has begun.
    assert len(client.all("flooded/recommendation")) <= 3 + (time.monotonic() - began_s) // 5


def test_send_has_a_command_for_each_kind_of_report_and_the_run_replays(daemon, client, tieline):
    commands = [
        "measurement 1-2 --p-kw 3000 --q-kvar 1900",
        "measurement --bus 1 --voltage-pu 1",
        "measurement --element 24 --p-kw 300",
        "tag 12-22 --reason A",
        "tag 12-22 --reason B",
        "tag 12-22 removed --reason A",
        "outage --tripped 6-26",
        "indicator 28-29 fault",
        "outage --branch 21-22 --work --by north-desk",
    ]
    for count, command in enumerate(commands, 1):
        assert tieline(daemon, "send", *command.split(), "--network", "sent").status == 0
        daemon.wait_for_messages(count, network="sent")
    advice = client.advice("sent", lambda advice: advice["inputs"]["faults"])
    told = daemon.snapshot(advice)
    assert (advice["inputs"]["work"], advice["inputs"]["unlocated_trips"]) == (["21-22"], ["6-26"])
    assert (advice["inputs"]["tags"], told.measurements[0].q_kvar) == (
        [{"switch": "12-22", "reason": "B"}],
        1900,
    )
    assert {each.name for each in told.measurements} == {"1-2", "1", "24"}
    assert advice["inputs"]["estimate"]["measurements"] == 3
    listed = json.loads(tieline(daemon, "history", "sent", "--events", "--json").out)
    assert [(each["kind"], each["state"], each["by"]) for each in listed[:3]] == [
        ("outage", "active", "north-desk"),
        ("indicator", "fault", None),
        ("outage", "active", None),
    ]
    assert tieline(daemon, "replay", advice["id"]).status == 0


def test_send_passes_on_what_the_daemon_has_against_a_report(daemon, tieline):
    def send(command):
        return tieline(daemon, "send", *command.split(), "--network", "untagged")

    assert send("tag 12-22 --reason crew") == (0, "Sent 1 message to tieline/v1/untagged/tag.\n", "")
    mistyped = send("tag 12-22 removed --reason crow")
    assert (mistyped.status, mistyped.out, "still placed: 'crew'" in mistyped.err) == (2, "", True)
    assert send("tag 12-22 removed --reason crew").status == 0
    undated = send("tag 12-22 --time 2026-06-01T12:00:00")
    assert (undated.status, undated.err.count("Warning")) == (0, 1)

    send("outage --branch 9-10")
    misplaced = send("outage --branch 8-9 --cleared")
    assert (misplaced.status, "Warning: it clears no fault" in misplaced.err) == (0, True)
