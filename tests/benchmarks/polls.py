"""An hour of a gateway's polls of unchanged switches, sent as fast as the daemon takes them."""

import json
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tests.daemon.harness import Daemon
from tests.daemon.servers import Mosquitto, Postgres, wait_until

_POLL_EVERY_S = 5
_MAP = {"topic": "polls/#", "kind": "switch", "each": "values", "name": "id", "value": "v"}
_MAP |= {"time": "t", "quality": "q", "states": {"0": "open", "1": "closed"}}


class Cost(NamedTuple):
    first_poll_bytes: int
    later_polls_bytes: int
    runs: int
    points_per_s: float


def polled_network(folder, name, switches):
    """Spokes from one source, each behind a switch."""
    lines = "".join(
        f'{{ from = 0, to = {bus + 1}, r_ohm = 1, switch = "closed" }},\n' for bus in range(switches)
    )
    (Path(folder) / "spokes.toml").write_text(
        f"base_kv = 11\nsources = [{{ bus = 0 }}]\nlines = [\n{lines}]\n"
    )
    return {"id": name, "model": "spokes.toml", "every": "1d", "points": [_MAP]}


def cost_of_polls(daemon, client, network, switches, polls, size_bytes):
    """All polls after the first are handed to the broker at once."""
    values = [{"id": f"0-{bus + 1}", "v": 1, "q": True, "t": "TIME"} for bus in range(switches)]
    template = json.dumps({"values": [*values, values[0] | {"id": "elsewhere"}]})
    start_ms = int(1000 * (time.time() - polls * _POLL_EVERY_S))

    def send(numbers):
        for number in numbers:
            time_ms = start_ms + 1000 * _POLL_EVERY_S * number
            client.post("/polls/a", template.replace('"TIME"', str(time_ms)).encode())
        wait_until(lambda: time.sleep(0.1) or taken() > numbers[-1], "the polls", 1800)

    def taken():
        return daemon.metric("tieline_foreign_points_total", network=network)

    client.advice(network)
    empty = size_bytes()
    send([0])
    after_one, began = size_bytes(), time.monotonic()
    send(range(1, polls))
    points_per_s = switches * (polls - 1) / (time.monotonic() - began)
    runs = daemon.metric("tieline_runs_total", network=network) - 1
    runs += daemon.metric("tieline_runs_overtaken_total", network=network)
    return Cost(after_one - empty, size_bytes() - after_one, int(runs), points_per_s)


def sqlite_bytes(daemon):
    return daemon.sql("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0]


def _postgres_bytes(daemon):
    return daemon.sql("SELECT pg_database_size(current_database())")[0][0]


def main():
    print("| Servers | First poll (kB) | 719 more (kB) | Runs | Points a second |\n|---|--:|--:|--:|--:|")
    with Mosquitto() as broker, Postgres(fsync="on") as postgres:
        external = {"broker": {"url": broker.url}, "database": {"url": postgres.new_database()}}
        for label, sections, measure in (
            ("Embedded broker, SQLite", {}, sqlite_bytes),
            ("Mosquitto, PostgreSQL", external, _postgres_bytes),
        ):
            with (
                tempfile.TemporaryDirectory() as folder,
                Daemon(folder, [polled_network(folder, "north", 5000)], **sections) as daemon,
                daemon.client() as client,
            ):
                polls = 3600 // _POLL_EVERY_S
                first, later, runs, rate = cost_of_polls(
                    daemon, client, "north", 5000, polls, partial(measure, daemon)
                )
            print(f"| {label} | {first / 1e3:,.0f} | {later / 1e3:,.0f} | {runs} | {rate:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
