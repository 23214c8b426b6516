from contextlib import closing

from sqlalchemy import func, select

from tests.store.rig import database_at


def test_a_connection_that_the_server_ended_while_it_was_idle_is_replaced_unnoticed(postgres):
    url = postgres.new_database()
    with closing(database_at(url)) as database, closing(database_at(url)) as other:
        with database.read() as connection:
            ended = connection.scalar(select(func.pg_backend_pid()))
        with other.read() as connection:
            assert connection.scalar(select(func.pg_terminate_backend(ended, 10_000)))
        with database.read() as connection:
            assert connection.scalar(select(func.pg_backend_pid())) != ended
