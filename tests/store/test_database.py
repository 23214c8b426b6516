from contextlib import closing

from sqlalchemy import func, select

from tests.store.rig import Rig, database_at, tag


def test_a_connection_that_the_server_ended_while_it_was_idle_is_replaced_unnoticed(postgres):
    url = postgres.new_database()
    with closing(database_at(url)) as database, closing(database_at(url)) as other:
        with database.read() as connection:
            ended = connection.scalar(select(func.pg_backend_pid()))
        with other.read() as connection:
            assert connection.scalar(select(func.pg_terminate_backend(ended, 10_000)))
        with database.read() as connection:
            assert connection.scalar(select(func.pg_backend_pid())) != ended


def test_a_database_without_an_encoding_keeps_any_name(postgres):
    with closing(database_at(postgres.new_database("ENCODING SQL_ASCII TEMPLATE template0"))) as database:
        store = Rig(database)
        placed = tag(0, "7-8", id="nörd", reason="Søren's crew, λ")
        assert store.receive(placed).novelty + store.receive(placed).novelty == ["new", "resent"]
        assert store.history.snapshot(store.run()).events[0].reason == "Søren's crew, λ"
