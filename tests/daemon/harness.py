"""The real daemon as a child process, and a plain paho client to talk to it.

with Daemon(folder, [{"id": "north", "model": "baran33"}]) as daemon, daemon.client() as client:
    client.outage("north", "3-4")
    client.advice("north", trigger="outage")
    daemon.get("/metrics")

Other keywords of `Daemon` are sections of the configuration, such as `broker={"url": ...}`.
"""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import paho.mqtt.client as mqtt
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from tests.daemon.servers import PATIENCE_S, free_port, wait_until
from tieline.daemon.config.endpoints import current_database, open_database
from tieline.daemon.config.file import load_config
from tieline.store.history import History

TIELINE = str(Path(sys.executable).with_name("tieline"))
_SCHEMAS = sorted((Path(__file__).parent / "fixtures").glob("recommendation.*.schema.json"))
RELEASED = [Draft202012Validator(json.loads(file.read_text())) for file in _SCHEMAS]
_ADVISED = re.compile(rb'"advice stored", "network": "(.*?)"')


def check_against_the_releases(advice):
    for schema in RELEASED:
        schema.validate(advice)


def stamp(**offset):
    return (datetime.now(UTC) + timedelta(**offset)).isoformat()


def codes(advice):
    return {notice["code"] for notice in advice["notices"]}


def closings(advice):
    return [step["switch"] for step in advice["steps"] if step["action"] == "close"]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(entry)}' for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value)


def descendants(pid):
    """The ids of the process's children, theirs, and so on."""
    found = []
    for file in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += map(int, file.read_text().split())
    return found + [later for child in found for later in descendants(child)]


def process_state(pid):
    """The kernel's letter: T for frozen, Z for ended."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "Z"


def is_alive(pid):
    return process_state(pid) != "Z"


def command_line(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    return [""]


def _total(scrape, name, **labels):
    lines = "\n".join(re.findall(rf"^{name}[{{ ].*", scrape, re.MULTILINE))
    samples = [sample for family in text_string_to_metric_families(lines) for sample in family.samples]
    values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
    return sum(values) if values else None


class Daemon:
    def __init__(self, folder, networks, **sections):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.http_port = free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        broker = sections.get("broker", {})
        self.broker_port = urlsplit(broker["url"]).port if "url" in broker else free_port()
        self.config = self.folder / "tieline.toml"
        self.settings = {
            "runs": {"workers": 1},
            **sections,
            "broker": {"listen": f"127.0.0.1:{self.broker_port}", **broker},
            "http": {"listen": f"127.0.0.1:{self.http_port}", **sections.get("http", {})},
            "networks": networks,
        }
        self.write_config()
        self.process = None
        self.environment = {}

    def write_config(self):
        self.config.write_text("".join(f"{key} = {toml(value)}\n" for key, value in self.settings.items()))

    def __enter__(self):
        """Start it and wait until it is ready, unless it has been started already."""
        try:
            return self if self.process else self.start()
        except BaseException as error:
            self.__exit__(error)
            raise

    def __exit__(self, error, *_):
        if self.process and self.process.poll() is None:
            self.signal_workers(signal.SIGCONT)
            self.kill()
        if error or "PYTEST_CURRENT_TEST" in os.environ:
            print(self.log()[-6000:], file=sys.stderr)

    def start(self, ready=True):
        """When it is ready its first runs are stored too, so that none of them meets a test's reports."""
        with (self.folder / "log").open("ab") as log:
            earlier_bytes = log.tell()
            self.process = subprocess.Popen(
                [TIELINE, "run", "--config", self.config],
                stdout=log,
                stderr=log,
                env=os.environ | self.environment,
            )

        def has_advised_all():
            log = (self.folder / "log").read_bytes()[earlier_bytes:]
            return len(set(_ADVISED.findall(log))) >= len(self.settings["networks"])

        if ready:
            self.wait_for_problems(lambda problems: not problems)
            wait_until(has_advised_all, "the first runs", PATIENCE_S + len(self.settings["networks"]))
        return self

    def stop(self):
        """Its exit status after SIGTERM."""
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def run(self, *arguments, **environment):
        """Another `tieline` command, with this daemon's configuration."""
        environment = os.environ | {"TIELINE_CONFIG": str(self.config)} | environment
        command = [TIELINE, *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE_S)

    def client(self, **options):
        broker = self.settings["broker"]
        if broker.get("url", "").startswith("wss:"):
            options["wss_ca_file"] = broker["ca_file"]
        return Client(self.broker_port, prefix=broker.get("topic_prefix", "tieline/v1"), **options)

    def log(self):
        return (self.folder / "log").read_text()

    def get(self, path):
        """The status and the text."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(self.url + path, timeout=PATIENCE_S)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            return response.status, response.read().decode()

    def wait_for_problems(self, condition):
        """Wait until what /readyz lists meets the condition, and return it as one text."""

        def met():
            assert self.process.poll() is None, self.log()
            with suppress(OSError):
                problems = json.loads(self.get("/readyz")[1])["problems"]
                said = "; ".join(f"{part}: {problem}" for part, problem in problems.items())
                return condition(said) and [said]

        # The first start on a machine compiles the solver.
        return wait_until(met, "/readyz", 3 * PATIENCE_S)[0]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there are none."""
        return _total(self.get("/metrics")[1], name, **labels)

    def wait_for_messages(self, count, **labels):
        """Until it has taken in so many, and called for their runs. Each topic may overtake another."""
        wait_until(lambda: self.metric("tieline_messages_total", **labels) >= count, f"{count} messages")

    def settled_advice(self, client, network):
        """The advice that stands once no run waits or is under way. Only the clock can replace it."""

        def is_idle():
            scrape = self.get("/metrics")[1]
            return not (_total(scrape, "tieline_queued_runs") or _total(scrape, "tieline_running_runs"))

        # Twice, since a run that is to be repeated can pass from one gauge to the other during a scrape.
        wait_until(lambda: is_idle() and is_idle(), "the runs to end")
        newest = f"SELECT id FROM runs WHERE network = '{network}' ORDER BY serial DESC LIMIT 1"
        ((run_id,),), topic = self.sql(newest), f"{network}/recommendation"
        return wait_until(lambda: [each for each in client.all(topic) if each["id"] == run_id], topic)[0]

    def sql(self, query):
        with closing(open_database(load_config(self.config))) as database, database.read() as connection:
            return [tuple(row) for row in connection.execute(text(query))]

    def snapshot(self, advice):
        """All that its run knew."""
        with current_database(load_config(self.config)) as database:
            return History(database).snapshot(advice["id"])

    def worker_pids(self):
        forked = [pid for pid in descendants(self.process.pid) if "forkserver" in " ".join(command_line(pid))]
        return forked[1:]

    def broker_pid(self):
        return next(pid for pid in descendants(self.process.pid) if "nats-server" in command_line(pid)[0])

    def signal_workers(self, number):
        for pid in self.worker_pids():
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class Client:
    """Hears all that the daemon publishes, and reconnects by itself."""

    def __init__(self, port, client_id="", login=None, listen=True, prefix="tieline/v1", wss_ca_file=None):
        self.prefix = prefix
        self.heard = []
        self.posted = 0
        self._read = {}
        self._news = threading.Condition()
        subscribed = threading.Event()
        wanted = [f"{prefix}/{ending}" for ending in ("status", "+/recommendation", "+/rejected")]
        transport = "websockets" if wss_ca_file else "tcp"
        self.paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id, transport=transport
        )
        self.paho.on_connect = lambda client, *_: client.subscribe(
            [(t, 1) for t in wanted[: 3 if listen else 1]]
        )
        self.paho.on_subscribe = lambda *_: subscribed.set()
        self.paho.on_message = self._hear
        self.paho.on_socket_open = lambda *args: getattr(args[2], "_socket", args[2]).setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        if wss_ca_file:
            self.paho.tls_set(str(wss_ca_file))
        self.paho.reconnect_delay_set(0.05, 0.2)
        if login:
            self.paho.username_pw_set(*login)
        self.paho.connect_async("127.0.0.1", port)
        self.paho.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def _hear(self, _client, _data, message):
        with self._news:
            self.heard.append((message.topic.removeprefix(f"{self.prefix}/"), json.loads(message.payload)))
            self._news.notify_all()

    def post(self, topic, message):
        """Hand it to paho, which sends it again after a reconnection until the broker has it.

        A topic that begins with / is taken as it is after that, without the prefix.
        """
        self.posted += 1
        payload = message if isinstance(message, bytes) else json.dumps(message)
        return self.paho.publish(topic[1:] if topic[0] == "/" else f"{self.prefix}/{topic}", payload, qos=1)

    def send(self, topic, message):
        """Return once the broker has it."""
        wait_until(self.paho.is_connected, "the broker")
        receipt = self.post(topic, message)
        wait_until(lambda: receipt._published, "the broker's acknowledgement")

    def forecast(self, network, kind, *points, **fields):
        points = [{"time": stamp(minutes=-1), **point} for point in points]
        self.send(f"{network}/forecast/{kind}", {"issued_at": stamp(), "points": points, **fields})

    def switch(self, network, switch, state, **fields):
        self.send(f"{network}/switch", {"time": stamp(), "switch": switch, "state": state, **fields})

    def outage(self, network, branch, state="active", **fields):
        self.send(f"{network}/outage", {"time": stamp(), "branch": branch, "state": state, **fields})

    def trip(self, network, switch, state="active", **fields):
        self.send(f"{network}/outage", {"time": stamp(), "tripped": [switch], "state": state, **fields})

    def tag(self, network, switch, state="placed", **fields):
        self.send(f"{network}/tag", {"time": stamp(), "switch": switch, "state": state, **fields})

    def follow(self, advice):
        for step in advice["steps"]:
            self.switch(
                advice["network"], step["switch"], {"open": "open", "close": "closed"}[step["action"]]
            )

    def next(self, topic, /, condition=lambda _: True, **fields):
        """The first such message on the topic that comes after the last one returned."""

        def search():
            for position in range(self._read.get(topic, 0), len(self.heard)):
                self._read[topic] = position + 1
                where, message = self.heard[position]
                if where == topic and fields.items() <= message.items() and condition(message):
                    return message
            return None

        with self._news:
            message = self._news.wait_for(search, PATIENCE_S)
        assert message, f"nothing of the kind on {topic}; the last: {self.all(topic)[-1:]}"
        return message

    def advice(self, network, condition=lambda _: True, **fields):
        return self.next(f"{network}/recommendation", condition, **fields)

    def rejection(self, network, **fields):
        return self.next(f"{network}/rejected", **fields)

    def all(self, topic):
        return [message for where, message in list(self.heard) if where == topic]
