"""Durable ingest against a bare paho subscriber, and the answer to an outage under a flood of forecasts."""

import json
import multiprocessing
import socket
import statistics
import struct
import sys
import tempfile
import threading
import time
from itertools import count

import paho.mqtt.client as mqtt

from tests.daemon.harness import Daemon, stamp
from tests.daemon.servers import Mosquitto, Postgres

_ROUNDS = 3
# The embedded broker hangs up on a sender whose window it cannot store within five seconds.
_WINDOW = 100
_TOPIC = b"tieline/v1/north/forecast/load"
_NO_RATE_LIMIT = {"messages_per_minute": 10**9}
_OUTAGES = 30
_BACKLOG = 3000


class Firehose:
    """Publishes ready-made packets of about 500 bytes at QoS 1, so as to take little of the cores."""

    def __init__(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        self._answers = self._socket.makefile("rb")
        assert self._answers.read(4) == b"\x20\x02\x00\x00"

    def packets(self, number_of):
        points = [
            {"time": stamp(hours=hour - 1), "bus": "18", "p_kw": 90.5, "q_kvar": 40.5} for hour in range(5)
        ]
        tail = json.dumps({"points": points})[1:].encode()
        made = []
        for number in range(number_of):
            head = b'{"id": "%d", "issued_at": "%s", ' % (time.time_ns(), stamp().encode())
            body = (
                struct.pack(">H", len(_TOPIC)) + _TOPIC + struct.pack(">H", number % 60_000 + 1) + head + tail
            )
            made.append(bytes([0x32, len(body) % 128 + 128, len(body) // 128]) + body)
        return made

    def send(self, packets):
        for start in range(0, len(packets), _WINDOW):
            window = packets[start : start + _WINDOW]
            self._socket.sendall(b"".join(window))
            self._answers.read(4 * len(window))


def _bare_subscriber(port, messages, ready, done):
    numbers = count(1)
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bare", clean_session=False)
    client.on_connect = lambda *_: client.subscribe("tieline/v2/+/forecast/+", 1)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda *_: next(numbers) == messages and done.set()
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_forever()


def _bare_rate(port, hose, messages):
    """On a topic that the daemon does not hear."""
    packets = [packet.replace(b"/v1/", b"/v2/", 1) for packet in hose.packets(messages)]
    context = multiprocessing.get_context("spawn")
    ready, done = context.Event(), context.Event()
    subscriber = context.Process(target=_bare_subscriber, args=(port, messages, ready, done))
    subscriber.start()
    try:
        assert ready.wait(60)
        began = time.monotonic()
        hose.send(packets)
        assert done.wait(300)
        return messages / (time.monotonic() - began)
    finally:
        subscriber.kill()
        subscriber.join()


def _stored(daemon):
    return daemon.metric("tieline_messages_total", kind="load", outcome="stored")


def _durable_rate(daemon, hose, messages):
    packets, goal = hose.packets(messages), _stored(daemon) + messages
    began = time.monotonic()
    hose.send(packets)
    # A scrape takes the daemon's time, so it is asked seldom until the end is near.
    while missing := goal - _stored(daemon):
        assert time.monotonic() < began + 300
        time.sleep(max(missing / 25_000, 0.02))
    return messages / (time.monotonic() - began)


def _latency_ms(client):
    """The median, from sending an outage to hearing its advice."""
    times = []
    for _ in range(_OUTAGES):
        time.sleep(0.05)
        began = time.monotonic()
        client.post("north/outage", {"time": stamp(), "branch": "9-10", "state": "active"})
        client.advice("north", trigger="outage")
        times.append(1e3 * (time.monotonic() - began))
    return statistics.median(times)


def _flooded_latency_ms(daemon, hose, client):
    """The flood is on the same network, and always keeps forecasts waiting at the broker."""
    ebb = threading.Event()

    def flood():
        sent = _stored(daemon)
        while not ebb.is_set():
            if (room := int(_stored(daemon) + _BACKLOG - sent)) > 0:
                hose.send(hose.packets(room))
                sent += room
            ebb.wait(0.1)

    flooding = threading.Thread(target=flood)
    flooding.start()
    try:
        return _latency_ms(client)
    finally:
        ebb.set()
        flooding.join()


def main(messages=30_000):
    print("| Servers | Bare paho (msg/s) | Durable (msg/s) | Ratio | Quiet (ms) | Flooded (ms) | Ratio |")
    print("|---|" + "--:|" * 6)
    with Mosquitto() as broker, Postgres(fsync="on") as postgres:
        external = {"broker": {"url": broker.url}, "database": {"url": postgres.new_database()}}
        for label, sections in (("Embedded broker, SQLite", {}), ("Mosquitto, PostgreSQL", external)):
            networks = [{"id": "north", "model": "baran33", "every": "1d"}]
            with (
                tempfile.TemporaryDirectory() as folder,
                Daemon(folder, networks, limits=_NO_RATE_LIMIT, **sections) as daemon,
                daemon.client() as client,
            ):
                client.advice("north")
                hose = Firehose(daemon.broker_port)
                rates = [
                    (_bare_rate(daemon.broker_port, hose, messages), _durable_rate(daemon, hose, messages))
                    for _ in range(_ROUNDS)
                ]
                bare, durable = map(statistics.median, zip(*rates, strict=True))
                quiet, flooded = _latency_ms(client), _flooded_latency_ms(daemon, hose, client)
            ingest = f"{bare:,.0f} | {durable:,.0f} | {durable / bare:.2f}"
            print(f"| {label} | {ingest} | {quiet:.0f} | {flooded:.0f} | {flooded / quiet:.1f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
