"""The verdict on a switching order that a person wrote."""

from pydantic import BaseModel

from tieline.messages.recommendation import Refusal, Step


class CheckedOrder(BaseModel):
    safe: bool
    """Whether the order breaks no rule."""
    steps: list[Step]
    """All of them, with the state after each."""
    refusals: list[Refusal]
    """Each rule that is broken, at the step that first breaks it."""
