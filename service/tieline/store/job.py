"""A snapshot as plain data: what is stored with a run, and what is sent to a worker."""

from datetime import datetime, timedelta

from pydantic import BaseModel, ConfigDict

from tieline.grid.network import Network
from tieline.messages.recommendation import Trigger
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Fault, Move, Snapshot, SwitchReport
from tieline.store.forecasts import Issue, as_table


class Job(BaseModel):
    """The model and the forecasts are named, not held, since many runs share them."""

    model_config = ConfigDict(frozen=True)

    run_id: str
    network_id: str
    trigger: Trigger
    time: datetime
    valid_for: timedelta
    settings: Settings
    model_digest: str
    forecast_serials: list[int]
    switches: dict[str, SwitchReport]
    faults: tuple[Fault, ...]
    operations_last_day: int
    baseline: list[str] | None
    """The open switches against which to measure the saving of followed advice."""
    moves: tuple[Move, ...] = ()
    cleared_at: datetime | None = None

    def snapshot(self, network: Network, issues: list[Issue]) -> Snapshot:
        # Reports outlive a switch that a new model has dropped. A fault is never set aside in that way.
        present = network.switch_index
        return Snapshot(
            network=network,
            time=self.time,
            settings=self.settings,
            switches={name: report for name, report in self.switches.items() if name in present},
            faults=tuple(
                Fault(f.branch, f.bus, tuple(name for name in f.tripped if name in present), f.time)
                for f in self.faults
            ),
            forecast=as_table(issues),
            operations_last_day=self.operations_last_day,
            trigger=self.trigger,
            network_id=self.network_id,
            run_id=self.run_id,
            valid_for=self.valid_for,
            moves=tuple((time, name, state) for time, name, state in self.moves if name in present),
            cleared_at=self.cleared_at,
        )
