"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "forecasts",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("payload_digest", sa.Text(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("issued_at_s", sa.Double(), nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("first_time_s", sa.Double(), nullable=False),
        sa.Column("last_time_s", sa.Double(), nullable=False),
        sa.Column("gap_s", sa.Double(), nullable=True),
        sa.Column("retired_at", TIME, nullable=True),
        sa.Column("points", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_forecasts"),
        sa.UniqueConstraint("key", name="uq_forecasts_key"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_forecasts_network_retired_at", "forecasts", ["network", "retired_at"], unique=False)
    op.create_table(
        "lease",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("token", sa.BigInteger(), nullable=False),
        sa.Column("expires_at_s", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_lease"),
    )
    op.create_table(
        "models",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_models"),
    )
    op.create_table(
        "outage_reports",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("payload_digest", sa.Text(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("place", sa.Text(), nullable=False),
        sa.Column("element", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("tripped", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_outage_reports"),
        sa.UniqueConstraint("key", name="uq_outage_reports_key"),
    )
    op.create_table(
        "outages",
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("place", sa.Text(), nullable=False),
        sa.Column("element", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("tripped", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("network", "place", "element", name="pk_outages"),
    )
    op.create_table(
        "outbox",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.Column("retain", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_outbox"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rejections",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload_start", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_rejections"),
    )
    op.create_index("ix_rejections_received_at", "rejections", ["received_at"], unique=False)
    op.create_table(
        "switch_reports",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("payload_digest", sa.Text(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("switch", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("locked", sa.Boolean(), nullable=True),
        sa.Column("operated", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_switch_reports"),
        sa.UniqueConstraint("key", name="uq_switch_reports_key"),
    )
    op.create_index(
        "ix_switch_reports_network_switch_time", "switch_reports", ["network", "switch", "time"], unique=False
    )
    op.create_index(
        "ix_switch_reports_operations",
        "switch_reports",
        ["network", "time"],
        unique=False,
        sqlite_where=sa.text("operated = 1"),
        postgresql_where=sa.text("operated"),
    )
    op.create_table(
        "switches",
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("switch", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("locked", sa.Boolean(), nullable=False),
        sa.Column("reported_at", TIME, nullable=False),
        sa.Column("operated_at", TIME, nullable=True),
        sa.PrimaryKeyConstraint("network", "switch", name="pk_switches"),
    )
    op.create_table(
        "networks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("configured", sa.Boolean(), nullable=False),
        sa.Column("model_digest", sa.Text(), nullable=True),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("advised_revision", sa.BigInteger(), nullable=True),
        sa.Column("wanted", sa.Text(), nullable=True),
        sa.Column("progress", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(["model_digest"], ["models.digest"], name="fk_networks_model_digest"),
        sa.PrimaryKeyConstraint("id", name="pk_networks"),
    )
    op.create_table(
        "runs",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("model_digest", sa.Text(), nullable=False),
        sa.Column("snapshot", sa.LargeBinary(), nullable=False),
        sa.Column("recommendation", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["model_digest"], ["models.digest"], name="fk_runs_model_digest"),
        sa.PrimaryKeyConstraint("serial", name="pk_runs"),
        sa.UniqueConstraint("id", name="uq_runs_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runs_model_digest", "runs", ["model_digest"], unique=False)
    op.create_index("ix_runs_network_serial", "runs", ["network", "serial"], unique=False)
    op.execute("INSERT INTO lease (name, holder, token, expires_at_s) VALUES ('daemon', 'nobody', 0, 0)")
