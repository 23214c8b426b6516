"""The limit on wrong passwords."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

WINDOW_S = 300.0
# The strictest limit is on the pair, so that a stranger cannot lock an operator out of the control room.
_MOST_BY_PAIR, _MOST_BY_ADDRESS, _MOST_BY_NAME = 5, 30, 100

_Key = tuple[str | None, str | None]


class Attempts:
    """An attempt counts as wrong from its start, so that many at once gain nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._wrong: deque[tuple[float, str, str]] = deque()
        self._counts: Counter[_Key] = Counter()

    def begin(self, name: str, address: str) -> int:
        """Returns 0 and counts the attempt, or else the seconds to wait."""
        with self._lock:
            now_s = self._clock()
            while self._wrong and self._wrong[0][0] <= now_s - WINDOW_S:
                self._counts -= Counter(_limits(*self._wrong.popleft()[1:]).keys())
            limits = _limits(name, address)
            if spent := {key for key, most in limits.items() if self._counts[key] >= most}:
                oldest_s = next(time_s for time_s, *who in self._wrong if spent & _limits(*who).keys())
                return math.ceil(oldest_s + WINDOW_S - now_s)
            self._wrong.append((now_s, name, address))
            self._counts.update(limits.keys())
            return 0

    def was_right(self, name: str, address: str) -> None:
        with self._lock:
            kept = deque(attempt for attempt in self._wrong if attempt[1:] != (name, address))
            self._counts -= Counter(dict.fromkeys(_limits(name, address), len(self._wrong) - len(kept)))
            self._wrong = kept


def _limits(name: str, address: str) -> dict[_Key, int]:
    return {(name, address): _MOST_BY_PAIR, (None, address): _MOST_BY_ADDRESS, (name, None): _MOST_BY_NAME}
