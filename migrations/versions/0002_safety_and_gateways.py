"""Trips, tags, indicators, measurements, notices, polls and the broker's sessions."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_columns()
    _create_tables()
    _carry_over()
    if op.get_bind().dialect.name == "postgresql":
        # A poll rewrites every row. With room for that in each page, the tables need no vacuum to stay small.
        for table in ("switches", "series"):
            op.execute(f"ALTER TABLE {table} SET (fillfactor = 40)")


def _add_columns() -> None:
    for name in ("tripped", "lock_omitted"):
        op.add_column(
            "switch_reports", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())
        )
    for table in ("outage_reports", "outages"):
        op.add_column(table, sa.Column("cause", sa.Text(), nullable=False, server_default="fault"))
    op.create_index(
        "ix_outage_reports_network_element_time", "outage_reports", ["network", "element", "time"]
    )
    op.add_column("switches", sa.Column("recorded_at", TIME, nullable=True))
    op.add_column("networks", sa.Column("scada_heard_at", TIME, nullable=True))


def _create_tables() -> None:
    op.create_table(
        "trips",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("switch", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("report", sa.Text(), nullable=True),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_trips"),
    )
    op.create_index("ix_trips_network_status", "trips", ["network", "status"])
    op.create_index("ix_trips_network_switch_time", "trips", ["network", "switch", "time"])
    op.create_table(
        "tag_reports",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("payload_digest", sa.Text(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("switch", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("placed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_tag_reports"),
        sa.UniqueConstraint("key", name="uq_tag_reports_key"),
    )
    op.create_table(
        "tags",
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("switch", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("placed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("network", "switch", "reason", name="pk_tags"),
    )
    op.create_table(
        "series",
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("branch", sa.Text(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("network", "kind", "branch", name="pk_series"),
    )
    op.create_table(
        "notices",
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("raised_at", TIME, nullable=False),
        sa.Column("expires_at", TIME, nullable=True),
        sa.PrimaryKeyConstraint("network", "code", "subject", name="pk_notices"),
    )
    op.create_table(
        "sessions",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("filters", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_sessions"),
    )


def _carry_over() -> None:
    op.execute("UPDATE switch_reports SET tripped = TRUE WHERE locked IS NULL")
    op.execute("UPDATE switches SET recorded_at = reported_at")
    op.execute(
        "UPDATE networks SET scada_heard_at = "
        "(SELECT max(received_at) FROM switch_reports WHERE network = networks.id)"
    )
    # A switch that stands open since an operation may have tripped. The first run judges which of them did.
    op.execute(
        "INSERT INTO trips (network, switch, time, received_at, status) "
        "SELECT network, switch, operated_at, reported_at, 'suspect' FROM switches "
        "WHERE state = 'open' AND operated_at IS NOT NULL"
    )
    for name, filters in (
        ("forecasts", '["tieline/v1/+/forecast/+"]'),
        ("events", '["tieline/v1/+/switch", "tieline/v1/+/outage"]'),
    ):
        op.execute(
            f"INSERT INTO sessions (name, filters) SELECT '{name}', '{filters}' "
            "WHERE EXISTS (SELECT 1 FROM runs)"
        )
