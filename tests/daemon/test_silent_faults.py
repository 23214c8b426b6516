"""Faults that raise no error by themselves: a disk that was full, a clock that steps, a file cut short."""

import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.daemon.harness import Daemon, closings, codes
from tests.daemon.machine import Clock, SmallDisk
from tests.daemon.servers import PATIENCE_S, wait_until

# After a fault on 32-33, the tie 18-33 is the only way to bus 33.
GUARD = '[[switches]]\nmatch = "18-33"\noperable = false\n'
NAMES = '[names]\nRTU1 = "1-2"\n'


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    with SmallDisk(tmp_path_factory.mktemp("disk")) as mounted:
        yield mounted


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    return Clock(tmp_path_factory.mktemp("clock"))


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, disk, clock):
    networks = [
        {"id": "filled", "model": "baran33", "every": "1d"},
        {"id": "overlaid", "model": "baran33", "every": "1d", "overlay": "overlay.toml", "vmin": 0.85},
        {"id": "ticking", "model": "baran33", "every": "1s", "effort": 0.01},
    ]
    running = Daemon(tmp_path_factory.mktemp("silent"), networks, data_dir=disk.folder / "var")
    (running.folder / "overlay.toml").write_text(NAMES + GUARD)
    running.environment = clock.environment
    with running:
        yield running


def held_text(advice):
    return next((notice["text"] for notice in advice["notices"] if notice["code"] == "model_held"), "")


def test_an_overlay_cut_short_lifts_nothing_until_that_is_confirmed(daemon, client, tieline):
    client.outage("overlaid", "32-33")
    assert closings(client.advice("overlaid", trigger="outage")) == []

    (daemon.folder / "overlay.toml").write_text("")
    advice = client.advice("overlaid", held_text)
    assert closings(advice) == []
    assert "18-33 becomes operable; the name RTU1 is lost" in held_text(advice)
    assert daemon.metric("tieline_model_up_to_date", network="overlaid") == 0

    (daemon.folder / "overlay.toml").write_text(NAMES + GUARD)
    assert closings(client.advice("overlaid", lambda advice: not held_text(advice))) == []
    assert "nothing to confirm" in tieline(daemon, "confirm", "overlaid").out

    daemon.kill()
    (daemon.folder / "overlay.toml").write_text(NAMES)
    daemon.start()
    assert closings(client.advice("overlaid", held_text)) == []

    unasked = tieline(daemon, "confirm", "overlaid")
    assert (unasked.status, "18-33 becomes operable" in unasked.out) == (2, True)
    assert tieline(daemon, "confirm", "overlaid", "--yes").status == 0
    assert "18-33" in closings(client.advice("overlaid", lambda advice: not held_text(advice)))
    assert daemon.metric("tieline_model_up_to_date", network="overlaid") == 1


def test_the_embedded_broker_recovers_from_a_full_disk_and_says_that_reports_may_be_lost(
    daemon, disk, client
):
    disk.fill()
    try:
        daemon.wait_for_problems(lambda said: "is full" in said)
        padding = b" " * 20_000
        client.post("filled/forecast/load", padding + b"{}")
        daemon.wait_for_problems(lambda said: "cannot write: no space left" in said)
    finally:
        disk.free()
    daemon.wait_for_problems(lambda said: not said)
    client.outage("filled", "9-10")
    advice = client.advice(
        "filled", lambda advice: advice["inputs"]["faults"] and "reports_may_be_lost" in codes(advice)
    )
    assert "could not write to its disk" in str(advice["notices"])
    assert daemon.metric("tieline_broker_restarts_total") == 1


def test_it_is_not_ready_while_every_worker_dies(daemon):
    def has_noticed():
        for _ in range(20):
            daemon.signal_workers(signal.SIGKILL)
        return "run after run is lost" in daemon.get("/readyz")[1]

    deadline_s = time.monotonic() + PATIENCE_S
    while not has_noticed():
        assert time.monotonic() < deadline_s
    daemon.wait_for_problems(lambda said: not said)


def test_the_schedule_and_reports_go_on_when_the_clock_is_set_back(daemon, client, clock):
    def on_the_new_clock():
        times = {datetime.fromisoformat(each["created_at"]) for each in client.all("ticking/recommendation")}
        return [each for each in times if each < datetime.now(UTC) - timedelta(hours=12)]

    clock.set(-86_400)
    wait_until(lambda: len(on_the_new_clock()) >= 3, "three scheduled runs")
    assert daemon.log().count("the clock has stepped") == 1

    client.switch("ticking", "6-26", "open")
    client.advice("ticking", lambda advice: advice["inputs"]["unlocated_trips"] == ["6-26"])
