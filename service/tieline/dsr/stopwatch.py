"""Time by stage, and the deadline that backs up the iteration counts."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    def __init__(self, limit_s: float = float("inf")) -> None:
        self._started, self._limit_s = perf_counter(), limit_s
        self.stage_seconds: dict[str, float] = {}
        self.cut_short = False

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def out_of_time(self) -> bool:
        """Ask only before optional work: a yes marks the result as cut short."""
        self.cut_short |= self.seconds > self._limit_s
        return self.cut_short

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = perf_counter()
        try:
            yield
        finally:
            self.stage_seconds[name] = self.stage_seconds.get(name, 0) + perf_counter() - started
