"""A snapshot as plain data: what is stored with a run, and what is sent to a worker."""

from dataclasses import replace
from datetime import datetime, timedelta

from pydantic import BaseModel, ConfigDict, field_validator

from tieline.grid.model.network import Network
from tieline.messages.recommendation import Notice, Trigger
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import (
    Fault,
    IndicatorReport,
    Measurement,
    Move,
    Snapshot,
    SwitchReport,
    Tag,
)
from tieline.store.issues import Issue, as_table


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
    openings: tuple[tuple[datetime, str], ...] = ()
    cleared_faults: tuple[tuple[Fault, datetime], ...] = ()
    indicators: tuple[IndicatorReport, ...] = ()
    tags: tuple[Tag, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    notices: tuple[Notice, ...] = ()
    suspects: tuple[str, ...] = ()
    """The switches of the trips and openings that no run has explained."""
    customer_minutes_saved: float | None = None

    @field_validator("settings", mode="before")
    @classmethod
    def _as_it_ran(cls, stored: object) -> object:
        """A run from before a setting existed had none of its effect."""
        if isinstance(stored, dict):
            return {"tolerate_services": False, "forecast_error_pct": 0} | stored
        return stored

    def snapshot(self, network: Network, issues: list[Issue]) -> Snapshot:
        """Reports outlive an element that a new model has dropped. A located fault is never left out."""
        switches, branches = network.switch_index, network.branch_index
        return Snapshot(
            network=network,
            time=self.time,
            settings=self.settings,
            switches={name: report for name, report in self.switches.items() if name in switches},
            faults=tuple(kept for fault in self.faults if (kept := _within(network, fault))),
            forecast=as_table(issues),
            operations_last_day=self.operations_last_day,
            trigger=self.trigger,
            network_id=self.network_id,
            run_id=self.run_id,
            valid_for=self.valid_for,
            moves=tuple(move for move in self.moves if move[1] in switches),
            cleared_at=self.cleared_at,
            openings=tuple(opening for opening in self.openings if opening[1] in switches),
            cleared_faults=tuple(
                (kept, time)
                for fault, time in self.cleared_faults
                if _has_place(network, fault) and (kept := _within(network, fault))
            ),
            indicators=tuple(report for report in self.indicators if report.branch in branches),
            tags=tuple(tag for tag in self.tags if tag.switch in switches),
            measurements=tuple(reading for reading in self.measurements if reading.branch in branches),
            notices=(*self.notices, *self._unmatched(network), *self._positions_lost(network)),
            customer_minutes_saved=self.customer_minutes_saved,
        )

    def _unmatched(self, network: Network) -> list[Notice]:
        holds = {
            "trip of": self.suspects,
            "lock on": [name for name, report in self.switches.items() if report.locked],
            "tag on": [tag.switch for tag in self.tags],
        }
        return [
            Notice(
                code="report_rejected",
                severity="danger",
                text=f"The {what} {name} is not counted, because the model has no such switch any more.",
            )
            for what, names in holds.items()
            for name in dict.fromkeys(names)
            if name not in network.switch_index
        ]

    def _positions_lost(self, network: Network) -> list[Notice]:
        """A switch that has moved and then gone from the model may be an unreported one under a new name."""
        index = network.switch_index
        gone = [name for name, report in self.switches.items() if report.operated_at and name not in index]
        reported = {index[name] for name in self.switches if name in index}
        if not gone or len(reported) == sum(branch.switch is not None for branch in network.branches):
            return []
        text = (
            f"The model no longer has {gone[0]}, which was reported {self.switches[gone[0]].state}. If it "
            "was renamed, the model's position is assumed for it: have SCADA report every switch again."
        )
        return [Notice(code="position_lost", severity="danger" if self.faults else "warning", text=text)]


def _has_place(network: Network, fault: Fault) -> bool:
    return fault.branch in network.branch_index if fault.branch else (fault.bus or "") in network.bus_index


def _within(network: Network, fault: Fault) -> Fault | None:
    tripped = tuple(name for name in fault.tripped if name in network.switch_index)
    return replace(fault, tripped=tripped) if tripped or fault.is_located else None
