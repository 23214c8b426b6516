"""Messages that have been checked, with their names spelt as in the model, ready to store."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple


@dataclass(slots=True)
class Received:
    key: str
    payload_digest: str
    network: str
    received_at: datetime


class Packed(NamedTuple):
    """A forecast's points as they are stored, with what is needed to choose among forecasts."""

    series: str
    first_time_s: float
    last_time_s: float
    gap_s: float | None
    points: bytes


@dataclass(slots=True)
class ForecastRecord(Received):
    kind: str
    issued_at: datetime
    packed: Packed


@dataclass(slots=True)
class SwitchRecord(Received):
    switch: str
    time: datetime
    state: str
    locked: bool | None
    """None for a trip."""
    model_state: str


@dataclass(slots=True)
class OutageRecord(Received):
    place: Literal["branch", "bus"]
    element: str
    time: datetime
    active: bool
    trips: list[SwitchRecord]
