"""Every metric that the daemon exports."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from itertools import product
from typing import NamedTuple, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tieline.daemon.config.keys import NetworkConfig
from tieline.messages.recommendation import Recommendation, State, Status
from tieline.messages.topics import INBOUND
from tieline.store.history import Overview

OUTCOMES = ("stored", "partial", "duplicate", "rejected")
TRIGGERS = ("schedule", "outage")
UNKNOWN = "(unknown)"
"""The label of a network or kind that does not exist, so that a sender cannot make new series."""

# The next run takes a moment to replace advice that has run out, and the gauges should have no gap.
_GRACE = timedelta(minutes=2)
_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)

_STATE_GAUGES: dict[str, tuple[str, Callable[[State], float | None], float]] = {
    "loss_watts": ("Loss", lambda state: state.loss_kw, 1e3),
    "min_voltage_ratio": ("Lowest voltage, per unit", lambda state: state.min_voltage_pu, 1),
    "max_voltage_ratio": ("Highest voltage, per unit", lambda state: state.max_voltage_pu, 1),
    "max_loading_ratio": ("Highest loading, 1 at the rating", lambda state: state.max_loading_pct, 0.01),
    "served_watts": ("Load with supply", lambda state: state.served_kw, 1e3),
    "unserved_watts": ("Load without supply", lambda state: state.unserved_kw, 1e3),
    "unserved_customers": ("Customers without supply", lambda state: state.unserved_customers, 1),
    "violations": ("Limits that are broken", lambda state: len(state.violations), 1),
}


class Standing(NamedTuple):
    """What the database says at the moment of a scrape."""

    networks: list[Overview]
    outbox_size: int


class Metrics:
    """Counters exist from the start. Gauges of a network are read at each scrape, so none can linger."""

    def __init__(self, configs: Mapping[str, NetworkConfig], standing: Callable[[], Standing | None]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        networks, mapped = list(configs), [name for name, config in configs.items() if config.points]

        def counter(name: str, text: str, **labels: Iterable[str]) -> Counter:
            made = Counter(f"tieline_{name}_total", text, list(labels), registry=registry)
            for values in product(*labels.values()) if labels else ():
                made.labels(*values)
            return made

        def gauge(name: str, text: str, **labels: Iterable[str]) -> Gauge:
            made = Gauge(f"tieline_{name}", text, list(labels), registry=registry)
            for values in product(*labels.values()) if labels else ():
                made.labels(*values)
            return made

        self.messages = counter(
            "messages", "Messages received", network=networks, kind=INBOUND, outcome=OUTCOMES
        )
        for network, outcome in product(mapped, ("stored", "partial", "foreign", "rejected")):
            self.messages.labels(network, "points", outcome)
        for kind in (*INBOUND, UNKNOWN):
            self.messages.labels(UNKNOWN, kind, "rejected")
        self.runs = counter(
            "runs", "Runs stored", network=networks, trigger=TRIGGERS, status=get_args(Status)
        )
        self.overtaken = counter("runs_overtaken", "Runs discarded for newer reports", network=networks)
        self.advised = counter("operations_advised", "Operations advised, repeats aside", network=networks)
        self.followed = counter("operations_followed", "Advised operations reported done", network=networks)
        self.saved_joules = counter("energy_saved_joules", "Loss saved by followed advice", network=networks)
        self.saved_customer_seconds = counter(
            "customer_saved_seconds",
            "Customer time without supply saved by followed advice",
            network=networks,
        )
        self.search_failures = counter("search_failures", "Runs whose search failed", network=networks)
        self.set_aside = counter("advice_set_aside", "Advice that the broker did not take", network=networks)
        self.shortened = counter("advice_shortened", "Advice cut to fit the broker", network=networks)
        self.foreign_points = counter("foreign_points", "Gateway points not in the model", network=networks)
        self.published = counter("published_messages", "Messages that the broker has taken from the outbox")
        self.lost_runs = counter("worker_failures", "Runs lost with their worker", cause=("crash", "timeout"))
        self.broker_restarts = counter("broker_restarts", "Restarts of the embedded broker")

        self.model_ok = gauge("model_up_to_date", "0 while a changed model file is refused", network=networks)
        self.queued = gauge("queued_runs", "Runs waiting for a worker", trigger=TRIGGERS)
        self.running = gauge("running_runs", "Runs under way")
        self.broker_up = gauge("broker_up", "1 while every connection to the broker works")
        self.database_up = gauge("database_up", "1 while the database takes writes")
        self.lease_held = gauge("lease_held", "1 on the active daemon, 0 on a standby")
        gauge("build_info", "The version", version=()).labels(version("tieline")).set(1)
        self.run_seconds = Histogram(
            "tieline_run_duration_seconds",
            "From the call for a run until its advice is stored",
            ["trigger"],
            buckets=_SECONDS,
            registry=registry,
        )
        for trigger in TRIGGERS:
            self.run_seconds.labels(trigger)
        ProcessCollector(registry=registry)
        registry.register(_StandingCollector(standing))


class _StandingCollector(Collector):
    def __init__(self, standing: Callable[[], Standing | None]) -> None:
        self._standing = standing

    def collect(self) -> Iterator[GaugeMetricFamily]:
        standing = self._standing()
        if standing is None:
            return
        yield GaugeMetricFamily("tieline_outbox_messages", "Messages not yet published", standing.outbox_size)
        now = datetime.now(UTC)
        families: dict[str, GaugeMetricFamily] = {}
        for network in standing.networks:
            for name, text, value, more_labels in _readings(network, now):
                labels = {"network": network.id, **more_labels}
                if name not in families:
                    families[name] = GaugeMetricFamily(f"tieline_{name}", text, labels=list(labels))
                families[name].add_metric(list(labels.values()), value)
        yield from families.values()


_Reading = tuple[str, str, float, Mapping[str, str]]


def _readings(network: Overview, now: datetime) -> Iterator[_Reading]:
    upcoming = len(network.latest.upcoming_work) if network.latest else 0
    yield "active_outages", "Faults reported and not cleared", max(network.active_outages - upcoming, 0), {}
    waited_s = (now - (network.outage_waits_since or now)).total_seconds()
    yield "outage_wait_seconds", "How long an outage has been waiting for its whole advice", waited_s, {}
    latest = network.latest
    times = (
        ("forecast_issued", "When the newest forecast was issued", network.forecast_issued_at),
        ("last_good_run", "When the newest run that did not fail began", network.last_good_run_at),
        ("advice_expiry", "When the newest advice runs out", latest and latest.valid_until),
        ("last_scada_report", "When the newest report from SCADA came", network.scada_heard_at),
    )
    for name, text, time in times:
        if time:
            yield f"{name}_timestamp_seconds", text, time.timestamp(), {}
    if latest:
        yield from _hazard_readings(latest)
    if latest and now < latest.valid_until + _GRACE:
        yield from _advice_readings(latest, network.steps_reported)


def _hazard_readings(advice: Recommendation) -> Iterator[_Reading]:
    """These outlast the advice, since a hazard does not end when runs stop."""
    inputs, notices = advice.inputs, {(notice.code, notice.severity) for notice in advice.notices}
    yield "unlocated_trips", "Switches tripped by a fault of unknown place", len(inputs.unlocated_trips), {}
    yield "locked_switches", "Switches that are locked or tagged", len(inputs.locked_switches), {}
    may_be_lost = any(code == "reports_may_be_lost" for code, _ in notices)
    yield "reports_may_be_lost", "1 while reports may have been missed", may_be_lost, {}
    for code, severity in sorted(notices):
        yield "notices", "1 for each notice of the newest advice", 1, {"code": code, "severity": severity}


def _advice_readings(advice: Recommendation, steps_reported: int) -> Iterator[_Reading]:
    yield "advice_steps", "Steps in the standing advice", len(advice.steps), {}
    yield "forecast_stale", "1 if the last run had a stale forecast", advice.inputs.forecast == "stale", {}
    error = float("nan") if (pct := advice.inputs.measured_error_pct) is None else pct / 100
    yield "forecast_error_ratio", "Of the load forecast against the measurements; NaN with none", error, {}
    yield "sca_iterations", "SCA rounds of the last run", advice.solver.sca_iterations, {}
    yield "planning_seconds", "Planning time of the last run", advice.solver.seconds, {}
    for stage, seconds in advice.solver.stage_seconds.items():
        yield "planning_stage_seconds", "Planning time of the last run, by stage", seconds, {"stage": stage}
    present = advice.steps[steps_reported - 1].after if steps_reported else advice.before
    for label, state in (("now", present), ("advised", advice.after)):
        for name, (text, read, scale) in _STATE_GAUGES.items():
            if state and (value := read(state)) is not None:
                yield name, text, value * scale, {"state": label}
