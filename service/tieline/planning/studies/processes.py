"""Spreading independent cases over the cores."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from tieline.errors import InputError, TielineError

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")

# In a worker process, the function that it applies to each case.
_work: list[Callable[[Any], Any]] = []


def in_processes(
    work: Callable[[_Case], _Result],
    cases: Sequence[_Case],
    workers: int | None = None,
    has_warmed_up: Callable[[_Result], bool] = lambda _: True,
) -> Iterator[_Result]:
    """The results, in the order of the cases. With no `workers` there is one for each core.

    Cases run in this process until one `has_warmed_up`, so that the workers inherit a loaded solver.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    workers, waiting, is_warm = workers or _core_count(), list(cases)[::-1], False
    while waiting and not (is_warm and min(workers, len(waiting)) > 1):
        result = work(waiting.pop())
        is_warm |= has_warmed_up(result)
        yield result
    if not waiting:
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(min(workers, len(waiting)), context, _start_worker, (work,))
    try:
        yield from pool.map(_do_work, waiting[::-1])
    except BrokenProcessPool:
        raise TielineError("a worker process died, perhaps for lack of memory: try fewer workers") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(work: Callable[[Any], Any]) -> None:
    # Ctrl-C reaches the whole process group, and it is for the parent to stop its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Its collector would otherwise walk all that it inherits, and so copy the pages that it shares.
    gc.freeze()
    _work.append(work)


def _do_work(case: Any) -> Any:
    return _work[0](case)


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
