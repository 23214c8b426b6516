"""Messages that have been checked, with their names spelt as in the model, ready to store."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal


@dataclass(slots=True)
class Received:
    key: str
    payload_digest: str
    network: str
    received_at: datetime


@dataclass(slots=True)
class ForecastRecord(Received):
    kind: str
    issued_at: datetime
    series: str
    first_time: datetime
    last_time: datetime
    gap_s: float | None
    points: bytes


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
