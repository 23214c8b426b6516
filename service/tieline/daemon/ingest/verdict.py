"""What is made of one message."""

from dataclasses import dataclass, field

from tieline.store.records import Received


@dataclass(slots=True)
class Verdict:
    """What to store, and what to tell the sender. A message that is kept in part has both."""

    record: Received | None = None
    message_id: str | None = None
    complaints: list[str] = field(default_factory=list)
    lost: str | None = None
    """Set if word of an outage, a switch or a tag is lost: to the element, or to "" if that is not known."""
    foreign_points: int = 0
