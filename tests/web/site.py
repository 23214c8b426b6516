"""The real page and server on runs that a test has planned, for states that a daemon takes long to reach."""

from datetime import UTC, datetime

from prometheus_client import CollectorRegistry

from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan
from tieline.store.history import Overview
from tieline.web.page import Page
from tieline.web.server import HttpServer, Routes


class Site:
    """Stands in for the database's `History`."""

    def __init__(self):
        self._runs = {}
        self.page = Page(self)
        self._server = HttpServer("127.0.0.1", 0, Routes(CollectorRegistry(), dict, dict, self.page.respond))
        self.url = f"http://127.0.0.1:{self._server.port}"

    def close(self):
        self._server.close()

    def advise(self, name, network, edit=lambda advice: advice, **given):
        """Plan a run for the network of this name, and keep it as the newest."""
        run_id = f"run{len(self._runs)}"
        snapshot = Snapshot(network, datetime.now(UTC), network_id=name, run_id=run_id, **given)
        self._runs[run_id] = snapshot, edit(plan(snapshot))
        return self.run(run_id)

    def networks(self):
        newest = {advice.network: advice for _, advice in self._runs.values()}
        return [
            Overview(name, run, None, len(run.inputs.faults), None) for name, run in sorted(newest.items())
        ]

    def runs(self, network, limit, before=None):
        return [advice for _, advice in reversed(self._runs.values()) if advice.network == network][:limit]

    def run(self, run_id):
        return self._runs[run_id][1]

    def snapshot(self, run_id):
        return self._runs[run_id][0]

    def steps_reported(self, advice):
        return 0
