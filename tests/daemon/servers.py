"""Real servers for tests and benchmarks, each on a free loopback port and with its own files."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg

from tests.support import program

PATIENCE_S = 120


def wait_until(condition, what="the condition", patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    for attempt in itertools.count():
        if value := condition():
            break
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        # Ever more seldom, since asking takes the processor from what is awaited.
        time.sleep(min(0.005 * (1 + attempt), 0.1))
    return value


_ports = itertools.count(os.getpid() * 97)
_reservations = []


def free_port():
    """One that stays free, also while its server restarts.

    It is below the range of outgoing connections, and other test processes see its UDP twin taken.
    """
    while True:
        address, twin = ("127.0.0.1", 10_000 + next(_ports) % 20_000), socket.socket(type=socket.SOCK_DGRAM)
        try:
            twin.bind(address)
            with socket.socket() as probe:
                probe.bind(address)
        except OSError:
            twin.close()
        else:
            _reservations.append(twin)
            return address[1]


def make_certificate(folder, name):
    """A self-signed one for 127.0.0.1, as NAME.pem and NAME.key."""
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _in_memory():
    """A folder with room for a database server, or None. A disk can take seconds to delete its many files."""
    folder = Path("/dev/shm")
    return folder if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > 2**31 else None


class Server:
    """`with` starts it and removes its files afterwards. It can be stopped and started in between."""

    user = None

    def __init__(self, parent=None):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="tieline-test-", dir=parent))
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                self.command(), stdout=output, stderr=output, user=self.user, cwd=self.folder
            )
        wait_until(lambda: self.process.poll() is not None or self.answers(), type(self).__name__)
        assert self.process.poll() is None, log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(PATIENCE_S)

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Server):
    def __init__(self, settings="allow_anonymous true"):
        super().__init__()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (self.folder / "mosquitto.conf").write_text(
            "max_queued_messages 0\nmax_inflight_messages 1000\n"
            f"listener {self.port} 127.0.0.1\n{settings}\nuser root\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {self.folder}/\n"
        )

    def command(self):
        return [program("mosquitto", "/usr/sbin"), "-c", self.folder / "mosquitto.conf"]


class Redis(Server):
    def __init__(self, password):
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.password = password

    def command(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--requirepass", self.password]
        return [program("redis-server"), *options, "--save", ""]


class Postgres(Server):
    password = "p@ss%word"

    def __init__(self, fsync="off"):
        """Without fsync it still loses nothing when it crashes, unless the machine does too."""
        super().__init__(_in_memory() if fsync == "off" else None)
        self._fsync = fsync
        self._names = (f"test{number}" for number in itertools.count())
        (self.folder / "password").write_text(self.password)
        if os.geteuid() == 0:
            self.user = "nobody"
            shutil.chown(self.folder, self.user)
        command = [self.tool("initdb"), "--no-sync", "-U", "tieline", "-E", "UTF8", "--locale=C"]
        command += ["--auth=scram-sha-256", "--pwfile=password", "data"]
        subprocess.run(command, check=True, capture_output=True, user=self.user, cwd=self.folder)

    @staticmethod
    def tool(name):
        return program(name, *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))

    def command(self):
        # A zone other than UTC, to catch a time that is read without conversion.
        options = ["-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-c", "timezone=Asia/Kolkata"]
        return [self.tool("postgres"), "-D", "data", "-c", f"fsync={self._fsync}", *options]

    def stop(self, how=signal.SIGINT):
        """SIGQUIT is a crash, from which it recovers at the next start."""
        super().stop(how)

    def answers(self):
        try:
            psycopg.connect(self._url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self, options=""):
        """The URL of an empty database."""
        name = next(self._names)
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://tieline:p%40ss%25word@127.0.0.1:{self.port}/{name}"
