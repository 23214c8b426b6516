"""Many outages at once: the daemon against `plan` called directly, and a fleet that loses a worker."""

import json
import multiprocessing
import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from redis import Redis as RedisClient

from tests.daemon.harness import TIELINE, Daemon, descendants, process_state, stamp
from tests.daemon.servers import Mosquitto, Postgres, Redis, wait_until
from tieline.cli.run import one_core_a_run

CORES = os.cpu_count()
_BRANCHES = [f"{bus}-{bus + 1}" for bus in (*range(3, 18), *range(19, 22), *range(26, 33))]


class Outcome(NamedTuple):
    answered: int
    seconds: float
    lost_runs: int


def _networks(count):
    return [{"id": f"n{number}", "model": "baran33", "every": "30d"} for number in range(count)]


def _faults(count):
    return {f"n{number}": _BRANCHES[number % len(_BRANCHES)] for number in range(count)}


def _storm(daemon, outages, meanwhile=lambda: None):
    faults = _faults(outages)
    with daemon.client() as client:
        wait_until(lambda: len(client.heard) > 10)
        began = time.monotonic()
        for network, branch in faults.items():
            client.post(f"{network}/outage", {"time": stamp(), "branch": branch, "state": "active"})
        meanwhile()
        answers = [client.advice(network, trigger="outage") for network in faults]
        seconds = time.monotonic() - began
    answered = sum(faults[advice["network"]] in advice["open_switches"] for advice in answers)
    return Outcome(answered, seconds, int(daemon.metric("tieline_worker_failures_total")))


def storm_on_a_fleet(folder, networks, outages):
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(password="s3cret/:@"))
        fleet = {"url": redis.url, "password": redis.password}
        daemon = Daemon(folder, _networks(networks), fleet=fleet, runs={"workers": 2})
        victim, _ = workers = [stack.enter_context(_celery_worker(daemon)) for _ in range(2)]
        stack.enter_context(daemon)
        wait_until(lambda: all(descendants(worker.pid) for worker in workers), "both workers")
        # With the first scheduled runs out of the way, the run that is lost is sure to be an outage's.
        first_runs = [(networks,)]
        wait_until(
            lambda: time.sleep(0.3) or daemon.sql("SELECT count(*) FROM runs") == first_runs, patience_s=1800
        )

        outcome = _storm(daemon, outages, lambda: _kill_in_a_run(victim, redis))
        assert "s3cret" not in daemon.log()
        return outcome


def _kill_in_a_run(worker, server):
    """Freeze it and look, until Redis shows that it was caught with a run begun."""
    pids = descendants(worker.pid)

    def caught():
        os.killpg(worker.pid, signal.SIGSTOP)
        wait_until(lambda: all(process_state(pid) == "T" for pid in pids), "it to freeze")
        # A result that it sent just before freezing reaches Redis by the time of this answer.
        redis.ping()
        states = [json.loads(redis.get(key) or "{}") for key in redis.keys("celery-task-meta-*")]
        if any(state.get("status") == "STARTED" and state["result"]["pid"] in pids for state in states):
            return True
        os.killpg(worker.pid, signal.SIGCONT)
        return False

    with RedisClient("127.0.0.1", server.port, password=server.password) as redis:
        wait_until(caught, "a run on the worker")
    os.killpg(worker.pid, signal.SIGKILL)


@contextmanager
def _celery_worker(daemon):
    command = [TIELINE, "worker", "--config", daemon.config, "--processes", "1"]
    with (daemon.folder / "log").open("ab") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@cache
def _feeder():
    from tieline.formats.read import read_network

    return read_network("baran33")


def _plan(branch):
    from tieline.planning.plan import plan
    from tieline.planning.snapshot import Fault, Snapshot

    return plan(
        Snapshot(_feeder(), datetime.now(UTC), faults=(Fault(branch=branch),), trigger="outage")
    ).status


def _directly(outages):
    one_core_a_run()
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_plan, _BRANCHES * CORES))
        began = time.monotonic()
        statuses = list(pool.map(_plan, _faults(outages).values()))
        return Outcome(outages - statuses.count("failed"), time.monotonic() - began, 0)


def main(networks=1000, outages=200):
    title = f"{networks:,} networks, {outages} outages"
    print(f"| {title} | Answered | Seconds | A second | Of direct | Runs lost |")
    print("|---|--:|--:|--:|--:|--:|")

    def row(label, outcome, direct):
        share = f"{direct.seconds / outcome.seconds:.0%}" if direct else ""
        figures = f"{outcome.answered} | {outcome.seconds:.1f} | {outages / outcome.seconds:.1f}"
        print(f"| {label} | {figures} | {share} | {outcome.lost_runs} |", flush=True)

    with Mosquitto() as broker, Postgres(fsync="on") as postgres:
        external = {"broker": {"url": broker.url}, "database": {"url": postgres.new_database()}}
        for label, sections in (("Embedded broker, SQLite", {}), ("Mosquitto, PostgreSQL", external)):
            with (
                tempfile.TemporaryDirectory() as folder,
                Daemon(folder, _networks(networks), runs={"workers": CORES}, **sections) as daemon,
            ):
                outcome = _storm(daemon, outages)
            direct = _directly(outages)
            row(f"`plan` directly, {CORES} processes", direct, None)
            row(label, outcome, direct)
    with tempfile.TemporaryDirectory() as folder:
        row("Two Celery workers, one killed in a run", storm_on_a_fleet(folder, networks, outages), None)


if __name__ == "__main__":
    main()
