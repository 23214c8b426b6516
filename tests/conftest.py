"""Servers that tests share."""

import pytest

from tests.daemon.servers import Postgres


@pytest.fixture(scope="session")
def postgres():
    """Each test makes a database of its own. One that stops the server starts it again."""
    with Postgres() as server:
        yield server
