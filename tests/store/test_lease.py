from contextlib import closing

import pytest
from sqlalchemy import update

from tests.daemon.servers import wait_until
from tests.store.rig import database_at
from tieline.store import schema, tables
from tieline.store.database import DatabaseError
from tieline.store.lease import FencedError, Lease


@pytest.fixture
def rivals(postgres):
    url = postgres.new_database()
    with closing(database_at(url)) as first, closing(database_at(url)) as second:
        schema.upgrade(first)
        yield first, second


def test_a_held_lease_is_refused_and_a_released_one_passes_at_once(rivals):
    first, second = rivals
    lease = Lease.acquire(first, 600)
    assert Lease.acquire(second, 600) is None
    lease.release()
    assert Lease.acquire(second, 600).token == lease.token + 1


def test_the_last_holder_can_neither_write_nor_renew(rivals):
    first, second = rivals
    old = Lease.acquire(first, 0.1)
    wait_until(lambda: Lease.acquire(second, 600))
    assert not old.held
    with pytest.raises(FencedError), old.write():
        pytest.fail("the transaction began")
    with pytest.raises(FencedError):
        old.renew()


def test_a_holder_frozen_inside_a_transaction_blocks_nobody_and_commits_nothing(rivals):
    first, second = rivals
    old = Lease.acquire(first, 0.1)
    with pytest.raises(DatabaseError), old.write() as connection:
        connection.execute(update(tables.lease).values(expires_at_s=1e12))
        new = wait_until(lambda: Lease.acquire(second, 600))
    new.renew()
    assert new.held
