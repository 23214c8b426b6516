"""Many outages at once: the daemon against `plan` called directly, and a fleet that loses a worker."""

import json
import multiprocessing
import os
import signal
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import cycle
from typing import NamedTuple

from redis import Redis as RedisClient

from tests.daemon.harness import TIELINE, Daemon, descendants, process_state, stamp
from tests.daemon.servers import Mosquitto, Postgres, Redis, wait_until
from tests.networks import bundled
from tieline.cli.run import one_core_a_run
from tieline.planning.inputs.snapshot import Fault, Snapshot
from tieline.planning.plan import plan

CORES = os.cpu_count()
_BRANCHES = [branch.id for branch in bundled("baran33").branches if branch.closed]


class Outcome(NamedTuple):
    answered: int
    seconds: float
    lost_runs: int


def _networks(count):
    return [{"id": f"n{number}", "model": "baran33", "every": "30d"} for number in range(count)]


def _faults(count, first=0):
    return {f"n{first + number}": _BRANCHES[number % len(_BRANCHES)] for number in range(count)}


def _storm(daemon, faults, meanwhile=lambda _client: None):
    with daemon.client() as client:
        wait_until(lambda: len(client.heard) > len(daemon.settings["networks"]), "the retained advice")
        client.heard.clear()
        began = time.monotonic()
        for network, branch in faults.items():
            client.post(f"{network}/outage", {"time": stamp(), "branch": branch, "state": "active"})
        meanwhile(client)
        answers = [client.advice(network, trigger="outage") for network in faults]
        seconds = time.monotonic() - began
    answered = sum(faults[advice["network"]] in advice["open_switches"] for advice in answers)
    return Outcome(answered, seconds, int(daemon.metric("tieline_worker_failures_total")))


def storm_on_a_fleet(folder, networks, outages):
    """It needs one more network than outages."""
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(password="s3cret/:@"))
        fleet = {"url": redis.url, "password": redis.password}
        daemon = Daemon(folder, _networks(networks), fleet=fleet, runs={"workers": 2})
        victim, _ = workers = [stack.enter_context(celery_worker(daemon)) for _ in range(2)]
        stack.enter_context(daemon)
        wait_until(lambda: all(descendants(worker.pid) for worker in workers), "both workers")
        spare = f"n{networks - 1}"
        outcome = _storm(
            daemon, _faults(outages), lambda client: _kill_in_a_run(victim, redis, client, spare)
        )
        lost_runs = wait_until(lambda: daemon.metric("tieline_worker_failures_total"), "the loss to show")
        assert "s3cret" not in daemon.log()
        return outcome._replace(lost_runs=int(lost_runs))


def _kill_in_a_run(worker, server, client, spare):
    """Freeze it and look, until Redis shows that it was caught with a run begun.

    The storm may be over before that, so a fault comes and goes on the spare network meanwhile.
    """
    pids, states = descendants(worker.pid), cycle(("active", "cleared"))

    def caught():
        os.killpg(worker.pid, signal.SIGSTOP)
        wait_until(lambda: all(process_state(pid) == "T" for pid in pids), "it to freeze")
        # A result that it sent just before freezing reaches Redis by the time of this answer.
        redis.ping()
        tasks = [json.loads(redis.get(key) or "{}") for key in redis.keys("celery-task-meta-*")]
        if any(task.get("status") == "STARTED" and task["result"]["pid"] in pids for task in tasks):
            return True
        os.killpg(worker.pid, signal.SIGCONT)
        client.outage(spare, _BRANCHES[1], next(states))
        return False

    with RedisClient("127.0.0.1", server.port, password=server.password) as redis:
        wait_until(caught, "a run on the worker")
    os.killpg(worker.pid, signal.SIGKILL)


@contextmanager
def celery_worker(daemon):
    command = [TIELINE, "worker", "--config", daemon.config, "--processes", "1"]
    with (daemon.folder / "log").open("ab") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _plan(branch):
    snapshot = Snapshot(bundled("baran33"), datetime.now(UTC), faults=(Fault(branch),), trigger="outage")
    return plan(snapshot).status


def _directly(pool, faults):
    began = time.monotonic()
    statuses = list(pool.map(_plan, faults.values()))
    return Outcome(len(faults) - statuses.count("failed"), time.monotonic() - began, 0)


def _in_turn(daemon, networks, outages):
    """Storms on the daemon, each on other networks, and the same faults planned directly after each."""
    one_core_a_run()
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_plan, _BRANCHES * CORES))
        storms = [_faults(outages, first) for first in range(0, networks - outages + 1, outages)]
        return [(_storm(daemon, faults), _directly(pool, faults)) for faults in storms]


def main(networks=1000, outages=200):
    title = f"{networks:,} networks, {outages} outages"
    print(f"| {title} | Answered | Seconds | A second | Of direct | Runs lost |")
    print("|---|--:|--:|--:|--:|--:|")

    def row(label, outcomes, shares=()):
        seconds = statistics.median(outcome.seconds for outcome in outcomes)
        share = shares and f"{statistics.median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"
        figures = f"{min(outcome.answered for outcome in outcomes)} | {seconds:.1f} | {outages / seconds:.1f}"
        print(f"| {label} | {figures} | {share or ''} | {outcomes[-1].lost_runs} |", flush=True)

    with Mosquitto() as broker, Postgres(fsync="on") as postgres:
        external = {"broker": {"url": broker.url}, "database": {"url": postgres.new_database()}}
        for label, sections in (("Embedded broker, SQLite", {}), ("Mosquitto, PostgreSQL", external)):
            with (
                tempfile.TemporaryDirectory() as folder,
                Daemon(folder, _networks(networks), runs={"workers": CORES}, **sections) as daemon,
            ):
                rounds = _in_turn(daemon, networks, outages)
            row(f"`plan` directly, {CORES} processes", [direct for _, direct in rounds])
            row(label, [storm for storm, _ in rounds], [d.seconds / storm.seconds for storm, d in rounds])
    with tempfile.TemporaryDirectory() as folder:
        row("Two Celery workers, one killed in a run", [storm_on_a_fleet(folder, networks, outages)])


if __name__ == "__main__":
    main()
