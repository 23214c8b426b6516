"""The drill on public networks, and how soon an isolation goes out while a point flickers.

Arguments name the parts to run.
"""

import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.tables import duration, heading, row
from tests.daemon.harness import Daemon, closings
from tests.networks import oberrhein_file
from tests.substation import write_substation
from tests.support import feeder
from tieline import Settings, read_network
from tieline.drill import run
from tieline.drill.layout import Layout

LARGE = "opendss/ieee9500/Master-unbal-initial-config.dss"
FAULTS = ("line.ln0170302_sw", "line.l5523_48332_sw", "line.hvmv69s2b4_sw")
# A tie that none of these restorations needs.
POINT, FLICKERS_A_SECOND = "line.wg127_48332_sw", 5


def episodes(folder):
    heading("Network", "Episodes", "Advised steps", "Failures")
    for name, model, count in (
        ("Substation with four feeders", write_substation(folder), 2000),
        ("baran33", "baran33", 300),
        ("mv_oberrhein", oberrhein_file(), 300),
        ("123-node", feeder("opendss/123Bus/IEEE123Switches.dss"), 300),
        ("9500-node", feeder(LARGE), 20),
    ):
        outcome = run.drill(Layout(read_network(model)), Settings(), range(count))
        row(name, outcome.episodes, outcome.steps, len(outcome.failures))


def flicker(folder):
    """The point begins to flicker just as the fault is reported, which is the worst time."""
    heading("Fault", "Isolation after", "Restoration after", "Same first steps")
    for number, fault in enumerate(FAULTS):
        networks = [{"id": "large", "model": feeder(LARGE), "every": "1d"}]
        with Daemon(folder / str(number), networks) as daemon, daemon.client() as client:
            client.outage("large", fault)
            began_s, heard_s, changes = time.monotonic(), {}, 0
            while "whole" not in heard_s:
                if time.monotonic() > began_s + changes / FLICKERS_A_SECOND:
                    client.switch("large", POINT, ("closed", "open")[changes % 2])
                    changes += 1
                advised = [each for each in client.all("large/recommendation") if each["inputs"]["faults"]]
                for advice in (each for each in advised if each["steps"]):
                    heard_s.setdefault("first", (time.monotonic() - began_s, advice))
                    if not advice["provisional"]:
                        heard_s["whole"] = time.monotonic() - began_s, advice
                time.sleep(0.01)
        (first_s, first), (whole_s, whole) = heard_s["first"], heard_s["whole"]
        is_same = whole["steps"][: len(first["steps"])] == first["steps"]
        row(
            fault,
            duration(first_s),
            duration(whole_s) if closings(whole) else "none",
            "yes" if is_same else "no",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (episodes, flicker):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(Path(scratch))
