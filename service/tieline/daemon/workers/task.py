"""A worker's side of a run, the same in a local process and on a Celery worker. All that passes is JSON."""

import logging
from collections import OrderedDict
from datetime import timedelta
from functools import cache

import numpy as np

from tieline.daemon.monitoring.logs import details_of
from tieline.daemon.workers.protocol import LogEntry, Reply, Request
from tieline.errors import ConvergenceError, InputError
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow
from tieline.grid.model.network import Network
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.loads.forecast import line_up
from tieline.planning.plan import plan_on_facts
from tieline.planning.present.situation import assess
from tieline.planning.studies.order_check import as_advice
from tieline.store.issues import Issue
from tieline.store.job import Job
from tieline.store.packing import unpack
from tieline.store.runs import Findings

_CACHED_BUSES = 50_000


class _Collector(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.entries: list[LogEntry] = []

    def emit(self, record: logging.LogRecord) -> None:
        details = {name: str(value) for name, value in details_of(record).items()}
        self.entries.append(LogEntry(level=record.levelno, event=record.getMessage(), details=details))


def carry_out(document: str) -> str:
    logger, collector = logging.getLogger("tieline"), _Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        reply = _carry_out(Request.model_validate_json(document))
    finally:
        logger.removeHandler(collector)
    reply.log = collector.entries
    return reply.model_dump_json()


def _carry_out(request: Request) -> Reply:
    network = _network(request)
    if network is None:
        return Reply(needs_model=True)
    if request.job is None:
        compile_grid(network)
        return Reply()
    if request.steps:
        try:
            return Reply(advice=as_advice(request.job.snapshot(network, request.issues), request.steps))
        except InputError as error:
            return Reply(complaint=str(error))
    return advise(request.job, network, request.issues)


def advise(job: Job, network: Network, issues: list[Issue]) -> Reply:
    try:
        advice, facts = plan_on_facts(job.snapshot(network, issues))
    except InputError as error:
        return Reply(complaint=str(error))
    saving_kw = 0.0 if job.provisional else _saving_kw(facts.snapshot, job.baseline, advice)
    unmatched = tuple(name for name in job.suspects if name not in network.switch_index)
    return Reply(advice=advice, findings=Findings(facts.checkpoint, facts.due_at, saving_kw, unmatched))


@cache
def _models() -> OrderedDict[str, Network]:
    """This process's parsed models by digest, the most recently used last."""
    return OrderedDict()


def _network(request: Request) -> Network | None:
    models = _models()
    if request.model_digest in models:
        models.move_to_end(request.model_digest)
    elif request.model is None:
        return None
    else:
        models[request.model_digest] = Network.from_json(unpack(request.model))
        while len(models) > 1 and sum(len(network.buses) for network in models.values()) > _CACHED_BUSES:
            models.popitem(last=False)
    return models[request.model_digest]


def _saving_kw(snapshot: Snapshot, baseline: list[str] | None, advice: Recommendation) -> float:
    """How much more the network would lose now, at the same powers, had the advice not been followed."""
    if (
        baseline is None
        or snapshot.faults
        or advice.inputs.unlocated_trips
        or advice.inputs.forecast == "stale"
    ):
        return 0.0
    hold = timedelta(hours=snapshot.settings.forecast_hold_hours)
    outlook = line_up(snapshot.network, snapshot.forecast, snapshot.time, timedelta(0), hold)
    if snapshot.measurements:
        outlook = assess(snapshot, outlook).outlook

    def loss_kw(open_switches: set[str]) -> float:
        closed = [b.id not in open_switches if b.switch else b.closed for b in outlook.network.branches]
        return solve_flow(compile_grid(outlook.network), np.array(closed), outlook.periods[0].powers).loss_kw

    try:
        return loss_kw(set(baseline)) - loss_kw(set(advice.inputs.open_switches))
    except ConvergenceError:
        return 0.0
