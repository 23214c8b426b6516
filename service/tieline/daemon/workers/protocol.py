"""What passes between the daemon and a worker."""

from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict

from tieline.errors import TielineError
from tieline.formats.order_table import WrittenStep
from tieline.messages.recommendation import Recommendation
from tieline.store.issues import Issue
from tieline.store.job import Job
from tieline.store.runs import Findings


class Request(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    model_digest: str
    model: bytes | None = None
    """Packed. It is sent only to a worker that has said it lacks it."""
    job: Job | None = None
    """None asks only that the model be made ready."""
    issues: list[Issue] = []
    steps: list[WrittenStep] = []
    """A person's own, to check in place of making a plan."""


class LogEntry(BaseModel):
    level: int
    event: str
    details: dict[str, str]


class Reply(BaseModel):
    needs_model: bool = False
    advice: Recommendation | None = None
    complaint: str | None = None
    """Why the snapshot cannot be planned."""
    findings: Findings = Findings()
    log: list[LogEntry] = []
    """What the planner logged, since a worker may be on another machine."""


class LostRunError(TielineError):
    """A worker gave no answer."""

    def __init__(self, cause: Literal["crash", "timeout"], detail: str) -> None:
        super().__init__(detail)
        self.cause = cause

    @classmethod
    def crashed(cls, error: BaseException) -> "LostRunError":
        return cls("crash", f"its worker failed ({type(error).__name__}: {error})")

    @classmethod
    def timed_out(cls, time_limit_s: float) -> "LostRunError":
        return cls("timeout", f"its worker did not answer within {time_limit_s:g} s")


class UnavailableError(TielineError):
    """No worker could be asked, so the run has not begun."""


class Stop(Protocol):
    """Set when the answer is no longer wanted."""

    def is_set(self) -> bool: ...


class Worker(Protocol):
    """Takes one request at a time."""

    def start(self) -> None:
        """Return once a request would be taken up."""

    def ask(self, request: Request, time_limit_s: float, stop: Stop) -> Reply: ...

    def close(self) -> None: ...
