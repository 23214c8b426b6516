"""The tables. A change here needs a migration, and a test checks that the two agree."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    false,
    text,
)


class UtcTime(TypeDecorator[datetime]):
    """A time in UTC. SQLite would drop a zone without converting."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _serial() -> Column[Any]:
    # SQLite counts up only in a column declared INTEGER.
    return Column("serial", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _received() -> list[Column[Any]]:
    """What every message has. `key` identifies it; `payload_digest` tells a resend from a reused id."""
    return [
        _serial(),
        Column("key", Text, nullable=False, unique=True),
        Column("payload_digest", Text, nullable=False),
        Column("network", Text, nullable=False),
        Column("received_at", UtcTime, nullable=False),
    ]


forecasts = Table(
    "forecasts",
    metadata,
    *_received(),
    Column("kind", Text, nullable=False),
    Column("issued_at_s", Double, nullable=False),  # this and the next times are Unix times, as in the points
    Column("series", Text, nullable=False),  # a digest of its targets
    Column("first_time_s", Double, nullable=False),
    Column("last_time_s", Double, nullable=False),
    Column("gap_s", Double),  # the longest wait between points; null if its targets differ in their times
    Column("retired_at", UtcTime),  # when it was found that no later run can need it
    Column("points", LargeBinary, nullable=False),
    Index(None, "network", "retired_at"),
    sqlite_autoincrement=True,
)

switch_reports = Table(
    "switch_reports",
    metadata,
    *_received(),
    Column("switch", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("state", Text, nullable=False),
    Column("locked", Boolean),  # null for a trip or a gateway's point, which say nothing of the lock
    Column("operated", Boolean, nullable=False),
    Column("tripped", Boolean, nullable=False, server_default=false()),
    Column("lock_omitted", Boolean, nullable=False, server_default=false()),
    Index(None, "network", "switch", "time"),
    Index(
        "ix_switch_reports_operations",
        "network",
        "time",
        sqlite_where=text("operated = 1"),
        postgresql_where=text("operated"),
    ),
)

# The newest word on each switch, derived from switch_reports.
switches = Table(
    "switches",
    metadata,
    Column("network", Text, primary_key=True),
    Column("switch", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("locked", Boolean, nullable=False),
    Column("reported_at", UtcTime, nullable=False),
    Column("operated_at", UtcTime),
    Column("recorded_at", UtcTime),  # of its newest report; a poll that repeats it moves reported_at alone
)

outage_reports = Table(
    "outage_reports",
    metadata,
    *_received(),
    Column("place", Text, nullable=False),  # "branch", "bus", or "trip" where the place is not known
    Column("element", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("tripped", JSON, nullable=False),
    Column("cause", Text, nullable=False, server_default="fault"),
    Index(None, "network", "element", "time"),
)

# The newest word on each place and cause of an outage. A cleared one stays, to outrank a late "active".
# The newest release of a switch's trips is here too, as the cleared place "trip".
outages = Table(
    "outages",
    metadata,
    Column("network", Text, primary_key=True),
    Column("place", Text, primary_key=True),
    Column("element", Text, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("tripped", JSON, nullable=False),
    Column("cause", Text, primary_key=True, server_default="fault"),
)

# Each time that a switch opened for a fault of unknown place, or with no advice asking it to.
trips = Table(
    "trips",
    metadata,
    _serial(),
    Column("network", Text, nullable=False),
    Column("switch", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("report", Text),  # the key of its outage report; null for an opening
    Column("received_at", UtcTime, nullable=False),
    Column("status", Text, nullable=False),
    Index(None, "network", "status"),
    Index(None, "network", "switch", "time"),
)

tag_reports = Table(
    "tag_reports",
    metadata,
    *_received(),
    Column("switch", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("placed", Boolean, nullable=False),
)

# The newest word on each tag. A removed one stays, to outrank a late "placed".
tags = Table(
    "tags",
    metadata,
    Column("network", Text, primary_key=True),
    Column("switch", Text, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("placed", Boolean, nullable=False),
)

# The few samples of each branch that a run can need, in order of their Unix times.
series = Table(
    "series",
    metadata,
    Column("network", Text, primary_key=True),
    Column("kind", Text, primary_key=True),  # "indicator" or "measurement"
    Column("branch", Text, primary_key=True),
    Column("samples", LargeBinary, nullable=False),
)

# What is wrong with a network's reports.
notices = Table(
    "notices",
    metadata,
    Column("network", Text, primary_key=True),
    Column("code", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("text", Text, nullable=False),
    Column("raised_at", UtcTime, nullable=False),
    Column("expires_at", UtcTime),
)

# The sessions that the daemon has had at a broker, and the topic filters that may be left in them.
sessions = Table(
    "sessions",
    metadata,
    Column("name", Text, primary_key=True),
    Column("filters", JSON, nullable=False),
)

rejections = Table(
    "rejections",
    metadata,
    _serial(),
    Column("received_at", UtcTime, nullable=False, index=True),
    Column("topic", Text, nullable=False),
    Column("message_id", Text),
    Column("reason", Text, nullable=False),
    Column("payload_start", LargeBinary, nullable=False),
)

models = Table(
    "models",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("document", LargeBinary, nullable=False),
)

networks = Table(
    "networks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("configured", Boolean, nullable=False),
    Column("model_digest", Text, ForeignKey("models.digest")),
    Column("revision", BigInteger, nullable=False),  # rises with each change that outdates a run under way
    Column("advised_revision", BigInteger),  # the revision that storing the newest run gave it
    Column("wanted", Text),  # the trigger of a run that a change has called for and not yet had
    Column("progress", JSON),  # how far the advice has been followed
    Column("scada_heard_at", UtcTime),
)

runs = Table(
    "runs",
    metadata,
    _serial(),
    Column("id", Text, nullable=False, unique=True),
    Column("network", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("status", Text, nullable=False),
    Column("model_digest", Text, ForeignKey("models.digest"), nullable=False, index=True),
    Column("snapshot", LargeBinary, nullable=False),
    Column("recommendation", LargeBinary, nullable=False),
    Index(None, "network", "serial"),
    sqlite_autoincrement=True,
)

outbox = Table(
    "outbox",
    metadata,
    _serial(),
    Column("created_at", UtcTime, nullable=False),
    Column("topic", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("retain", Boolean, nullable=False),
    sqlite_autoincrement=True,
)

lease = Table(
    "lease",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("token", BigInteger, nullable=False),
    Column("expires_at_s", Double, nullable=False),  # Unix time by the database's clock
)
