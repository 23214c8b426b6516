"""Alembic's entry point. `tieline.store.schema` passes the connection, inside its own transaction."""

from alembic import context

from tieline.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True
)
context.run_migrations()
