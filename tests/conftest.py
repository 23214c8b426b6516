"""Servers and databases that tests share."""

from contextlib import closing

import pytest

from tests.daemon.servers import Postgres
from tests.store.rig import Rig, database_at


@pytest.fixture(scope="session")
def postgres():
    """Each test makes a database of its own. One that stops the server starts it again."""
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    url = f"sqlite:///{tmp_path}/tieline.db"
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
    with closing(database_at(url)) as opened:
        yield opened


@pytest.fixture
def store(database):
    return Rig(database)
