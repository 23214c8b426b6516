"""What Tieline publishes besides advice."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Rejection(BaseModel):
    """A message, or a part of one, that was not used."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    topic: str
    message_id: str | None
    """Null when the message has no id, or could not be read far enough to find it."""
    reason: str


class Presence(BaseModel):
    """Whether a daemon is listening."""

    state: Literal["online", "offline"]
