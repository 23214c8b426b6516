"""A fault and planned work at one place stand side by side."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    with op.batch_alter_table("outages") as outages:
        outages.drop_constraint("pk_outages", type_="primary")
        outages.create_primary_key("pk_outages", ["network", "place", "element", "cause"])
