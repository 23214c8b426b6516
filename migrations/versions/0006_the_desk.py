"""Users and their logins, the logbook of orders and alarms, and who acknowledged each alarm."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "logbook",
        sa.Column("run", sa.Text(), nullable=False),
        sa.Column("outage", sa.Text(), nullable=True),
        sa.Column("entry", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("run", name="pk_logbook"),
        sa.ForeignKeyConstraint(["run"], ["runs.id"], name="fk_logbook_run", ondelete="CASCADE"),
    )
    op.create_index("ix_logbook_outage", "logbook", ["outage"])
    op.create_table(
        "acknowledgements",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("alarm", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_acknowledgements"),
    )
    op.create_index("ix_acknowledgements_network_alarm", "acknowledgements", ["network", "alarm"])
    op.create_table(
        "users",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_users"),
    )
    op.create_table(
        "logins",
        sa.Column("token_digest", sa.Text(), nullable=False),
        sa.Column("user_name", sa.Text(), nullable=False),
        sa.Column("expires_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("token_digest", name="pk_logins"),
        sa.ForeignKeyConstraint(
            ["user_name"], ["users.name"], name="fk_logins_user_name", ondelete="CASCADE"
        ),
    )
