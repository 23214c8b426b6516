"""A worker process on this machine, under pebble's hard time limit."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import wait

from pebble import ProcessPool

from tieline.daemon.workers.protocol import LostRunError, Reply, Request, Stop, UnavailableError

# pebble's own limit starts when a worker takes up the task, which a frozen one never does.
_BACKSTOP_S = 1


class LocalWorker:
    """A pool of one, because a death in a larger pool can break it for the runs of other networks."""

    def __init__(self) -> None:
        self._pool: ProcessPool | None = None
        self._starting = threading.Lock()

    def start(self) -> None:
        with self._starting:
            if self._pool and self._pool.active:
                return
            self.close()
            context = multiprocessing.get_context("forkserver")
            try:
                pool = ProcessPool(1, initializer=_end_with_the_daemon, context=context)
                self._pool = pool if pool.active else None
            except (OSError, RuntimeError) as error:
                raise UnavailableError(f"cannot start a worker process: {error.__cause__ or error}") from None

    def ask(self, request: Request, time_limit_s: float, stop: Stop) -> Reply:
        self.start()
        deadline_s = time.monotonic() + time_limit_s + _BACKSTOP_S
        try:
            assert self._pool is not None
            future = self._pool.schedule(_carry_out, [request.model_dump_json()], timeout=time_limit_s)
            while not wait([future], 0.1).done:
                if stop.is_set() or time.monotonic() > deadline_s:
                    raise TimeoutError
            return Reply.model_validate_json(future.result())
        except TimeoutError:
            self.close()
            raise LostRunError.timed_out(time_limit_s) from None
        except Exception as error:
            self.close()
            raise LostRunError.crashed(error) from error

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.stop()  # type: ignore[no-untyped-call]
            pool.join()


def _carry_out(document: str) -> str:
    # Imported here, so that the daemon's own process does without the solver.
    from tieline.daemon.workers.task import carry_out

    return carry_out(document)


def _end_with_the_daemon() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
