"""A whole `tieline flow` on a large script, beside the time that OpenDSS takes to compile and solve it."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.tables import heading, row
from tests.benchmarks.utility_feeder import STYLES, script

BUSES, ROUNDS = 30_000, 3
# The engine is timed without its start.
IN_OPENDSS = """
import sys, time
from opendssdirect import dss
started = time.process_time()
dss.Text.Command(f'redirect "{sys.argv[1]}"')
assert dss.Solution.Converged()
print(time.process_time() - started)
"""


def opendss_seconds(master):
    return float(subprocess.check_output([sys.executable, "-c", IN_OPENDSS, master]))


def tieline_seconds(master):
    """Of the processor, with its start and its child process."""
    before = sum(os.times()[2:4])
    done = subprocess.run([sys.executable, "-m", "tieline", "flow", master], check=True, capture_output=True)
    assert b"OpenDSS" not in done.stderr, done.stderr
    return sum(os.times()[2:4]) - before


def main(master):
    heading(f"Script of {BUSES:,} buses", "`tieline flow`, s", "OpenDSS, s", "Times as long")
    for name, style in STYLES.items():
        master.write_text(script(BUSES, style=style))
        rounds = [(tieline_seconds(master), opendss_seconds(master)) for _ in range(ROUNDS)]
        ours_s, theirs_s = map(statistics.median, zip(*rounds, strict=True))
        row(name, f"{ours_s:.1f}", f"{theirs_s:.1f}", f"{ours_s / theirs_s:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "utility.dss")
