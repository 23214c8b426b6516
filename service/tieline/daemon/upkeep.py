"""Work in the background: reloading changed models, and pruning old data."""

import logging
import time
from datetime import UTC, datetime

from sqlalchemy import Connection

from tieline.daemon.config.catalog import Model, ModelFiles
from tieline.daemon.monitoring.health import Backoff
from tieline.daemon.shared import Shared
from tieline.errors import TielineError
from tieline.grid.model.network import Network
from tieline.store import forecasts, networks, retention
from tieline.store.packing import unpack

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_PRUNE_EVERY_S = 3600.0


class Reloader:
    name = "models"

    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._refused: set[ModelFiles] = set()

    def store_models(self, connection: Connection) -> None:
        """On taking the lease. As on a reload, a model waits if it would lose a hold."""
        for source in self._shared.catalog.sources:
            ids = source.network_ids
            lost = networks.lost_by(connection, ids, source.model.network)
            if lost and (packed := networks.model_in_use(connection, ids)):
                source.waiting = source.waiting or source.model
                source.model = Model(Network.from_json(unpack(packed)))
                lost = networks.lost_by(connection, ids, source.model.network)
            if lost:
                log.error(
                    "the model has no place for a fault or a lock", extra={"networks": ids, "lost": lost}
                )
            networks.set_model(connection, ids, source.model.network.digest, source.model.packed)

    def work(self, backoff: Backoff) -> None:
        shared = self._shared
        shared.stop.wait(_LOOK_EVERY_S)
        for source in shared.catalog.sources:
            if source.has_changed():
                self._read(source)
            if source.waiting and self._may_adopt(source, source.waiting):
                self._adopt(source, source.waiting)
                source.waiting = None
        shared.working(self.name, backoff)

    def _read(self, source: ModelFiles) -> None:
        self._refused.discard(source)
        try:
            source.waiting = source.read()
        except TielineError as error:
            source.waiting = None
            self._refuse(source, str(error))

    def _may_adopt(self, source: ModelFiles, model: Model) -> bool:
        """A model waits while it would lose a fault, a trip, a lock or a tag, as by renaming its element."""
        with self._shared.lease.database.read() as connection:
            lost, lost_already = (
                networks.lost_by(connection, source.network_ids, each.network)
                for each in (model, source.model)
            )
        lost = [each for each in lost if each not in lost_already]
        if lost and source not in self._refused:
            self._refuse(source, f"it has no place for {', '.join(lost)}; it is taken once that is lifted")
        return not lost

    def _refuse(self, source: ModelFiles, cause: str) -> None:
        self._refused.add(source)
        log.error("model refused; the old one stays", extra={"networks": source.network_ids, "cause": cause})
        for network in source.network_ids:
            self._shared.metrics.model_ok.labels(network).set(0)

    def _adopt(self, source: ModelFiles, model: Model) -> None:
        shared, digest = self._shared, model.network.digest
        if digest != source.model.network.digest:
            with shared.lease.write() as connection:
                networks.set_model(connection, source.network_ids, digest, model.packed)
            source.model = model
            log.info("model reloaded", extra={"networks": source.network_ids, "digest": digest[:12]})
            for network in source.network_ids:
                shared.queue.want(network, "schedule")
        for network in source.network_ids:
            shared.metrics.model_ok.labels(network).set(1)


class Pruner:
    name = "retention"

    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        # Not at once, since a start has every network's run to get through.
        self._due_s = time.monotonic() + _PRUNE_EVERY_S / 12

    def work(self, backoff: Backoff) -> None:
        shared, keep = self._shared, self._shared.config.database.retention
        if shared.stop.wait(min(self._due_s - time.monotonic(), max(keep.total_seconds() / 2, 1))):
            return
        now = datetime.now(UTC)
        began_s, deleted = time.monotonic(), 0
        for network, hold_s in shared.catalog.hold_s.items():
            with shared.lease.write() as connection:
                forecasts.retire(connection, network, now, hold_s)
            # The pauses leave the database to outages.
            if shared.stop.wait(0.01):
                return
        for count in retention.prune(shared.lease.database, shared.lease.write, now - keep):
            deleted += count
            if shared.stop.wait(0.01):
                return
        if deleted:
            log.info(
                "old data pruned", extra={"rows": deleted, "seconds": round(time.monotonic() - began_s, 1)}
            )
        shared.working(self.name, backoff)
        self._due_s = time.monotonic() + _PRUNE_EVERY_S
