"""The example clients, and the schemas that they are written to, against the running daemon."""

import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema

from tests.daemon.servers import PATIENCE_S, wait_until

ROOT = Path(__file__).parents[2]


def example(name, daemon, *arguments):
    return [sys.executable, ROOT / "examples" / name, *arguments, "--port", str(daemon.broker_port)]


def test_the_subscriber_prints_advice_on_the_publishers_forecast(daemon, tmp_path):
    heard = tmp_path / "heard"
    with (
        heard.open("w") as output,
        subprocess.Popen(example("watch_advice.py", daemon, "busy"), stdout=output) as watcher,
    ):
        try:
            publish = example("publish_forecast.py", daemon, "busy", "3000")
            sent = subprocess.run(
                publish, capture_output=True, text=True, check=True, timeout=PATIENCE_S
            ).stdout
            first_kw = re.search(r"the first is ([\d.]+) kW", sent)[1]
            # Should the hour turn meanwhile, the next point holds, which is at most 160 kW away.
            wait_until(
                lambda: any(
                    abs(float(kw) - float(first_kw)) < 160
                    for kw in re.findall(r"serves ([\d.]+) ", heard.read_text())
                ),
                "advice on the forecast",
            )
        finally:
            watcher.terminate()
    assert "rejected" not in heard.read_text()


def test_published_advice_fits_its_schema(daemon):
    schema = json.loads((ROOT / "docs" / "schemas" / "recommendation.schema.json").read_text())
    for advice in daemon.advice.values():
        jsonschema.validate(advice, schema)
        assert set(advice) == set(schema["properties"])
