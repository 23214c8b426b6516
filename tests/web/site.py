"""The real page, server and store, with runs that happen only when a test asks for one."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from jinja2 import BytecodeCache
from prometheus_client import CollectorRegistry

from tests.store.rig import database_at
from tieline.daemon.config.catalog import Model
from tieline.daemon.config.keys import LimitsConfig
from tieline.daemon.ingest.admission import Admission
from tieline.daemon.workers.task import advise
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan
from tieline.store import inbox, networks, runs, schema
from tieline.store.history import History
from tieline.store.logbook import Logbook
from tieline.store.packing import pack
from tieline.store.timeline import Timeline
from tieline.store.users import Users
from tieline.web import site
from tieline.web.access.gate import Gate, Policy
from tieline.web.app import add_page
from tieline.web.server import HttpServer, probes


class _Compiled(BytecodeCache):
    """Compiling the templates afresh for each site would take longer than most tests."""

    def __init__(self):
        self._code = {}

    def load_bytecode(self, bucket):
        bucket.code = self._code.get(bucket.key)

    def dump_bytecode(self, bucket):
        self._code[bucket.key] = bucket.code


_TEMPLATES = _Compiled()
_BLANK = '<svg xmlns="http://www.w3.org/2000/svg"/>'


class _History(History):
    """It also has the snapshots that a test has made up."""

    def __init__(self, database):
        super().__init__(database)
        self.made_up = {}

    def snapshot(self, run_id):
        return self.made_up.get(run_id) or super().snapshot(run_id)


class Site:
    """It plays the daemon's part itself."""

    def __init__(self, url, **policy):
        self.database = database = database_at(url)
        schema.upgrade(database)
        self.history, self.users, self.zones, self.troubles = _History(database), Users(database), {}, {}
        self._models, self._settings = {}, {}
        served = site.Site(self.history, Logbook(database), Timeline(database), self.zones, self)
        self.app = add_page(
            probes(CollectorRegistry(), dict, dict), served, Gate(self.users, Policy(**policy))
        )
        self.app.jinja_env.bytecode_cache = _TEMPLATES
        # The tests on a real daemon look at the profile. Here it would double the cost of each page.
        self.app.extensions["tieline"].pictures.profile_svg = lambda *_: _BLANK
        self._server = HttpServer("127.0.0.1", 0, self.app)
        self.url = f"http://127.0.0.1:{self._server.port}"

    def close(self):
        self._server.close()
        self.database.close()

    def get(self, path, **options):
        return self.app.test_client().get(path, **options)

    def problems(self):
        return self.troubles

    def add(self, name, network, zone="UTC", **settings):
        self._models[name], self.zones[name] = Model(network), ZoneInfo(zone)
        self._settings[name] = Settings(**{"indicator_wait_s": 0} | settings)
        with self.database.write() as connection:
            networks.configure(connection, self.zones)
            networks.set_model(connection, [name], network.digest, pack(network.to_json()))

    def report(self, network, kind, fields):
        now = datetime.now(UTC)
        admission = Admission(network, self._models[network], LimitsConfig(), now, self.history.holds)
        verdict = admission.judge(kind, json.dumps({"time": now.isoformat(), **fields}).encode())
        assert not verdict.complaints
        with self.database.write() as connection:
            inbox.store(connection, [verdict.record], now, {network: 3600})
        return site.Receipt("stored", [])

    def follow(self, advice, count=None, **fields):
        for step in advice.steps[:count]:
            state = "open" if step.action == "open" else "closed"
            self.report(advice.network, "switch", {"switch": step.switch, "state": state, **fields})

    def run(self, name, edit=lambda advice: advice, valid_s=900, **job):
        """On what has been reported."""
        begun = self._begin(name, valid_s)
        begun = begun._replace(job=begun.job.model_copy(update=job))
        reply = advise(begun.job, self._models[name].network, begun.issues)
        return self._finish(runs.Result(begun, edit(reply.advice), reply.findings))

    def advise(self, name, network, edit=lambda advice: advice, **given):
        """On a snapshot with these fields, whatever has been reported."""
        self.add(name, network)
        begun = self._begin(name, 900)
        snapshot = Snapshot(network, begun.job.time, network_id=name, run_id=begun.job.run_id)
        snapshot = self.history.made_up[begun.job.run_id] = replace(snapshot, **given)
        return self._finish(runs.Result(begun, edit(plan(snapshot))))

    def _begin(self, name, valid_s):
        now = datetime.now(UTC)
        with self.database.read() as connection:
            until = now + timedelta(seconds=valid_s)
            return runs.begin(connection, name, "schedule", self._settings[name], now, until)

    def _finish(self, result):
        with self.database.write() as connection:
            assert not runs.finish(connection, [result])[0].overtaken
        return result.advice
