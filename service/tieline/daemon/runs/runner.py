"""Carrying a run from the queue, through a worker, to the recorder."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime

from tieline.daemon.monitoring.health import Backoff
from tieline.daemon.run_queue import Call
from tieline.daemon.runs.recorder import Recorder
from tieline.daemon.runs.schedule import next_run
from tieline.daemon.shared import Shared
from tieline.daemon.workers.protocol import LostRunError, Reply, Request, Worker
from tieline.messages.recommendation import Inputs, PlacedTag, Recommendation, Solver, outage_places
from tieline.store import networks, runs
from tieline.store.job import Job

log = logging.getLogger(__name__)

_MODELS_PREPARED = 16
# With no time to search, a plan is the isolation and whatever pickup is found at once.
_NO_SEARCH_S = 1e-9


class Runner:
    """One worker, and the thread's work of keeping it busy."""

    name = "runs"

    def __init__(
        self,
        shared: Shared,
        worker: Worker,
        recorder: Recorder,
        warm: threading.Event,
        catch_up: Callable[[], None],
    ) -> None:
        self._shared = shared
        self._worker = worker
        self._recorder = recorder
        self._warm = warm
        self._catch_up = catch_up
        self._unprepared = [
            source.model.network.digest for source in shared.catalog.sources[:_MODELS_PREPARED]
        ]

    def work(self, backoff: Backoff) -> None:
        shared = self._shared
        if not self._warm.wait(0.25):
            return
        self._worker.start()
        shared.health.working("workers")
        while self._unprepared and not shared.queue.waiting("outage"):
            self._prepare(self._unprepared.pop())
        call = shared.queue.take()
        if call is None:
            return
        try:
            result = self._run(call)
        except BaseException:
            shared.queue.done(call, "to repeat")
            raise
        if result and shared.active:
            self._recorder.hand_in(call, result)
        else:
            shared.queue.done(call, "needless")
        shared.working(self.name, backoff)

    def _prepare(self, digest: str) -> None:
        try:
            self._ask(Request(model_digest=digest), self._shared.config.runs.grace.total_seconds())
        except LostRunError as lost:
            log.debug("model not prepared", extra={"cause": str(lost)})

    def _run(self, call: Call) -> runs.Result | None:
        """Returns None if the network needs no run after all."""
        shared, config = self._shared, self._shared.catalog.configs[call.network]
        self._catch_up()
        now = datetime.now(UTC)
        with shared.lease.database.read() as connection:
            begun = runs.begin(
                connection, call.network, call.trigger, config.settings(), now, next_run(config, now)
            )
        if call.trigger == "outage" and not (call.is_timed or begun.is_owed):
            return None
        job, reply = self._plan(begun)
        for entry in reply.log:
            details = {"network": job.network_id, "run": job.run_id}
            log.log(entry.level, entry.event, extra=details | entry.details)
        advice = reply.advice or failed_advice(job, str(reply.complaint))
        known = shared.catalog.model(call.network).network.switch_index
        unmatched = [name for name in job.suspects if name not in known]
        return runs.Result(begun._replace(job=job, issues=[]), advice, reply.saving_kw, unmatched)

    def _plan(self, begun: runs.Begun) -> tuple[Job, Reply]:
        """A lost run is one failed run, but an outage is tried again, in the end without a search."""
        job, shared = begun.job, self._shared
        hurried = job.settings.model_copy(update={"time_limit_s": _NO_SEARCH_S})
        last_resort = job.model_copy(update={"settings": hurried})
        attempts = [job, job, last_resort] if job.faults or job.trigger == "outage" else [job]
        time_limit_s = job.settings.time_limit_s + shared.config.runs.grace.total_seconds()
        while True:
            job = attempts.pop(0)
            try:
                return job, self._ask(
                    Request(model_digest=job.model_digest, job=job, issues=begun.issues), time_limit_s
                )
            except LostRunError as lost:
                if shared.active:
                    shared.metrics.lost_runs.labels(lost.cause).inc()
                    details = {"network": job.network_id, "run": job.run_id, "cause": str(lost)}
                    log.error("run lost", extra=details, exc_info=lost.__cause__)
                if not attempts or not shared.active:
                    return job, Reply(complaint=str(lost))
                if lost.cause == "timeout":
                    attempts = [last_resort]

    def _ask(self, request: Request, time_limit_s: float) -> Reply:
        reply = self._worker.ask(request, time_limit_s, self._shared.stop)
        if reply.needs_model:
            with self._shared.lease.database.read() as connection:
                request.model = networks.packed_model(connection, request.model_digest)
            reply = self._worker.ask(request, time_limit_s, self._shared.stop)
        return reply


def failed_advice(job: Job, cause: str) -> Recommendation:
    """What is known of hazards goes out all the same."""
    locked = {name for name, report in job.switches.items() if report.locked}
    causes = [(fault.branch or fault.bus or "", fault.cause) for fault in job.faults if fault.is_located]
    faults, work = outage_places(causes)
    return Recommendation(
        id=job.run_id,
        network=job.network_id,
        trigger=job.trigger,
        created_at=job.time,
        valid_until=job.time + job.valid_for,
        status="failed",
        reason=f"There is no advice, because the run failed: {cause}.",
        inputs=Inputs(
            forecast="nominal",
            faults=faults,
            work=work,
            locked_switches=sorted(locked | {tag.switch for tag in job.tags}),
            tags=[PlacedTag(switch=tag.switch, reason=tag.reason) for tag in job.tags],
            unlocated_trips=list(job.suspects),
        ),
        warnings=[notice.text for notice in job.notices],
        notices=list(job.notices),
        solver=Solver(method="none", seconds=0, sca_iterations=0),
    )
