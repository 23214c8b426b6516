"""Passwords, certificates and rights, as a user meets them through `tieline send` and the daemon."""

import subprocess

import pytest

from tests.daemon.harness import Daemon
from tests.daemon.servers import Mosquitto, make_certificate, wait_until
from tests.support import program
from tieline.daemon.broker.link import Link
from tieline.daemon.config.endpoints import broker_endpoint
from tieline.daemon.config.file import load_config

SECRET = 's3cret $HOME "é\\'
NETWORKS = [{"id": name, "model": "baran33", "every": "1d"} for name in ("north.1", "south")]
OUTAGE = ("send", "outage", "--branch", "9-10", "--network", "north.1")
FORECAST = ("send", "load", "--p-kw", "3000", "--network", "north.1")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates, each as NAME.pem and NAME.key, and a password file."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ("broker", "client", "stranger"):
        make_certificate(folder, name)
    (folder / "password").write_text(SECRET + "\n", "utf-8")
    return folder


def assert_refused(outcome, cause):
    assert (outcome.status, outcome.err.count("\n")) == (1, 1), outcome
    assert cause in outcome.err
    assert "s3cret" not in outcome.err


class TestEmbedded:
    @pytest.fixture(scope="class")
    @staticmethod
    def daemon(keys, tmp_path_factory):
        broker = {
            "listen_cert_file": keys / "broker.pem",
            "listen_key_file": keys / "broker.key",
            "username": "desk",
            "password_file": keys / "password",
            "users": [
                {"name": "desk", "role": "operator", "password_file": keys / "password"},
                {"name": "met", "role": "forecaster", "password": SECRET, "networks": ["north.1"]},
            ],
        }
        with Daemon(
            tmp_path_factory.mktemp("access"), NETWORKS, broker=broker, log={"level": "debug"}
        ) as running:
            yield running

    def test_a_wrong_password_an_untrusted_certificate_and_no_tls_each_say_so(self, daemon, tieline, keys):
        assert_refused(tieline(daemon, *OUTAGE, BROKER__PASSWORD="s3cret?"), "wrong username or password")
        address = f"127.0.0.1:{daemon.broker_port}"
        untrusted = tieline(
            daemon, *OUTAGE, "--broker", f"mqtts://{address}", BROKER__CA_FILE=keys / "stranger.pem"
        )
        assert_refused(untrusted, "certificate is not trusted")
        assert_refused(tieline(daemon, *OUTAGE, "--broker", f"mqtt://{address}"), "it may want TLS")

    def test_a_forecaster_sends_its_forecasts_and_nothing_else(self, daemon, tieline):
        forbidden = tieline(daemon, *OUTAGE, BROKER__USERNAME="met")
        assert_refused(forbidden, "refuses messages on tieline/v1/north.1/outage")
        assert_refused(
            tieline(daemon, *FORECAST[:-1], "south", BROKER__USERNAME="met"), "no right to the topic"
        )
        assert tieline(daemon, *FORECAST, BROKER__USERNAME="met").status == 0
        wait_until(lambda: daemon.metric("tieline_messages_total", kind="load", network="north.1"))
        assert daemon.metric("tieline_messages_total") == 1

    def test_a_forecaster_cannot_publish_a_recommendation(self, daemon, tieline):
        broker = load_config(daemon.config).broker
        topic = "tieline/v1/north.1/recommendation"
        wait_until(lambda: daemon.metric("tieline_published_messages_total") == 2)
        with Link(broker_endpoint(broker)) as desk, Link(broker_endpoint(broker)) as later:
            desk.subscribe([topic])
            with Link(broker_endpoint(broker.model_copy(update={"username": "met"}))) as forecaster:
                forecaster.publish([(topic, b"not advice", True)])
            later.subscribe([topic])
            heard = wait_until(lambda: later.receive(0.1))
            assert tieline(daemon, *OUTAGE).status == 0
            wait_until(lambda: heard.extend(desk.receive(0.1)) or b'"trigger":"outage"' in heard[-1].payload)
        assert b"not advice" not in [message.payload for message in heard]

    def test_no_secret_is_in_the_log_the_page_or_the_data(self, daemon, tieline):
        shown = daemon.log() + tieline(daemon, "check").out
        shown += "".join(daemon.get(path)[1] for path in ("/", "/metrics", "/readyz"))
        assert "s3cret" not in shown
        assert not any(
            b"s3cret" in file.read_bytes() for file in (daemon.folder / "var").rglob("*.*") if file.is_file()
        )


class TestMosquitto:
    @pytest.fixture(scope="class")
    @staticmethod
    def daemon(keys, tmp_path_factory):
        users = keys / "users"
        users.touch()
        for name in ("tieline", "met"):
            subprocess.run([program("mosquitto_passwd"), "-b", users, name, SECRET], check=True)
        rights = ["user tieline", "topic read tieline/v1/#", "topic write tieline/v1/status"]
        rights += ["topic write tieline/v1/south/#", "user met", "topic write tieline/v1/+/forecast/+"]
        (keys / "rights").write_text("\n".join(rights))
        settings = f"certfile {keys}/broker.pem\nkeyfile {keys}/broker.key\ncafile {keys}/client.pem\n"
        settings += f"require_certificate true\npassword_file {users}\nacl_file {keys}/rights"
        with Mosquitto(settings) as server:
            broker = {
                "url": server.url.replace("mqtt:", "mqtts:"),
                "username": "tieline",
                "password_file": keys / "password",
                "ca_file": keys / "broker.pem",
                "cert_file": keys / "client.pem",
                "key_file": keys / "client.key",
            }
            with Daemon(tmp_path_factory.mktemp("access"), NETWORKS, broker=broker).start(
                ready=False
            ) as running:
                yield running

    def test_a_topic_forbidden_to_the_daemon_shows_and_holds_up_no_other(self, daemon):
        daemon.wait_for_problems(lambda said: "on tieline/v1/north.1/recommendation: not authorized" in said)
        wait_until(lambda: daemon.metric("tieline_published_messages_total") == 1)
        assert daemon.sql("SELECT topic FROM outbox") == [("tieline/v1/north.1/recommendation",)]

    def test_each_refusal_says_why(self, daemon, tieline, keys):
        assert tieline(daemon, *FORECAST, BROKER__USERNAME="met").status == 0
        assert_refused(tieline(daemon, *OUTAGE, BROKER__USERNAME="met"), "north.1/outage: not authorized")
        assert_refused(tieline(daemon, *OUTAGE, BROKER__PASSWORD="s3cret?"), "wrong username or password")
        assert_refused(tieline(daemon, *OUTAGE, BROKER__CA_FILE=keys / "stranger.pem"), "is not trusted")
        stranger = {"BROKER__CERT_FILE": keys / "stranger.pem", "BROKER__KEY_FILE": keys / "stranger.key"}
        assert_refused(tieline(daemon, *OUTAGE, **stranger), "a client certificate that it trusts")
