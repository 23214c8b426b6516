"""Servers and databases that tests share."""

from contextlib import closing

import pytest

from tests.daemon.servers import Postgres
from tests.store.rig import Rig, database_at
from tieline.store import tables


@pytest.fixture(scope="session")
def postgres():
    """Each test makes a database of its own. One that stops the server starts it again."""
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def backend(request):
    return request.param


@pytest.fixture
def database(backend, request, tmp_path):
    """A new one, with no tables."""
    with closing(database_at(_new_url(backend, request, tmp_path))) as opened:
        yield opened


@pytest.fixture
def store(backend, request, tmp_path_factory, _store_urls):
    """Its database is an earlier test's, emptied, since making one takes longer than most tests."""
    if backend not in _store_urls:
        _store_urls[backend] = _new_url(backend, request, tmp_path_factory.mktemp("store"))
    with closing(database_at(_store_urls[backend])) as opened:
        yield Rig(opened)
        with opened.write() as connection:
            connection.execute(tables.lease.update().values(expires_at_s=0))
            for table in reversed(tables.metadata.sorted_tables):
                if table is not tables.lease:
                    connection.execute(table.delete())


@pytest.fixture(scope="session")
def _store_urls():
    return {}


def _new_url(backend, request, folder):
    is_file = backend == "sqlite"
    return f"sqlite:///{folder}/tieline.db" if is_file else request.getfixturevalue("postgres").new_database()
