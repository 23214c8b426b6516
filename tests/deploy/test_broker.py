"""The shipped Mosquitto files and Compose's settings for Tieline, run without containers."""

import os
import re
import shutil
from pathlib import Path

import yaml

from tests.daemon.harness import Daemon
from tests.daemon.servers import Server
from tests.support import program

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def environment(service):
    """Each password is the name of its variable."""
    return {
        key: re.sub(r"\$\{(\w+):.*", r"\1", value) for key, value in SERVICES[service]["environment"].items()
    }


class ShippedMosquitto(Server):
    def __init__(self):
        super().__init__()
        for path in (DEPLOY / "mosquitto").iterdir():
            text = re.sub(r"/tmp|/mosquitto/(config|data)", str(self.folder), path.read_text())
            local = f"user root\nlistener {self.port} 127.0.0.1"
            (self.folder / path.name).write_text(text.replace("listener 1883", local))

    def command(self):
        path = f"PATH={Path(program('mosquitto', '/usr/sbin')).parent}{os.pathsep}{os.environ['PATH']}"
        return [
            "env",
            path,
            *(f"{key}={value}" for key, value in environment("mosquitto").items()),
            "sh",
            "start.sh",
        ]


def test_with_the_shipped_rights_scada_gets_advice_and_a_forecaster_reports_no_outage(
    tmp_path, monkeypatch, postgres
):
    with ShippedMosquitto() as broker:
        url = f"mqtt://127.0.0.1:{broker.port}"
        here = {"TIELINE_BROKER__URL": url, "TIELINE_DATABASE__URL": postgres.new_database()}
        for key, value in (
            environment("tieline") | here | {"TIELINE_DATABASE__PASSWORD": postgres.password}
        ).items():
            monkeypatch.setenv(key, value)
        daemon = Daemon(tmp_path, [], broker={"url": url})
        shutil.copy(DEPLOY / "tieline" / "tieline.toml", daemon.config)
        monkeypatch.setenv("TIELINE_HTTP__LISTEN", f"127.0.0.1:{daemon.http_port}")
        with (
            daemon,
            daemon.client(login=("scada", "MQTT_SCADA_PASSWORD")) as scada,
            daemon.client(login=("forecaster", "MQTT_FORECASTER_PASSWORD")) as forecaster,
        ):
            forecaster.outage("baran33", "1-2")
            forecaster.forecast("baran33", "load", {"p_kw": 2000})
            daemon.wait_for_messages(1, kind="load")
            scada.outage("baran33", "9-10")
            advice = scada.advice("baran33", trigger="outage")
    assert (advice["inputs"]["faults"], advice["after"]["served_kw"]) == (["9-10"], 2000)
    assert forecaster.all("baran33/recommendation") == []
