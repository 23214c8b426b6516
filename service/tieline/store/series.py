"""One row for each branch, bus or element that is polled, holding the few samples that a run can need."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, bindparam, select

from tieline.store.database import among, upsert
from tieline.store.tables import series

Sample = tuple[Any, ...]
"""A Unix time, then the values."""

_OF_KIND = (
    select(*series.c["branch", "samples"])
    .where(series.c.network == bindparam("network"), series.c.kind == bindparam("kind"))
    .order_by(series.c.branch)
)


def load(
    connection: Connection, network: str, kind: str, branches: Sequence[str] | None = None
) -> dict[str, list[Sample]]:
    query = _OF_KIND if branches is None else _OF_KIND.where(among(connection, series.c.branch, branches))
    rows = connection.execute(query, {"network": network, "kind": kind})
    return {branch: list(map(tuple, from_json(samples))) for branch, samples in rows}


def save(connection: Connection, network: str, kind: str, samples: Mapping[str, list[Sample]]) -> None:
    ours = {"network": network, "kind": kind}
    upsert(connection, series, [ours | {"branch": b, "samples": to_json(own)} for b, own in samples.items()])
