"""Judging one message: is it well formed, within the limits, and about things that the model has?"""

import hashlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

from tieline.daemon.config.catalog import Model
from tieline.daemon.config.keys import LimitsConfig
from tieline.errors import InputError, UnknownNameError
from tieline.grid.network import Network
from tieline.messages.inbound import Forecast, OutageMessage, SwitchMessage
from tieline.messages.topics import Kind
from tieline.planning.inputs.forecast import target_problem
from tieline.planning.inputs.snapshot import Fault
from tieline.store.forecasts import pack_points, point_rows
from tieline.store.records import ForecastRecord, OutageRecord, Received, SwitchRecord

_EVENT_BYTES = 64 * 1024
# Finding the nearest name is slow on a large model, and a reason must stay readable.
_NAMES_EXPLAINED = 3
# A point has up to seven commas and closing brackets, and its names may hold more.
_MARKS_A_POINT = 10
# As in "lock", "Locked" and "is_locked", but not "clock".
_LOCK = re.compile(r"(?<![a-z])lock|Lock|(?<![A-Z])LOCK")

_Message = TypeVar("_Message", Forecast, SwitchMessage, OutageMessage)


class _Identified(BaseModel):
    id: str | int | None = None


@dataclass(slots=True)
class Verdict:
    """What to store, and what to tell the sender. A message that is kept in part has both."""

    record: Received | None = None
    message_id: str | None = None
    complaints: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Admission:
    network_id: str
    model: Model
    limits: LimitsConfig
    now: datetime
    active_faults: Callable[[str], Iterable[Fault]]

    def judge(self, kind: Kind, payload: bytes) -> Verdict:
        verdict = Verdict()
        try:
            if kind == "switch":
                verdict.record = self._switch(payload, verdict)
            elif kind == "outage":
                verdict.record = self._outage(payload, verdict)
            else:
                verdict.record = self._forecast(kind, payload, verdict)
        except InputError as error:
            verdict.complaints.insert(0, str(error))
        return verdict

    def _forecast(self, kind: Kind, payload: bytes, verdict: Verdict) -> ForecastRecord:
        if len(payload) <= self.limits.message_bytes and _exceeds_points(payload, self.limits.points):
            raise self._too_many_points()
        message = _parse(Forecast, payload, self.limits.message_bytes, verdict)
        if len(message.points) > self.limits.points:
            raise self._too_many_points()
        self._check_clock("issued_at", message.issued_at)
        points = point_rows(message.points)
        targets = [point[1:4] for point in points]
        unknown = {target: None for target in dict.fromkeys(targets) if not self.model.knows(kind, *target)}
        if unknown:
            points = [point for point, target in zip(points, targets, strict=True) if target not in unknown]
            causes = [
                str(target_problem(self.model.network, kind, *t)) for t in islice(unknown, _NAMES_EXPLAINED)
            ]
            if len(unknown) > len(causes):
                causes.append(f"and {len(unknown) - len(causes)} more targets")
            complaint = f"{len(targets) - len(points)} of {len(targets)} points left out: {'; '.join(causes)}"
            if not points:
                raise InputError(complaint)
            verdict.complaints.append(complaint)
        receipt = self._receipt(kind, message.id, payload)
        return ForecastRecord(*receipt, kind, message.issued_at, pack_points(points))

    def _switch(self, payload: bytes, verdict: Verdict) -> SwitchRecord:
        message = _parse(SwitchMessage, payload, _EVENT_BYTES, verdict)
        self._check_clock("time", message.time)
        switch, model_state = _switch_of(self.model.network, message.switch)
        receipt = self._receipt("switch", message.id, payload)
        locked = message.locked
        if "locked" not in message.model_fields_set and any(map(_LOCK.search, message.model_extra or ())):
            verdict.complaints.append(
                "the switch counts as locked, since one of them may be meant for 'locked'"
            )
            locked = True
        return SwitchRecord(*receipt, switch, message.time, message.state, locked, model_state)

    def _outage(self, payload: bytes, verdict: Verdict) -> OutageRecord:
        message = _parse(OutageMessage, payload, _EVENT_BYTES, verdict)
        self._check_clock("time", message.time)
        place, element = self._place(message)
        receipt = self._receipt(f"outage-{message.state}", message.id, payload)
        active = message.state == "active"
        network = self.model.network
        tripped = (message.tripped or []) if active else []
        for name in [name for name in tripped if name not in network.switch_index][:_NAMES_EXPLAINED]:
            try:
                network.switch_index[name]
            except UnknownNameError as error:
                verdict.complaints.append(f"left out of tripped: {error}")
        known = dict(_switch_of(network, name) for name in tripped if name in network.switch_index)
        trips = [
            SwitchRecord(f"{receipt[0]}/{n}", *receipt[1:], switch, message.time, "open", None, model_state)
            for n, (switch, model_state) in enumerate(known.items())
        ]
        return OutageRecord(*receipt, place, element, message.time, active, trips)

    def _place(self, message: OutageMessage) -> tuple[Literal["branch", "bus"], str]:
        network = self.model.network
        place: Literal["branch", "bus"] = "branch" if message.branch else "bus"
        name = message.branch or message.bus or ""
        try:
            if place == "branch":
                return place, network.branches[network.branch_index[name]].id
            return place, network.buses[network.bus_index[name]].id
        except UnknownNameError:
            # An outage must be clearable after a new model has dropped its element.
            for fault in self.active_faults(self.network_id) if message.state == "cleared" else ():
                if (getattr(fault, place) or "").casefold() == name.casefold():
                    return place, getattr(fault, place)
            raise

    def _receipt(self, kind: str, message_id: str | None, payload: bytes) -> tuple[str, str, str, datetime]:
        digest = hashlib.sha256(payload).hexdigest()[:32]
        return f"{self.network_id}/{kind}/{message_id or digest}", digest, self.network_id, self.now

    def _check_clock(self, name: str, time: datetime) -> None:
        if time > self.now + self.limits.clock_skew:
            raise InputError(
                f"{name} {time.isoformat()} is in the future: "
                f"it is {self.now:%Y-%m-%d %H:%M:%S} UTC. Check the sender's clock and time zone"
            )

    def _too_many_points(self) -> InputError:
        return InputError(f"more than the limit of {self.limits.points} points in one message: split it")


def _exceeds_points(payload: bytes, most: int) -> bool:
    """A rough count before parsing, which takes a hundred times the size of a payload of tiny values."""
    if len(payload) <= most:
        return False
    marks = sum(payload.count(mark) for mark in (b",", b"}", b"]"))
    return payload.count(b'"p_kw"') > most or marks > _MARKS_A_POINT * (most + 10)


def _parse(schema: type[_Message], payload: bytes, most_bytes: int, verdict: Verdict) -> _Message:
    if len(payload) > most_bytes:
        raise InputError(f"{len(payload)} bytes is over the limit of {most_bytes} for one message")
    payload = payload.removeprefix(b"\xef\xbb\xbf")
    try:
        message = schema.model_validate_json(payload)
    except ValidationError as invalid:
        verdict.message_id = _id_within(payload)
        raise InputError(explain(invalid)) from None
    verdict.message_id = message.id
    if message.model_extra:
        names = ", ".join(repr(name[:40]) for name in islice(message.model_extra, _NAMES_EXPLAINED))
        verdict.complaints.append(f"unknown fields were ignored: {names}")
    return message


def explain(invalid: ValidationError) -> str:
    """The first fault of a message, with the way to its field."""
    error = invalid.errors(include_url=False, include_context=False, include_input=False)[0]
    complaint = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    complaint = complaint.replace("recursion limit exceeded", "nested deeper than the limit of 200 levels")
    complaint = {"missing": "it is required", "extra_forbidden": "unknown field"}.get(
        error["type"], complaint
    )
    place = "".join(
        f"[{step}]" if isinstance(step, int) else f".{repr(step[:40])[1:-1]}" for step in error["loc"]
    )
    return f"{place.lstrip('.')}: {complaint}" if place else complaint


def _id_within(payload: bytes) -> str | None:
    try:
        found = _Identified.model_validate_json(payload).id
    except ValidationError:
        return None
    return str(found)[:200] if found is not None and str(found).isprintable() else None


def _switch_of(network: Network, name: str) -> tuple[str, str]:
    """Its id, and its state in the model."""
    branch = network.branches[network.switch_index[name]]
    return branch.id, "closed" if branch.closed else "open"
