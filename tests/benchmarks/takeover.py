"""How long a standby takes to replace a daemon that is killed or frozen."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.daemon.harness import Daemon
from tests.daemon.servers import Mosquitto, Postgres, wait_until


class Pair(ExitStack):
    """Two daemons on one broker and one database."""

    def __init__(self, folder, postgres, lease_s):
        super().__init__()
        self._folder, self._postgres, self.lease_s = Path(folder), postgres, lease_s

    def __enter__(self):
        with ExitStack() as stack:
            sections = {
                "broker": {"url": stack.enter_context(Mosquitto()).url},
                "database": {"url": self._postgres.new_database(), "lease": f"{self.lease_s}s"},
            }
            networks = [{"id": "north", "model": "baran33", "every": "1d"}]
            self.active, self.standby = (Daemon(self._folder / name, networks, **sections) for name in "ab")
            stack.enter_context(self.active)
            stack.enter_context(self.standby.start(ready=False))
            self.standby.wait_for_problems(lambda said: said == "lease: standing by")
            self.push(stack.pop_all())
        return self

    def seconds_to_take_over(self):
        """From now until the standby is ready. The two then change places."""
        began = time.monotonic()
        wait_until(lambda: self.standby.get("/readyz")[0] == 200, "the takeover")
        self.active, self.standby = self.standby, self.active
        return time.monotonic() - began


def main():
    print("| The active daemon is | Lease (s) | Standby ready after (s) | In leases |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres, Pair(folder, postgres, 15) as pair:
        for fate, strike in (("frozen", Daemon.freeze), ("killed", Daemon.kill)):
            strike(pair.active)
            seconds = pair.seconds_to_take_over()
            print(f"| {fate} | {pair.lease_s} | {seconds:.1f} | {seconds / pair.lease_s:.2f} |", flush=True)
            if fate == "frozen":
                pair.standby.thaw()
                pair.standby.wait_for_problems(lambda said: said == "lease: standing by")


if __name__ == "__main__":
    main()
