"""How far a network's advice has been followed, going by the switch reports alone."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from tieline.messages.recommendation import Recommendation
from tieline.store.customer_minutes import CustomerMinutes
from tieline.store.switches import SwitchUpdate


class Progress(BaseModel):
    pending: list[tuple[str, str]] = []
    """Each switch and state that the standing advice asks for, and that has not been reported."""
    origin: list[str] | None = None
    """The open switches from which the standing advice, or the advice that it continues, set out."""
    begun: bool = False
    baseline: list[str] | None = None
    """The origin of the last advice that was followed to its end, while nothing else has moved since."""
    counted_until: datetime | None = None
    """The saving over the baseline has been counted up to here."""
    leaves_load_dark: bool = False
    last_step_at: datetime | None = None
    """The time in the report of the step that was carried out last."""
    customer_minutes: CustomerMinutes = Field(default_factory=CustomerMinutes)

    @classmethod
    def stored(cls, document: object) -> Self:
        return cls.model_validate(document or {})

    def advise(self, advice: Recommendation) -> int:
        """Make this the standing advice. Returns how many of its operations were not already asked for."""
        asked = _operations(advice)
        new = sum(operation not in self.pending for operation in asked)
        if advice.trigger == "outage" or advice.inputs.faults or advice.inputs.unlocated_trips:
            # The way to and from a fault saves no loss that could be put down to advice.
            self.origin = self.baseline = None
        elif new or not self.begun:
            self.origin = advice.inputs.open_switches
        self.begun = self.begun and not new
        self.pending, self.last_step_at = asked, None
        self.leaves_load_dark = bool(advice.after and advice.after.unserved_kw)
        return new

    def unasked_openings(self, changes: Sequence[SwitchUpdate]) -> Iterator[tuple[str, datetime]]:
        """The openings that may be trips. A switch that can trip must also have waited for its turn."""
        pending = list(self.pending)
        turns = {operation: turn for turn, operation in reversed(list(enumerate(pending)))}
        moves = sorted(
            (time, turns.get((change.switch.id, state), -1), change.switch, state)
            for change in changes
            for time, state in change.moves
        )
        for time, _, switch, state in moves:
            is_asked = (switch.id, state) in pending
            in_turn = pending[:1] == [(switch.id, state)] and time >= (self.last_step_at or time)
            if is_asked:
                pending.remove((switch.id, state))
                self.last_step_at = max(time, self.last_step_at or time)
            if state == "open" and not (in_turn if switch.is_protective else is_asked):
                yield switch.id, time

    def take_in(self, change: SwitchUpdate, at: datetime) -> bool:
        """Returns whether the standing advice asked for the change."""
        if change.state == change.was:
            return False
        self.baseline = None
        self.customer_minutes.take_in(
            change.switch.id, change.state, change.moves[-1][0] if change.moves else at
        )
        if (change.switch.id, change.state) not in self.pending:
            self.origin = None
            return False
        self.pending.remove((change.switch.id, change.state))
        self.begun = bool(self.pending)
        if not self.pending:
            self.baseline, self.counted_until = self.origin, at
        return True

    def steps_reported(self, advice: Recommendation) -> int:
        """How many steps of the standing advice have been reported, if they came in their order."""
        done = len(advice.steps) - len(self.pending)
        return done if done >= 0 and _operations(advice)[done:] == self.pending else 0

    def count_saving(self, advice: Recommendation, saving_kw: float) -> float:
        """The kWh saved since the last count, at the rate found by this run."""
        if self.baseline is None or self.counted_until is None:
            return 0.0
        # Time in which no run looked is not counted.
        span = min(advice.created_at - self.counted_until, advice.valid_until - advice.created_at)
        self.counted_until = advice.created_at
        return max(saving_kw, 0.0) * max(span.total_seconds(), 0.0) / 3600


def _operations(advice: Recommendation) -> list[tuple[str, str]]:
    return [(step.switch, "open" if step.action == "open" else "closed") for step in advice.steps]
