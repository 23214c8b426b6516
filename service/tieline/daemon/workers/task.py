"""A worker's side of a run, the same in a local process and on a Celery worker. All that passes is JSON."""

from collections import OrderedDict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from tieline.daemon.workers.orders import Order, Reply
from tieline.errors import ConvergenceError, InputError
from tieline.formats.read import read_network
from tieline.grid.compiled import compile_grid
from tieline.grid.flow import solve_flow
from tieline.grid.network import Network
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.forecast import line_up
from tieline.planning.inputs.snapshot import Fault, Snapshot
from tieline.planning.plan import plan
from tieline.store.packing import unpack

_CACHED_BUSES = 50_000


def carry_out(document: str) -> str:
    return _carry_out(Order.model_validate_json(document)).model_dump_json()


def warm_up() -> None:
    """Plan twice on a small feeder, so that the first real run finds all imported and compiled."""
    network = read_network("baran33")
    quiet = Snapshot(network, datetime.now(UTC), trigger="schedule")
    plan(quiet)
    # This near the source not all can be picked up, which takes every stage of a restoration.
    plan(replace(quiet, trigger="outage", faults=(Fault(branch=network.branches[1].id),)))


def _carry_out(order: Order) -> Reply:
    network = _network(order)
    if network is None:
        return Reply(needs_model=True)
    if order.job is None:
        compile_grid(network)
        return Reply()
    snapshot = order.job.snapshot(network, order.issues)
    try:
        advice = plan(snapshot)
    except InputError as error:
        return Reply(complaint=str(error))
    return Reply(advice=advice, saving_kw=_saving_kw(snapshot, order.job.baseline, advice))


@cache
def _models() -> OrderedDict[str, Network]:
    """This process's parsed models by digest, the most recently used last."""
    return OrderedDict()


def _network(order: Order) -> Network | None:
    models = _models()
    if order.model_digest in models:
        models.move_to_end(order.model_digest)
    elif order.model is None:
        return None
    else:
        models[order.model_digest] = Network.from_json(unpack(order.model))
        while len(models) > 1 and sum(len(network.buses) for network in models.values()) > _CACHED_BUSES:
            models.popitem(last=False)
    return models[order.model_digest]


def _saving_kw(snapshot: Snapshot, baseline: list[str] | None, advice: Recommendation) -> float:
    """How much more the network would lose now, at the same powers, had the advice not been followed."""
    if baseline is None or snapshot.faults or advice.inputs.forecast == "stale":
        return 0.0
    hold = timedelta(hours=snapshot.settings.forecast_hold_hours)
    outlook = line_up(snapshot.network, snapshot.forecast, snapshot.time, timedelta(0), hold)

    def loss_kw(open_switches: set[str]) -> float:
        closed = [b.id not in open_switches if b.switch else b.closed for b in outlook.network.branches]
        return solve_flow(compile_grid(outlook.network), np.array(closed), outlook.periods[0].powers).loss_kw

    try:
        return loss_kw(set(baseline)) - loss_kw(set(advice.inputs.open_switches))
    except ConvergenceError:
        return 0.0
