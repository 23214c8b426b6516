from contextlib import ExitStack

import pytest

from tests.cli import running
from tests.daemon.harness import check_against_the_releases
from tests.daemon.servers import Mosquitto


@pytest.fixture(scope="module", params=["embedded broker and SQLite", "Mosquitto and PostgreSQL"])
def servers(request):
    """The sections of a configuration that choose the broker and the database."""
    with ExitStack() as stack:
        if request.param.startswith("embedded"):
            yield {}
        else:
            database = request.getfixturevalue("postgres").new_database()
            yield {"broker": {"url": stack.enter_context(Mosquitto()).url}, "database": {"url": database}}


@pytest.fixture
def client(daemon):
    """All the advice that it hears must fit the schema of each release."""
    with daemon.client() as connected:
        connected.next("status", state="online")
        yield connected
    for topic, message in connected.heard:
        if topic.endswith("/recommendation"):
            check_against_the_releases(message)


@pytest.fixture
def tieline(monkeypatch):
    """Runs a command in this process, with a daemon's configuration and any TIELINE_ variables."""

    def run(daemon, *arguments, **variables):
        with monkeypatch.context() as patch:
            for name, value in {"CONFIG": daemon.config, **variables}.items():
                patch.setenv(f"TIELINE_{name}", str(value))
            return running.tieline(*arguments)

    return run
