"""What a batch of reports has changed in one network, and which run that calls for."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from tieline.messages.recommendation import Trigger
from tieline.store import outages, switches, tags, trips
from tieline.store.database import among
from tieline.store.progress import Progress
from tieline.store.records import TagRecord
from tieline.store.switches import SwitchUpdate
from tieline.store.tables import networks


@dataclass
class News:
    network: str
    revision: int
    wanted: Trigger | None
    progress: Progress
    of_faults: bool = False
    of_tags: list[TagRecord] = field(default_factory=list)
    of_switches: list[SwitchUpdate] = field(default_factory=list)
    followed: int = 0
    """The operations that the standing advice had asked for."""

    @staticmethod
    def none_yet(connection: Connection, ids: list[str]) -> dict[str, "News"]:
        rows = connection.execute(select(networks).where(among(connection, networks.c.id, ids)))
        return {row.id: News(row.id, row.revision, row.wanted, Progress.stored(row.progress)) for row in rows}

    def __bool__(self) -> bool:
        return self.of_faults or bool(self.of_tags or self.of_switches)

    def note_openings(self, connection: Connection, at: datetime) -> None:
        for change in self.of_switches:
            trips.withdraw_openings(connection, self.network, change.switch.id, change.non_moves)
        for switch, time in self.progress.unasked_openings(self.of_switches):
            self.of_faults |= trips.add(connection, self.network, switch, time, None, at)

    def weigh(self, connection: Connection, at: datetime) -> None:
        """Want a run on word of a fault or a lock, or if the standing advice is done or overtaken."""
        progress, steps = self.progress, list(self.progress.pending)
        self.followed = sum(progress.take_in(change, at) for change in self.of_switches)
        of_locks = bool(self.of_tags) or any(change.lock_changed for change in self.of_switches)
        as_advised = self.followed == len(self.of_switches) and progress.pending == steps[self.followed :]
        is_done = bool(steps) and not progress.pending
        is_urgent = self.of_faults or self._ends_an_isolation(connection) or self._defies_a_tag(connection)
        if is_urgent or ((of_locks or not as_advised) and self._has_fault(connection)):
            self.wanted = "outage"
        elif of_locks or is_done or (not as_advised and (steps or progress.leaves_load_dark)):
            self.wanted = self.wanted or "schedule"

    def as_update(self) -> dict[str, Any]:
        """Of the network's row. The new revision outdates any run under way."""
        revised = {"revision": self.revision + 1, "progress": self.progress.model_dump(mode="json")}
        return revised | {"network": self.network, "wanted": self.wanted}

    def _ends_an_isolation(self, connection: Connection) -> bool:
        """A tag may come off long after the fault was cleared, and the way back is due then."""
        freed = [
            tag.switch.id for tag in self.of_tags if not tag.placed and tag.switch.model_state == "closed"
        ]
        rows = switches.standing(connection, self.network, freed).values() if freed else ()
        return any(row.state == "open" for row in rows)

    def _defies_a_tag(self, connection: Connection) -> bool:
        moved = {change.switch.id for change in self.of_switches if change.moves}
        return bool(moved) and any(tag.switch in moved for tag in tags.placed(connection, self.network))

    def _has_fault(self, connection: Connection) -> bool:
        return bool(outages.active(connection, self.network) or trips.suspects(connection, self.network))
