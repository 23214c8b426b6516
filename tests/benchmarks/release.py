"""The first release, planning the same faults in a process of its own. This file runs under both."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

COMMIT = "8235343"


@cache
def checkout():
    folder = TemporaryDirectory()
    archive = subprocess.run(["git", "archive", COMMIT], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def planned_by_the_release(model, faults, settings):
    """For each fault, the kW served and the processor seconds."""
    order = json.dumps([str(model), [[fault.branch, fault.bus] for fault in faults], settings])
    environment = os.environ | {"PYTHONPATH": str(Path(checkout().name) / "service")}
    command = [sys.executable, "-P", __file__, order]
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def main(model, places, settings):
    from tieline import Fault, Settings, Snapshot, plan, read_network

    now, network, results = datetime(2030, 6, 17, tzinfo=UTC), read_network(model), []
    plan(Snapshot(read_network("baran33"), now, faults=(Fault("2-3"),)))
    for branch, bus in places:
        started = time.process_time()
        advice = plan(Snapshot(network, now, Settings(**settings), faults=(Fault(branch, bus),)))
        results.append([advice.after.served_kw if advice.after else 0, time.process_time() - started])
    print(json.dumps(results))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
