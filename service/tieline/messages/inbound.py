"""The messages that Tieline receives."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)


def _lower(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word


Time = Annotated[
    AwareDatetime, Field(ge=datetime(2000, 1, 1, tzinfo=UTC), lt=datetime(2200, 1, 1, tzinfo=UTC))
]
# PostgreSQL cannot store NUL, and no name needs a control character.
Name = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
# A blank would turn one load into the total.
Target = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
]
Power = Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]


class _Inbound(BaseModel):
    # An unknown field is reported, but it must not cost a message that may be an outage.
    model_config = ConfigDict(
        extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )


class Point(_Inbound):
    """The power of one target from one time on. With no bus and no element it is the network's total."""

    # Here a misspelt "bus" would turn one load into the total.
    model_config = ConfigDict(extra="forbid")

    time: Time
    bus: Target | None = None
    phase: Name | None = None
    """One of a, b and c. Unset: the sum over all phases."""
    element: Target | None = None
    """A load or a generator."""
    p_kw: Power
    q_kvar: Power | None = None
    """Unset: the nominal power factor holds."""


class Forecast(_Inbound):
    """A forecast of load or of distributed generation."""

    id: Name | None = None
    """Makes a resend harmless. Unset: the payload's hash serves."""
    issued_at: Time
    points: list[Point] = Field(min_length=1, fail_fast=True)


class SwitchMessage(_Inbound):
    """The position of one switch."""

    id: Name | None = None
    """Makes a resend harmless. Unset: the payload's hash serves."""
    time: Time
    switch: Name
    state: Annotated[Literal["open", "closed", "unknown"], BeforeValidator(_lower)]
    locked: bool = False
    """A locked switch is never operated."""


class OutageMessage(_Inbound):
    """A fault on a branch or at a bus, or the end of one."""

    id: Name | None = None
    """Makes a resend harmless. The message that clears an outage may carry the id that began it."""
    time: Time
    branch: Name | None = None
    bus: Name | None = None
    state: Annotated[Literal["active", "cleared"], BeforeValidator(_lower)]
    tripped: list[Name] | None = Field(None, max_length=100, fail_fast=True)
    """Switches that protection opened. They count as open until a later report says otherwise."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.branch) == bool(self.bus):
            raise ValueError("an outage names either a branch or a bus")
        return self
