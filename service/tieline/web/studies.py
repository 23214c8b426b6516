"""Studies: what was supposed, and what came of it. The last few are kept in memory, to be drawn."""

import threading
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.web.site import ReportKind

_KEPT = 32


class SupposedReport(BaseModel):
    """Its other fields are those of the topic's payload."""

    model_config = ConfigDict(extra="allow")

    kind: ReportKind

    @property
    def fields(self) -> dict[str, Any]:
        return self.model_extra or {}


class SupposedStep(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    action: Literal["open", "close"]
    switch: str = Field(max_length=200)


class Supposition(BaseModel):
    # A misspelt key would give the advice for the present state, as if it were the answer.
    model_config = ConfigDict(extra="forbid")

    reports: list[SupposedReport] = Field(default=[], max_length=100)
    steps: list[SupposedStep] = Field(default=[], max_length=1000)

    def in_words(self) -> list[str]:
        return [_in_words(report) for report in self.reports]


class Study(NamedTuple):
    supposition: Supposition
    snapshot: Snapshot
    advice: Recommendation


class Studies:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, Study] = {}

    def keep(self, study: Study) -> None:
        with self._lock:
            self._kept = dict([*self._kept.items(), (study.advice.id, study)][-_KEPT:])

    def get(self, study_id: str) -> Study | None:
        return self._kept.get(study_id)


def _in_words(report: SupposedReport) -> str:
    fields, state = report.fields, str(report.fields.get("state")).strip().lower()
    if report.kind != "outage":
        name = fields.get("switch") or fields.get("branch")
        return f"{name} {state}" if report.kind == "switch" else f"{report.kind} at {name}: {state}"
    place, cause = fields.get("branch") or fields.get("bus"), fields.get("cause", "fault")
    what = f"{cause} at {place}" if place else f"trip of {', '.join(map(str, fields.get('tripped') or ()))}"
    return what if state == "active" else f"{what} cleared"
