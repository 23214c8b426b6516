"""Messages sent through SIGKILLs of the daemon, with restarts of the broker and the database in between."""

import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from typing import NamedTuple

from tests.daemon.harness import Daemon, stamp
from tests.daemon.servers import Mosquitto, Postgres, wait_until

_MESSAGES_AN_OUTAGE = 100


class Tally(NamedTuple):
    sent: int
    outages: int
    lost: int
    doubled: int
    unanswered: int
    unpublished: int


def ordeal(folder, postgres, messages, kills, seed=1):
    """With no `postgres` it is the embedded broker and SQLite. Each outage has a network to itself."""
    rng = random.Random(seed)
    names = [f"n{number}" for number in range(messages // _MESSAGES_AN_OUTAGE)]
    letters = [_letter(number, names, rng) for number in range(messages)]
    with ExitStack() as stack:
        broker, sections = None, {}
        if postgres:
            broker = stack.enter_context(Mosquitto())
            sections = {
                "broker": {"url": broker.url},
                "database": {"url": postgres.new_database(), "lease": "2s"},
            }
        # No schedule, and a start gives "schedule" runs: only an outage that is owed gives an outage run.
        networks = [{"id": name, "model": "baran33", "every": "30d"} for name in names]
        daemon = stack.enter_context(Daemon(folder, networks, **sections))
        client = stack.enter_context(daemon.client(client_id="desk"))
        for life in range(kills):
            share = letters[life * messages // kills : (life + 1) * messages // kills]
            # Most kills fall amid the messages, and the rest in the runs after them.
            kill_at = rng.randrange(len(share)) if rng.random() < 0.7 else None
            for position, (topic, message) in enumerate(share):
                client.post(topic, message)
                time.sleep(0.001)
                if position == kill_at:
                    _break_a_server(life, daemon, broker, postgres)
                    daemon.kill()
            if kill_at is None:
                time.sleep(rng.uniform(0, 3))
                daemon.kill()
                _break_a_server(life, daemon, broker, postgres)
            daemon.start(ready=False)
            daemon.wait_for_problems(lambda said: "lease" not in said and "broker" not in said)

        def tally():
            return _tally(daemon, client, letters, names)

        # A busy machine needs long for the runs, so it waits for as long as the tally still changes.
        last = tally()
        with suppress(AssertionError):
            while any(last[2:]):
                wait_until(lambda: time.sleep(0.5) or tally() != last)  # noqa: B023
                last = tally()
        return last


def _letter(number, names, rng):
    head = {"id": f"m{number}"}
    if number % _MESSAGES_AN_OUTAGE == 50:
        outage = {"time": stamp(), "branch": "9-10", "state": "active"}
        return f"{names[number // _MESSAGES_AN_OUTAGE]}/outage", head | outage
    if number % 10 == 0:
        report = {"time": stamp(), "switch": "25-29", "state": "open", "locked": rng.random() < 0.5}
        return f"{rng.choice(names)}/switch", head | report
    forecast = {"issued_at": stamp(), "points": [{"time": stamp(), "p_kw": rng.uniform(2000, 3000)}]}
    return f"{rng.choice(names)}/forecast/load", head | forecast


def _break_a_server(life, daemon, broker, postgres):
    """Mosquitto is stopped in good order, since it loses messages itself when it is killed."""
    if not postgres:
        if life % 2 and daemon.process.poll() is None:
            os.kill(daemon.broker_pid(), signal.SIGKILL)
    elif life % 2:
        broker.stop()
        broker.start()
    else:
        postgres.stop(signal.SIGQUIT)
        postgres.start()


def _tally(daemon, client, letters, names):
    keys = " UNION ALL ".join(f"SELECT key FROM {t} WHERE key IS NOT NULL" for t in ("forecasts", "events"))
    stored = Counter(key.rpartition("/")[2] for (key,) in daemon.sql(keys))
    heard = [advice for topic, advice in list(client.heard) if topic.endswith("recommendation")]
    answered = {a["network"] for a in heard if a["trigger"] == "outage" and "9-10" in a["open_switches"]}
    return Tally(
        sent=len(letters),
        outages=len(names),
        lost=sum(message["id"] not in stored for _, message in letters),
        doubled=sum(count > 1 for count in stored.values()),
        unanswered=len(set(names) - answered),
        unpublished=len({run for (run,) in daemon.sql("SELECT id FROM runs")} - {a["id"] for a in heard}),
    )


def main(messages=20_000, kills=30):
    print("| Servers | SIGKILLs | Sent | Outages | Lost | Stored twice | Unanswered | Advice unpublished |")
    print("|---|" + "--:|" * 7)
    with Postgres() as server:
        for label, postgres in (("Embedded broker, SQLite", None), ("Mosquitto, PostgreSQL", server)):
            with tempfile.TemporaryDirectory() as folder:
                tally = ordeal(folder, postgres, int(messages), int(kills))
            print(f"| {label} | {kills} | {' | '.join(f'{count:,}' for count in tally)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
