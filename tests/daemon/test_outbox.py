"""Advice gets out, whatever the broker's limits."""

import json
from contextlib import closing, contextmanager
from functools import cache, partial

import pytest

from tests.daemon.harness import Client, Daemon, check_against_the_releases, codes
from tests.daemon.servers import Mosquitto, free_port, wait_until
from tests.daemon.strict_proxy import StrictProxy
from tests.store.rig import NOON, Rig, database_at, model
from tieline.daemon.config.catalog import Catalog
from tieline.daemon.config.endpoints import broker_endpoint
from tieline.daemon.config.keys import Config
from tieline.daemon.monitoring.health import Health, start_thread
from tieline.daemon.monitoring.metrics import Metrics
from tieline.daemon.publisher import Publisher
from tieline.daemon.run_queue import RunQueue
from tieline.daemon.shared import Shared
from tieline.daemon.shortening import shortened, shortest
from tieline.messages.topics import Topics
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan
from tieline.store import outbox

# Most buses break this limit, at every step.
VMIN = 0.99
QUICK = {"switching_cost": 0, "effort": 0.01, "voltage_model": "none", "daily_operations": 2}


@cache
def long_advice():
    return plan(Snapshot(model().network, NOON, Settings(vmin=VMIN))).model_dump_json().encode()


def operations(advice):
    return [(step["action"], step["switch"], step["after"]["loss_kw"]) for step in advice["steps"]]


def test_shortening_keeps_the_steps_and_the_worst_violations_and_the_released_schema():
    whole, floor = json.loads(long_advice()), len(shortest(long_advice()))
    assert shortened(long_advice(), floor - 1) is None
    for max_bytes in range(floor, len(long_advice()), 1500):
        payload = shortened(long_advice(), max_bytes)
        short = json.loads(payload)
        check_against_the_releases(short)
        assert (len(payload) <= max_bytes, short["shortened"], operations(short)) == (
            True,
            True,
            operations(whole),
        )
        assert short["before"]["violations"][0]["value"] == pytest.approx(
            whole["before"]["min_voltage_pu"], abs=1e-4
        )


def test_a_backlog_of_40_networks_passes_a_broker_that_takes_8_kb_and_ten_unacknowledged_messages(tmp_path):
    networks = [{"id": f"n{n}", "model": "baran33", "vmin": VMIN, **QUICK} for n in range(40)]
    port = free_port()
    with (
        Mosquitto("allow_anonymous true\nmax_packet_size 8192\nmax_inflight_messages 10") as broker,
        Client(broker.port) as client,
        Daemon(tmp_path, networks, broker={"url": f"mqtt://127.0.0.1:{port}"}).start(ready=False) as daemon,
    ):
        daemon.wait_for_problems(lambda said: "workers" not in said and "lease" not in said)
        wait_until(lambda: daemon.metric("tieline_outbox_messages") == 40)
        with StrictProxy(broker, port) as proxy:
            heard = [client.advice(network["id"]) for network in networks]
            wait_until(lambda: daemon.metric("tieline_advice_shortened_total") == 40)
            assert (proxy.max_unacknowledged <= 10, client.all("status")) == (True, [{"state": "online"}])
        whole = json.loads(daemon.get(f"/runs/{heard[0]['id']}.json")[1])
    assert all(advice["shortened"] and operations(advice) == operations(whole) != [] for advice in heard)
    assert not whole["shortened"]


@contextmanager
def publishing(folder, objects_to, **broker_keys):
    """A publisher alone, with long advice for three networks in its outbox."""
    names = ("first", "second", "third")
    with (
        Mosquitto() as broker,
        StrictProxy(broker, objects_to=objects_to) as proxy,
        Client(broker.port) as client,
        closing(database_at(f"sqlite:///{folder}/tieline.db")) as database,
    ):
        networks = [{"id": name, "model": "baran33"} for name in names]
        config = Config.model_validate({"broker": {"url": proxy.url, **broker_keys}, "networks": networks})
        catalog, lease = Catalog(config.networks), Rig(database).lease
        metrics, endpoint = Metrics(catalog.configs, lambda: None), partial(broker_endpoint, config.broker)
        shared = Shared(config, catalog, Health(), metrics, lease, RunQueue(1), endpoint, "test")
        with lease.write() as connection:
            outbox.add(
                connection,
                [outbox.Draft(Topics().recommendation(n), long_advice(), NOON, True) for n in names],
            )
        thread = start_thread("outbox", partial(shared.keep_trying, "outbox", Publisher(shared, []).work))
        try:
            yield shared, proxy, client
        finally:
            shared.stop.set()
            shared.outbox_filled.set()
            thread.join()


def count(shared, name, network):
    return shared.metrics.registry.get_sample_value(f"tieline_advice_{name}_total", {"network": network})


def test_a_limit_that_the_broker_does_not_announce_is_found(tmp_path):
    limit = len(shortest(long_advice())) + 1000
    with publishing(tmp_path, lambda packet: len(packet) > limit) as (shared, _, client):
        for network in ("first", "second", "third"):
            advice = client.advice(network)
            assert (advice["shortened"], operations(advice)) == (True, operations(json.loads(long_advice())))
        wait_until(lambda: not shared.health.problems())


def test_advice_whose_steps_do_not_fit_is_replaced_by_word_of_where_to_find_it(tmp_path):
    with publishing(tmp_path, lambda _: False, max_message_bytes=2048) as (shared, _, client):
        advice = client.advice("first")
        check_against_the_releases(advice)
        assert (advice["status"], advice["steps"], codes(advice)) == ("failed", [], {"advice_too_large"})
        assert client.rejection("first")["message_id"] == advice["id"]
        assert count(shared, "set_aside", "first") == 1


def test_advice_that_the_broker_hangs_up_on_is_set_aside_until_newer_advice_passes(tmp_path):
    def objects_to(packet):
        return b"first/recommendation" in packet[:60]

    with publishing(tmp_path, objects_to) as (shared, proxy, client):
        assert [client.advice(network)["shortened"] for network in ("second", "third")] == [False, False]
        assert "set aside" in client.rejection("first")["reason"]
        assert (count(shared, "set_aside", "first"), "outbox.aside" in shared.health.problems()) == (1, True)

        proxy.objects_to = lambda _: False
        with shared.lease.write() as connection:
            outbox.add(
                connection, [outbox.Draft(Topics().recommendation("first"), long_advice(), NOON, True)]
            )
        assert not client.advice("first")["shortened"]
        wait_until(lambda: not shared.health.problems())
        with shared.lease.database.read() as connection:
            assert outbox.size(connection) == 0
