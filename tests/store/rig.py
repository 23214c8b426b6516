"""A store with one network in it, fed as the daemon feeds it, but with a clock that the test sets."""

import json
from datetime import UTC, datetime, timedelta
from functools import cache

from sqlalchemy import func, select

from tieline.daemon.config.catalog import Model
from tieline.daemon.config.endpoints import open_database
from tieline.daemon.config.keys import Config, LimitsConfig
from tieline.daemon.ingest.admission import Admission
from tieline.daemon.workers.task import advise
from tieline.formats.read import read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.messages.recommendation import Inputs, Recommendation, Solver, State, Step
from tieline.planning.facts.events import with_events
from tieline.planning.facts.fold import fold
from tieline.planning.inputs.events import Position
from tieline.planning.inputs.settings import Settings
from tieline.store import inbox, networks, runs, schema
from tieline.store.history import History
from tieline.store.lease import Lease

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
HOLD_S = 7200
_STATE = State(
    loss_kw=1,
    min_voltage_pu=1,
    max_voltage_pu=1,
    max_loading_pct=None,
    served_kw=1,
    unserved_kw=0,
    violations=[],
)


def at(minutes):
    return NOON + timedelta(minutes=minutes)


@cache
def model(name="baran33"):
    return Model(read_network(name))


def database_at(url):
    return open_database(Config.model_validate({"database": {"url": url}}))


def forecast(issued, *points, **fields):
    """Each point is (minute, bus, p_kw)."""
    points = [{"time": at(minute), "bus": bus, "p_kw": p_kw} for minute, bus, p_kw in points]
    return "load", {"issued_at": at(issued), "points": points, **fields}


def switch(minute, name, state, **fields):
    return "switch", {"time": at(minute), "switch": name, "state": state, **fields}


def outage(minute, branch, state="active", **fields):
    return "outage", {"time": at(minute), "branch": branch, "state": state, **fields}


def trip(minute, *tripped, state="active", **fields):
    return "outage", {"time": at(minute), "tripped": tripped, "state": state, **fields}


def tag(minute, name, state="placed", **fields):
    return "tag", {"time": at(minute), "switch": name, "state": state, **fields}


def indicator(minute, branch, state):
    return "indicator", {"time": at(minute), "branch": branch, "state": state}


def measurement(minute, branch, p_kw):
    return "measurement", {"time": at(minute), "branch": branch, "p_kw": p_kw}


def advice_for(job, *steps, open_switches=(), unserved_kw=0, suspects=(), failed=False):
    """Each step is (action, switch)."""
    return Recommendation(
        id=job.run_id,
        network=job.network_id,
        trigger=job.trigger,
        created_at=job.time,
        valid_until=job.time + job.valid_for,
        status="failed" if failed else "switch" if steps else "hold",
        reason="For a test.",
        steps=[
            Step(sequence=number, action=action, switch=name, purpose="transfer", after=_STATE)
            for number, (action, name) in enumerate(steps, 1)
        ],
        after=_STATE.model_copy(update={"unserved_kw": unserved_kw}),
        inputs=Inputs(forecast="nominal", open_switches=list(open_switches), unlocated_trips=list(suspects)),
        solver=Solver(method="none", seconds=0, sca_iterations=0),
    )


class Rig:
    def __init__(self, database):
        self.database = database
        self.history = History(database)
        self.now = at(60)
        schema.upgrade(database)
        self.lease = Lease.acquire(database, 3600)
        with self.lease.write() as connection:
            networks.configure(connection, ["north"])
        self.use(model())

    def use(self, new_model):
        self.model = new_model
        with self.lease.write() as connection:
            networks.set_model(connection, ["north"], new_model.network.digest, new_model.packed)

    def receive(self, *messages):
        """Store them as one batch."""
        admission = Admission("north", self.model, LimitsConfig(), self.now, self.history.holds)
        verdicts = [admission.judge(kind, json.dumps(body, default=str).encode()) for kind, body in messages]
        assert not any(verdict.complaints for verdict in verdicts), verdicts
        return self.keep(*(verdict.record for verdict in verdicts))

    def keep(self, *records, refused=()):
        with self.lease.write() as connection:
            return inbox.store(connection, records, self.now, {"north": HOLD_S}, refused)

    def begin(self, trigger="schedule", **settings):
        with self.database.read() as connection:
            return runs.begin(
                connection, "north", trigger, Settings(**settings), self.now, self.now + timedelta(hours=1)
            )

    def finish(self, begun, *steps, saving_kw=0.0, **options):
        advice = advice_for(begun.job, *steps, **options)
        findings = runs.Findings(self.facts(begun).checkpoint, saving_kw=saving_kw)
        with self.lease.write() as connection:
            return runs.finish(connection, [runs.Result(begun, advice, findings)])[0]

    def run(self, *steps, **options):
        begun = self.begin()
        assert not self.finish(begun, *steps, **options).overtaken
        return begun.job.run_id

    def snapshot(self):
        begun = self.begin()
        return begun.job.snapshot(self.model.network, begun.issues)

    def facts(self, begun=None):
        snapshot = with_events(begun.job.snapshot(self.model.network, []) if begun else self.snapshot())
        grid = compile_grid(self.model.network)
        return fold(grid, snapshot, grid.nominal_powers)

    def faults(self):
        return self.facts().snapshot.faults

    def suspects(self):
        return self._names(self.facts().suspects.trips)

    def locked(self):
        return self._names(self.facts().switches.locked)

    def positions(self, name):
        """The minute and the state of each event that a run is told of."""
        own = (e for e in self.snapshot().events if isinstance(e, Position) and e.switch == name)
        return [(round((event.time - NOON) / timedelta(minutes=1), 3), event.state) for event in own]

    def advise(self, **settings):
        """A whole run, with real advice."""
        begun = self.begin(**settings)
        reply = advise(begun.job, self.model.network, begun.issues)
        with self.lease.write() as connection:
            assert not runs.finish(connection, [runs.Result(begun, reply.advice, reply.findings)])[
                0
            ].overtaken
        return reply.advice

    def _names(self, chosen):
        return [branch.id for branch, is_in in zip(self.model.network.branches, chosen, strict=True) if is_in]

    def count(self, table):
        with self.database.read() as connection:
            return connection.scalar(select(func.count()).select_from(table))
