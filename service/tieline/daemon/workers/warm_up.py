"""Importing and compiling all that a run needs, so that the first outage does not wait for it."""

from dataclasses import replace
from datetime import UTC, datetime

from tieline.formats.read import read_network
from tieline.planning.inputs.snapshot import Fault, Snapshot
from tieline.planning.plan import plan


def warm_up() -> None:
    network = read_network("baran33")
    quiet = Snapshot(network, datetime.now(UTC), trigger="schedule")
    plan(quiet)
    # This near the source not all can be picked up, which takes every stage of a restoration.
    plan(replace(quiet, trigger="outage", faults=(Fault(branch=network.branches[1].id),)))
