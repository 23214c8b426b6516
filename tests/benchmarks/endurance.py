"""What a daemon holds over thousands of runs, and a run's database time as the history grows."""

import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from sqlalchemy import text

from tests.daemon.harness import Daemon
from tests.daemon.servers import Postgres
from tests.store.rig import HOLD_S, Rig, at, database_at, forecast, outage, switch
from tieline.store import forecasts, outbox, tables

_RUNS_LOOKED_AT = (250, 1000, 2500, 5000, 7500, 10_000)
_NETWORKS = 10
_RUNS_A_DAY = 96


def _holdings(pids):
    """Resident MB, open files and threads."""
    folders = [Path(f"/proc/{pid}") for pid in pids]
    megabytes = sum(int((folder / "statm").read_text().split()[1]) for folder in folders) * 4096 / 2**20
    files, threads = (
        sum(len(list((folder / part).iterdir())) for folder in folders) for part in ("fd", "task")
    )
    return f"{megabytes:.0f} | {files} | {threads}"


def _resources(most_runs):
    print("| Runs | Daemon MB | Files | Threads | Workers MB | Files | Threads |\n" + "|--:" * 7 + "|")
    networks = [{"id": f"n{number}", "model": "baran33", "every": "10ms"} for number in range(_NETWORKS)]
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(folder, networks, runs={"workers": 2}) as daemon,
        daemon.client(listen=False) as client,
    ):
        turn = 0
        for goal in (runs for runs in _RUNS_LOOKED_AT if runs <= most_runs):
            while daemon.metric("tieline_runs_total") < goal:
                turn += 1
                network = f"n{turn % _NETWORKS}"
                client.forecast(network, "load", {"p_kw": 2000 + turn % 1000})
                client.outage(network, "9-10", "active" if turn % 3 == 0 else "cleared")
                time.sleep(0.2)
            print(
                f"| {goal:,} | {_holdings([daemon.process.pid])} | {_holdings(daemon.worker_pids())} |",
                flush=True,
            )
        assert daemon.metric("tieline_runs_total", status="failed") == 0


def _live_one_day(store, day):
    """A run and a day-ahead forecast each quarter hour, ten switch reports, and an outage."""
    start = day * 1440
    store.now = at(start + 1440)
    reports = [switch(start + n, f"{n + 2}-{n + 3}", ("open", "closed")[day % 2]) for n in range(10)]
    issues = [
        forecast(minute, *((minute + 60 * hour, "5", 60) for hour in range(24)))
        for minute in range(start, start + 1440, 15)
    ]
    store.receive(*issues, *reports, outage(start, "9-10"), outage(start + 60, "9-10", "cleared"))
    with store.lease.write() as connection:
        forecasts.retire(connection, "north", store.now, HOLD_S)
    # Copies of one run stand for the day's, to save the time of a commit for each.
    run_id = store.run()
    with store.lease.write() as connection:
        row = connection.execute(tables.runs.select().filter_by(id=run_id)).one()._asdict()
        del row["serial"]
        connection.execute(
            tables.runs.insert(), [row | {"id": f"{run_id}{n}"} for n in range(_RUNS_A_DAY - 1)]
        )


def _database_ms(store):
    """The median time to read a snapshot, store the advice and clear the outbox."""
    times = []
    for _ in range(300):
        began = time.perf_counter()
        store.run()
        with store.lease.write() as connection:
            outbox.remove(connection, outbox.waiting(connection, 1000))
        times.append(1e3 * (time.perf_counter() - began))
    return statistics.median(times)


def _history():
    print("\n| Database | 90 days of history (ms a run) | 900 days (ms a run) | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, Postgres(fsync="on") as postgres:
        for label in ("SQLite", "PostgreSQL"):
            stores = []
            for days in (90, 900):
                url = f"sqlite:///{folder}/{days}.db" if label == "SQLite" else postgres.new_database()
                stores.append(store := Rig(database_at(url)))
                for day in range(days):
                    _live_one_day(store, day)
                if label == "PostgreSQL":
                    # As autovacuum would have by then.
                    with store.database.read() as connection:
                        connection.execute(text("VACUUM ANALYZE"))
            with closing(stores[0].database), closing(stores[1].database):
                usual, tenfold = map(
                    min, zip(*([_database_ms(s) for s in stores] for _ in range(3)), strict=True)
                )
            print(f"| {label} | {usual:.2f} | {tenfold:.2f} | {tenfold / usual:.2f} |", flush=True)


def main(most_runs=10_000):
    _resources(int(most_runs))
    _history()


if __name__ == "__main__":
    main(*sys.argv[1:])
