"""Each way in which reports go missing is noticed, and so is its end."""

import signal

import pytest

from tests.daemon.harness import Daemon, codes
from tests.daemon.servers import Mosquitto, wait_until

ALL_RIGHTS = "topic readwrite #\n\nuser tieline\ntopic readwrite #\n"


@pytest.fixture(scope="module")
def rights(tmp_path_factory):
    file = tmp_path_factory.mktemp("rights") / "acl"
    file.write_text(ALL_RIGHTS)
    return file


@pytest.fixture(scope="module")
def broker(rights):
    with Mosquitto(f"allow_anonymous true\nacl_file {rights}") as running:
        yield running


@pytest.fixture(scope="module")
def daemon(broker, tmp_path_factory):
    networks = [{"id": name, "model": "baran33", "every": "1d"} for name in ("forgotten", "deaf", "silent")]
    networks[-1]["scada_silence"] = "1s"
    login = {"url": broker.url, "username": "tieline"}
    with Daemon(tmp_path_factory.mktemp("lost"), networks, broker=login) as running:
        yield running


def is_warned(advice):
    return "reports_may_be_lost" in codes(advice)


def recover(daemon, client, network):
    assert daemon.metric("tieline_reports_may_be_lost", network=network) == 1
    client.switch(network, "2-3", "closed")
    assert client.advice(network, lambda advice: not is_warned(advice))["status"] == "switch"


def test_a_session_that_the_broker_has_forgotten(daemon, broker):
    daemon.freeze()
    broker.stop()
    (broker.folder / "mosquitto.db").unlink()
    broker.start()
    with daemon.client() as client:
        client.outage("forgotten", "9-10")
        daemon.thaw()
        advice = client.advice("forgotten", is_warned)
        assert (advice["status"], advice["inputs"]["faults"]) == ("hold", [])
        assert "forgotten the session" in daemon.log()
        recover(daemon, client, "forgotten")


def test_a_subscription_that_is_granted_and_gets_nothing(daemon, broker, rights):
    readable = "".join(f"topic read tieline/v1/{network}/#\n" for network in ("forgotten", "silent"))
    rights.write_text(f"topic readwrite #\n\nuser tieline\ntopic write #\n{readable}")
    broker.stop()
    broker.start()
    with daemon.client() as client:
        said = daemon.wait_for_problems(lambda said: "delivers nothing" in said)
        assert "on tieline/v1/deaf/outage" in said
        assert (
            client.advice("deaf", lambda advice: "deaf/outage" in str(advice["notices"]))["status"] == "hold"
        )

        rights.write_text(ALL_RIGHTS)
        broker.process.send_signal(signal.SIGHUP)
        daemon.wait_for_problems(lambda said: not said)
        assert is_warned(client.advice("deaf", lambda advice: "deaf/outage" not in str(advice["notices"])))
        recover(daemon, client, "deaf")
        assert client.all("deaf/rejected") == []


def test_scada_that_falls_silent(daemon):
    with daemon.client() as client:
        assert client.advice("silent", is_warned)["status"] == "hold"

        def polled_and_trusted():
            client.switch("silent", "2-3", "closed")
            return not is_warned(client.all("silent/recommendation")[-1])

        wait_until(polled_and_trusted)
        assert daemon.metric("tieline_last_scada_report_timestamp_seconds", network="silent")
        wait_until(lambda: daemon.metric("tieline_reports_may_be_lost", network="silent"))
