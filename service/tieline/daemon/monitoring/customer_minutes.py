"""The customer-minutes that followed advice has saved, counted from run to run."""

from tieline.messages.recommendation import Recommendation


class CustomerMinutes:
    """Those whom an advised closing picks up count from the run that finds it closed, while the fault lasts.

    A restart forgets the closings, so the count errs on the low side.
    """

    def __init__(self) -> None:
        self._last: Recommendation | None = None
        self._picked_up: dict[str, int] = {}

    def saved_until(self, advice: Recommendation) -> float:
        """Since the advice before it. Time in which no advice stood is not counted."""
        if advice.status == "failed":
            return 0.0
        last, self._last = self._last, advice
        if last is None:
            return 0.0
        minutes = max((min(advice.created_at, last.valid_until) - last.created_at).total_seconds(), 0) / 60
        saved = minutes * sum(self._picked_up.values())
        has_outage = bool(advice.inputs.faults or advice.inputs.unlocated_trips)
        self._picked_up = {
            switch: customers
            for switch, customers in (self._picked_up | last.customers_by_closing()).items()
            if has_outage and switch not in advice.inputs.open_switches
        }
        return saved
