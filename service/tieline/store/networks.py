"""The networks that are served, and their models, each stored once by its digest."""

from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, insert, select, update

from tieline.grid.network import Network
from tieline.messages.recommendation import Trigger
from tieline.store.tables import models, networks, outages, switches

READ = select(networks).where(networks.c.id == bindparam("network"))
UPDATE = update(networks).where(networks.c.id == bindparam("network"))
UPDATE_UNLESS_REVISED = UPDATE.where(networks.c.revision == bindparam("seen"))


def configure(connection: Connection, ids: Iterable[str]) -> dict[str, Trigger]:
    """Make these the networks that are served. Returns the runs that they are still owed."""
    ids = set(ids)
    rows = connection.execute(select(*networks.c["id", "configured", "wanted"])).all()
    for row in rows:
        if row.configured != (row.id in ids):
            served = {"configured": row.id in ids, "model_digest": None}
            connection.execute(update(networks).filter_by(id=row.id).values(served))
    if new := sorted(ids - {row.id for row in rows}):
        connection.execute(
            insert(networks), [{"id": name, "configured": True, "revision": 0} for name in new]
        )
    return {row.id: row.wanted for row in rows if row.wanted and row.id in ids}


def set_model(connection: Connection, ids: list[str], digest: str, packed_document: bytes) -> None:
    """Give these networks the model. That outdates any run of theirs that is under way on another."""
    if connection.scalar(select(models.c.digest).filter_by(digest=digest)) is None:
        connection.execute(insert(models), {"digest": digest, "document": packed_document})
    changed = update(networks).where(networks.c.id.in_(ids), networks.c.model_digest.is_distinct_from(digest))
    connection.execute(changed.values(model_digest=digest, revision=networks.c.revision + 1))


def lost_by(connection: Connection, ids: list[str], model: Network) -> list[str]:
    """The active faults and the locks of these networks, on elements that a model lacks."""
    faults = select(*outages.c["place", "element"]).where(outages.c.network.in_(ids), outages.c.active)
    locks = select(switches.c.switch).where(switches.c.network.in_(ids), switches.c.locked)
    index = {"branch": model.branch_index, "bus": model.bus_index}
    return [
        *(f"the fault at {name}" for place, name in connection.execute(faults) if name not in index[place]),
        *(f"the lock on {name}" for name in connection.scalars(locks) if name not in model.switch_index),
    ]


def packed_model(connection: Connection, digest: str) -> bytes:
    return connection.execute(select(models.c.document).filter_by(digest=digest)).scalar_one()


def model_in_use(connection: Connection, ids: list[str]) -> bytes | None:
    """The packed model that these networks last ran on, unless they ran on several or on none."""
    theirs = networks.c.id.in_(ids), networks.c.model_digest.is_not(None)
    digests = connection.scalars(select(networks.c.model_digest).where(*theirs).distinct()).all()
    return packed_model(connection, digests[0]) if len(digests) == 1 else None
