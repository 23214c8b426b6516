"""The limit on messages a minute."""

from collections import Counter
from collections.abc import Hashable


class RateLimit:
    """Counts by sender, a minute at a time.

    What a broker kept while nobody was listening comes in a rush, and is no flood. So time away earns an
    allowance, which lasts until a minute passes in which nobody needed it.
    """

    def __init__(self, per_minute: int) -> None:
        self.per_minute = per_minute
        self._minute_began_s = float("-inf")
        self._counts: Counter[Hashable] = Counter()
        self._allowance = 0.0
        self._allowance_used: Counter[Hashable] = Counter()

    def credit(self, away_s: float, now_s: float) -> None:
        self._allowance += self.per_minute * away_s / 60
        self._minute_began_s = now_s
        self._counts.clear()

    def excess(self, sender: Hashable, now_s: float) -> int:
        """Count one message. Returns 0 if it may pass, else which of this minute's refusals it is."""
        if now_s - self._minute_began_s >= 60:
            if now_s - self._minute_began_s >= 120 or max(self._counts.values(), default=0) < self.per_minute:
                self._allowance = 0.0
                self._allowance_used.clear()
            self._minute_began_s = now_s
            self._counts.clear()
        if self._counts[sender] >= self.per_minute and self._allowance_used[sender] + 1 <= self._allowance:
            self._allowance_used[sender] += 1
            return 0
        self._counts[sender] += 1
        return max(self._counts[sender] - self.per_minute, 0)
